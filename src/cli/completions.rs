//! `bluerank completions`

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use super::terminal::print_verbatim;
use crate::model::Result;

/// Print the script that completes commands and flags in a shell
///
/// For bash, add `source <(bluerank completions bash)` to ~/.bashrc.
#[derive(clap::Args)]
pub(super) struct CompletionsArgs {
    shell: Shell,
}

pub(super) fn run(args: CompletionsArgs) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "bluerank", &mut script);
    print_verbatim(&String::from_utf8_lossy(&script))
}
