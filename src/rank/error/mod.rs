//! The paper's local error: around a centre, the Wasserstein distance between the kernel-weighted
//! distribution of a field in the source and the field's distribution in a sample.

mod curve;
mod cut;
mod estimator;
mod evaluation;
mod histograms;
mod stand_in;
mod weighting;

pub(super) use curve::{ErrorCurvePlan, error_curve};
pub(crate) use cut::ErrorCut;
pub(crate) use evaluation::{PrefixEvaluation, PrefixesToEvaluate, evaluate_prefixes};
pub(crate) use stand_in::StandIn;
pub(crate) use weighting::ImportanceWeighting;
