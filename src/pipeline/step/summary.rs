//! What a step's description says of its source, whether it is ranked whole or in tiles.

use arrow_array::ArrayRef;
use serde::{Deserialize, Serialize};

use super::fields::{StepFields, time_ranges};
use super::first_source::{FirstSource, even_scales};
use super::piece::StepPiece;
use super::rarity::{ColumnPieces, FieldRarity};
use crate::metric::{ConvertedPositions, Distances};
use crate::model::{
    Bounds, ErrorEntry, FieldInfo, Importance, ImportanceEntry, Points, Positions, Result, StepInfo,
};
use crate::rank::StandIn;

/// The counts and ranges of a step's source points, or of those read so far.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(in crate::pipeline) struct SourceSummary {
    pub points: usize,
    pub skipped_points: u64,
    pub bounds: Bounds,
    pub fields: Vec<FieldInfo>,
    time_ranges: Vec<FieldInfo>,
    pub distances: Distances,
    /// The box around the converted positions, where they lie on a sphere.
    sphere_bounds: Bounds,
    /// The sum of the points' weights, if they have any.
    total_weight: Option<f64>,
    /// What the points stand for, if they are a stored sample.
    first_source: Option<FirstSource>,
    /// With the importance `rare`, how rare each value of its field is.
    pub(super) rarity: Option<FieldRarity>,
}

impl SourceSummary {
    pub fn add(&mut self, piece: &StepPiece) -> Result<()> {
        /// The categories of thousands of fields could be larger than their values.
        const MAX_FIELDS_WITH_CATEGORIES: usize = 256;
        let mut with_categories = 0;
        let fields = piece.points.fields().iter().map(|(field, values)| {
            let mut info = FieldInfo::of(field, values)?;
            with_categories += usize::from(info.categories.is_some());
            info.categories.take_if(|_| with_categories > MAX_FIELDS_WITH_CATEGORIES);
            Ok(info)
        });
        FieldInfo::unite(&mut self.fields, &fields.collect::<Result<Vec<_>>>()?);
        FieldInfo::unite(&mut self.time_ranges, &time_ranges(&piece.points)?);
        self.bounds.unite(&piece.points.positions().bounds());
        self.points += piece.points.len();
        self.skipped_points += piece.skipped_points;
        if let Some(weight) = piece.total_weight() {
            *self.total_weight.get_or_insert(0.0) += weight;
        }
        Ok(())
    }

    /// Converts some of the step's positions for the ranking. All of them must have come this way
    /// before [`Self::fields_of`] is called.
    pub fn convert<'a>(&mut self, positions: Positions<'a>) -> ConvertedPositions<'a> {
        let converted = self.distances.convert(positions);
        if self.distances.is_on_sphere() {
            self.sphere_bounds.unite(&converted.positions().bounds());
        }
        converted
    }

    /// Once all pieces are added, makes the summary that of the source which they are a sample of.
    pub fn stand_for(&mut self, first_source: Option<&FirstSource>) {
        let Some(mut source) = first_source.cloned() else { return };
        let points = self.points as u64;
        if points == source.stored_points {
            self.skipped_points += source.skipped_points;
            self.bounds.unite(&source.bounds);
            // The source's counts include those of the sample.
            let of_source = |name: &str| source.fields.iter().any(|field| field.name == name);
            for field in self.fields.iter_mut().filter(|field| of_source(&field.name)) {
                field.categories = Some(Vec::new());
            }
            FieldInfo::unite(&mut self.fields, &source.fields);
        } else {
            // A filter has cut the sample. Of the source that would pass it, only the size can be
            // estimated.
            let mean_weight = source.points as f64 / source.stored_points as f64;
            let weight = self.total_weight.unwrap_or(points as f64 * mean_weight);
            source.points = (weight.round() as u64).max(points);
            source.errors.clear();
            self.fields.iter_mut().for_each(|field| field.categories = None);
        }
        self.first_source = Some(source);
    }

    /// Once all pieces are added, counts the classes of the field that an importance `rare` names.
    /// `read_field` gives a named field of one of the pieces.
    pub fn count_classes(
        &mut self,
        importance: &Importance,
        pieces: usize,
        read_field: impl Fn(usize, &str) -> Result<ArrayRef>,
    ) -> Result<()> {
        if let Importance::Rare(name) = importance
            && self.points > 0
        {
            let read = &|piece| read_field(piece, name);
            let pieces = ColumnPieces { name, rows: self.points, count: pieces, read };
            self.rarity = Some(FieldRarity::measure(&pieces)?);
        }
        Ok(())
    }

    /// What a ranking needs to know in order to measure errors against the first source.
    pub fn stand_in(&self) -> Option<StandIn<'_>> {
        let source = self.first_source.as_ref()?;
        Some(StandIn { points: self.points, source_points: source.points, errors: &source.errors })
    }

    /// The fields of some of the step's points, with their ranges in the whole step.
    pub fn fields_of<'a>(&'a self, points: &'a Points) -> StepFields<'a> {
        let bounds = if self.distances.is_on_sphere() { &self.sphere_bounds } else { &self.bounds };
        StepFields {
            points,
            infos: &self.fields,
            time_ranges: &self.time_ranges,
            distances: &self.distances,
            bounds,
        }
    }

    /// The description of the step, once `kept_points` of it are ranked.
    pub fn into_step_info(
        self,
        kept_points: usize,
        within_gap: Option<f64>,
        error_curve: Vec<ErrorEntry>,
        mut importance_scale: Vec<ImportanceEntry>,
    ) -> StepInfo {
        if self.total_weight.is_some() && importance_scale.is_empty() {
            importance_scale = even_scales(self.points);
        }
        StepInfo {
            source_points: self.first_source.map_or(self.points as u64, |source| source.points),
            skipped_points: self.skipped_points,
            points: kept_points as u64,
            within_gap,
            bounds: self.bounds,
            fields: Some(self.fields),
            error_curve,
            importance_scale,
            ..StepInfo::default()
        }
    }
}
