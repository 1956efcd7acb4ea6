//! `bluerank rank`

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use super::progress_bar::with_progress_bar;
use super::run_unit::RunFlags;
use super::server_flags::ServerFlags;
use super::terminal::{print, print_json};
use super::{StoreFlag, submit};
use crate::model::{Backend, DatasetInfo, Error, Result, Settings, WriteMode, units::parse_size};
use crate::pipeline::cluster::WorkerPool;
use crate::pipeline::{self, RankReport, RankTask, StageSeconds, TaskInput};
use crate::store::{Step, Store};

#[derive(clap::Args)]
pub(super) struct RankArgs {
    /// Files, folders, globs, or s3:// or https:// URLs, each file a step; or dataset:NAME, to sample a dataset anew
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,

    /// Print the dataset's description, with the back end and the seconds taken
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    store: StoreFlag,

    #[command(flatten)]
    flags: RankFlags,

    #[command(flatten)]
    server: ServerFlags,

    #[command(flatten)]
    run: RunFlags,
}

/// The flags of every command that ranks.
#[derive(clap::Args)]
pub(super) struct RankFlags {
    /// The dataset's name [default: from the input's name]
    #[arg(long)]
    name: Option<String>,

    #[command(flatten)]
    settings: Settings,

    /// Add the steps to the dataset, if it exists
    #[arg(long, conflicts_with = "replace", help_heading = "Storing")]
    append: bool,

    /// Take the dataset's place, if it exists
    #[arg(long, help_heading = "Storing")]
    replace: bool,

    /// Add only the steps that the dataset lacks, with the settings that it has, each in a commit
    #[arg(long, conflicts_with_all = ["append", "replace"], help_heading = "Storing")]
    update: bool,

    /// Update again and again while the run grows, until Ctrl-C
    #[arg(long, conflicts_with_all = ["append", "replace"], help_heading = "Storing")]
    pub watch: bool,

    /// Where to rank
    #[arg(long, value_enum, default_value_t, env = "BLUERANK_BACKEND", help_heading = "Resources")]
    pub backend: Backend,

    /// How many threads rank [default: as many as the machine or container allows]
    #[arg(long, value_name = "N", env = "BLUERANK_THREADS", help_heading = "Resources")]
    pub threads: Option<NonZeroUsize>,

    /// The most memory that ranking may take; a larger step is spilled to the store's disk
    /// [default: 80% of the machine's or container's]
    #[arg(long, value_name = "SIZE", env = "BLUERANK_MEMORY", value_parser = parse_size, help_heading = "Resources")]
    pub memory: Option<u64>,
}

impl RankFlags {
    /// Whether any flag is given that has an effect only on inputs.
    pub fn describe_a_dataset(&self) -> bool {
        self.name.is_some()
            || self.mode() != WriteMode::Create
            || self.settings != Settings::default()
    }

    fn mode(&self) -> WriteMode {
        WriteMode::from_flags(self.append, self.replace, self.update || self.watch)
    }

    pub fn task(&self, inputs: Vec<PathBuf>, store: &StoreFlag) -> Result<RankTask> {
        Ok(RankTask {
            input: TaskInput::parse(inputs)?,
            name: self.name.as_deref().map(str::parse).transpose()?,
            mode: self.mode(),
            settings: self.settings.clone(),
            backend: self.backend,
            threads: self.threads,
            memory: self.memory,
            roots: None,
            web_roots: Vec::new(),
            workers: None,
            builds_cells: true,
            store_flag: store.unless_default(),
        })
    }
}

pub(super) fn run(args: RankArgs) -> Result<()> {
    let task = args.flags.task(args.inputs, &args.store)?;
    let run = args.run.given();
    if let Some(client) = args.server.client()? {
        if args.flags.watch {
            let cause =
                "--watch ranks into a --store; start the server with --watch where the run lies";
            return Err(Error::Invalid(cause.into()));
        }
        if run.is_some() {
            return Err(Error::Invalid("a cluster ranks into a --store, not a --server".into()));
        }
        if task.backend != Backend::Auto || task.threads.is_some() || task.memory.is_some() {
            tracing::warn!("a server ranks with its own --backend, --threads and --memory");
        }
        let dataset = with_progress_bar("ranking", |progress| {
            client.describe(&submit::rank(&client, &task, progress)?, args.json)
        })?;
        return if args.json { print_json(&dataset) } else { print(&describe_dataset(&dataset)) };
    }
    let store = args.store.open()?;
    let report = with_progress_bar("ranking", |progress| {
        let workers = run
            .map(|(shared, id)| WorkerPool::start(&shared, &id, task.worker_resources()?, progress))
            .transpose()?;
        let task = RankTask { workers: workers.map(Arc::new), ..task };
        match args.flags.watch {
            true => pipeline::watch(&store, &task, progress, &mut || {}),
            false => pipeline::run(&store, &task, progress).map(Some),
        }
    })?;
    match report {
        Some(report) if args.json => print_json(&report),
        Some(report) => print(&describe_report(&report)),
        None => Ok(()),
    }
}

/// Ranks the inputs of a server, unless the store has them already. A server that may write builds
/// their indexes while it serves, and a read-only one before it starts.
pub(super) fn rank_for_serving(store: &Store, task: RankTask, read_only: bool) -> Result<()> {
    let task = RankTask { builds_cells: read_only, ..task };
    let Some(report) =
        with_progress_bar("ranking", |progress| pipeline::refresh(store, &task, progress))?
    else {
        tracing::info!("the store has these inputs already; --replace ranks them again");
        return Ok(());
    };
    tracing::info!("{}", describe_report(&report));
    if !read_only {
        let name = report.dataset.name.clone();
        let dataset = name.parse()?;
        let owned_store = store.clone();
        let steps = (0..report.dataset.steps.len())
            .filter_map(move |index| owned_store.step(&name, index).ok());
        store.build_cells(&dataset, steps.filter(Step::claim_missing_cells));
    }
    Ok(())
}

fn describe_report(RankReport { dataset, seconds, .. }: &RankReport) -> String {
    let StageSeconds { read, rank, write } = seconds;
    format!(
        "{} (read {read:.2} s, rank {rank:.2} s, write {write:.2} s)",
        describe_dataset(dataset)
    )
}

fn describe_dataset(dataset: &DatasetInfo) -> String {
    let kept: u64 = dataset.steps.iter().map(|step| step.points).sum();
    let source: u64 = dataset.steps.iter().map(|step| step.source_points).sum();
    let points = if kept < source { format!("{kept} of {source}") } else { kept.to_string() };
    let steps = if dataset.steps.len() == 1 {
        "1 step".into()
    } else {
        format!("{} steps", dataset.steps.len())
    };
    format!("{} holds {points} points in {steps}", dataset.name)
}
