//! `bluerank demo`

use super::StoreFlag;
use super::health::connectable_address;
use super::progress_bar::with_progress_bar;
use super::serve::with_env_variable;
use super::terminal::print;
use crate::generate::{self, SyntheticSet};
use crate::jobs::{JobLimits, JobQueue, JobResources};
use crate::model::{Backend, Result, Settings, WriteMode};
use crate::pipeline;
use crate::server::{Server, ServerOptions};

struct DemoSet {
    name: &'static str,
    kind: SyntheticSet,
    /// The number of points in each step.
    points: usize,
    steps: usize,
}

/// Two cores rank these sets in a few seconds.
const DEMO_SETS: [DemoSet; 2] = [
    DemoSet { name: "demo-halos", kind: SyntheticSet::Halos, points: 1_500_000, steps: 1 },
    DemoSet {
        name: "demo-vortex-street",
        kind: SyntheticSet::VortexStreet,
        points: 40_000,
        steps: 29,
    },
];

/// Make a clustered set and a time series, rank them, and serve them
///
/// They stay in the store as demo-halos and demo-vortex-street, so a second run starts at once.
#[derive(clap::Args)]
#[command(mut_args = with_env_variable)]
pub(super) struct DemoArgs {
    #[command(flatten)]
    store: StoreFlag,

    /// Where to rank
    #[arg(long, value_enum, default_value_t)]
    backend: Backend,

    #[command(flatten)]
    options: ServerOptions,

    #[command(flatten)]
    limits: JobLimits,
}

pub(super) fn run(args: DemoArgs) -> Result<()> {
    let store = args.store.open()?;
    let read_only = args.options.read_only;
    let limits = args.limits.checked()?;
    let server = Server::bind(args.options)?;
    for DemoSet { name, kind, points, steps } in DEMO_SETS {
        let name = name.parse()?;
        if read_only || store.find(&name)?.is_some() {
            continue;
        }
        tracing::info!("ranking {name}, {} points", points * steps);
        let settings = Settings { trajectories: steps > 1, ..Settings::default() };
        with_progress_bar("ranking", |progress| {
            let made = generate::steps(kind, points, steps, 0).zip(0..).map(|(points, index)| {
                progress.begin_step(index, Some(steps));
                points
            });
            let transaction = store.begin(&name, WriteMode::Create, &settings)?;
            pipeline::write_steps(transaction, made, &settings, args.backend, progress)
        })?;
    }
    let resources = JobResources { backend: args.backend, threads: None, memory: None };
    server.run(store.clone(), JobQueue::open(store, limits, resources, read_only)?, |greeting| {
        let url = greeting.split_whitespace().find_map(|word| word.split_once("://"));
        let (scheme, address) = url.unwrap_or_default();
        let page =
            format!("{scheme}://{}/#dataset={}", connectable_address(address), DEMO_SETS[0].name);
        print(&format!("{greeting}\nOpen {page} in a browser. Ctrl-C stops the server."))
    })
}
