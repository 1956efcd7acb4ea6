//! The importance `coverage` in tiles. Each tile sums up its points as patches, and the patches of
//! all tiles are weighed together, so that no density ends at a tile's border.

use super::worker::TileWorker;
use crate::model::{Progress, Result};
use crate::pipeline::scratch::{ScratchFiles, ScratchKey};
use crate::rank::tiles::{Patch, PatchCounts};

impl TileWorker<'_> {
    pub(super) fn count_patches(&self, tile: usize, points: &[[f32; 3]]) -> Result<()> {
        let counts =
            PatchCounts::estimate(points.len(), |index| points[index], self.plan.schedule.len);
        self.scratch.write_json(ScratchKey::PatchCounts { tile }, &counts)
    }

    pub(super) fn list_patches(&self, tile: usize, reach: f32) -> Result<()> {
        let points: Vec<[f32; 3]> = self.scratch.read_list(ScratchKey::CurvePoints { tile })?;
        let patches = Patch::of_points(points.len(), |index| points[index], reach);
        self.scratch.write_list(ScratchKey::Patches { tile }, &patches)
    }

    pub(super) fn spread_importance(&self, tile: usize) -> Result<()> {
        let patches = self.scratch.read_list(ScratchKey::Patches { tile })?;
        let values = self.scratch.read_list(ScratchKey::PatchImportance { tile })?;
        self.write_importance(tile, &Patch::spread(&patches, &values))
    }
}

/// Works out the importance of the patches that all tiles have listed, and writes each tile's part.
pub(super) fn weigh_patches(
    scratch: &dyn ScratchFiles,
    tiles: usize,
    reach: f32,
    progress: &Progress,
) -> Result<()> {
    let mut patches = Vec::new();
    let mut ranges = Vec::new();
    for tile in 0..tiles {
        let start = patches.len();
        patches.append(&mut scratch.read_list(ScratchKey::Patches { tile })?);
        ranges.push(start..patches.len());
    }
    let importance = Patch::importance(&patches, reach, progress)?;
    ranges.into_iter().enumerate().try_for_each(|(tile, range)| {
        scratch.write_list(ScratchKey::PatchImportance { tile }, &importance[range])
    })
}
