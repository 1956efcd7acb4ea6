//! Follows particles from step to step by their ids.

use std::path::PathBuf;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float64Type, Int64Type, UInt64Type};
use arrow_array::{Array, ArrayRef, UInt64Array};
use arrow_cast::display::array_value_to_string;
use arrow_schema::DataType;
use rayon::prelude::*;

use super::piece::StepPiece;
use super::ranked_ids::RankedIds;
use crate::model::field_names::usual_id_field;
use crate::model::{Error, Points, Result, Settings, type_name};
use crate::rank::{PreviousRanks, VACANT};
use crate::store::Transaction;

/// The share of the ranks that may be exchanged per step, by default.
const DEFAULT_SWAPS: f64 = 0.05;

/// Remembers which particle had which rank in the previous step.
pub(in crate::pipeline) struct TrajectoryTracker {
    id_source: IdSource,
    swaps: f64,
    /// The index of the step that is ranked next.
    step_index: usize,
    previous_ids: Option<RankedIds>,
    spill_folder: PathBuf,
}

/// What tells particles apart.
enum IdSource {
    /// No field was named, and no step with points has come that would suggest one.
    Undecided,
    Field(String),
    /// A particle is the same row of each step's source.
    Row,
}

impl TrajectoryTracker {
    /// A tracker for the next steps of a transaction.
    pub fn new(settings: &Settings, transaction: &Transaction) -> Result<Self> {
        let mut tracker = Self {
            id_source: settings.id.clone().map_or(IdSource::Undecided, IdSource::Field),
            swaps: settings.swaps.unwrap_or(DEFAULT_SWAPS),
            step_index: transaction.next_index(),
            previous_ids: None,
            spill_folder: transaction.spill_folder().to_owned(),
        };
        if let Some(previous) = transaction.previous_step()? {
            let mut ranked_ids = tracker.empty_ranked_ids();
            for rows in previous.read(0..previous.info().points) {
                let rows = StepPiece::from_stored(&rows?)?;
                let ids = match &rows.trajectory {
                    Some(ids) => ids.clone(),
                    None => tracker.ids(&rows)?,
                };
                ranked_ids.extend(ids.values())?;
                previous.file.release();
            }
            tracker.previous_ids = Some(ranked_ids);
        }
        Ok(tracker)
    }

    /// Sets a piece's `_trajectory`. Without a tracker, it drops that of an earlier ranking.
    pub fn assign_ids(tracker: Option<&mut Self>, piece: &mut StepPiece) -> Result<()> {
        piece.trajectory = match tracker {
            Some(tracker) => Some(tracker.ids(piece)?),
            None => None,
        };
        Ok(())
    }

    pub fn swaps(&self) -> f64 {
        self.swaps
    }

    pub fn step_index(&self) -> usize {
        self.step_index
    }

    pub fn empty_ranked_ids(&self) -> RankedIds {
        RankedIds::new(&self.spill_folder)
    }

    pub fn take_previous_ids(&mut self) -> Option<RankedIds> {
        self.previous_ids.take()
    }

    /// Finds the particles of the previous step's first `count` ranks among the rows of a whole
    /// step, whose ids are assigned. There is no result for a dataset's first step.
    pub fn previous_ranks(
        &mut self,
        step: &StepPiece,
        count: usize,
    ) -> Result<Option<PreviousRanks>> {
        let mut rows_by_id: Vec<(u64, u32)> = ids_of(step).iter().copied().zip(0..).collect();
        rows_by_id.par_sort_unstable();
        if let Some(pair) = rows_by_id.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(self.repeated_id_error(&step.row(pair[0].1)?, &step.row(pair[1].1)?)?);
        }
        let row_of = |id: &u64| {
            let found = rows_by_id.binary_search_by_key(id, |&(id, _)| id);
            found.map_or(VACANT, |index| rows_by_id[index].1)
        };
        let Some(previous_ids) = self.previous_ids.take() else { return Ok(None) };
        let mut rows = Vec::new();
        for ids in previous_ids.into_chunks(count) {
            rows.par_extend(ids?.par_iter().map(row_of));
        }
        Ok(Some(PreviousRanks { rows, swaps: self.swaps, step: self.step_index }))
    }

    /// Goes on to the next step, given the ids of this one in rank order.
    pub fn finish_step(&mut self, ranked_ids: RankedIds) {
        self.previous_ids = Some(ranked_ids);
        self.step_index += 1;
    }

    /// As [`Self::finish_step`], for a step that is in memory. `order` has its rows by rank.
    pub fn finish_whole_step(&mut self, step: &StepPiece, order: &[u32]) -> Result<()> {
        let ids = ids_of(step);
        let mut ranked_ids = self.empty_ranked_ids();
        ranked_ids.extend(&order.par_iter().map(|&row| ids[row as usize]).collect::<Vec<_>>())?;
        self.finish_step(ranked_ids);
        Ok(())
    }

    /// Each point's `_trajectory`.
    fn ids(&mut self, piece: &StepPiece) -> Result<UInt64Array> {
        let len = piece.points.len() as u64;
        if let (IdSource::Undecided, Some(ids)) = (&self.id_source, &piece.trajectory) {
            return Ok(ids.clone());
        }
        if len == 0 {
            return Ok(UInt64Array::from_iter_values([]));
        }
        if matches!(self.id_source, IdSource::Undecided) {
            self.id_source = guess_id_source(&piece.points);
        }
        let IdSource::Field(name) = &self.id_source else {
            return Ok(piece
                .index
                .clone()
                .unwrap_or_else(|| UInt64Array::from_iter_values(0..len)));
        };
        let (_, values) = piece.points.field(name)?;
        let missing = |row| {
            Error::Failed(format!(
                "the id {name:?} is missing in row {} of step {}",
                piece.source_index(row),
                self.step_index
            ))
        };
        match values.logical_nulls().and_then(|nulls| nulls.iter().position(|is_valid| !is_valid)) {
            Some(row) => Err(missing(row)),
            None => ids_as_u64(name, values, missing),
        }
    }

    /// The error for two rows, each given as a piece of its own, that have the same id.
    pub fn repeated_id_error(&self, first: &StepPiece, second: &StepPiece) -> Result<Error> {
        let (name, id) = match &self.id_source {
            IdSource::Field(name) => {
                let (_, values) = first.points.field(name)?;
                (name.as_str(), array_value_to_string(values, 0)?)
            }
            _ => ("id", ids_of(first)[0].to_string()),
        };
        Ok(Error::Failed(format!(
            "the id {id} is repeated in the field {name:?}, in rows {} and {} of step {}; \
             --id names another field",
            first.source_index(0),
            second.source_index(0),
            self.step_index
        )))
    }
}

fn guess_id_source(points: &Points) -> IdSource {
    let Some(name) = usual_id_field(points) else {
        tracing::warn!(
            "no field has a usual name for an id, so particles are followed by row; --id names one"
        );
        return IdSource::Row;
    };
    tracing::info!("following particles by the field {name:?}");
    IdSource::Field(name.to_owned())
}

fn ids_of(step: &StepPiece) -> &[u64] {
    step.trajectory.as_ref().map_or(&[], |ids| ids.values())
}

/// Converts an id field. A whole number keeps its value, in whatever type it comes, and text
/// becomes its hash.
fn ids_as_u64(
    name: &str,
    values: &ArrayRef,
    missing: impl Fn(usize) -> Error,
) -> Result<UInt64Array> {
    let cast = |to| arrow_cast::cast(values, &to);
    match values.data_type() {
        DataType::FixedSizeList(_, 1) => {
            ids_as_u64(name, values.as_fixed_size_list().values(), missing)
        }
        DataType::Dictionary(_, leaf) => ids_as_u64(name, &cast(leaf.as_ref().clone())?, missing),
        DataType::UInt64 => Ok(values.as_primitive::<UInt64Type>().clone()),
        leaf if leaf.is_integer() => {
            Ok(cast(DataType::Int64)?.as_primitive::<Int64Type>().unary(|id| id as u64))
        }
        leaf if leaf.is_floating() => {
            let ids = cast(DataType::Float64)?.as_primitive::<Float64Type>().clone();
            if let Some(row) = ids.values().iter().position(|id| id.is_nan()) {
                return Err(missing(row));
            }
            Ok(ids.unary(|id| if id as i64 as f64 == id { id as i64 as u64 } else { id.to_bits() }))
        }
        leaf if leaf.is_nested() => Err(Error::Invalid(format!(
            "the id {name:?} must be one number or text for each point, not {}",
            type_name(leaf)
        ))),
        leaf => {
            let text = if arrow_cast::can_cast_types(leaf, &DataType::LargeBinary) {
                values.clone()
            } else {
                cast(DataType::LargeUtf8)?
            };
            let bytes = arrow_cast::cast(&text, &DataType::LargeBinary)?;
            let hash = |id: &[u8]| u64::from_le_bytes(blake3::hash(id).as_bytes().as_chunks().0[0]);
            Ok(bytes.as_binary::<i64>().iter().map(|id| hash(id.unwrap_or_default())).collect())
        }
    }
}
