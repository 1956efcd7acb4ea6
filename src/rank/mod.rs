//! Puts one step's points in order. The module takes slices, and knows no file or socket.
//!
//! A point has a *row*, which is its number in the input, and a *curve index*, which is its number
//! along the step's Hilbert curve. The methods work on curve indices, and the result lists rows.
//! [`Ranker`] ranks a step that fits in memory, and [`tiles`] ranks a larger step.

mod balance;
mod baselines;
mod classic;
mod context;
mod cpu;
mod density_classes;
mod density_field;
mod engine;
mod error;
mod first_radii;
mod gap;
#[cfg_attr(not(feature = "gpu"), path = "no_gpu.rs")]
mod gpu;
mod importance;
mod index_filter;
mod kernel;
mod likeness;
mod neighbours;
mod order_check;
mod progressive;
mod quotas;
mod ranker;
mod request;
mod rng;
mod slots;
#[cfg(test)]
mod tests;
#[cfg_attr(not(feature = "store"), allow(unused_imports))]
pub(crate) mod tiles;
mod values;
mod whole;

#[cfg_attr(not(feature = "cli"), allow(unused_imports))]
pub(crate) use {
    balance::{BalanceKeys, BalanceSource, MAX_BALANCED_COMPONENTS},
    error::{
        ImportanceWeighting, PrefixEvaluation, PrefixesToEvaluate, StandIn, evaluate_prefixes,
    },
    gap::{UncoveredPoints, points_to_cover},
    order_check::check_order,
    request::Ranking,
    rng::hash_bytes,
    slots::{PreviousRanks, VACANT},
    values::{FieldNumbers, ScaledField},
};
pub(crate) use {importance::ImportanceSource, ranker::Ranker, request::RankRequest};
