//! One step in memory: its fields, its trajectories, its ranking and its way into a transaction.

mod fields;
mod first_source;
mod gather;
mod header;
mod metric;
mod piece;
mod ranked_ids;
mod ranking_fields;
mod rarity;
mod shortfalls;
mod sink;
mod stored;
mod summary;
mod text_classes;
mod trajectories;
mod whole;

pub(super) use fields::{StepFields, time_ranges};
pub(super) use first_source::FirstSource;
pub(super) use header::{KeptFields, StepHeader};
pub(super) use metric::DistanceChooser;
pub(super) use piece::{StepPiece, no_more_pieces};
pub(super) use ranked_ids::RankedIds;
pub(super) use ranking_fields::RankingFields;
pub(super) use shortfalls::Shortfalls;
pub(super) use sink::StepSink;
pub(super) use stored::{concat_by_column, read_stored};
pub(super) use summary::SourceSummary;
pub(super) use trajectories::TrajectoryTracker;
pub(super) use whole::rank_whole_step;
