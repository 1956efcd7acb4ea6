//! Where ranked steps go, whether they were ranked whole or in tiles.

use std::ops::Range;

use arrow_array::RecordBatch;

use super::header::StepHeader;
use super::trajectories::TrajectoryTracker;
use crate::model::{Progress, Result, Settings, Stage, StepInfo};
use crate::pipeline::report::{StageSeconds, timed};
use crate::store::{NewStep, Transaction};

/// A transaction, with the state that is carried from each of its steps to the next.
pub(in crate::pipeline) struct StepSink<'a> {
    pub transaction: Transaction,
    pub settings: &'a Settings,
    /// There is a tracker if the settings ask for trajectories.
    pub tracker: Option<TrajectoryTracker>,
    pub seconds: StageSeconds,
}

impl StepSink<'_> {
    /// Writes a ranked step into the transaction. `rows` gives the rows of a range of ranks.
    pub fn stage(
        &mut self,
        mut info: StepInfo,
        header: StepHeader,
        rows: &(dyn Fn(Range<usize>) -> Result<RecordBatch> + Sync),
        progress: &Progress,
    ) -> Result<()> {
        progress.begin(Stage::Write);
        let StepHeader { time, metadata, kept_fields, .. } = header;
        if let Some(fields) = &mut info.fields {
            fields.retain(|field| kept_fields.contains(&field.name));
        }
        timed(&mut self.seconds.write, || {
            let schema = rows(0..0)?.schema();
            self.transaction.write_step(NewStep { info, time, metadata, schema, rows }, progress)
        })
    }
}
