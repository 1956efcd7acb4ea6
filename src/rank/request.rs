//! The input and the output of the ranking of a whole step.

use super::balance::BalanceSource;
use super::error::StandIn;
use super::importance::ImportanceSource;
use super::slots::PreviousRanks;
use super::values::ScaledField;
use crate::model::{ErrorEntry, ImportanceEntry, Method, Positions, Settings};

/// What to rank, and how.
pub(crate) struct RankRequest<'a> {
    /// Every coordinate must be finite.
    pub positions: Positions<'a>,
    pub method: Method,
    pub seed: u64,
    /// How many points to rank, which is at most the number of positions.
    pub count: usize,
    /// The ranking stops at the first entry of the error curve whose error is at most this.
    pub max_error: Option<f64>,
    /// The ranking stops where nearly all points have a sample within this distance. With
    /// `max_error` too, it stops where both hold.
    pub max_gap: Option<f64>,
    /// The fields whose error is measured. Without any, there is no error curve.
    pub error_fields: &'a [ScaledField<'a>],
    pub importance: ImportanceSource<'a>,
    /// The values that the progressive method balances.
    pub balance: BalanceSource<'a>,
    /// The ranks that trajectories had in the step before.
    pub previous_ranks: Option<&'a PreviousRanks>,
    /// If the points are only a sample of the source, errors are measured against that source.
    pub stand_in: Option<StandIn<'a>>,
    /// How many source points each row of such a sample stands for, unless all stand for as many.
    pub row_weights: Option<&'a [f32]>,
}

impl<'a> RankRequest<'a> {
    /// A request with uniform importance, no error fields and no trajectories.
    pub fn new(positions: Positions<'a>, settings: &Settings) -> Self {
        Self {
            positions,
            method: settings.method,
            seed: settings.seed,
            count: settings.kept_count(positions.len()),
            max_error: settings.max_error,
            max_gap: settings.max_gap,
            error_fields: &[],
            importance: ImportanceSource::Uniform,
            balance: BalanceSource::Fields(&[]),
            previous_ranks: None,
            stand_in: None,
            row_weights: None,
        }
    }

    pub(super) fn may_end_early(&self) -> bool {
        self.max_error.is_some() || self.max_gap.is_some()
    }
}

/// A step's order, and what was measured on the way.
#[derive(Default)]
pub(crate) struct Ranking {
    /// The row of each rank.
    pub order: Vec<u32>,
    /// The importance of each row, unless the importance is uniform.
    pub importance: Option<Vec<f32>>,
    pub importance_scale: Vec<ImportanceEntry>,
    pub error_curve: Vec<ErrorEntry>,
    /// With `max_gap`: the share of the points that have a sample within it.
    pub within_gap: Option<f64>,
}
