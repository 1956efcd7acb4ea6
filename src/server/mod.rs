//! HTTP, gRPC, gRPC-Web and Arrow Flight on one port: a thin layer over `query` and `jobs`.
//!
//! `lifecycle` starts and stops the server. A request arrives through `transport`, which knows
//! sockets and nothing of routes. `dispatch` checks the request against `policy`, and hands it to
//! `http` or `grpc`. Both of those call the operations in `app`.

mod app;
mod dispatch;
mod grpc;
mod http;
mod lifecycle;
mod metrics;
mod options;
mod policy;
mod problem;
mod readiness;
mod thread_pool;
mod transport;

pub(crate) use lifecycle::Server;
pub(crate) use options::ServerOptions;
