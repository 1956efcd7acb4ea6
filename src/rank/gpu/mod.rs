//! The engine on a GPU: the stages in compute shaders, with the base features of WebGPU alone. The
//! host sizes the passes and sorts the picks; the shaders sort the points, and find radii, scores
//! and picks.

mod device;
mod fill;
mod level_buffers;
mod passes;
mod program;
mod queue;
mod radii;
mod scores;
mod shard;
mod sort;
mod traffic;
mod trial;

use std::sync::Arc;

pub(super) use device::GpuEngine;

use super::engine::{LevelBuffers, RankEngine};
use super::kernel::BlockKernels;
use crate::model::{Positions, Progress, Result};
use crate::spatial::{HilbertCurve, SortedCloud};

impl RankEngine for GpuEngine {
    fn sort<'a>(&self, positions: Positions<'a>, progress: &Progress) -> Result<HilbertCurve<'a>> {
        HilbertCurve::sorted_by(positions, &|keys| sort::run(self, positions.len(), keys, progress))
    }

    fn level_buffers(
        &self,
        cloud: Arc<SortedCloud>,
        kernels: Vec<BlockKernels>,
    ) -> Box<dyn LevelBuffers + '_> {
        Box::new(level_buffers::GpuBuffers::new(self, &cloud, &kernels))
    }
}
