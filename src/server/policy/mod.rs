//! Who may do what: the permission that each route needs, tokens, and CORS.

mod access;
mod cors;
mod route;

pub(super) use access::AccessPolicy;
pub(super) use route::Route;
