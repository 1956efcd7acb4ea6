//! Runs `shaders/scores.wgsl`. The host does not wait for these passes.

use super::device::GpuEngine;
use super::program::{PassParams, ScoredPoint, binding::*};
use super::shard::ShardBuffers;
use crate::model::{Progress, Result};
use crate::rank::engine::ScoreOffsets;
use crate::spatial::{CloudSubset, LANES};

/// Runs [`crate::rank::engine::LevelBuffers::score`].
pub(super) fn run(
    gpu: &GpuEngine,
    shards: &[ShardBuffers],
    samples: &CloudSubset,
    ScoreOffsets { self_weight, noise, rng }: ScoreOffsets,
    progress: &Progress,
) -> Result<()> {
    let samples = gpu.shards_of(samples);
    for ShardBuffers { shard, kernels, scores } in shards {
        progress.check()?;
        // The host draws the random bits, because WGSL has no 64-bit numbers.
        let random_bits =
            gpu.upload(&Vec::from_iter(shard.blocks.clone().map(|block| rng.bits(block))));
        let pass = PassParams { self_weight, noise, ..shard.pass() };
        let kernel_binding = (OWN_KERNELS, kernels);
        let score_binding = (OWN_VALUES, scores);
        let add_offsets = gpu.prepare(
            &gpu.pipelines.add_offsets,
            pass,
            &[kernel_binding, score_binding, (OWN_RANDOM_BITS, &random_bits)],
        );
        let sum_contributions = |other| {
            shard.search(
                gpu,
                other,
                &gpu.weighing_pipelines(shard.label_layout).sum_contributions,
                pass,
                &[kernel_binding, score_binding],
            )
        };
        gpu.submit(&Vec::from_iter(
            [add_offsets].into_iter().chain(samples.iter().map(sum_contributions)),
        ));
    }
    Ok(())
}

/// Runs [`crate::rank::engine::LevelBuffers::mark_taken`].
pub(super) fn mark_taken(gpu: &GpuEngine, shards: &[ShardBuffers], indices: &[u32]) {
    debug_assert!(indices.is_sorted());
    for ShardBuffers { shard, scores, .. } in shards {
        for indices in indices[shard.run_of(indices)].chunks(shard.len()) {
            let pass = PassParams { count: indices.len() as u32, ..shard.pass() };
            let buffers = [(OWN_VALUES, scores), (OWN_ROWS, &gpu.upload(indices))];
            gpu.submit(&[gpu.prepare(&gpu.pipelines.mark_taken, pass, &buffers)]);
        }
    }
}

/// Runs [`crate::rank::engine::LevelBuffers::set_scores`].
pub(super) fn set(
    gpu: &GpuEngine,
    shards: &[ShardBuffers],
    scores: impl Iterator<Item = (u32, i32)>,
) {
    let shard_len = (gpu.shard_blocks * LANES) as u32;
    let mut lists = vec![Vec::new(); shards.len()];
    for (index, score) in scores {
        lists[(index / shard_len) as usize].push(ScoredPoint { index: index % shard_len, score });
    }
    for (shard, list) in shards.iter().zip(&lists) {
        for entries in list.chunks(shard_len as usize) {
            let pass = PassParams { count: entries.len() as u32, ..PassParams::default() };
            let buffers = [(OWN_VALUES, &shard.scores), (OWN_LIST, &gpu.upload(entries))];
            gpu.submit(&[gpu.prepare(&gpu.pipelines.assign, pass, &buffers)]);
        }
    }
}
