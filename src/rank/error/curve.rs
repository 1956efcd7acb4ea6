//! A step's error curve.

use rayon::prelude::*;

use super::estimator::{ErrorEstimator, KERNEL_CENTRES, NO_PREFIX, NestedPrefixes, kernel_points};
use super::weighting::ImportanceWeighting;
use crate::model::{ErrorEntry, Result};
use crate::rank::context::RankContext;
use crate::rank::index_filter::{bits_of, indices_where_bits};
use crate::rank::neighbours::NeighbourhoodSize;
use crate::rank::values::ScaledField;

/// A pool stands for the source. The pool has at least this many points for each sample.
const POOL_PER_SAMPLE: usize = 3;
/// The pool has at least this many points in all, or else the whole source.
const MIN_POOL: usize = 1 << 15;
/// The curve starts where a kernel holds this many samples.
const MIN_SAMPLES: usize = 4;
/// A neighbourhood's histogram has a bin for every fourth of its samples, within these limits.
const MIN_BINS: usize = 256;
const MAX_BINS: usize = 1024;

/// The errors of the prefixes of an order of curve indices. With `row_weights`, each row counts as
/// that many points. `min_count` is as in [`ErrorCurvePlan::new`].
pub(in crate::rank) fn error_curve(
    context: RankContext,
    order: &[u32],
    min_count: usize,
    fields: &[ScaledField],
    weighting: Option<ImportanceWeighting>,
    row_weights: Option<&[f32]>,
) -> Result<Vec<ErrorEntry>> {
    if order.is_empty() || fields.is_empty() {
        return Ok(Vec::new());
    }
    let plan = ErrorCurvePlan::new(context.curve.len(), min_count, order.len());
    let first_prefix = plan.first_prefixes(context.curve.len(), order.iter().copied().zip(0..));
    plan.measure(context, &first_prefix, fields, weighting, row_weights)
}

/// The prefixes that an error curve has entries for, and the pool that they are compared with.
pub(in crate::rank) struct ErrorCurvePlan {
    /// The number of the source's points.
    len: usize,
    /// The prefixes' lengths, ascending.
    counts: Vec<usize>,
    /// The pool has one of this many points of the source.
    stride: usize,
}

impl ErrorCurvePlan {
    /// Plans four round counts for each doubling, and `kept`. No round count is so near to `kept`
    /// that noise could reverse the order of their errors. A ranking may not be cut below
    /// `min_count`, so that count is planned too.
    pub fn new(len: usize, min_count: usize, kept: usize) -> Self {
        let first_count = (MIN_SAMPLES * len / kernel_points(len)).max(1);
        let round = (0..usize::BITS - 3)
            .flat_map(|power| [4, 5, 6, 7].map(|quarters: usize| (quarters << power) / 4));
        let mut counts: Vec<usize> = round
            .skip_while(|&count| count < first_count)
            .take_while(|&count| count + count / 12 < kept)
            .collect();
        counts.extend(Some(min_count).filter(|count| (first_count..kept).contains(count)));
        counts.push(kept);
        counts.sort_unstable();
        counts.dedup();
        Self { len, counts, stride: (len / MIN_POOL.max(POOL_PER_SAMPLE * kept)).max(1) }
    }

    /// For each of `len` curve indices, the number of the first prefix that holds the point.
    /// `ranks` has the curve index and the rank of each ranked point.
    pub fn first_prefixes(&self, len: usize, ranks: impl Iterator<Item = (u32, usize)>) -> Vec<u8> {
        let mut first_prefix = vec![NO_PREFIX; len];
        let mut prefix = 0;
        let mut range = 0..0;
        for (curve_index, rank) in ranks {
            if !range.contains(&rank) {
                prefix = self.counts.partition_point(|&count| count <= rank);
                range = rank..self.counts.get(prefix).copied().unwrap_or(usize::MAX);
            }
            first_prefix[curve_index as usize] =
                if prefix < self.counts.len() { prefix as u8 } else { NO_PREFIX };
        }
        first_prefix
    }

    /// Measures the planned prefixes. The context's curve may hold only one tile of the source, and
    /// then gets its share of the kernel centres.
    pub fn measure(
        &self,
        context: RankContext,
        first_prefix: &[u8],
        fields: &[ScaledField],
        weighting: Option<ImportanceWeighting>,
        row_weights: Option<&[f32]>,
    ) -> Result<Vec<ErrorEntry>> {
        let len = context.curve.len();
        let stride = self.stride;
        let rng = context.rng.named_stream("error");
        let chosen = |stratum: usize| rng.one_in_stratum(len, stride, stratum);
        // The estimate needs the points of the pool, and the samples.
        let curve_indices = indices_where_bits(len, |run| {
            if stride == 1 {
                return bits_of(run.map(|_| true));
            }
            let pool = (run.start / stride..run.end.div_ceil(stride)).map(chosen);
            let pool = pool.filter(|curve_index| run.contains(curve_index));
            let samples =
                bits_of(first_prefix[run.clone()].iter().map(|&prefix| prefix != NO_PREFIX));
            pool.fold(samples, |bits, curve_index| bits | 1 << (curve_index - run.start))
        });
        let mass = |&curve_index: &u32| {
            let curve_index = curve_index as usize;
            let is_in_pool = stride == 1
                || first_prefix[curve_index] == NO_PREFIX
                || chosen(curve_index / stride) == curve_index;
            let weight = |weights: &[f32]| weights[context.curve.rows()[curve_index] as usize];
            f32::from(is_in_pool) * row_weights.map_or(1.0, weight)
        };
        let masses = curve_indices.par_iter().map(mass).collect();

        let first_prefix = curve_indices
            .par_iter()
            .map(|&curve_index| first_prefix[curve_index as usize])
            .collect();
        let estimator = ErrorEstimator {
            cloud: context.curve.cloud(&curve_indices),
            rows: curve_indices
                .into_par_iter()
                .map(|curve_index| context.curve.rows()[curve_index as usize])
                .collect(),
            masses,
            fields,
            size: NeighbourhoodSize::Nearest(kernel_points(self.len.div_ceil(stride))),
            centre_count: (KERNEL_CENTRES * len).div_ceil(self.len),
            bins: (self.counts[self.counts.len() - 1] / KERNEL_CENTRES / 4)
                .clamp(MIN_BINS, MAX_BINS),
        };
        let mut curve = estimator.mean_errors(
            &NestedPrefixes { counts: &self.counts, first_prefix, weighting, row_weights },
            context.progress,
        )?;
        for entry in &mut curve {
            self.discount_pool(entry);
        }
        Ok(curve)
    }

    /// Takes the pool's own error out of an entry. That error is independent of the sample's, so
    /// their squares add, and the square of a subset's error is proportional to
    /// `1 / size − 1 / len`.
    fn discount_pool(&self, entry: &mut ErrorEntry) {
        let variance = |size: usize| 1.0 / size as f64 - 1.0 / self.len as f64;
        let of_sample = variance(entry.count as usize);
        let of_pool = variance(self.len.div_ceil(self.stride));
        let factor = if of_sample > 0.0 { (of_sample / (of_sample + of_pool)).sqrt() } else { 0.0 };
        entry.fields.values_mut().chain([&mut entry.error]).for_each(|error| *error *= factor);
    }
}
