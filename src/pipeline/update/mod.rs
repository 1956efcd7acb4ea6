//! Follows a run that grows: `--update` once, and `--watch` again and again.

mod comparison;
mod updater;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use self::updater::Updater;
use super::advice::describe_differences;
use super::report::RankReport;
use super::task::{RankTask, TaskInput};
use crate::model::{DatasetName, Error, Progress, Result, Settings};
use crate::store::Store;
use crate::{bucket, formats};

/// The pause between two looks of a watch.
const LOOK_INTERVAL: Duration = Duration::from_millis(200);
/// A watch looks at all files at least this often, as it cannot see every change cheaply.
const FULL_LOOK_INTERVAL: Duration = Duration::from_secs(15);
/// An update waits this long at most for a file that has only just been written.
const MAX_SETTLING: Duration = Duration::from_millis(1100);

/// Adds the steps that the dataset lacks, each in a commit of its own.
pub(super) fn update(store: &Store, task: &RankTask, progress: &Progress) -> Result<RankReport> {
    let task = settled_task(store, task)?;
    let mut updater = Updater::new(store, &task)?;
    let result = updater.look(MAX_SETTLING, progress);
    updater.save_survey();
    result?;
    let report = updater.report()?;
    store.record_all_committed()?;
    Ok(report)
}

/// Updates until `progress` is cancelled, and returns the report of the last steps, if the dataset
/// exists. `on_look` is called after each look. A wrong setting ends the watch; any other error is
/// logged, and the watch goes on, since the run may yet mend it.
pub(crate) fn watch(
    store: &Store,
    task: &RankTask,
    progress: &Progress,
    on_look: &mut dyn FnMut(),
) -> Result<Option<RankReport>> {
    task.settings.check()?;
    if input_paths(task)?.iter().any(|path| bucket::is_url(path)) {
        return Err(Error::Invalid(
            "a bucket or a web server cannot be watched; repeat --update instead".into(),
        ));
    }
    let mut latest_error = String::new();
    let mut log_once = |error: Error| match error {
        Error::Invalid(_) => Err(error),
        Error::Cancelled => Ok(()),
        _ => {
            let text = error.to_string();
            if text != latest_error {
                tracing::warn!("{text}; still watching");
                latest_error = text;
            }
            Ok(())
        }
    };
    let task = loop {
        match settled_task(store, task) {
            Ok(task) => break task,
            Err(error) => log_once(error)?,
        }
        on_look();
        if pause(LOOK_INTERVAL, progress).is_err() {
            return Ok(None);
        }
    };

    let mut updater = Updater::new(store, &task)?;
    let mut next_full_look = Instant::now();
    let mut patience = MAX_SETTLING;
    while progress.check().is_ok() {
        let mut interval = LOOK_INTERVAL;
        if Instant::now() >= next_full_look || updater.may_have_changed() {
            let retry_after = match updater.look(patience, progress) {
                Ok(look) => {
                    // Looking takes no more than a tenth of the time, unless that would delay steps.
                    interval =
                        (10 * look.planning_time).clamp(LOOK_INTERVAL, Duration::from_secs(1));
                    look.retry_after
                }
                Err(error) => {
                    log_once(error)?;
                    interval = Duration::from_secs(1);
                    None
                }
            };
            next_full_look =
                Instant::now() + retry_after.unwrap_or(Duration::MAX).min(FULL_LOOK_INTERVAL);
            patience = Duration::ZERO;
            on_look();
        }
        let _ =
            pause(interval.min(next_full_look.saturating_duration_since(Instant::now())), progress);
    }
    updater.save_survey();
    Ok(updater.report().ok())
}

/// Sleeps, unless the work is cancelled.
fn pause(length: Duration, progress: &Progress) -> Result<()> {
    let end = Instant::now() + length;
    while let Some(left) = end.checked_duration_since(Instant::now()) {
        progress.check()?;
        std::thread::sleep(left.min(LOOK_INTERVAL));
    }
    Ok(())
}

fn input_paths(task: &RankTask) -> Result<&[PathBuf]> {
    match &task.input {
        TaskInput::Paths(paths) => Ok(paths),
        TaskInput::Dataset(_) => {
            Err(Error::Invalid("update and watch are for files, not for a dataset".into()))
        }
    }
}

/// The task with its name, and with the dataset's settings if the dataset exists.
fn settled_task(store: &Store, task: &RankTask) -> Result<RankTask> {
    let paths = input_paths(task)?;
    let name = match (&task.name, paths) {
        (Some(name), _) => name.clone(),
        (None, [folder]) if folder.is_dir() => formats::name_of_folder(folder),
        (None, _) => name_of_files(store, paths, task)?,
    };
    let mut settings = task.settings.clone();
    if let Some(dataset) = store.find(&name)? {
        let stored = dataset.settings()?;
        if let Some(differences) = describe_differences(&settings, &stored, false) {
            tracing::warn!(
                "{name} keeps its own settings, which have {differences}; --replace ranks it anew \
                 with others"
            );
        }
        settings = Settings { steps: settings.steps.or(stored.steps), ..stored };
    }
    Ok(RankTask { name: Some(name), settings, ..task.clone() })
}

/// The dataset that a plain ranking has made of these files, or else one whose name will not change.
fn name_of_files(store: &Store, paths: &[PathBuf], task: &RankTask) -> Result<DatasetName> {
    let listing = formats::list_inputs(paths, task.roots.as_deref(), true)?;
    Ok(if store.find(&listing.name)?.is_some() { listing.name } else { listing.lasting_name })
}
