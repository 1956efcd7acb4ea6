//! Read, rank, commit: from inputs to a dataset.
//!
//! A module here imports only those above it in this list.
//!
//! - `budget`, `report`: how much memory a ranking may use, and what it says when it is done.
//! - `step`: one step in memory: its fields, its trajectories, its ranking and its staging.
//! - `scratch`: files for what does not fit in memory, or has to reach another machine.
//! - `tiled`: a step that is too large for the memory, as tasks on tiles.
//! - `executor`: runs the work on steps and tiles, in this process or on a cluster.
//! - `writer`: takes step after step to an executor, and commits them.
//! - `task`, `source`: what is to be ranked, and its steps from files or from a dataset.
//! - `feed`, `advice`: the way of those steps to the writer, and warnings about a whole task.
//! - `update`: follows a run that grows.
//! - `run`, `append`, `evaluation`: what the command, jobs and the library call.

#[cfg(feature = "server")]
mod advice;
mod append;
mod budget;
#[cfg(feature = "cli")]
mod evaluation;
mod executor;
#[cfg(feature = "server")]
mod feed;
mod report;
#[cfg(feature = "server")]
mod run;
mod scratch;
#[cfg(feature = "server")]
mod source;
mod step;
#[cfg(feature = "server")]
mod task;
mod tiled;
#[cfg(feature = "server")]
mod update;
mod writer;

pub(crate) use append::write_steps;
#[cfg(feature = "cli")]
pub(crate) use evaluation::{EvaluationReport, EvaluationRequest, evaluate};
pub(crate) use report::{RankReport, StageSeconds};
#[cfg(feature = "cli")]
pub(crate) use update::watch;
#[cfg(feature = "server")]
pub(crate) use {
    executor::cluster,
    run::{refresh, run},
    task::{RankTask, TaskInput},
};
