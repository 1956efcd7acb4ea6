//! The engine on a GPU: the stages in compute shaders, with the base features of WebGPU alone. The
//! host sizes the passes. The shaders sort the points, make each level's cloud and tree, and find
//! radii, scores and picks.

mod cloud;
mod density_classes;
mod device;
mod fill;
mod first_radii;
mod level_buffers;
mod passes;
mod picks;
mod program;
mod queue;
mod radii;
mod scores;
mod shard;
mod sort;
mod traffic;
mod trial;

pub(super) use device::GpuEngine;

use super::engine::{LevelBuffers, RankEngine};
use super::first_radii::InitialKernels;
use crate::model::{Positions, Progress, Result};
use crate::spatial::{CloudSubset, HilbertCurve};

impl RankEngine for GpuEngine {
    fn sort<'a>(&self, positions: Positions<'a>, progress: &Progress) -> Result<HilbertCurve<'a>> {
        HilbertCurve::sorted_by(positions, &|keys| sort::run(self, positions.len(), keys, progress))
    }

    fn level_buffers(
        &self,
        points: &CloudSubset,
        kernels: InitialKernels,
    ) -> Box<dyn LevelBuffers + '_> {
        if let Some(labels) = points.labels() {
            self.try_layout(labels.layout);
        }
        Box::new(level_buffers::GpuBuffers::new(self, points, kernels))
    }
}
