//! The flags that send a command to a server.

use clap::Args;

use crate::client::ServerClient;
use crate::model::Result;

#[derive(Args)]
pub(super) struct ServerFlags {
    /// Use the server at this address, in place of a store
    #[arg(long, value_name = "URL", help_heading = "Server")]
    server: Option<String>,

    /// The server's token [default: BLUERANK_READ_TOKEN, if it is set]
    #[arg(long, env = "BLUERANK_TOKEN", hide_env_values = true, help_heading = "Server")]
    token: Option<String>,
}

impl ServerFlags {
    pub fn client(&self) -> Result<Option<ServerClient>> {
        let tokens = [self.token.clone(), std::env::var("BLUERANK_READ_TOKEN").ok()];
        // As in the server, a token that was read from a file may end with a line break.
        let token = tokens.iter().flatten().map(|token| token.trim()).find(|t| !t.is_empty());
        self.server.as_ref().map(|url| ServerClient::new(url, token.map(str::to_owned))).transpose()
    }
}
