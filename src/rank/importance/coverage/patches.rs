//! Sums up runs of close points along the curve, so that densities take few terms at any radius.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::rank::kernel::squared_distance;
use crate::spatial::split;

/// A step has about one patch for this many points, within these limits.
const POINTS_PER_PATCH: usize = 32;
const MIN_PATCHES: usize = 1 << 17;
const MAX_PATCHES: usize = 1 << 20;
const MIN_POSITIONS_PER_PATCH: f64 = 4.0;
/// Local coordinates differ by no less than the first of these, and are no larger than the second.
const MIN_REACH: f32 = 1.0 / (1 << 20) as f32;
pub(super) const MAX_REACH: f32 = (1u64 << 60) as f32;
/// The reaches that are tried: two for each doubling between those limits.
const REACHES: usize = 2 * 80 + 1;
/// A thread takes this many points at a time, and no patch spans two such chunks.
const CHUNK: usize = 1 << 14;

/// A run of points along the curve, all within a distance, the *reach*, of the first.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Patch {
    /// The mean of the points, in local coordinates.
    pub(super) centre: [f32; 3],
    /// How many points it has. The number is exact up to the length of a chunk.
    pub(super) points: f32,
}

impl Patch {
    /// The patches of `len` points along a curve, in its order.
    pub fn of_points(
        len: usize,
        point: impl Fn(usize) -> [f32; 3] + Sync,
        reach: f32,
    ) -> Vec<Self> {
        let of_chunk = |start: usize| {
            let part = |index| Self { centre: point(index), points: 1.0 };
            let runs = runs(start..len.min(start + CHUNK), &point, reach);
            Vec::from_iter(runs.map(|run| Self::sum(run.map(part))))
        };
        (0..len).into_par_iter().step_by(CHUNK).map(of_chunk).collect::<Vec<_>>().concat()
    }

    /// Patches of patches, and for each of the old patches the index of the new one.
    pub(super) fn join(patches: &[Self], reach: f32) -> (Vec<Self>, Vec<u32>) {
        let mut joined = Vec::new();
        let mut parents = Vec::with_capacity(patches.len());
        for run in runs(0..patches.len(), |index| patches[index].centre, reach) {
            parents.resize(run.end, joined.len() as u32);
            joined.push(Self::sum(patches[run].iter().copied()));
        }
        (joined, parents)
    }

    /// Repeats each patch's value for each of its points.
    pub fn spread(patches: &[Self], values: &[f32]) -> Vec<f32> {
        const BATCH: usize = 1 << 10;
        let count = |patches: &[Self]| patches.iter().map(|patch| patch.points as u32).sum();
        let counts: Vec<u32> = patches.chunks(BATCH).map(count).collect();
        let mut spread = vec![0.0; counts.iter().sum::<u32>() as usize];
        let parts = Vec::from_iter(split(&mut spread, counts));
        let batches = patches.par_chunks(BATCH).zip(values.par_chunks(BATCH));
        batches.zip(parts).for_each(|((patches, values), part)| {
            let runs = split(part, patches.iter().map(|patch| patch.points as u32));
            runs.zip(values).for_each(|(run, &value)| run.fill(value));
        });
        spread
    }

    fn sum(parts: impl Iterator<Item = Self>) -> Self {
        let mut sum = [0.0; 3];
        let mut points = 0.0;
        for part in parts {
            let weight = f64::from(part.points);
            sum = [0, 1, 2].map(|axis| sum[axis] + weight * f64::from(part.centre[axis]));
            points += weight;
        }
        Self { centre: sum.map(|sum| (sum / points) as f32), points: points as f32 }
    }
}

/// Cuts some indices into the longest runs whose points are nearer than `reach` to their first.
fn runs(
    mut rest: Range<usize>,
    point: impl Fn(usize) -> [f32; 3],
    reach: f32,
) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let start = rest.next()?;
        let first = point(start);
        let is_far = |&index: &usize| squared_distance(first, point(index)) >= reach * reach;
        rest.start = rest.clone().find(is_far).unwrap_or(rest.end);
        Some(start..rest.start)
    })
}

/// About how many patches a step or a tile has, for each reach that is tried.
#[derive(Serialize, Deserialize)]
pub(crate) struct PatchCounts(Vec<f64>);

impl PatchCounts {
    /// Counts in evenly spaced windows of `len` points along a curve, which may be one tile of a
    /// step of `step_len` points.
    pub fn estimate(len: usize, point: impl Fn(usize) -> [f32; 3] + Sync, step_len: usize) -> Self {
        const MIN_WINDOWS: usize = 128;
        const POINTS_PER_COUNTED_POINT: usize = 128;
        let window_len = 8 * (step_len / wanted_patches(step_len)).max(POINTS_PER_PATCH);
        let stride = (len / MIN_WINDOWS).clamp(window_len, POINTS_PER_COUNTED_POINT * window_len);
        let count_in_window = |start: usize| {
            let points = Vec::from_iter((start..len.min(start + window_len)).map(&point));
            let represented = stride.min(len - start) as f64;
            let cuts_at = |step| {
                runs(0..points.len(), |index| points[index], reach_at(step)).count() as f64 - 1.0
            };
            // Below the least distance between two successive points, the reach changes nothing.
            let distances = points.windows(2).map(|pair| squared_distance(pair[0], pair[1]));
            let least =
                distances.filter(|&distance| distance > 0.0).fold(f32::MAX, f32::min).sqrt();
            let mut cuts = cuts_at(0);
            let count = |step| {
                if cuts > 0.0 && reach_at(step) > least {
                    cuts = cuts_at(step);
                }
                cuts * represented / points.len() as f64
            };
            Self((0..REACHES).map(count).collect())
        };
        let windows: Vec<Self> =
            (0..len).into_par_iter().step_by(stride).map(count_in_window).collect();
        Self::sum(windows)
    }

    pub fn sum(parts: impl IntoIterator<Item = Self>) -> Self {
        let mut sums = vec![0.0; REACHES];
        for part in parts {
            sums.iter_mut().zip(part.0).for_each(|(sum, count)| *sum += count);
        }
        Self(sums)
    }

    /// The least reach that gives a step no more patches than are wanted. A reach at which a
    /// patch has hardly more than one position would tell little of the density.
    pub fn reach(&self, step_len: usize) -> f32 {
        let wanted = (wanted_patches(step_len) as f64).min(self.0[0] / MIN_POSITIONS_PER_PATCH);
        reach_at(self.0.iter().position(|&count| count <= wanted).unwrap_or(REACHES - 1))
    }
}

fn wanted_patches(step_len: usize) -> usize {
    (step_len / POINTS_PER_PATCH).clamp(MIN_PATCHES, MAX_PATCHES)
}

fn reach_at(step: usize) -> f32 {
    MIN_REACH * (1u128 << (step / 2)) as f32 * [1.0, std::f32::consts::SQRT_2][step % 2]
}
