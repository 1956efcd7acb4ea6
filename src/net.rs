//! What the server, its client and the client of S3 have to agree on.

use std::net::IpAddr;
use std::sync::Arc;

/// Whether a host, as a URL spells it, can only be this machine.
pub(crate) fn is_loopback(host: &str) -> bool {
    let address = host.trim_start_matches('[').trim_end_matches(']').parse::<IpAddr>();
    address.is_ok_and(|address| address.to_canonical().is_loopback())
        || host.eq_ignore_ascii_case("localhost")
}

/// The cryptography behind all TLS connections.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds without CMake")]
pub(crate) fn crypto_provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::new(rustls::crypto::ring::default_provider())
}
