//! Runs a task: reads its steps one after another, has each ranked, and commits them together.

use super::advice::{AppendedRepeats, describe_differences, describe_hint};
use super::budget::MemoryBudget;
use super::feed::StepFeed;
use super::report::{RankReport, timed};
use super::source::{Fingerprint, StepSource, with_downloads};
use super::task::{RankTask, TaskInput};
use super::update::update;
use super::writer::DatasetWriter;
use crate::formats::{self, Hint};
use crate::model::{Progress, Result, Settings, WriteMode};
use crate::store::Store;

/// Ranks all steps of the input and commits them together. A failure leaves the store as it was.
/// An update commits step by step instead.
pub(crate) fn run(store: &Store, task: &RankTask, progress: &Progress) -> Result<RankReport> {
    task.settings.check()?;
    if task.mode == WriteMode::Update {
        return with_downloads(store, task, progress, |task| update(store, task, progress));
    }
    let budget = task.budget()?;
    let threads = budget.threads(task.threads)?;
    let span = tracing::Span::current();
    with_downloads(store, task, progress, |task| {
        let work = || span.in_scope(|| rank_local_input(store, task, budget, progress));
        budget.run_within(threads, work)?
    })
}

fn rank_local_input(
    store: &Store,
    task: &RankTask,
    budget: MemoryBudget,
    progress: &Progress,
) -> Result<RankReport> {
    let mut read_seconds = 0.0;
    let mut source = timed(&mut read_seconds, || StepSource::open(store, task, budget, progress))?;
    let name = task.name.clone().unwrap_or_else(|| source.default_name.clone());
    let mut transaction = store.begin(&name, task.mode, &task.settings)?;
    let warn_of = |hint: &Hint| tracing::warn!("{}", describe_hint(hint, task, &name));
    source.hints.iter().for_each(warn_of);
    transaction.builds_cells = task.builds_cells;
    let mut repeats = AppendedRepeats::default();
    if let Some(dataset) = transaction.previous() {
        repeats = AppendedRepeats::new(dataset)?;
        // The settings of a later release may not be understood here.
        let stored = dataset.settings().unwrap_or_else(|_| task.settings.clone());
        if let Some(differences) = describe_differences(&task.settings, &stored, true) {
            tracing::warn!(
                "the new steps get other settings than {name}, which has {differences}; --update \
                 takes the dataset's"
            );
        }
    } else if source.is_files() {
        transaction.set_source(source.fingerprint.clone());
    }
    let reused_steps = transaction.resume(&source.fingerprint)?;
    let mut writer = DatasetWriter::new(transaction, &task.settings, budget, || task.executor())?;
    let on_step = &mut |time, origin: Option<&_>| repeats.add_step(time, origin);
    let feed = StepFeed { budget, reused_steps, commits_each_step: false, on_step };
    read_seconds += feed.run(&mut source, &mut writer, progress)?;
    let mut report = writer.commit(progress)?;
    repeats.warn(&name);
    source.hint_of_bounds(&report.dataset.steps).iter().for_each(warn_of);
    report.seconds.read += read_seconds;
    Ok(RankReport { reused_steps, ..report })
}

/// As [`run`], for a command that is repeated. A dataset that came from the same files is left as
/// it is, with no report, or ranked again if they have changed. Any other is never replaced unasked.
pub(crate) fn refresh(
    store: &Store,
    task: &RankTask,
    progress: &Progress,
) -> Result<Option<RankReport>> {
    with_downloads(store, task, progress, |task| {
        let Some(mode) = refresh_mode(store, task)? else { return Ok(None) };
        run(store, &RankTask { mode, ..task.clone() }, progress).map(Some)
    })
}

/// How a repeated task writes its dataset, or `None` if the dataset is up to date.
fn refresh_mode(store: &Store, task: &RankTask) -> Result<Option<WriteMode>> {
    let (WriteMode::Create, TaskInput::Paths(paths)) = (task.mode, &task.input) else {
        return Ok(Some(task.mode));
    };
    let listing = formats::list_inputs(paths, task.roots.as_deref(), true)?;
    let Ok(Some(dataset)) = store.find(task.name.as_ref().unwrap_or(&listing.name)) else {
        return Ok(Some(task.mode));
    };
    let new = Fingerprint::of(&listing.paths, &task.settings);
    let old = dataset.source().and_then(Fingerprint::parse).filter(|old| old.paths == new.paths);
    Ok(match old {
        Some(old) if old == new => None,
        Some(old) if old.file_states == new.file_states && task.settings == Settings::default() => {
            None
        }
        Some(old) if old.settings == new.settings => Some(WriteMode::Replace),
        _ => Some(task.mode),
    })
}
