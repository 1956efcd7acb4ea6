//! `bluerank health`

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use ureq::Agent;
use ureq::tls::TlsConfig;

use super::terminal::print;
use crate::model::{Error, Result};
use crate::net::crypto_provider;

const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// Ask whether the server on this machine is ready, for a container's health check
#[derive(clap::Args)]
pub(super) struct HealthArgs {
    /// As given to the server
    #[arg(long, value_name = "ADDRESS:PORT", env = "BLUERANK_LISTEN")]
    #[arg(default_value = "127.0.0.1:7700")]
    listen: String,

    /// As given to the server; with it, the question is asked over TLS
    #[arg(long, value_name = "FILE", env = "BLUERANK_TLS_CERT")]
    tls_cert: Option<PathBuf>,
}

pub(super) fn run(args: HealthArgs) -> Result<()> {
    let scheme = if args.tls_cert.is_some() { "https" } else { "http" };
    let url = format!("{scheme}://{}/readyz", connectable_address(&args.listen));
    // The certificate is for the server's public name, and nothing secret is sent.
    let tls = TlsConfig::builder().unversioned_rustls_crypto_provider(crypto_provider());
    let config = Agent::config_builder().tls_config(tls.disable_verification(true).build());
    let config = config.proxy(None).max_redirects(0).timeout_global(Some(PROBE_TIMEOUT));
    match config.build().new_agent().get(&url).call() {
        Ok(_) => print("ok"),
        Err(error) => Err(Error::Failed(format!("{url} is not ready: {error}"))),
    }
}

/// The address at which this machine reaches a server. For one that listens on every address, that
/// is loopback.
pub(super) fn connectable_address(listen: &str) -> String {
    let Ok(mut address) = listen.parse::<SocketAddr>() else { return listen.to_owned() };
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    address.to_string()
}
