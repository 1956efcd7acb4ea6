//! Requests the first chunks of a series' later steps, so that a stream from a bucket does not wait
//! for each step in turn.

use super::Selection;
use crate::store::ReadAhead;

const MAX_STEPS_AHEAD: usize = 16;

/// Is called when a reader begins the step at `position` of the selection. The reader's lead grows
/// by one step at a time, so that its first rows wait for little.
pub(super) fn fetch_steps_ahead(selection: &Selection, position: usize) {
    let end_of_lead = |begun_steps: usize| begun_steps + begun_steps.min(MAX_STEPS_AHEAD);
    let steps = selection.steps.iter().take(end_of_lead(position + 1));
    for selected in steps.skip(end_of_lead(position).max(1)) {
        // A failure is reported when the reader comes to the step.
        let Ok(step) = selection.open(selected) else { return };
        let ranks = step.file.surely_scanned(&selected.ranks, selection.query.bbox.as_ref());
        ReadAhead::default().advance(&step.file, step.file.chunks_of(&ranks));
    }
}
