//! Measures the prefixes of a stored step.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, Float32Array, RecordBatch, UInt64Array};
use serde::Serialize;

use super::step::{StepFields, StepPiece, read_stored, time_ranges};
use crate::metric::DistanceRule;
use crate::model::{DatasetName, Error, NameList, Progress, Result, Stage, column};
use crate::rank::{ImportanceWeighting, PrefixEvaluation, PrefixesToEvaluate, evaluate_prefixes};
use crate::store::Store;

/// Without counts, prefixes of this length and of each tenfold are measured.
const FIRST_COUNT: usize = 1000;

pub(crate) struct EvaluationRequest {
    pub name: DatasetName,
    pub step: usize,
    pub counts: Vec<usize>,
    pub radius: Option<f64>,
    /// The fields to measure. By default, those of the step's error curve.
    pub fields: Option<NameList>,
    /// Whether the error around each point is wanted too.
    pub with_map: bool,
}

#[derive(Serialize)]
pub(crate) struct EvaluationReport {
    pub name: String,
    pub step: usize,
    pub source_points: u64,
    pub points: u64,
    /// Whether the stored points are only part of the source, and stand in for it.
    pub partial: bool,
    pub radius: Option<f64>,
    pub prefixes: Vec<PrefixError>,
    /// The stored points, with each prefix's error around them.
    #[serde(skip)]
    pub map: Option<RecordBatch>,
}

#[derive(Serialize)]
pub(crate) struct PrefixError {
    pub count: u64,
    pub error: f64,
    /// The mean error of random subsets of this count.
    pub random: f64,
    pub fields: BTreeMap<String, f64>,
}

pub(crate) fn evaluate(
    store: &Store,
    request: &EvaluationRequest,
    progress: &Progress,
) -> Result<EvaluationReport> {
    if request.radius.is_some_and(|radius| !(radius > 0.0 && radius.is_finite())) {
        return Err(Error::Invalid("radius must be a number above 0".into()));
    }
    let (infos, step, dataset_space) = store.with(&request.name, |dataset| {
        Ok((
            dataset.fields_of(request.step)?,
            dataset.step(request.step)?,
            dataset.metadata().clone(),
        ))
    })?;
    let info = step.info();
    let counts = prefix_counts(request, info.points as usize)?;
    let rows = read_stored(&step, 0..info.points, progress)?;
    let piece = StepPiece::from_stored(&rows)?;
    let points = &piece.points;

    // Distances are those that the step was ranked by.
    let space = info.metadata.completed_by(&dataset_space);
    let distances = DistanceRule::recorded(&space, points.positions())?;
    let converted = distances.convert(points.positions());
    let sphere_bounds = distances.is_on_sphere().then(|| converted.positions().bounds());
    let bounds = sphere_bounds.as_ref().unwrap_or(&info.bounds);

    // Values are scaled to their range in the source, as in the error curve.
    let in_curve = info.error_curve.first().map(|entry| {
        let is_stored = |name: &&String| *name == column::POSITION || points.field(name).is_ok();
        NameList(entry.fields.keys().filter(is_stored).cloned().collect())
    });
    let names = request.fields.clone().or(in_curve).filter(|names| !names.0.is_empty());
    let time_ranges = time_ranges(points)?;
    let fields = StepFields {
        points,
        infos: &infos,
        time_ranges: &time_ranges,
        distances: &distances,
        bounds,
    };
    let fields =
        fields.scaled_values(&names.unwrap_or_else(|| fields.usual_error_fields(&[], |_| true)))?;
    let importance = rows
        .column_by_name(column::IMPORTANCE)
        .and_then(|values| values.as_primitive_opt::<Float32Type>());
    // Where the rows had weights before they were ranked, `_importance` was divided by those.
    let row_weights = piece.row_weights();
    let importance: Option<Vec<f32>> = importance.map(|importance| {
        let weight = |row: usize| row_weights.map_or(1.0, |weights| weights[row]);
        importance.values().iter().enumerate().map(|(row, value)| value * weight(row)).collect()
    });
    let weighting = importance.as_deref().map(|importance| ImportanceWeighting {
        importance,
        scales: &info.importance_scale,
        source_points: info.source_points,
    });

    progress.begin(Stage::Rank);
    let prefixes = PrefixesToEvaluate {
        positions: converted.positions(),
        fields: &fields,
        weighting,
        row_weights,
        counts: &counts,
        radius: request.radius,
        with_maps: request.with_map,
    };
    let PrefixEvaluation { prefixes, maps } = evaluate_prefixes(prefixes, progress)?;
    let prefixes = prefixes.into_iter().map(|(entry, random)| PrefixError {
        count: entry.count,
        error: entry.error,
        random,
        fields: entry.fields,
    });
    Ok(EvaluationReport {
        name: request.name.to_string(),
        step: request.step,
        source_points: info.source_points,
        points: info.points,
        partial: info.points < info.source_points,
        radius: request.radius,
        prefixes: prefixes.collect(),
        map: request.with_map.then(|| error_map(&rows, &counts, maps)).transpose()?,
    })
}

/// The lengths of the prefixes to measure, ascending.
fn prefix_counts(request: &EvaluationRequest, stored: usize) -> Result<Vec<usize>> {
    let mut counts = request.counts.clone();
    if stored == 0 {
        return Err(Error::Failed(format!(
            "step {} of {} has no points",
            request.step, request.name
        )));
    }
    if let Some(count) = counts.iter().find(|&&count| count == 0 || count > stored) {
        return Err(Error::Invalid(format!(
            "count is {count}, but must be from 1 to the {stored} points that are stored"
        )));
    }
    if counts.is_empty() {
        let tenfolds = std::iter::successors(Some(FIRST_COUNT), |count| count.checked_mul(10));
        counts.extend(tenfolds.take_while(|&count| count <= stored / 2));
    }
    if counts.is_empty() {
        counts.push(stored.div_ceil(4));
    }
    counts.sort();
    counts.dedup();
    Ok(counts)
}

/// The stored points with their errors: in the column `error` for one count, or in `error_COUNT`
/// for each of several.
fn error_map(rows: &RecordBatch, counts: &[usize], maps: Vec<Vec<f32>>) -> Result<RecordBatch> {
    let copied = [column::POSITION, column::INDEX].into_iter();
    let mut columns: Vec<(String, ArrayRef)> =
        copied.filter_map(|name| Some((name.into(), rows.column_by_name(name)?.clone()))).collect();
    columns.push((
        column::RANK.into(),
        Arc::new(UInt64Array::from_iter_values(0..rows.num_rows() as u64)),
    ));
    for (count, errors) in counts.iter().zip(maps) {
        let name = if counts.len() == 1 { "error".into() } else { format!("error_{count}") };
        columns.push((name, Arc::new(Float32Array::from(errors))));
    }
    Ok(RecordBatch::try_from_iter(columns)?)
}
