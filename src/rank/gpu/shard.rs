//! Cuts a cloud into shards, because a device limits the size of a binding and of a dispatch.

use std::ops::Range;

use wgpu::Buffer;

use super::device::GpuEngine;
use super::passes::ComputeDispatch;
use super::program::{PassParams, ShardStatus, binding};
use crate::model::Result;
use crate::rank::engine::ScoreLimits;
use crate::spatial::{LANES, Lanes, SortedCloud};

/// A run of a cloud's blocks that fits one binding and one dispatch, with a tree of its own.
pub(super) struct CloudShard {
    /// Which blocks of the whole cloud the shard has.
    pub blocks: Range<usize>,
    /// How many of its lanes hold a point.
    pub point_count: usize,
    /// The blocks, and after them the tree's nodes. They share a buffer because a shader may bind
    /// only eight.
    geometry: Buffer,
    /// The quad at which each tier begins.
    tiers: Vec<u32>,
    status: Buffer,
}

/// A shard, and what the stages work out for its points.
pub(super) struct ShardBuffers {
    pub shard: CloudShard,
    pub kernels: Buffer,
    pub scores: Buffer,
}

/// What the host reads back from a shard's status buffer.
pub(super) struct ShardReport {
    pub status: ShardStatus,
    pub sampled_scores: Vec<i32>,
}

impl CloudShard {
    pub fn split_cloud(gpu: &GpuEngine, cloud: &SortedCloud) -> Vec<Self> {
        let count = cloud.blocks().len();
        let shard = |first| Self::new(gpu, cloud, first..count.min(first + gpu.shard_blocks));
        (0..count).step_by(gpu.shard_blocks).map(shard).collect()
    }

    fn new(gpu: &GpuEngine, cloud: &SortedCloud, blocks: Range<usize>) -> Self {
        const QUAD_BYTES: usize = size_of::<[f32; 4]>();
        let points = &cloud.blocks()[blocks.clone()];
        let mut nodes = Vec::<[Lanes; 7]>::new();
        let mut tiers = Vec::new();
        for boxes in cloud.tiers_over(blocks.clone()).iter() {
            tiers.push(((size_of_val(points) + size_of_val(&nodes[..])) / QUAD_BYTES) as u32);
            nodes.extend(boxes.iter().map(|boxes| {
                let [min_x, min_y, min_z] = boxes.min;
                let [max_x, max_y, max_z] = boxes.max;
                // The last row is for the children's radii.
                [min_x, min_y, min_z, max_x, max_y, max_z, [0.0; LANES]]
            }));
        }
        let geometry = gpu.zeroed_buffer(size_of_val(points) + size_of_val(&nodes[..]));
        gpu.write(&geometry, 0, points);
        gpu.write::<u8>(&geometry, size_of_val(points), bytemuck::cast_slice(&nodes));
        let max_sample = ScoreLimits::MAX_SCORE_SAMPLE.min(blocks.len() * LANES);
        Self {
            point_count: cloud.len().min(blocks.end * LANES) - blocks.start * LANES,
            blocks,
            geometry,
            tiers,
            status: gpu.zeroed_buffer(size_of::<ShardStatus>() + max_sample * size_of::<i32>()),
        }
    }

    /// How many lanes the shard has, the unused lanes among them.
    pub fn len(&self) -> usize {
        self.blocks.len() * LANES
    }

    /// The index of the shard's first point in the whole cloud.
    pub fn start(&self) -> usize {
        self.blocks.start * LANES
    }

    /// The status buffer, with its binding number.
    pub fn status(&self) -> (u32, &Buffer) {
        (binding::STATUS, &self.status)
    }

    /// The parameters of a pass over all the shard's lanes.
    pub fn pass(&self) -> PassParams {
        PassParams {
            count: self.len() as u32,
            own_start: self.start() as u32,
            ..PassParams::default()
        }
    }

    /// The passes that write into each box of the tree the largest radius below it. After them, a
    /// walk through the tree also finds the points whose kernels cover the query.
    pub fn propagate_radii<'a>(
        &self,
        gpu: &'a GpuEngine,
        kernels: &Buffer,
    ) -> Vec<ComputeDispatch<'a>> {
        let buffers = [(binding::OWN_KERNELS, kernels), (binding::OWN_TREE, &self.geometry)];
        let propagate_radii = |tier: u32| {
            let count = self.blocks.len().div_ceil(LANES.pow(tier)) as u32;
            let pass = self.with_tiers(PassParams { count, tier, ..PassParams::default() });
            gpu.prepare(&gpu.pipelines.propagate_radii, pass, &buffers)
        };
        (0..self.tiers.len() as u32).map(propagate_radii).collect()
    }

    fn with_tiers(&self, mut pass: PassParams) -> PassParams {
        pass.tiers[..self.tiers.len()].copy_from_slice(&self.tiers);
        PassParams { top_tier: self.tiers.len() as u32 - 1, ..pass }
    }

    /// Binds an entry point in which this shard's points walk through the tree of `other`.
    pub fn search<'a>(
        &self,
        gpu: &GpuEngine,
        other: &Self,
        pipeline: &'a wgpu::ComputePipeline,
        pass: PassParams,
        buffers: &[(u32, &Buffer)],
    ) -> ComputeDispatch<'a> {
        let pass = other.with_tiers(PassParams { other_start: other.start() as u32, ..pass });
        let geometry = [
            self.status(),
            (binding::OWN_SHARD, &self.geometry),
            (binding::OTHER_SHARD, &other.geometry),
        ];
        gpu.prepare(pipeline, pass, &[&geometry, buffers].concat())
    }
}

/// Waits for all passes so far. Reads each shard's status, and the given number of sampled scores.
pub(super) fn read_reports<'a>(
    gpu: &GpuEngine,
    shards: impl IntoIterator<Item = (&'a CloudShard, usize)>,
) -> Result<Vec<ShardReport>> {
    const STATUS_WORDS: usize = size_of::<ShardStatus>() / size_of::<i32>();
    let wanted = shards.into_iter().map(|(shard, scores)| (&shard.status, STATUS_WORDS + scores));
    let report = |mut words: Vec<i32>| {
        let status: ShardStatus = bytemuck::cast_slice(&words[..STATUS_WORDS])[0];
        match status.cut_short {
            0 => Ok(ShardReport { status, sampled_scores: words.split_off(STATUS_WORDS) }),
            _ => Err(gpu.fail("its driver cut a search for neighbours short")),
        }
    };
    gpu.read(wanted)?.into_iter().map(report).collect()
}
