//! What a step's description says of its source, whether it is ranked whole or in tiles.

use serde::{Deserialize, Serialize};

use super::fields::StepFields;
use super::piece::StepPiece;
use crate::model::{Bounds, ErrorEntry, FieldInfo, ImportanceEntry, Points, Result, StepInfo};

/// The counts and ranges of a step's source points, or of those read so far.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::pipeline) struct SourceSummary {
    pub points: usize,
    pub skipped_points: u64,
    pub bounds: Bounds,
    pub fields: Vec<FieldInfo>,
}

impl SourceSummary {
    pub fn add(&mut self, piece: &StepPiece) -> Result<()> {
        let fields =
            piece.points.fields().iter().map(|(field, values)| FieldInfo::of(field, values));
        FieldInfo::unite(&mut self.fields, &fields.collect::<Result<Vec<_>>>()?);
        self.bounds.unite(&piece.points.positions().bounds());
        self.points += piece.points.len();
        self.skipped_points += piece.skipped_points;
        Ok(())
    }

    /// The fields of some of the step's points, with their ranges in the whole step.
    pub fn fields_of<'a>(&'a self, points: &'a Points) -> StepFields<'a> {
        StepFields { points, infos: &self.fields, bounds: &self.bounds }
    }

    /// The description of the step, once `kept_points` of it are ranked.
    pub fn into_step_info(
        self,
        kept_points: usize,
        error_curve: Vec<ErrorEntry>,
        importance_scale: Vec<ImportanceEntry>,
    ) -> StepInfo {
        StepInfo {
            source_points: self.points as u64,
            skipped_points: self.skipped_points,
            points: kept_points as u64,
            bounds: self.bounds,
            fields: Some(self.fields),
            error_curve,
            importance_scale,
            ..StepInfo::default()
        }
    }
}
