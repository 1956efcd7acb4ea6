//! Runs `shaders/density_classes.wgsl`.

use wgpu::Buffer;

use super::device::GpuEngine;
use super::program::{PassParams, binding::*};
use super::shard::ShardBuffers;
use crate::model::Result;
use crate::rank::density_classes::{ClassBounds, DENSITY_CLASSES};
use crate::spatial::{CloudSubset, LANES, Lanes};

/// Runs [`crate::rank::engine::LevelBuffers::density_classes`].
pub(super) fn run(
    gpu: &GpuEngine,
    shards: &[ShardBuffers],
    points: &CloudSubset,
    bounds: ClassBounds,
) -> Result<Vec<u8>> {
    let bound_bits: [u32; DENSITY_CLASSES] =
        std::array::from_fn(|class| bounds.0.get(class).map_or(u32::MAX, |bound| bound.to_bits()));
    let bound_bits = gpu.upload(&bound_bits);
    let classify = |ShardBuffers { shard, .. }: &ShardBuffers| -> (Buffer, usize) {
        let classes = gpu.zeroed_buffer(shard.len());
        let inner_points = shard.len().saturating_sub(2 * LANES);
        let pass = PassParams { count: inner_points as u32 / 4, ..shard.pass() };
        let buffers =
            [(OWN_SHARD, shard.geometry()), (OWN_VALUES, &classes), (OWN_LIST, &bound_bits)];
        gpu.submit(&[gpu.prepare(&gpu.pipelines.classify, pass, &buffers)]);
        (classes, shard.blocks.len())
    };
    let buffers = Vec::from_iter(shards.iter().map(classify));
    let mut classes: Vec<Lanes<u8>> =
        gpu.read(buffers.iter().map(|(buffer, blocks)| (buffer, *blocks)))?.concat();
    for ShardBuffers { shard, .. } in shards {
        for block in [shard.blocks.start, shard.blocks.end - 1] {
            classes[block] = bounds.classify_block(points, block);
        }
    }
    let mut classes = classes.into_flattened();
    classes.truncate(points.len());
    if classes.iter().fold(0, |largest, &class| class.max(largest)) >= DENSITY_CLASSES as u8 {
        return Err(gpu.fail("it gave a point a class that does not exist"));
    }
    Ok(classes)
}
