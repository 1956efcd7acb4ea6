//! The errors of stored prefixes beside those of random subsets, and at each point.

use rayon::prelude::*;

use super::estimator::{
    ErrorEstimator, EstimatorScratch, KERNEL_CENTRES, NO_PREFIX, NestedPrefixes, kernel_points,
};
use super::weighting::ImportanceWeighting;
use crate::model::{Error, ErrorEntry, Positions, Progress, Result};
use crate::rank::importance::{PriorityItem, sort_by_priority};
use crate::rank::kernel::squared_distance;
use crate::rank::neighbours::{NeighbourSearch, NeighbourhoodSize};
use crate::rank::rng::CounterRng;
use crate::rank::values::ScaledField;
use crate::spatial::HilbertCurve;

const BINS: usize = 1024;
/// The error of a random subset is the mean over this many subsets.
const RANDOM_SUBSETS: usize = 4;
/// A map's errors are measured at this many centres per kernel. A point takes the error of the
/// nearest centre.
const CENTRES_PER_KERNEL: usize = 32;

/// Which prefixes of a stored step to evaluate. The stored rows stand for the source.
pub(crate) struct PrefixesToEvaluate<'a> {
    /// The stored rows' positions, in rank order. There must be at least one.
    pub positions: Positions<'a>,
    /// There must be at least one field.
    pub fields: &'a [ScaledField<'a>],
    pub weighting: Option<ImportanceWeighting<'a>>,
    /// A factor of each row's weight, beside that of `weighting`.
    pub row_weights: Option<&'a [f32]>,
    /// The prefixes' lengths, ascending.
    pub counts: &'a [usize],
    /// A fixed radius for the kernels, in the positions' unit.
    pub radius: Option<f64>,
    pub with_maps: bool,
}

/// The errors of the prefixes of an [`PrefixesToEvaluate`].
pub(crate) struct PrefixEvaluation {
    /// For each count, the prefix's error, and the mean error of random subsets.
    pub prefixes: Vec<(ErrorEntry, f64)>,
    /// If asked for: for each count, the largest of the fields' errors around each row.
    pub maps: Vec<Vec<f32>>,
}

pub(crate) fn evaluate_prefixes(
    request: PrefixesToEvaluate,
    progress: &Progress,
) -> Result<PrefixEvaluation> {
    let PrefixesToEvaluate { positions, fields, weighting, row_weights, counts, radius, with_maps } =
        request;
    if counts.len() >= usize::from(NO_PREFIX) {
        return Err(Error::Invalid(format!("give fewer than {NO_PREFIX} counts")));
    }
    let curve = HilbertCurve::new(positions);
    let len = positions.len();
    let size_of_radius = |radius: f64| {
        NeighbourhoodSize::RadiusSquared((radius * curve.scale()).powi(2).clamp(1e-30, 1e36) as f32)
    };
    let masses = weighting.map(|weighting| {
        let prefix_weights = weighting.prefix_weights(len);
        let row_weight = |row: u32| row_weights.map_or(1.0, |weights| weights[row as usize]);
        let mass = |&row: &u32| weighting.weight(prefix_weights, row) * row_weight(row);
        curve.rows().iter().map(mass).collect()
    });
    let estimator = ErrorEstimator {
        cloud: curve.cloud(&Vec::from_iter(0..len as u32)),
        rows: curve.rows().to_vec(),
        masses: masses.unwrap_or_else(|| vec![1.0; len]),
        fields,
        size: radius.map_or(NeighbourhoodSize::Nearest(kernel_points(len)), size_of_radius),
        centre_count: KERNEL_CENTRES,
        bins: BINS,
    };
    let first_prefix = |rank: u32| counts.partition_point(|&count| count <= rank as usize) as u8;
    let stored = NestedPrefixes {
        counts,
        first_prefix: estimator.rows.iter().map(|&row| first_prefix(row)).collect(),
        weighting,
        row_weights,
    };

    let mut random = vec![0.0; counts.len()];
    for draw in 0..RANDOM_SUBSETS {
        let rng = CounterRng::new(draw as u64).named_stream("evaluation");
        let item =
            |index| PriorityItem::from_start(f64::from(rng.uniform(index)), None, index as u32);
        let order = sort_by_priority((0..len).into_par_iter().map(item));
        let mut subsets = NestedPrefixes {
            counts,
            first_prefix: vec![NO_PREFIX; len],
            weighting: None,
            row_weights: None,
        };
        for (rank, index) in (0..).zip(order) {
            subsets.first_prefix[index as usize] = first_prefix(rank);
        }
        let errors = estimator.mean_errors(&subsets, progress)?;
        for (mean, entry) in random.iter_mut().zip(errors) {
            *mean += entry.error / RANDOM_SUBSETS as f64;
        }
        progress.advance(if with_maps { 0.05 } else { 0.2 })?;
    }
    let prefixes = estimator.mean_errors(&stored, progress)?.into_iter().zip(random).collect();
    let maps = if with_maps { error_maps(&estimator, &stored, progress)? } else { Vec::new() };
    Ok(PrefixEvaluation { prefixes, maps })
}

/// For each prefix, the largest of the fields' errors around each row.
fn error_maps(
    estimator: &ErrorEstimator,
    prefixes: &NestedPrefixes,
    progress: &Progress,
) -> Result<Vec<Vec<f32>>> {
    let cloud = &estimator.cloud;
    let len = estimator.cloud.len();
    let size = |neighbours: &mut NeighbourSearch, centre| {
        neighbours.around(cloud, centre * len / KERNEL_CENTRES, estimator.size, |_| true).len()
    };
    let mut sizes: Vec<usize> =
        (0..KERNEL_CENTRES).into_par_iter().map_init(NeighbourSearch::default, size).collect();
    sizes.sort();
    let stride = (sizes[KERNEL_CENTRES / 2] / CENTRES_PER_KERNEL).max(1);

    let centres: Vec<usize> = (stride / 2..len).step_by(stride).collect();
    let largest = |scratch: &mut EstimatorScratch, &centre: &usize| {
        progress.advance(0.8 / centres.len() as f64)?;
        let errors = estimator.errors(scratch, centre, prefixes);
        let of_prefix = |errors: &[f64]| errors.iter().fold(0.0, |a: f64, &b| a.max(b)) as f32;
        Ok(errors.chunks(estimator.fields.len()).map(of_prefix).collect())
    };
    let errors: Vec<Vec<f32>> =
        centres.par_iter().map_init(EstimatorScratch::default, largest).collect::<Result<_>>()?;

    let mut maps = vec![vec![0.0; len]; prefixes.counts.len()];
    for (index, &row) in estimator.rows.iter().enumerate() {
        let near = (index / stride).saturating_sub(2)..centres.len().min(index / stride + 3);
        let distance = |&centre: &usize| {
            squared_distance(cloud.point(index), cloud.point(centres[centre])).to_bits()
        };
        let errors = near.min_by_key(distance).map_or(&[][..], |centre| &errors[centre]);
        maps.iter_mut().zip(errors).for_each(|(map, &error)| map[row as usize] = error);
    }
    Ok(maps)
}
