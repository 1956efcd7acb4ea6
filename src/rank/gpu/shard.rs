//! Cuts a cloud into shards, because a device limits the size of a binding and of a dispatch.

use std::ops::Range;

use wgpu::Buffer;

use super::device::GpuEngine;
use super::passes::ComputeDispatch;
use super::program::{PassParams, ShardStatus, binding};
use crate::model::Result;
use crate::rank::engine::ScoreLimits;
use crate::spatial::{CloudLabels, LANES, LabelLayout, Lanes, PointBlock};

const QUAD_BYTES: usize = size_of::<[f32; 4]>();
/// A node has its children's boxes, and a row for their radii.
const NODE_BYTES: usize = size_of::<[Lanes; 7]>();

/// A run of a cloud's blocks that fits one binding and one dispatch, with a tree of its own.
#[derive(Clone)]
pub(super) struct CloudShard {
    /// Which blocks of the whole cloud the shard has.
    pub blocks: Range<usize>,
    /// How many of its lanes hold a point.
    pub point_count: usize,
    /// The blocks, the tree's nodes, and the labels if there are any. They share a buffer because a
    /// shader may bind only eight.
    geometry: Buffer,
    /// The quad at which each tier begins.
    tiers: Vec<u32>,
    /// The quad at which the labels begin.
    labels_start: u32,
    pub label_layout: Option<LabelLayout>,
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
    /// The shards of a cloud of `len` points, whose blocks and trees are yet to be written.
    pub fn allocate(gpu: &GpuEngine, len: usize, labels: Option<&CloudLabels>) -> Vec<Self> {
        let count = len.div_ceil(LANES).max(1);
        let shard = |first| Self::new(gpu, len, first..count.min(first + gpu.shard_blocks), labels);
        (0..count).step_by(gpu.shard_blocks).map(shard).collect()
    }

    fn new(
        gpu: &GpuEngine,
        cloud_len: usize,
        blocks: Range<usize>,
        labels: Option<&CloudLabels>,
    ) -> Self {
        let mut bytes = blocks.len() * size_of::<PointBlock>();
        let mut tiers = Vec::new();
        let mut nodes = blocks.len();
        while nodes > 1 || tiers.is_empty() {
            nodes = nodes.div_ceil(LANES);
            tiers.push((bytes / QUAD_BYTES) as u32);
            bytes += nodes * NODE_BYTES;
        }
        let label_blocks = labels.map_or(&[][..], |labels| &labels.blocks[blocks.clone()]);
        let geometry = gpu.zeroed_buffer(bytes + size_of_val(label_blocks));
        if !label_blocks.is_empty() {
            gpu.write(&geometry, bytes / size_of::<Lanes<u32>>(), label_blocks);
        }
        Self {
            point_count: cloud_len.min(blocks.end * LANES) - blocks.start * LANES,
            status: status_buffer(gpu, blocks.len()),
            blocks,
            geometry,
            tiers,
            labels_start: (bytes / QUAD_BYTES) as u32,
            label_layout: labels.map(|labels| labels.layout),
        }
    }

    /// The same blocks and tree, for another level.
    pub fn with_new_status(&self, gpu: &GpuEngine) -> Self {
        Self { status: status_buffer(gpu, self.blocks.len()), ..self.clone() }
    }

    pub fn geometry(&self) -> &Buffer {
        &self.geometry
    }

    /// Where the shard's lanes are among some ascending indices of the whole cloud.
    pub fn run_of(&self, indices: &[u32]) -> Range<usize> {
        let below = |end: usize| indices.partition_point(|&index| (index as usize) < end);
        below(self.start())..below(self.start() + self.len())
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

    /// The passes that write the boxes of the tree, without radii.
    pub fn build_tree<'a>(&self, gpu: &'a GpuEngine) -> Vec<ComputeDispatch<'a>> {
        let bound_children = |tier: u32| {
            let count = self.blocks.len().div_ceil(LANES.pow(tier)).next_multiple_of(LANES) as u32;
            let stride = self.point_count.div_ceil(LANES.pow(tier)) as u32;
            let pass = self.with_tiers(PassParams { count, stride, tier, ..PassParams::default() });
            gpu.prepare(&gpu.pipelines.bound_children, pass, &[(binding::OWN_TREE, &self.geometry)])
        };
        (0..self.tiers.len() as u32).map(bound_children).collect()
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
        let pass = other.with_tiers(PassParams {
            other_start: other.start() as u32,
            own_labels: self.labels_start,
            other_labels: other.labels_start,
            ..pass
        });
        let geometry = [
            self.status(),
            (binding::OWN_SHARD, &self.geometry),
            (binding::OTHER_SHARD, &other.geometry),
        ];
        gpu.prepare(pipeline, pass, &[&geometry, buffers].concat())
    }
}

fn status_buffer(gpu: &GpuEngine, block_count: usize) -> Buffer {
    let max_sample = ScoreLimits::MAX_SCORE_SAMPLE.min(block_count * LANES);
    gpu.zeroed_buffer(size_of::<ShardStatus>() + max_sample * size_of::<i32>())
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
