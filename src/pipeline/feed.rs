//! Takes the steps of a source to a writer, and reads the next step while a small one is ranked.

use super::budget::MemoryBudget;
use super::report::timed;
use super::source::StepSource;
use super::step::no_more_pieces;
use super::writer::DatasetWriter;
use crate::model::{Progress, Result, StepOrigin};

pub(super) struct StepFeed<'a> {
    pub budget: MemoryBudget,
    /// So many steps are passed over, because an interrupted job has staged them already.
    pub reused_steps: usize,
    pub commits_each_step: bool,
    /// Is told the time and the origin of each step, before the step is ranked.
    pub on_step: &'a mut (dyn FnMut(Option<f64>, Option<&StepOrigin>) + Send),
}

impl StepFeed<'_> {
    /// Returns the seconds that reading took.
    pub fn run(
        self,
        source: &mut StepSource,
        writer: &mut DatasetWriter,
        progress: &Progress,
    ) -> Result<f64> {
        let mut read_seconds = 0.0;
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
            (self.on_step)(piece.points.time, source.origin.as_ref());
            writer.transaction().add_origin(source.origin.take());
            let is_small =
                || self.budget.allows_reading_ahead(piece.points.len() as u64, piece.bytes());
            if index < self.reused_steps {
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
            if self.commits_each_step {
                writer.commit_and_continue(progress)?;
            }
        }
        Ok(read_seconds)
    }
}
