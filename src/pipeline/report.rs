//! What a ranking says when it is done.

use std::time::Instant;

use serde::Serialize;

use crate::model::Backend;
use crate::store::CommittedDataset;

/// The output of `bluerank rank --json`.
#[derive(Serialize)]
pub(crate) struct RankReport {
    #[serde(flatten)]
    pub dataset: CommittedDataset,
    pub backend: Backend,
    pub seconds: StageSeconds,
    /// How many steps an interrupted job had staged already.
    #[serde(skip)]
    pub reused_steps: usize,
}

/// Wall time by stage. Where two stages overlap, the time counts for only one of them.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct StageSeconds {
    pub read: f64,
    pub rank: f64,
    pub write: f64,
}

/// Does some work, and adds its wall time to `seconds`.
pub(super) fn timed<T>(seconds: &mut f64, work: impl FnOnce() -> T) -> T {
    let start = Instant::now();
    let result = work();
    *seconds += start.elapsed().as_secs_f64();
    result
}
