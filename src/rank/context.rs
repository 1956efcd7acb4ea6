//! What the ranking methods and the error estimate are given to work with.

use super::engine::RankEngine;
use super::rng::CounterRng;
use crate::model::{Progress, Result};
use crate::spatial::HilbertCurve;

/// What every part of a ranking needs.
#[derive(Clone, Copy)]
pub(super) struct RankContext<'a> {
    pub curve: &'a HilbertCurve<'a>,
    pub engine: &'a dyn RankEngine,
    pub rng: CounterRng,
    pub progress: &'a Progress,
}

/// Takes the order so far, as curve indices, and returns whether the ranking may end there.
pub(super) type StopCheck<'a> = &'a mut dyn FnMut(&[u32]) -> Result<bool>;
