//! Lets values steer a ranking, so that every neighbourhood of a prefix has their local
//! distribution.
//!
//! At each level, a point's *label* holds the quantiles that its values have among its neighbours.
//! A sample raises the scores of points with like labels most (`rank::likeness`), so the next samples
//! near it have other values. Pools are halved so that they keep the distribution too.

mod halving;
mod keys;
mod labels;

pub(crate) use keys::{BalanceKeys, BalanceSource, MAX_BALANCED_COMPONENTS};
