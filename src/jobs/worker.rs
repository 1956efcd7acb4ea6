//! The process that runs one job. It gets a [`WorkerRequest`] as a line on standard input, writes
//! [`WorkerEvent`]s to standard output, and ends as soon as standard input closes.

use std::fs::File;
use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::job::JobRequest;
use crate::model::{Backend, Error, Progress, Result};
use crate::pipeline::{self, RankTask, TaskInput};
use crate::store::StoreAddress;

/// The hidden command that leads to [`run`].
pub(crate) const COMMAND: &str = "run-job";
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// The back end, threads and memory with which the server's jobs rank.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct JobResources {
    pub backend: Backend,
    pub threads: Option<NonZeroUsize>,
    pub memory: Option<u64>,
}

/// All that a worker is told. After an upgrade an old server may start a new worker, so the keys
/// stay.
#[derive(Serialize, Deserialize)]
pub(super) struct WorkerRequest {
    pub store: StoreAddress,
    /// The job's own folder.
    #[serde(rename = "work")]
    pub work_dir: PathBuf,
    /// The folders that the job may read.
    pub roots: Vec<PathBuf>,
    /// The prefixes on web servers that it may read.
    #[serde(default)]
    pub web_roots: Vec<String>,
    /// The inputs as files; empty for a stored dataset.
    pub paths: Vec<PathBuf>,
    /// The dataset to write.
    pub name: String,
    pub request: JobRequest,
    #[serde(rename = "machine")]
    pub resources: JobResources,
}

/// What a worker tells the server. There is no event for success, which the server reads from the
/// store.
#[derive(Serialize, Deserialize)]
pub(super) enum WorkerEvent {
    Progress(f64),
    Reused(usize),
    Failed(String),
}

pub(crate) fn run() -> Result<()> {
    let line = io::stdin().lines().next().and_then(Result::ok).unwrap_or_default();
    let assignment: WorkerRequest = serde_json::from_str(&line)
        .map_err(|_| Error::Invalid("this command is for the server's own use".into()))?;
    yield_to_server();
    std::thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        // The server is gone. What is staged stays for the next one.
        std::process::exit(1);
    });
    let progress = Box::leak(Box::<Progress>::default());
    std::thread::spawn(|| report_progress(progress));
    match rank(assignment, progress) {
        Ok(reused) => send_event(&WorkerEvent::Reused(reused)),
        Err(error) => send_event(&WorkerEvent::Failed(error.to_string())),
    }
    Ok(())
}

/// Ranks the job's inputs, and returns how many steps of an earlier attempt were reused.
fn rank(assignment: WorkerRequest, progress: &Progress) -> Result<usize> {
    let _lock = lock(&assignment.work_dir)?;
    let store = assignment.store.open()?.resumable(&assignment.work_dir);
    let task = RankTask {
        input: match assignment.request.input()? {
            TaskInput::Paths(_) => TaskInput::Paths(assignment.paths),
            dataset => dataset,
        },
        name: Some(assignment.name.parse()?),
        mode: assignment.request.mode(),
        settings: assignment.request.settings,
        backend: assignment.resources.backend,
        threads: assignment.resources.threads,
        memory: assignment.resources.memory,
        roots: Some(assignment.roots),
        web_roots: assignment.web_roots,
        workers: None,
        builds_cells: true,
        store_flag: None,
    };
    Ok(pipeline::run(&store, &task, progress)?.reused_steps)
}

/// Waits until no other process works in a job's folder.
pub(super) fn lock(work_dir: &Path) -> Result<File> {
    let path = work_dir.join("lock");
    let file = File::create(&path).map_err(Error::io("create", &path))?;
    file.lock().map_err(Error::io("lock", &path))?;
    Ok(file)
}

fn report_progress(progress: &Progress) {
    let mut reported = 0.0;
    loop {
        // The fraction stays below 1, which only a job that has succeeded reports.
        let fraction = (progress.snapshot().fraction() * 1000.0).floor().min(999.0) / 1000.0;
        if fraction > reported {
            reported = fraction;
            send_event(&WorkerEvent::Progress(fraction));
        }
        std::thread::sleep(PROGRESS_INTERVAL);
    }
}

fn send_event(event: &WorkerEvent) {
    // If the server is not listening, this process is about to end.
    let _ = writeln!(io::stdout(), "{}", serde_json::json!(event));
}

/// Lets streams have the processor first, and makes this the process to go if memory runs out.
fn yield_to_server() {
    // SAFETY: `nice` takes a number and touches no memory. Threads that start later inherit it.
    #[cfg(unix)]
    let _ = unsafe { libc::nice(10) };
    #[cfg(target_os = "linux")]
    let _ = std::fs::write("/proc/self/oom_score_adj", "1000");
}
