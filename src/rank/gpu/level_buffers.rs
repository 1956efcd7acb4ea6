//! A cloud on the device, with its kernels and scores, which stay there from stage to stage.

use std::borrow::Cow;

use super::device::GpuEngine;
use super::shard::{CloudShard, ShardBuffers, read_reports};
use super::{density_classes, fill, first_radii, radii, scores};
use crate::model::{Progress, Result};
use crate::rank::density_classes::ClassBounds;
use crate::rank::engine::{LevelBuffers, ScoreOffsets, TargetDensity};
use crate::rank::first_radii::InitialKernels;
use crate::rank::kernel::BlockKernels;
use crate::spatial::{CloudSubset, Lanes};

pub(super) struct GpuBuffers<'a> {
    gpu: &'a GpuEngine,
    shards: Vec<ShardBuffers>,
}

impl<'a> GpuBuffers<'a> {
    pub fn new(gpu: &'a GpuEngine, points: &CloudSubset, kernels: InitialKernels) -> Self {
        let buffers = |shard: CloudShard| ShardBuffers {
            kernels: match &kernels {
                InitialKernels::Given(kernels) => gpu.upload(&kernels[shard.blocks.clone()]),
                InitialKernels::Estimated(radii) => first_radii::run(gpu, &shard, points, *radii),
            },
            scores: gpu.zeroed_buffer(shard.len() * size_of::<i32>()),
            shard,
        };
        Self { gpu, shards: gpu.shards_of(points).into_iter().map(buffers).collect() }
    }
}

impl LevelBuffers for GpuBuffers<'_> {
    fn density_classes(&self, points: &CloudSubset, bounds: ClassBounds) -> Result<Vec<u8>> {
        density_classes::run(self.gpu, &self.shards, points, bounds)
    }

    fn radii(
        &mut self,
        masses: Option<&[Lanes]>,
        target: TargetDensity,
        progress: &Progress,
    ) -> Result<()> {
        radii::run(self.gpu, &self.shards, masses, target, progress)
    }

    fn score(
        &mut self,
        samples: &CloudSubset,
        offsets: ScoreOffsets,
        progress: &Progress,
    ) -> Result<()> {
        scores::run(self.gpu, &self.shards, samples, offsets, progress)
    }

    fn set_scores(&mut self, scores: &mut dyn Iterator<Item = (u32, i32)>) {
        scores::set(self.gpu, &self.shards, scores);
    }

    fn mark_taken(&mut self, indices: &[u32]) {
        scores::mark_taken(self.gpu, &self.shards, indices);
    }

    fn fill(&mut self, wanted: usize, progress: &Progress) -> Result<Vec<u32>> {
        fill::run(self.gpu, &self.shards, wanted, progress)
    }

    fn kernels(&self) -> Result<Cow<'_, [BlockKernels]>> {
        let wanted =
            self.shards.iter().map(|buffers| (&buffers.kernels, buffers.shard.blocks.len()));
        Ok(self.gpu.read(wanted)?.concat().into())
    }

    fn scores(&self) -> Result<Cow<'_, [i32]>> {
        // This fails if the driver has cut one of the searches short.
        read_reports(self.gpu, self.shards.iter().map(|buffers| (&buffers.shard, 0)))?;
        let wanted = self.shards.iter().map(|buffers| (&buffers.scores, buffers.shard.len()));
        Ok(self.gpu.read(wanted)?.concat().into())
    }
}
