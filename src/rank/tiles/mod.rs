//! Ranks a step in tiles, one of which is in memory at a time, on one machine or on many.
//!
//! The coarse levels need only a small pool, and are ranked for the whole step at once. For each
//! finer level a tile sees its own points and a margin of its neighbours' points. The tile picks in
//! the margin too, and throws those picks away. After the level, tiles learn each other's true
//! picks.

mod coarse;
mod fine;
mod finish;
mod layout;
mod schedule;
mod tile;

pub(crate) use coarse::{CoarseCandidate, rank_coarse};
pub(crate) use fine::MarginPoint;
pub(crate) use layout::TileLayout;
pub(crate) use schedule::{SwapRound, TileSchedule, TileStats};
pub(crate) use tile::{NO_PREVIOUS_RANK, RankingTile, SortedTile, TilePick};

pub(crate) use super::importance::{ImportanceHistogram, ImportanceScales, Patch, PatchCounts};
