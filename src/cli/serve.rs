//! `bluerank serve`

use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Arg, ArgAction};

use super::StoreFlag;
use super::background_watch::BackgroundWatch;
use super::rank::{RankFlags, rank_for_serving};
use super::terminal::print;
use crate::jobs::{JobLimits, JobQueue, JobResources};
use crate::model::Result;
use crate::server::{Server, ServerOptions};

#[derive(clap::Args)]
#[command(mut_args = with_env_variable)]
pub(super) struct ServeArgs {
    /// Files, folders, globs, or s3:// or https:// URLs to rank into one dataset first, unless the store has them already
    #[arg(value_name = "INPUT")]
    inputs: Vec<PathBuf>,

    #[command(flatten)]
    store: StoreFlag,

    #[command(flatten)]
    options: ServerOptions,

    #[command(flatten)]
    flags: RankFlags,

    #[command(flatten)]
    limits: JobLimits,
}

/// A container is set up by its environment, so `--some-flag` is also `BLUERANK_SOME_FLAG`.
pub(super) fn with_env_variable(flag: Arg) -> Arg {
    let Some(long) = flag.get_long() else { return flag };
    let variable: &str = format!("BLUERANK_{}", long.to_uppercase().replace('-', "_")).leak();
    match flag.get_action() {
        ArgAction::SetTrue => flag.env(variable).value_parser(BoolishValueParser::new()),
        _ => flag.env(variable),
    }
}

pub(super) fn run(args: ServeArgs) -> Result<()> {
    let store = args.store.open()?;
    let read_only = args.options.read_only;
    // A wrong flag or a taken port shows before a long ranking.
    let limits = args.limits.checked()?;
    let server = Server::bind(args.options)?;
    if store.is_remote() {
        store.check_readable()?;
    }
    let mut _watch = None;
    if !args.inputs.is_empty() {
        let task = args.flags.task(args.inputs, &args.store)?;
        match args.flags.watch {
            true => _watch = Some(BackgroundWatch::start(&store, task)?),
            false => rank_for_serving(&store, task, read_only)?,
        }
    } else if args.flags.describe_a_dataset() {
        tracing::warn!(
            "there is no INPUT, so the settings of a ranking have no effect; a job brings its own"
        );
    }
    let resources = JobResources {
        backend: args.flags.backend,
        threads: args.flags.threads,
        memory: args.flags.memory,
    };
    server.run(store.clone(), JobQueue::open(store, limits, resources, read_only)?, print)
}
