//! Runs `shaders/picks.wgsl`, which puts a fill's picks into the sequential order.

use wgpu::Buffer;

use super::device::GpuEngine;
use super::program::{PassParams, SORT_TILE, ScoredPoint, binding::*};
use super::shard::CloudShard;
use super::sort::KeyBuffers;
use crate::model::Result;
use crate::rank::engine::{pick_key, sequential_order};
use crate::rank::order_check::first_invalid;

/// The picks of one shard, in no order.
pub(super) struct ShardPicks<'a> {
    pub shard: &'a CloudShard,
    pub list: Buffer,
    pub count: usize,
}

/// The indices of the picks, whose scores are all below `limit`.
pub(super) fn in_sequential_order(
    gpu: &GpuEngine,
    shards: &[ShardPicks],
    limit: i32,
) -> Result<Vec<u32>> {
    let count = shards.iter().map(|picks| picks.count).sum();
    let point_count = shards.iter().map(|picks| picks.shard.point_count).sum();
    let order = match KeyBuffers::new(gpu, count) {
        Some(keys) => sort_on_device(gpu, shards, keys, limit, count)?,
        None => sort_on_host(gpu, shards)?,
    };
    match first_invalid(order.iter().copied(), point_count) {
        Some(_) => Err(gpu.fail("it picked a point twice, or one that does not exist")),
        None => Ok(order),
    }
}

fn sort_on_device(
    gpu: &GpuEngine,
    shards: &[ShardPicks],
    mut keys: KeyBuffers,
    limit: i32,
    count: usize,
) -> Result<Vec<u32>> {
    let lanes: usize = shards.iter().map(|picks| picks.shard.len()).sum();
    let shift = lanes.next_power_of_two().ilog2();
    let mut packed = 0;
    let pack = |picks: &ShardPicks| {
        let count = picks.count as u32;
        let pass = PassParams { count, first: packed, shift, ..picks.shard.pass() };
        packed += count;
        let buffers = [(OWN_PICKS, &picks.list), (OWN_LIST, &keys.keys)];
        gpu.prepare(&gpu.pipelines.pack_picks, pass, &buffers)
    };
    gpu.submit(&Vec::from_iter(shards.iter().map(pack)));
    keys.sort(gpu, 0..shift + i32::BITS - limit.leading_zeros());

    let pass = PassParams { count: count as u32, shift, ..PassParams::default() };
    let buffers = [(OWN_LIST, &keys.keys), (OWN_ROWS, &keys.spare)];
    let unpack = gpu.prepare(&gpu.pipelines.unpack_picks, pass, &buffers);
    gpu.submit(&[unpack.with_workgroups(pass.count.div_ceil(SORT_TILE).max(1))]);
    Ok(gpu.read([(&keys.spare, count)])?.swap_remove(0))
}

fn sort_on_host(gpu: &GpuEngine, shards: &[ShardPicks]) -> Result<Vec<u32>> {
    let lists = gpu.read(shards.iter().map(|picks| (&picks.list, picks.count)))?;
    let keys = shards.iter().zip(lists).flat_map(|(picks, list)| {
        let key =
            |ScoredPoint { index, score }| pick_key(score, picks.shard.start() + index as usize);
        list.into_iter().map(key)
    });
    Ok(sequential_order(keys.collect()))
}
