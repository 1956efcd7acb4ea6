//! Runs a task: reads its steps one after another, has each ranked, and commits them together.

use super::budget::MemoryBudget;
use super::executor::cluster::ClusterExecutor;
use super::executor::{Executor, LocalExecutor};
use super::report::{RankReport, timed};
use super::source::{Fingerprint, StepSource, with_downloads};
use super::step::no_more_pieces;
use super::task::RankTask;
use super::writer::DatasetWriter;
use crate::model::{Progress, Result, Settings, WriteMode};
use crate::store::Store;

/// Ranks all steps of the input and commits them together. A failure leaves the store as it was.
pub(crate) fn run(store: &Store, task: &RankTask, progress: &Progress) -> Result<RankReport> {
    task.settings.check()?;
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
    let mut source = timed(&mut read_seconds, || StepSource::open(store, task, budget))?;
    let name = task.name.clone().unwrap_or_else(|| source.default_name());
    let mut transaction = store.begin(&name, task.mode, &task.settings)?;
    transaction.builds_indexes = task.builds_indexes;
    if source.files().is_some() && transaction.previous().is_none() {
        transaction.set_source(source.fingerprint());
    }
    let reused_steps = transaction.resume(&source.fingerprint())?;
    let mut writer = DatasetWriter::new(transaction, &task.settings, budget, || executor(task))?;

    let mut read_ahead = None;
    for index in 0.. {
        progress.begin_step(index, source.step_count());
        let next = match read_ahead.take() {
            Some(next) => next,
            None => timed(&mut read_seconds, || source.next_piece(progress)),
        };
        let Some(mut piece) = next? else { break };
        // Reading may have improved the estimate of the number of steps.
        progress.begin_step(index, source.step_count());
        let is_small = || budget.allows_reading_ahead(piece.points.len() as u64, piece.bytes());
        if index < reused_steps {
            writer.skip(&piece);
            while piece.continues {
                piece = source.next_piece_of_step(progress)?;
            }
        } else if piece.continues || !is_small() {
            writer.add(piece, &mut || source.next_piece_of_step(progress), progress)?;
        } else {
            // The next step is read meanwhile, which fills the cores that a small step leaves idle.
            let span = tracing::Span::current();
            let mut add_seconds = 0.0;
            let add =
                || timed(&mut add_seconds, || writer.add(piece, &mut no_more_pieces, progress));
            let read = || span.in_scope(|| source.next_piece(&progress.cancellation_only()));
            let (added, next) = timed(&mut read_seconds, || rayon::join(add, read));
            // The writer has counted its own time already.
            read_seconds -= add_seconds;
            added?;
            read_ahead = Some(next);
        }
    }
    let mut report = writer.commit(progress)?;
    report.seconds.read += read_seconds;
    Ok(RankReport { reused_steps, ..report })
}

/// The one place that chooses between this process and a cluster.
fn executor(task: &RankTask) -> Result<Box<dyn Executor>> {
    Ok(match &task.workers {
        Some(workers) => Box::new(ClusterExecutor::new(workers.clone(), &task.settings)?),
        None => Box::new(LocalExecutor::new(task.backend)?),
    })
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
    let source = StepSource::open(store, task, task.budget()?)?;
    let name = task.name.clone().unwrap_or_else(|| source.default_name());
    let (WriteMode::Create, Some(files), Ok(Some(dataset))) =
        (task.mode, source.files(), store.find(&name))
    else {
        return Ok(Some(task.mode));
    };
    let new = Fingerprint::of(files, &task.settings);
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
