//! `bluerank rank --server`: uploads the inputs, submits a job, and follows it.

use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use crate::bucket;
use crate::client::ServerClient;
use crate::formats;
use crate::jobs::{Job, JobRequest, JobState};
use crate::model::{DatasetInfo, DatasetName, Error, Progress, Result, Stage, WriteMode};
use crate::pipeline::{RankTask, TaskInput};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// A job outlives its server, so a server that does not answer is given this long to come back.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(60);

/// Has the server run the task, and returns the name of the dataset that it wrote.
pub(super) fn rank(
    client: &ServerClient,
    task: &RankTask,
    progress: &Progress,
) -> Result<DatasetName> {
    task.settings.check()?;
    progress.begin_step(0, Some(1));
    let (inputs, name) = match &task.input {
        TaskInput::Dataset(source) => (vec![format!("dataset:{source}")], task.name.clone()),
        // The server reads URLs itself.
        TaskInput::Paths(paths) if paths.iter().any(|path| bucket::is_url(path)) => {
            let urls = paths.iter().map(|path| match bucket::is_web_url(path) {
                true => Ok(bucket::WebUrl::parse(path)?.as_str().to_owned()),
                false => Ok(bucket::S3Url::parse(path)?.to_string()),
            });
            (urls.collect::<Result<_>>()?, task.name.clone())
        }
        TaskInput::Paths(paths) => {
            if task.mode == WriteMode::Update {
                return Err(needs_files_on_server(
                    "--update compares a run's files where they lie",
                ));
            }
            let listing = formats::list_inputs(paths, None, false)?;
            if listing.has_telling_paths {
                return Err(needs_files_on_server(
                    "these inputs' paths say how to read them, and an upload keeps only names",
                ));
            }
            let name = task.name.clone().unwrap_or(listing.name);
            check_name_is_free(client.describe(&name, false), task.mode)?;
            (upload(client, &listing.paths, progress)?, Some(name))
        }
    };
    let request = JobRequest {
        inputs,
        name: name.map(|name| name.to_string()),
        append: task.mode == WriteMode::Append,
        replace: task.mode == WriteMode::Replace,
        update: task.mode == WriteMode::Update,
        settings: task.settings.clone(),
    };
    let job = follow(client, client.submit(&request)?, progress)?;
    match job.state {
        JobState::Succeeded => job.dataset.parse(),
        JobState::Failed => Err(Error::Failed(job.error.unwrap_or_default())),
        _ => Err(Error::Cancelled),
    }
}

fn needs_files_on_server(cause: &str) -> Error {
    Error::Invalid(format!(
        "{cause}; rank into a --store, or put the files under the server's --sources and submit a \
         job for them"
    ))
}

/// Spares a long upload for a name that is taken.
fn check_name_is_free(existing: Result<DatasetInfo>, mode: WriteMode) -> Result<()> {
    match existing {
        Ok(dataset) if mode == WriteMode::Create => Err(Error::Conflict(format!(
            "the dataset {} exists already on the server; use --replace, --append or another --name",
            dataset.name
        ))),
        _ => Ok(()),
    }
}

/// Uploads the files, and returns their names for a job.
fn upload(client: &ServerClient, files: &[PathBuf], progress: &Progress) -> Result<Vec<String>> {
    let length = |path: &PathBuf| Ok(path.metadata().map_err(Error::io("read", path))?.len());
    let total = files.iter().map(length).sum::<Result<u64>>()?;
    // The server sees only names. Where folders set the order, numbers take their place.
    let spans_folders = files.iter().any(|path| path.parent() != files[0].parent());
    let send = |(index, path): (usize, &PathBuf)| {
        let number = if spans_folders { format!("{index}-") } else { String::new() };
        let name = format!("{number}{}", path.file_name().unwrap_or_default().display());
        let file = File::open(path).map_err(Error::io("open", path))?;
        let length = length(path)?;
        let sent = client.upload(
            &name,
            &mut ProgressReader { file: file.take(length), total, progress },
            length,
        );
        progress.check().and(sent)
    };
    files.iter().enumerate().map(send).collect()
}

/// Reads a file, and advances the progress bar by the file's share of `total` bytes.
struct ProgressReader<'a> {
    file: io::Take<File>,
    total: u64,
    progress: &'a Progress,
}

impl Read for ProgressReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read(buffer)?;
        self.progress
            .advance(length as f64 / self.total.max(1) as f64)
            .map_err(io::Error::other)?;
        Ok(length)
    }
}

/// Waits for a job's end. Ctrl-C cancels it.
fn follow(client: &ServerClient, mut job: Job, progress: &Progress) -> Result<Job> {
    let mut last_response = Instant::now();
    let mut logged_notes = 0;
    while !job.state.has_ended() {
        std::thread::sleep(POLL_INTERVAL);
        if progress.check().is_err() {
            return client.cancel(&job.id);
        }
        match client.job(&job.id) {
            Ok(current) => {
                job = current;
                last_response = Instant::now();
            }
            Err(Error::Failed(_)) if last_response.elapsed() < RECONNECT_TIMEOUT => continue,
            Err(error) => return Err(Error::Failed(format!("lost the job {}: {error}", job.id))),
        }
        for note in job.notes.iter().skip(logged_notes) {
            Job::log_note("", note);
        }
        logged_notes = logged_notes.max(job.notes.len());
        progress.begin(Stage::Rank);
        // A request to stop is seen at the next turn.
        let _ = progress.advance(job.progress);
    }
    Ok(job)
}
