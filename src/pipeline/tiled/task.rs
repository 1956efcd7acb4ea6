//! The tasks on the tiles of a step, as they are given to whoever runs them.

use serde::{Deserialize, Serialize};

use crate::model::{ErrorEntry, Settings};
use crate::pipeline::scratch::{ScratchFiles, ScratchKey};
use crate::pipeline::step::{KeptFields, SourceSummary};
use crate::rank::tiles::TileSchedule;

/// All that a task needs to know of its step.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::pipeline) struct TilePlan {
    pub schedule: TileSchedule,
    /// The step's settings, with `error_fields` filled in.
    pub settings: Settings,
    pub kept_fields: KeptFields,
    pub summary: SourceSummary,
    /// In how many pieces each tile's rows are stored.
    pub pieces: usize,
    /// How many ranked rows are written together.
    pub batch_rows: usize,
}

/// A task reads scratch files and writes others. It gives the same result wherever and however
/// often it runs.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::pipeline) enum TileTask {
    /// Sorts a tile along its curve, and works out its importance.
    Sort { tile: usize },
    /// For the importance `coverage`, sums up a tile's points as patches.
    ListPatches { tile: usize, reach: f32 },
    /// Gives a tile's points the importance of their patches.
    SpreadImportance { tile: usize },
    /// Picks a tile's share of the pool for the coarse levels.
    ListCoarseCandidates { tile: usize },
    /// Ranks the coarse levels of the whole step.
    RankCoarseLevels,
    /// Writes a tile's counts and border points, before a fine level.
    ShareBorder { tile: usize, level: u32 },
    /// Adds `quota` samples to a tile, in view of the border points of its neighbours.
    RankFineLevel { tile: usize, level: u32, quota: usize, neighbours: Vec<usize> },
    /// For `max_gap`, writes the positions of a tile's picks before a level.
    ListSamples { tile: usize, level: u32, needs_last_half: bool },
    /// Finds which samples are the first within `gap` of a tile's points.
    Cover { tile: usize, level: u32, parts: usize, gap: f64 },
    /// Measures a tile's errors, and writes its rows in rank order.
    Finish { tile: usize, needs_last_half: bool },
}

impl TileTask {
    /// Whether the task can run on a GPU.
    pub fn uses_backend(&self) -> bool {
        matches!(self, Self::RankCoarseLevels | Self::RankFineLevel { .. })
    }
}

/// Tasks that do not depend on each other, and so may run at once.
pub(in crate::pipeline) struct TilePhase<'a> {
    pub plan: &'a TilePlan,
    pub scratch: &'a dyn ScratchFiles,
    pub tasks: Vec<TileTask>,
    /// The phase's share of the progress of the step's ranking.
    pub progress_share: f64,
}

/// What [`TileTask::Finish`] reports.
#[derive(Serialize, Deserialize)]
pub(super) struct TileResult {
    /// How many points the tile has, or stands for.
    pub weight: f64,
    pub errors: Vec<ErrorEntry>,
    pub batches: TileBatches,
}

/// How a tile's ranked rows are stored.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct TileBatches {
    /// The number of batches of rows that keep their ranks from the previous step.
    pub fixed: usize,
    /// The number of batches of the other ranked rows.
    pub free: usize,
}

/// Which rows the tiles have ranked for a merge.
#[derive(Clone, Copy)]
pub(super) enum MergedRows {
    /// The step's rows, as they are stored.
    Final,
    /// The positions of the picks before this level.
    SamplesBefore(u32),
}

impl MergedRows {
    pub fn key(self, tile: usize, has_fixed_ranks: bool, batch: usize) -> ScratchKey {
        match self {
            Self::Final => ScratchKey::RankedRows { tile, has_fixed_ranks, batch },
            Self::SamplesBefore(level) => {
                ScratchKey::RankedSamples { tile, level, has_fixed_ranks, batch }
            }
        }
    }
}
