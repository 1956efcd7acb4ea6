//! The paper's own method: one radius for all points, sized for the final count. It starts from
//! random samples, exchanges their tightest cluster for the largest void until the two are the
//! same, and then fills voids.

mod exchange;

use rayon::prelude::*;

use super::context::RankContext;
use super::density_field::{DensityField, RadiusRule};
use super::engine::correction::MIN_RADIUS_SQUARED;
use super::engine::{ScoreOffsets, TargetDensity};
use super::importance::{PointImportance, PriorityItem, sort_by_priority};
use super::index_filter::{bits_of, words_of};
use super::kernel::{PointKernel, SCORE_UNIT};
use super::neighbours::NeighbourSearch;
use super::slots::RankSlots;
use crate::model::{Error, Result};
use crate::spatial::{LANES, SortedCloud};
use exchange::exchange;

/// How many samples a typical kernel holds in the end.
const SAMPLES_PER_KERNEL: f32 = 2.0;
/// One in this many samples is among the random samples that the method starts from.
const SAMPLES_PER_INITIAL_SAMPLE: usize = 10;
/// The exchange may go round in circles, so it ends after this many exchanges for each sample.
const MAX_EXCHANGES_PER_SAMPLE: usize = 4;
/// The work grows with the pairs of points within the radius. This many pairs take minutes.
const MAX_PAIRS: f64 = 2e11;
/// The median radius and the number of pairs are estimated from this many points.
const PROBE_POINTS: usize = 256;
/// A longer run of one position is ranked as if it had no neighbours.
const MAX_DUPLICATES: usize = 256;

pub(super) fn rank(
    context: RankContext,
    importance: Option<&PointImportance>,
    slots: &mut RankSlots,
) -> Result<()> {
    let count = slots.count;
    let curve_indices = slots.free_points();
    if count == 0 {
        return Ok(());
    }
    let density = SAMPLES_PER_KERNEL * curve_indices.len() as f32 / count as f32;
    let noise = (SCORE_UNIT / density / 64.0).clamp(16.0, 1024.0) as u32;
    let offsets = ScoreOffsets { self_weight: 0.0, noise, rng: context.rng.named_stream("noise") };
    let radius_squared = median_radius_squared(context, count, offsets)?;
    let cloud = context.curve.cloud(&curve_indices);
    check_pairs(&cloud, radius_squared)?;
    let radius = RadiusRule::Fixed { radius_squared, max_duplicates: MAX_DUPLICATES };
    let all = words_of(cloud.len(), |run| bits_of(run.map(|_| true)));
    let mut density_field = DensityField::new(context, cloud.into(), None, radius, offsets, all)?;
    context.progress.advance(0.4)?;

    let mut barred = Vec::new();
    if let Some(importance) = importance {
        apply_importance(&mut density_field, importance, count)?;
        barred
            .extend(curve_indices.iter().filter(|&&curve_index| importance.at(curve_index) == 0.0));
    }
    let rng = context.rng.named_stream("initial");
    let random_order = || {
        let item = |&curve_index: &u32| {
            let quantile = f64::from(rng.uniform(curve_index as usize)) + 1e-9;
            PriorityItem::from_start(quantile, importance, curve_index)
        };
        sort_by_priority(curve_indices.par_iter().map(item))
    };
    if !slots.has_previous_ranks() {
        let ranks = slots.open(
            count.min(curve_indices.len() - barred.len()).div_ceil(SAMPLES_PER_INITIAL_SAMPLE),
        );
        slots.assign(ranks.clone(), random_order());
        exchange(
            &mut density_field,
            slots,
            &barred,
            MAX_EXCHANGES_PER_SAMPLE * ranks.len(),
            context.progress,
        )?;
        context.progress.advance(0.2)?;
    }
    let ranks = slots.open(count);
    let mut samples: Vec<u32> = slots.points_at(0..count).collect();
    samples.par_sort_unstable();
    slots.assign(
        ranks.clone(),
        density_field.largest_voids(&samples, &barred, count - samples.len())?,
    );
    if slots.vacancies(ranks.clone()) > 0 {
        slots.assign(ranks, rng.stratified_shuffle(&barred));
    }
    exchange(&mut density_field, slots, &barred, slots.allowed_swaps(count), context.progress)
}

/// The median of the squared radii that would suit `count` samples, point by point.
fn median_radius_squared(context: RankContext, count: usize, offsets: ScoreOffsets) -> Result<f32> {
    let len = context.curve.len();
    let pool = context.rng.named_stream("radius").one_per_stratum(len, (len / count / 16).max(1));
    let pool: Vec<u32> = pool.map(|curve_index| curve_index as u32).collect();
    let target = TargetDensity {
        density: SAMPLES_PER_KERNEL * pool.len() as f32 / count as f32,
        tolerance: 1.1,
    };
    let points = context.curve.subset(&pool);
    let stride = pool.len().div_ceil(PROBE_POINTS);
    let radius = RadiusRule::Adaptive { target, margin_radii_squared: &[] };
    let is_probe = words_of(pool.len(), |run| bits_of(run.map(|index| index % stride == 0)));
    let probes = DensityField::new(context, points, None, radius, offsets, is_probe)?;
    let kernels = probes.kernels()?;
    let radii_squared = kernels.iter().flat_map(|kernels| kernels.radius_squared);
    let mut radii_squared: Vec<f32> =
        radii_squared.filter(|&radius_squared| radius_squared > 0.0).collect();
    radii_squared.sort_by(f32::total_cmp);
    Ok(radii_squared.get(radii_squared.len() / 2).copied().unwrap_or(MIN_RADIUS_SQUARED))
}

/// Refuses a ranking that would have too many pairs of points within the radius.
fn check_pairs(cloud: &SortedCloud, radius_squared: f32) -> Result<()> {
    let stride = cloud.len().div_ceil(PROBE_POINTS);
    let near = |neighbours: &mut NeighbourSearch, index: usize| {
        let point = cloud.point(index);
        let ends =
            [index.saturating_sub(MAX_DUPLICATES), (index + MAX_DUPLICATES).min(cloud.len() - 1)];
        let is_among_duplicates = ends.iter().any(|&end| end != index && cloud.point(end) == point);
        if is_among_duplicates {
            0
        } else {
            neighbours.within(cloud, point, radius_squared).count()
        }
    };
    let probes = (0..cloud.len()).into_par_iter().step_by(stride);
    let pairs =
        probes.map_init(NeighbourSearch::default, near).sum::<usize>() as f64 * stride as f64;
    if pairs <= MAX_PAIRS {
        return Ok(());
    }
    Err(Error::Invalid(format!(
        "the classic method would have to weigh {pairs:.0e} pairs of points here, and its limit is \
         {MAX_PAIRS:.0e}; keep more points, which shrinks its radius, or use the progressive method"
    )))
}

/// Multiplies each point's density by its importance, relative to the importance of a typical
/// sample.
fn apply_importance(
    density_field: &mut DensityField,
    importance: &PointImportance,
    count: usize,
) -> Result<()> {
    let len = density_field.points.len();
    let mut kernels = density_field.kernels()?.into_owned();
    let scale = importance.scale(count);
    let probabilities =
        (0..len as u32).map(|curve_index| importance.probability(curve_index, scale));
    let typical =
        probabilities.map(|probability| probability * probability).sum::<f64>() / count as f64;
    for index in 0..len {
        let peak = f64::from(PointKernel::at(&kernels, index).contribution(0.0).max(1));
        let factor = (typical / importance.probability(index as u32, scale))
            .min(f64::from(4.0 * SCORE_UNIT) / peak);
        kernels[index / LANES].gain[index % LANES] *= factor.sqrt().sqrt() as f32;
    }
    density_field.set_kernels(kernels);
    Ok(())
}
