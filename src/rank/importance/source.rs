//! Where a ranking's importance comes from.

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
    /// A value for each row: finite, not negative, and not all 0.
    Given(&'a [f32]),
}

impl ImportanceSource<'_> {
    /// Each row's importance, unless it is uniform. The context's curve may be one tile of a step
    /// of `step_len` points.
    pub(in crate::rank) fn by_row(
        self,
        context: RankContext,
        step_len: usize,
    ) -> Result<Option<Vec<f32>>> {
        match self {
            Self::Uniform => Ok(None),
            Self::Entropy(fields) => entropy(context, fields, step_len).map(Some),
            Self::Given(values) => Ok(Some(values.to_vec())),
        }
    }
}
