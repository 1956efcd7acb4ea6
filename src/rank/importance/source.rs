//! Where a ranking's importance comes from.

use std::sync::atomic::{AtomicU32, Ordering};

use rayon::prelude::*;

use super::coverage::coverage;
use super::entropy::entropy;
use crate::model::Result;
use crate::rank::context::RankContext;
use crate::rank::values::ScaledField;

/// The kind of importance, with the data that it is made from.
#[derive(Clone, Copy)]
pub(crate) enum ImportanceSource<'a> {
    Uniform,
    /// The local entropy of these fields.
    Entropy(&'a [ScaledField<'a>]),
    /// The inverse density of a whole step's points. Tiles get it from [`super::Patch`]es.
    Coverage,
    /// A value for each row: finite, not negative, and not all 0.
    Given(&'a [f32]),
}

impl ImportanceSource<'_> {
    /// The importance of each curve index, unless it is uniform. The context's curve may be one
    /// tile of a step of `step_len` points.
    pub(in crate::rank) fn by_curve_index(
        self,
        context: RankContext,
        step_len: usize,
    ) -> Result<Option<Vec<f32>>> {
        let curve = context.curve;
        Ok(Some(match self {
            Self::Uniform => return Ok(None),
            Self::Entropy(fields) => entropy(context, fields, step_len)?,
            Self::Coverage => {
                let all: Vec<u32> = (0..curve.len() as u32).into_par_iter().collect();
                coverage(&curve.cloud(&all), context.progress)?
            }
            Self::Given(values) => {
                curve.rows().par_iter().map(|&row| values[row as usize]).collect()
            }
        }))
    }

    /// Puts what [`Self::by_curve_index`] has returned into the order of the rows.
    pub(in crate::rank) fn by_row(self, by_curve_index: &[f32], rows: &[u32]) -> Vec<f32> {
        if let Self::Given(values) = self {
            return values.to_vec();
        }
        let by_row: Vec<AtomicU32> = rows.par_iter().map(|_| AtomicU32::new(0)).collect();
        rows.par_iter().zip(by_curve_index).for_each(|(&row, value)| {
            by_row[row as usize].store(value.to_bits(), Ordering::Relaxed);
        });
        by_row.into_iter().map(|bits| f32::from_bits(bits.into_inner())).collect()
    }
}
