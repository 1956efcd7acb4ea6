//! From a port to requests, and from responses to the socket: TCP, TLS, HTTP/1.1 and HTTP/2, the
//! idle timeout, and `sendfile`. Nothing here knows a route.

mod activity;
mod connection;
mod listener;
mod sendfile;
mod socket;
mod tls;

pub(super) use connection::{ConnectionContext, RequestHandler};
pub(super) use listener::{accept_connections, bind};
pub(super) use sendfile::SendfileBody;
pub(super) use tls::tls_acceptor;
