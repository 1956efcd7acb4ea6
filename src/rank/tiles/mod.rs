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
pub(crate) use finish::TileErrors;
pub(crate) use layout::TileLayout;
pub(crate) use schedule::{TileSchedule, TileStats};
pub(crate) use tile::{NO_PREVIOUS_RANK, RankingTile, SortedTile, TilePick};

pub(crate) use super::importance::ImportanceScales;

pub(crate) use CoarseCandidate as Offer; // OLD NAME
pub(crate) use ImportanceScales as Scales; // OLD NAME
pub(crate) use MarginPoint as Neighbour; // OLD NAME
pub(crate) use NO_PREVIOUS_RANK as NO_CLAIM; // OLD NAME
pub(crate) use RankingTile as Tile; // OLD NAME
pub(crate) use SortedTile as Sorted; // OLD NAME
pub(crate) use TileLayout as Layout; // OLD NAME
pub(crate) use TilePick as Pick; // OLD NAME
pub(crate) use TileSchedule as Schedule; // OLD NAME
pub(crate) use TileStats as Standing; // OLD NAME

// OLD NAME: callers should call `cut_at_error`.
impl TileSchedule {
    pub fn error_curve(
        &self,
        tiles: &[(usize, Vec<crate::model::ErrorEntry>)],
        max_error: Option<f64>,
    ) -> Vec<crate::model::ErrorEntry> {
        let tiles =
            Vec::from_iter(tiles.iter().map(|(len, errors)| TileErrors { len: *len, errors }));
        self.cut_at_error(&tiles, max_error).curve
    }
}
