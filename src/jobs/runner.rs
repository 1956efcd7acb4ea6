//! Takes the jobs in turn, and watches the process of each.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, Stdio};
use std::time::Duration;

use super::inputs;
use super::job::{self, Job, JobState};
use super::queue_dir::{JobRecord, delete_or_warn};
use super::state::{JobEntry, JobTable, QueueState};
use super::worker::{self, WorkerEvent, WorkerRequest};
use crate::model::Result;

/// A job that has crashed this often is given up.
const MAX_CRASHES: u32 = 3;
/// How often waiting jobs look for a store or a folder that has gone.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
const MAX_NOTES: usize = 20;
const MAX_NOTE_BYTES: usize = 500;
/// Which log lines become notes. The ranker's line about its back end is left out, since a client
/// does not choose that.
const NOTES_LOG_FILTER: &str = "error,bluerank=info,bluerank::rank::ranker=warn";

/// The standard streams of a worker.
struct WorkerPipes {
    request: Option<ChildStdin>,
    events: Option<ChildStdout>,
    log: Option<ChildStderr>,
}

impl QueueState {
    /// Runs jobs until the server stops.
    pub(super) fn run_jobs(&self) {
        self.interrupt_running_job();
        let is_idle = |table: &mut JobTable| !table.stopping && table.unfinished().next().is_none();
        loop {
            let mut table = self.wait_while(self.table(), Duration::from_secs(3600), is_idle);
            if table.stopping {
                return;
            }
            if self.keep_folder(&mut table).and_then(|()| self.store.check_health()).is_err() {
                drop(self.wait_while(table, RETRY_INTERVAL, |table| !table.stopping));
                continue;
            }
            let Some(id) = table.unfinished().next().map(|job| job.id.clone()) else { continue };
            let Some(mut child) = table.entry(&id).ok().and_then(|entry| self.start(entry)) else {
                continue;
            };
            let pipes = WorkerPipes {
                request: child.stdin.take(),
                events: child.stdout.take(),
                log: child.stderr.take(),
            };
            table.worker = Some(child);
            drop(table);
            let error = self.follow_worker(&id, pipes);
            self.conclude_attempt(&id, error);
        }
    }

    /// Ends the attempt that a panic of [`Self::run_jobs`] has left, if there is one.
    fn interrupt_running_job(&self) {
        let mut table = self.table();
        table.kill_worker();
        let running = table.unfinished().find(|job| job.state == JobState::Running);
        let Some(id) = running.map(|job| job.id.clone()) else { return };
        drop(table);
        self.conclude_attempt(&id, None);
    }

    /// Starts an attempt, or ends a job that needs or deserves none.
    fn start(&self, entry: &mut JobEntry) -> Option<Child> {
        let JobRecord { crashes, cancelled, .. } = entry.record;
        let (state, error) = match self.has_committed(&entry.record.job) {
            true => (JobState::Succeeded, None),
            false if cancelled => (JobState::Cancelled, None),
            false if !self.queue_dir.work_dir(&entry.record.job.id).exists() => {
                let advice = "see whether the dataset has its steps before you submit it again";
                (JobState::Failed, Some(format!("the job's folder was deleted; {advice}")))
            }
            false if crashes >= MAX_CRASHES => {
                let cause = "its process or the server was killed; it may need more memory";
                (JobState::Failed, Some(format!("the job was tried {crashes} times, but {cause}")))
            }
            false => match self.spawn_worker(entry) {
                Ok(child) => return Some(child),
                Err(error) => (JobState::Failed, Some(format!("cannot start the job: {error}"))),
            },
        };
        self.end(entry, state, error);
        None
    }

    fn spawn_worker(&self, entry: &mut JobEntry) -> io::Result<Child> {
        let JobRecord { job, crashes, .. } = &mut entry.record;
        job.state = JobState::Running;
        job.attempts += 1;
        job.notes.clear();
        // The attempt counts as a crash until it is known to be none.
        *crashes += 1;
        self.queue_dir.save(&entry.record).map_err(io::Error::other)?;
        entry.publish();
        let mut command = Command::new(current_program()?);
        command.arg(worker::COMMAND).env_remove("BLUERANK_TOKEN").env_remove("BLUERANK_READ_TOKEN");
        // The worker's log lines become the job's notes, which do not depend on how the server
        // logs.
        command.env("BLUERANK_LOG", NOTES_LOG_FILTER).env_remove("BLUERANK_LOG_FORMAT");
        // Ctrl-C in a terminal is for the server, which then stops its worker.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()
    }

    /// Passes on what the worker says until it ends, and returns its error if it gave one.
    fn follow_worker(&self, id: &str, mut pipes: WorkerPipes) -> Option<String> {
        let request =
            self.worker_request(id).ok().and_then(|request| serde_json::to_string(&request).ok());
        // The pipe stays open to the end, because the worker exits when it closes.
        if let Some(pipe) = &mut pipes.request {
            // Writing fails only if the worker has ended, and then its events end too.
            let _ = writeln!(pipe, "{}", request.unwrap_or_default());
        }
        let mut error = None;
        std::thread::scope(|scope| {
            scope.spawn(|| lines(pipes.log).for_each(|line| self.add_note(id, &line)));
            for event in lines(pipes.events).filter_map(|line| serde_json::from_str(&line).ok()) {
                match event {
                    WorkerEvent::Progress(fraction) => {
                        self.update(id, |job| job.progress = job.progress.max(fraction));
                    }
                    WorkerEvent::Reused(steps) => self.update(id, |job| job.reused_steps = steps),
                    WorkerEvent::Failed(cause) => error = Some(cause),
                }
            }
        });
        error
    }

    fn worker_request(&self, id: &str) -> Result<WorkerRequest> {
        let JobRecord { job, request, paths, .. } = self.table().entry(id)?.record.clone();
        let work_dir = self.queue_dir.work_dir(id);
        Ok(WorkerRequest {
            store: self.store.address().clone(),
            web_roots: self.limits.web_prefixes.iter().map(ToString::to_string).collect(),
            roots: [&self.limits.sources[..], &[work_dir.join(inputs::UPLOADS_FOLDER)]].concat(),
            work_dir,
            paths,
            name: job.dataset,
            request,
            resources: self.resources,
        })
    }

    /// Turns a line of the worker's log into a note of the job, and logs it.
    fn add_note(&self, id: &str, line: &str) {
        let full_note = match line.trim().split_once(' ') {
            Some(("INFO", text)) => text.to_owned(),
            Some(("WARN", text)) => job::WARNING_PREFIX.to_owned() + text,
            _ => line.trim().to_owned(),
        };
        let shortened = |note: &str| note[..note.floor_char_boundary(MAX_NOTE_BYTES)].to_owned();
        Job::log_note(&format!("job {id}: "), &shortened(&full_note));
        let note = shortened(&self.hide_paths(id, &full_note));
        self.update(id, |job| {
            if job.notes.len() < MAX_NOTES {
                job.notes.push(note);
            }
        });
    }

    fn update(&self, id: &str, change: impl FnOnce(&mut Job)) {
        if let Ok(entry) = self.table().entry(id) {
            change(&mut entry.record.job);
            entry.publish();
        }
    }

    /// After the worker has gone: the job ends, or waits for another attempt.
    fn conclude_attempt(&self, id: &str, error: Option<String>) {
        let mut table = self.table();
        let status = table.worker.take().and_then(|mut child| child.wait().ok());
        let stopping = table.stopping;
        let Ok(entry) = table.entry(id) else { return };
        if error.is_some() || entry.record.cancelled || self.has_committed(&entry.record.job) {
            let state = if entry.record.cancelled { JobState::Cancelled } else { JobState::Failed };
            return self.end(entry, state, error);
        }
        if !stopping {
            let how = status.map(|status| status.to_string()).unwrap_or_default();
            tracing::warn!("job {id}: its process ended without a result ({how})");
        }
        if stopping {
            // An orderly stop is no crash.
            entry.record.crashes -= 1;
        }
        entry.record.job.state = JobState::Queued;
        self.save(&entry.record);
        entry.publish();
        self.changed.notify_all();
    }

    /// Ends a job that has no worker. If its commit came first, it has succeeded after all.
    pub(super) fn end(&self, entry: &mut JobEntry, state: JobState, error: Option<String>) {
        let job = &mut entry.record.job;
        if self.has_committed(job) {
            job.state = JobState::Succeeded;
            job.error = None;
            job.progress = 1.0;
        } else {
            job.state = state;
            let error = error.as_ref().filter(|_| state == JobState::Failed);
            job.error = error.map(|error| self.hide_paths(&job.id, error));
        }
        job.ended = Some(job::unix_time());
        let error = error.filter(|_| job.error.is_some());
        let Job { id, state, .. } = job.clone();
        // Until the record is saved, the job's folder is the only proof of its commit, so a job
        // that has succeeded keeps the folder. Any other job deletes it, which may make room for
        // the record.
        if self.save(&entry.record) {
            delete_or_warn(&self.queue_dir.work_dir(&id));
        } else if state != JobState::Succeeded {
            delete_or_warn(&self.queue_dir.work_dir(&id));
            self.save(&entry.record);
        }
        // Sweeping would create a store's folder that has gone.
        if self.queue_dir.exists() {
            self.store.sweep_abandoned();
        }
        let cause = error.map(|error| format!(": {}", error.escape_debug()));
        tracing::info!("job {id} {}{}", state.name(), cause.unwrap_or_default());
        entry.publish();
        self.changed.notify_all();
    }

    /// Whether an attempt of the job has committed its dataset.
    fn has_committed(&self, job: &Job) -> bool {
        let work_dir = self.queue_dir.work_dir(&job.id);
        // The worker of a killed server may need a moment to notice and go.
        let _gone = worker::lock(&work_dir);
        job.dataset.parse().is_ok_and(|name| self.store.resumable(&work_dir).has_committed(&name))
    }

    /// Saves a record, and returns whether that worked. A failure is logged.
    pub(super) fn save(&self, record: &JobRecord) -> bool {
        self.queue_dir.save(record).inspect_err(|error| tracing::error!("{error}")).is_ok()
    }
}

fn lines(pipe: Option<impl Read>) -> impl Iterator<Item = String> {
    let lines = pipe.into_iter().flat_map(|pipe| BufReader::new(pipe).split(b'\n'));
    lines.map_while(Result::ok).map(|line| String::from_utf8_lossy(&line).into_owned())
}

/// The path of this program. On Linux one is found even after an upgrade has replaced its file.
fn current_program() -> io::Result<PathBuf> {
    let found = std::env::current_exe().ok().filter(|path| path.exists());
    match found {
        Some(path) => Ok(path),
        None if cfg!(target_os = "linux") => Ok("/proc/self/exe".into()),
        None => Err(io::ErrorKind::NotFound.into()),
    }
}
