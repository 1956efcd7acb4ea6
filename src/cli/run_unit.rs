//! `bluerank run-unit`, which the Python package calls on the workers of a cluster.

use std::io;
use std::path::PathBuf;

use super::terminal::print_verbatim;
use crate::model::Result;
use crate::pipeline::cluster::{self, WorkerPool};

/// Names the folder of a run on a cluster.
#[derive(clap::Args)]
pub(super) struct RunFlags {
    #[arg(long, hide = true, requires = "run_id")]
    run_folder: Option<PathBuf>,

    #[arg(long, hide = true, requires = "run_folder")]
    run_id: Option<String>,
}

impl RunFlags {
    /// The shared folder and the run's id, if the flags were given.
    pub fn given(self) -> Option<(PathBuf, String)> {
        self.run_folder.zip(self.run_id)
    }
}

#[derive(clap::Args)]
pub(super) struct RunUnitArgs {
    #[arg(required_unless_present = "run_id")]
    unit: Option<String>,

    /// In place of a unit: a run whose files are to be removed
    #[command(flatten)]
    run: RunFlags,
}

pub(super) fn run(args: RunUnitArgs) -> Result<()> {
    if let Some((shared, id)) = args.run.given() {
        return WorkerPool::clear(&shared, &id);
    }
    std::thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        // Standard input has closed, so the cluster's worker is gone, and another gets the unit.
        std::process::exit(1);
    });
    print_verbatim(&cluster::run_unit(&args.unit.unwrap_or_default()))
}
