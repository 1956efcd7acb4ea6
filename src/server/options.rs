//! The settings of a server, which are the flags of `bluerank serve`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::model::units::parse_duration;

#[derive(Args)]
pub(crate) struct ServerOptions {
    /// The address and port; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS:PORT", default_value = "127.0.0.1:7700")]
    pub listen: String,

    /// The token that allows everything [default: none on loopback, else a new one]
    #[arg(long, hide_env_values = true, help_heading = "Access")]
    pub token: Option<String>,

    /// A second token, for reading datasets only
    #[arg(long, value_name = "TOKEN", hide_env_values = true, help_heading = "Access")]
    pub read_token: Option<String>,

    /// Let anyone read datasets, from any origin
    #[arg(long, help_heading = "Access")]
    pub public: bool,

    /// Refuse uploads, jobs and deleting, and write nothing to the store while serving
    #[arg(long, help_heading = "Access")]
    pub read_only: bool,

    /// Let pages from this origin use the server, such as https://viewer.example
    #[arg(long, value_name = "ORIGIN", value_delimiter = ',', help_heading = "Access")]
    pub allow_origin: Vec<String>,

    /// Speak TLS, with this chain of certificates in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key", help_heading = "Access")]
    pub tls_cert: Option<PathBuf>,

    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert", help_heading = "Access")]
    pub tls_key: Option<PathBuf>,

    /// Close a connection whose client has neither asked nor read for so long
    #[arg(long, value_name = "TIME", default_value = "60s")]
    #[arg(value_parser = parse_duration, help_heading = "Limits")]
    pub idle_timeout: Duration,

    /// How long answers may go on after SIGTERM
    #[arg(long, value_name = "TIME", default_value = "25s")]
    #[arg(value_parser = parse_duration, help_heading = "Limits")]
    pub drain_timeout: Duration,

    /// More connections than this wait for their turn
    #[arg(long, value_name = "N", default_value_t = 4096)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..), help_heading = "Limits")]
    pub max_connections: u32,
}
