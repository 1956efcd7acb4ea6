//! Finds the particles of the previous step's ranks among the tiles. A particle has a *claim* to
//! the rank that it had.
//!
//! Neither step's ids fit in memory. So both are split by the ids' hash, into as many groups as
//! there are tiles, and matched group by group.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::task::TilePlan;
use crate::model::{Progress, Result};
use crate::pipeline::scratch::{ScratchFiles, ScratchGroup, ScratchKey};
use crate::pipeline::step::RankedIds;
use crate::rank::tiles::TileLayout;

/// Where the particle with an id is in this step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
pub(super) struct ParticleLocation {
    pub id: u64,
    pub tile: u32,
    pub row: u32,
}

/// The rank that the particle with an id had in the previous step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(C)]
struct PreviousRank {
    id: u64,
    rank: u64,
}

/// A row of a tile, and the rank that its particle had in the previous step.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct RowClaim {
    pub row: u64,
    pub rank: u64,
}

fn group_of(id: u64, groups: usize) -> usize {
    (((TileLayout::lot(id) >> 32) * groups as u64) >> 32) as usize
}

fn write_each_list<T: Pod>(
    scratch: &dyn ScratchFiles,
    lists: Vec<Vec<T>>,
    key_of: impl Fn(usize) -> ScratchKey,
) -> Result<()> {
    lists.iter().enumerate().try_for_each(|(number, list)| scratch.write_list(key_of(number), list))
}

/// Records where the particles of a piece go. `rows_by_tile` has the piece's rows that lie in each
/// tile, and `tile_lengths` has how many rows each tile had before this piece.
pub(super) fn write_locations(
    scratch: &dyn ScratchFiles,
    piece: usize,
    ids: &[u64],
    rows_by_tile: &[Vec<u32>],
    tile_lengths: &[usize],
) -> Result<()> {
    let groups = rows_by_tile.len();
    let mut locations = vec![Vec::new(); groups];
    for ((piece_rows, &length), tile) in rows_by_tile.iter().zip(tile_lengths).zip(0..) {
        for (&piece_row, row) in piece_rows.iter().zip(length as u32..) {
            let id = ids[piece_row as usize];
            locations[group_of(id, groups)].push(ParticleLocation { id, tile, row });
        }
    }
    write_each_list(scratch, locations, |group| ScratchKey::ParticleLocations { group, piece })
}

/// Writes each tile's claims to the ranks that are kept. If two rows have the same id, it stops and
/// returns them.
pub(super) fn match_ids(
    scratch: &dyn ScratchFiles,
    plan: &TilePlan,
    previous_ids: Option<RankedIds>,
    progress: &Progress,
) -> Result<Option<[ParticleLocation; 2]>> {
    let tiles = plan.schedule.layout.tiles();
    let chunks = match previous_ids {
        Some(ids) => write_previous_ranks(scratch, ids, plan.schedule.count, tiles)?,
        None => 0,
    };
    for group in 0..tiles {
        progress.check()?;
        let keys = (0..plan.pieces).map(|piece| ScratchKey::ParticleLocations { group, piece });
        let mut locations: Vec<ParticleLocation> = scratch.read_lists(keys)?;
        locations.par_sort_unstable();
        if let Some(pair) = locations.windows(2).find(|pair| pair[0].id == pair[1].id) {
            return Ok(Some([pair[0], pair[1]]));
        }
        let keys = (0..chunks).map(|chunk| ScratchKey::PreviousRanks { group, chunk });
        let mut previous: Vec<PreviousRank> = scratch.read_lists(keys)?;
        previous.par_sort_unstable();

        // Both lists ascend by id, so one pass over each joins them.
        let mut locations = locations.into_iter().peekable();
        let mut claims = vec![Vec::new(); tiles];
        for PreviousRank { id, rank } in previous {
            while locations.next_if(|location| location.id < id).is_some() {}
            if let Some(location) = locations.next_if(|location| location.id == id) {
                claims[location.tile as usize].push(RowClaim { row: location.row.into(), rank });
            }
        }
        write_each_list(scratch, claims, |tile| ScratchKey::RowClaims { tile, group })?;
    }
    scratch.remove_group(ScratchGroup::IdLists)?;
    Ok(None)
}

/// Splits the first `count` ranks of the previous step into groups. Returns in how many chunks
/// each group is written.
fn write_previous_ranks(
    scratch: &dyn ScratchFiles,
    ids: RankedIds,
    count: usize,
    groups: usize,
) -> Result<usize> {
    let mut chunk = 0;
    let mut rank = 0;
    for ids in ids.into_chunks(count) {
        let mut ranks = vec![Vec::new(); groups];
        for id in ids? {
            ranks[group_of(id, groups)].push(PreviousRank { id, rank });
            rank += 1;
        }
        write_each_list(scratch, ranks, |group| ScratchKey::PreviousRanks { group, chunk })?;
        chunk += 1;
    }
    Ok(chunk)
}
