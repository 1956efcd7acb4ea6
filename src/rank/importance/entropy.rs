//! The paper's entropy importance: `2^H / bins`, where `H` is the largest entropy, among the
//! fields' components, of the kernel-weighted histogram of the values around a point.

use rayon::prelude::*;

use crate::model::Result;
use crate::rank::context::RankContext;
use crate::rank::neighbours::{NeighbourSearch, NeighbourhoodSize};
use crate::rank::values::ScaledField;

const BINS: usize = 32;
const NEIGHBOURS: usize = 128;
/// In a step of more points than this, one point of each stratum of the curve stands for the
/// stratum.
const POOL_POINTS: usize = 1 << 17;
const MAX_STRATUM_LEN: usize = 64;
/// The bin of a missing value, which no entropy counts.
const MISSING: u8 = BINS as u8;

/// The importance of each curve index. The context's curve may be one tile of a step of `step_len` points.
pub(super) fn entropy(
    context: RankContext,
    fields: &[ScaledField],
    step_len: usize,
) -> Result<Vec<f32>> {
    let rows = context.curve.rows();
    let stratum_len = step_len.div_ceil(POOL_POINTS).clamp(1, MAX_STRATUM_LEN);
    let pool = context.rng.named_stream("entropy").one_per_stratum(rows.len(), stratum_len);
    let pool: Vec<u32> = pool.map(|curve_index| curve_index as u32).collect();
    let cloud = context.curve.cloud(&pool);

    let components = fields
        .iter()
        .flat_map(|field| (0..field.components()).map(move |component| (field, component)));
    let pool_rows: Vec<u32> = pool.iter().map(|&curve_index| rows[curve_index as usize]).collect();
    let bins = |(field, component): (&ScaledField, usize)| -> Vec<u8> {
        let bin = |value: f32| {
            if value.is_nan() { MISSING } else { ((value * BINS as f32) as u8).min(MISSING - 1) }
        };
        let mut values = Vec::new();
        field.fetch(&pool_rows, component, &mut values);
        values.into_iter().map(bin).collect()
    };
    let bins: Vec<Vec<u8>> = components.map(bins).collect();

    let importance_at = |neighbours: &mut NeighbourSearch, index: usize| {
        context.progress.check()?;
        let near =
            neighbours.around(&cloud, index, NeighbourhoodSize::Nearest(NEIGHBOURS), |_| true);
        let highest = bins.iter().map(|bins| entropy_of(near, bins)).fold(0.0, f64::max);
        Ok((highest.exp2() / BINS as f64) as f32)
    };
    let pool_importance =
        (0..pool.len()).into_par_iter().map_init(NeighbourSearch::default, importance_at);
    let pool_importance: Vec<f32> = pool_importance.collect::<Result<_>>()?;
    Ok((0..rows.len()).into_par_iter().map(|index| pool_importance[index / stratum_len]).collect())
}

/// The entropy, in bits, of the bins of some neighbours, each given as index and weight.
fn entropy_of(neighbours: &[(u32, f32)], bins: &[u8]) -> f64 {
    let mut histogram = [0.0; BINS + 1];
    for &(index, weight) in neighbours {
        histogram[usize::from(bins[index as usize])] += f64::from(weight);
    }
    let total: f64 = histogram[..BINS].iter().sum();
    let shares =
        histogram[..BINS].iter().filter(|&&weight| weight > 0.0).map(|weight| weight / total);
    -shares.map(|share| share * share.log2()).sum::<f64>()
}
