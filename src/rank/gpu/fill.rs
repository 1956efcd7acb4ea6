//! Runs `shaders/fill.wgsl`.

use wgpu::Buffer;

use super::device::GpuEngine;
use super::passes::{ComputeDispatch, ONE_WORKGROUP};
use super::picks::{ShardPicks, in_sequential_order};
use super::program::{PassParams, ScoredPoint, ShardStatus, binding::*};
use super::shard::{CloudShard, ShardBuffers, ShardReport, read_reports};
use crate::model::{Progress, Result};
use crate::rank::engine::ScoreLimits;
use crate::rank::kernel::TAKEN;

/// The host waits for the device once in this many rounds. Few limits need more rounds.
const ROUNDS_PER_WAIT: usize = 8;

/// One shard's buffers in the course of a fill.
struct ShardFill<'a> {
    shard: &'a CloudShard,
    kernels: &'a Buffer,
    scores: &'a Buffer,
    candidates: Buffer,
    /// The size of a dispatch over the candidates.
    candidates_size: Buffer,
    /// The sizes of the dispatches over a round's picks, and over the points that it has beaten.
    outcome_sizes: Buffer,
    picks: Buffer,
    /// How many picks the shard had when the host last read its status.
    picked: u32,
}

/// Runs [`crate::rank::engine::LevelBuffers::fill`].
pub(super) fn run(
    gpu: &GpuEngine,
    shards: &[ShardBuffers],
    wanted: usize,
    progress: &Progress,
) -> Result<Vec<u32>> {
    let mut shards: Vec<ShardFill> =
        shards.iter().map(|buffers| ShardFill::new(gpu, buffers)).collect();
    let stride = ScoreLimits::stride(shards.iter().map(|fill| fill.shard.len()).sum());
    let mut reports = read_progress(gpu, &shards, stride)?;
    let mut picked = 0;
    let mut limits = ScoreLimits::new();
    let mut limit = 0;
    let mut is_open = false;
    // A pick is right under any limit. Only the last limit has to be settled in full.
    while is_open || (picked < wanted && limit < TAKEN) {
        progress.check()?;
        if picked < wanted {
            let sampled_scores =
                reports.into_iter().flat_map(|report| report.sampled_scores).collect();
            limit = limits.next(sampled_scores, stride, wanted - picked).max(limit);
        }
        gpu.submit(&Vec::from_iter(shards.iter().map(|fill| fill.nominate(gpu, limit))));
        let round = round(gpu, &shards, limit);
        gpu.submit(&vec![round; ROUNDS_PER_WAIT].concat());

        reports = read_progress(gpu, &shards, stride)?;
        for (fill, report) in shards.iter_mut().zip(&reports) {
            if !(fill.picked..=fill.shard.len() as u32).contains(&report.status.picks) {
                return Err(gpu.fail("it lost count of its picks"));
            }
            fill.picked = report.status.picks;
            gpu.traffic.busy_lanes.add(report.status.busy_lanes as usize);
            gpu.traffic.started_lanes.add(report.status.started_lanes as usize);
        }
        is_open = reports.iter().any(|report| report.status.listed[0] > 0);
        let total = shards.iter().map(|fill| fill.picked as usize).sum();
        // Only the limit `TAKEN` may have no point under it.
        if total == picked && (is_open || limit < TAKEN) {
            return Err(gpu.fail("a round of void filling took no point"));
        }
        picked = total;
    }

    let picks = shards.into_iter().map(|ShardFill { shard, picks, picked, .. }| ShardPicks {
        shard,
        list: picks,
        count: picked as usize,
    });
    in_sequential_order(gpu, &Vec::from_iter(picks), limit)
}

/// Waits for the shards' statuses, and for one of every `stride` scores.
fn read_progress(gpu: &GpuEngine, shards: &[ShardFill], stride: usize) -> Result<Vec<ShardReport>> {
    gpu.submit(&Vec::from_iter(shards.iter().map(|fill| fill.sample_scores(gpu, stride))));
    let wanted = shards.iter().map(|fill| (fill.shard, fill.shard.len().div_ceil(stride)));
    read_reports(gpu, wanted)
}

/// The passes of one round, which takes the candidates that have no lower rival.
fn round<'a>(gpu: &'a GpuEngine, shards: &'a [ShardFill], limit: i32) -> Vec<ComputeDispatch<'a>> {
    let pairs = || shards.iter().flat_map(|own| shards.iter().map(move |other| (own, other)));
    let contests = pairs().map(|(own, other)| own.contest(gpu, other));
    let takes = shards.iter().map(|own| own.take(gpu));
    let sizings = shards.iter().map(|own| own.size_lists(gpu));
    let raises = pairs().map(|(own, other)| own.raise(gpu, other));
    let reviews = shards.iter().map(|own| own.review(gpu, limit));
    contests.chain(takes).chain(sizings).chain(raises).chain(reviews).collect()
}

impl<'p> ShardFill<'p> {
    fn new(gpu: &GpuEngine, buffers: &'p ShardBuffers) -> Self {
        let ShardBuffers { shard, kernels, scores } = buffers;
        gpu.submit(&shard.propagate_radii(gpu, kernels));
        let list_bytes = shard.len() * size_of::<ScoredPoint>();
        let candidates = gpu.zeroed_buffer(list_bytes);
        let picks = gpu.zeroed_buffer(list_bytes);
        let candidates_size = gpu.upload(&[ONE_WORKGROUP]);
        let outcome_sizes = gpu.upload(&[ONE_WORKGROUP; 2]);
        Self {
            shard,
            kernels,
            scores,
            candidates,
            candidates_size,
            outcome_sizes,
            picks,
            picked: 0,
        }
    }

    fn candidate_bindings(&self) -> [(u32, &Buffer); 3] {
        [self.shard.status(), (OWN_VALUES, self.scores), (OWN_LIST, &self.candidates)]
    }

    /// Empties the list of candidates, and returns the pass that lists the points under a limit.
    fn nominate<'a>(&self, gpu: &'a GpuEngine, limit: i32) -> ComputeDispatch<'a> {
        gpu.write(
            self.shard.status().1,
            0,
            &[ShardStatus { picks: self.picked, ..ShardStatus::default() }],
        );
        gpu.write(&self.candidates_size, 0, &[ONE_WORKGROUP]);
        let buffers =
            [&self.candidate_bindings()[..], &[(OWN_SIZE, &self.candidates_size)]].concat();
        gpu.prepare(&gpu.pipelines.nominate, PassParams { limit, ..self.shard.pass() }, &buffers)
    }

    /// The pass that marks the candidates that have a lower rival in another shard.
    fn contest<'a>(&'a self, gpu: &'a GpuEngine, other: &Self) -> ComputeDispatch<'a> {
        let buffers = [
            (OWN_KERNELS, self.kernels),
            (OWN_LIST, &self.candidates),
            (OTHER_KERNELS, other.kernels),
            (OTHER_VALUES, other.scores),
        ];
        let pipeline = &gpu.pipelines.contest;
        let pass = self.shard.pass();
        self.shard
            .search(gpu, other.shard, pipeline, pass, &buffers)
            .sized_by(&self.candidates_size, 0)
    }

    /// The pass that picks the candidates that are left.
    fn take<'a>(&'a self, gpu: &'a GpuEngine) -> ComputeDispatch<'a> {
        let buffers = [&self.candidate_bindings()[..], &[(OWN_PICKS, &self.picks)]].concat();
        gpu.prepare(&gpu.pipelines.take, self.shard.pass(), &buffers)
            .sized_by(&self.candidates_size, 0)
    }

    /// The pass that sizes the rest of a round.
    fn size_lists<'a>(&self, gpu: &'a GpuEngine) -> ComputeDispatch<'a> {
        let buffers = [
            self.shard.status(),
            (OWN_SIZE, &self.candidates_size),
            (OWN_ROWS, &self.outcome_sizes),
        ];
        gpu.prepare(&gpu.pipelines.size_lists, self.shard.pass(), &buffers).with_workgroups(1)
    }

    /// The pass that adds the new picks' contributions to another shard's scores.
    fn raise<'a>(&'a self, gpu: &'a GpuEngine, other: &Self) -> ComputeDispatch<'a> {
        let buffers =
            [(OWN_PICKS, &self.picks), (OTHER_KERNELS, other.kernels), (OTHER_SUMS, other.scores)];
        let pipeline = &gpu.weighing_pipelines(self.shard.label_layout).raise;
        let pass = self.shard.pass();
        self.shard
            .search(gpu, other.shard, pipeline, pass, &buffers)
            .sized_by(&self.outcome_sizes, 0)
    }

    /// The pass that lists the beaten points again, if they are still under the limit.
    fn review<'a>(&'a self, gpu: &'a GpuEngine, limit: i32) -> ComputeDispatch<'a> {
        let pass = PassParams { limit, ..self.shard.pass() };
        let lists = [(OWN_PICKS, &self.picks), (OWN_SIZE, &self.candidates_size)];
        let buffers = [&self.candidate_bindings()[..], &lists].concat();
        gpu.prepare(&gpu.pipelines.review, pass, &buffers).sized_by(&self.outcome_sizes, 1)
    }

    /// The pass that copies one of every `stride` scores into the shard's status.
    fn sample_scores<'a>(&self, gpu: &'a GpuEngine, stride: usize) -> ComputeDispatch<'a> {
        let count = self.shard.len().div_ceil(stride) as u32;
        let pass = PassParams { count, stride: stride as u32, ..PassParams::default() };
        gpu.prepare(&gpu.pipelines.sample_scores, pass, &self.candidate_bindings()[..2])
    }
}
