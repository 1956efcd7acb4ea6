//! Runs `shaders/first_radii.wgsl`. The host does not wait for these passes.

use std::ops::Range;

use wgpu::Buffer;

use super::device::GpuEngine;
use super::program::{PassParams, binding::*};
use super::shard::CloudShard;
use crate::rank::first_radii::{FirstRadii, RadiusEstimate};
use crate::rank::index_filter::WORD;
use crate::rank::kernel::BlockKernels;
use crate::spatial::{CloudSubset, LANES};

/// The kernels of one shard of these points.
pub(super) fn run(
    gpu: &GpuEngine,
    shard: &CloudShard,
    points: &CloudSubset,
    radii: FirstRadii,
) -> Buffer {
    let kernels = gpu.zeroed_buffer(shard.blocks.len() * size_of::<BlockKernels>());
    if shard.point_count == 0 {
        return kernels;
    }
    let end = shard.start() + shard.point_count;
    let margin_start = points.len() - radii.margin_radii_squared.len();
    let own_end = margin_start.clamp(shard.start(), end);
    let margin = match own_end < end {
        true => &radii.margin_radii_squared[own_end - margin_start..end - margin_start],
        // A buffer cannot be empty.
        false => &[0.0],
    };
    let first = (own_end - shard.start()) as u32;
    let pass = PassParams { count: shard.point_count as u32, first, ..PassParams::default() };
    let buffers = [
        (OWN_KERNELS, &kernels),
        (OWN_VALUES, &block_estimates(gpu, shard, points, radii.estimate)),
        (OWN_LIST, &gpu.upload(&radii.is_needed[shard.start() / WORD..end.div_ceil(WORD)])),
        (OTHER_VALUES, &gpu.upload(margin)),
    ];
    gpu.submit(&[gpu.prepare(&gpu.pipelines.start_kernels, pass, &buffers)]);
    kernels
}

/// A squared radius for each block of the shard.
fn block_estimates(
    gpu: &GpuEngine,
    shard: &CloudShard,
    points: &CloudSubset,
    estimate: RadiusEstimate,
) -> Buffer {
    let block_count = shard.blocks.len();
    let estimates = gpu.zeroed_buffer(block_count * size_of::<f32>());
    let estimate_on_host = |blocks: Range<usize>| {
        let of_block = |block| estimate.of_block(points, shard.blocks.start + block);
        gpu.write(&estimates, blocks.start, &Vec::from_iter(blocks.map(of_block)));
    };
    let RadiusEstimate::AtLag(lag) = estimate else {
        estimate_on_host(0..block_count);
        return estimates;
    };
    // The estimate of a block needs no point that is more than this many blocks away.
    let reach = lag.div_ceil(LANES) + 2;
    let first = reach.min(block_count);
    let inner = first..block_count.saturating_sub(reach + 1).max(first);
    estimate_on_host(0..inner.start);
    estimate_on_host(inner.end..block_count);
    let pass = PassParams {
        count: inner.len() as u32,
        first: first as u32,
        stride: lag as u32,
        ..PassParams::default()
    };
    let buffers = [(OWN_SHARD, shard.geometry()), (OWN_VALUES, &estimates)];
    gpu.submit(&[gpu.prepare(&gpu.pipelines.estimate_radii, pass, &buffers)]);
    estimates
}
