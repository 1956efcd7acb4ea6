//! Descriptions of datasets and steps, as `info --json` prints them and the server sends them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Axis, Bounds, FieldGroup, FieldInfo, Metric, Scale, Settings};

/// A dataset: a series of steps under one name.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct DatasetInfo {
    /// The dataset's name.
    pub name: String,
    /// 2 or 3.
    pub dims: usize,
    /// A hash of the content.
    pub version: String,
    /// The source's fields: the union over the steps.
    pub fields: Vec<FieldInfo>,
    /// How it was ranked.
    pub settings: Settings,
    /// What the source of its first step says of its space.
    #[serde(flatten)]
    pub(crate) metadata: SpaceMetadata,
    /// The fields of the steps that differ from `fields`, once for all steps that are alike.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) field_groups: Vec<FieldGroup>,
    /// Its steps, in order.
    pub steps: Vec<StepInfo>,
}

/// What a list of datasets says of each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub(crate) struct DatasetSummary {
    pub name: String,
    /// 2 or 3.
    pub dims: usize,
    /// A hash of the content.
    pub version: String,
    pub step_count: usize,
    /// How many points are stored, in all steps together.
    pub points: u64,
}

/// One time step.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct StepInfo {
    /// Its place in the dataset, from 0.
    pub index: usize,
    /// Its time in the source's unit; its index, where the source has no time.
    pub time: f64,
    /// A hash of the content.
    pub version: String,
    /// How many points were there to be ranked.
    pub source_points: u64,
    /// How many more were left out, for a position that is missing or not finite.
    pub skipped_points: u64,
    /// How many are stored.
    pub points: u64,
    /// With `max_gap`: the share of the source's points that have a stored point within that
    /// distance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) within_gap: Option<f64>,
    /// The box around all source points.
    pub bounds: Bounds,
    /// Its fields, where their names, types or units differ from the dataset's, unless the
    /// description lists the step in `field_groups`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fields: Option<Vec<FieldInfo>>,
    /// Its redshift and scale factor, and whatever else of its space differs from the dataset's. An
    /// empty text says that the step lacks what the dataset has.
    #[serde(flatten)]
    pub(crate) metadata: SpaceMetadata,
    /// How it was ranked, where that differs from the dataset's settings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) settings: Option<Settings>,
    /// The local error of its prefixes, by ascending count.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) error_curve: Vec<ErrorEntry>,
    /// Where it has an importance: the scale of its prefixes, by ascending count.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(crate) importance_scale: Vec<ImportanceEntry>,
}

/// The mean local Wasserstein error of one prefix, of values scaled to their field's range.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub(crate) struct ErrorEntry {
    pub count: u64,
    /// The largest of `fields`.
    pub error: f64,
    pub fields: BTreeMap<String, f64>,
}

impl ErrorEntry {
    pub fn new(count: u64, fields: impl Iterator<Item = (String, f64)>) -> Self {
        let fields: BTreeMap<_, _> = fields.collect();
        Self { count, error: fields.values().copied().fold(0.0, f64::max), fields }
    }
}

/// In the prefix of `count` points, a row weighs `1 / min(1, scale · _importance)`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub(crate) struct ImportanceEntry {
    pub count: u64,
    pub scale: f64,
}

impl ImportanceEntry {
    /// The scale of the prefix of `count` points: linear between the entries, and proportional to
    /// the count outside them.
    pub fn scale_at(entries: &[Self], count: u64) -> f64 {
        let after = entries.partition_point(|entry| entry.count < count);
        match (entries[..after].last(), entries.get(after)) {
            (Some(a), Some(b)) => {
                let share = (count - a.count) as f64 / (b.count - a.count) as f64;
                a.scale * (1.0 - share) + b.scale * share
            }
            (Some(end), None) | (None, Some(end)) => {
                end.scale * count as f64 / end.count.max(1) as f64
            }
            (None, None) => 1.0,
        }
    }
}

/// What a source says of the space that its points are in, and how distances were measured there.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema), schema(as = Metadata))]
pub(crate) struct SpaceMetadata {
    /// The coordinate reference system, as the source spells it: WKT, PROJJSON or EPSG codes.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub crs: Option<String>,
    /// The unit of `position`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub position_unit: Option<String>,
    /// What each axis of `position` measures, where columns' names or GeoTIFF keys say that the
    /// first two are angles.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub axes: Option<Vec<Axis>>,
    /// How distances were measured: `euclidean` or `geographic`. Older stores have none, and were
    /// ranked by Euclidean distances without a scale.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub metric: Option<String>,
    /// The factors by which the axes were multiplied for distances.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scale: Option<Scale>,
    /// The unit of the steps' `time`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_unit: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub periodic_box: Option<PeriodicBox>,
    /// The redshift, in a cosmological simulation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub redshift: Option<f64>,
    /// The scale factor, in a cosmological simulation.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scale_factor: Option<f64>,
}

impl SpaceMetadata {
    /// What a step's description says, given the dataset's.
    pub fn relative_to(&self, dataset: &Self) -> Self {
        let own = |step: &Option<String>, dataset| {
            (step != dataset).then(|| step.clone().unwrap_or_default())
        };
        let has_own_distances = self.distances() != dataset.distances();
        Self {
            axes: (self.axes != dataset.axes).then(|| self.axes.clone().unwrap_or_default()),
            metric: self.metric.clone().filter(|_| has_own_distances),
            scale: self.scale.clone().filter(|_| has_own_distances),
            crs: own(&self.crs, &dataset.crs),
            position_unit: own(&self.position_unit, &dataset.position_unit),
            time_unit: own(&self.time_unit, &dataset.time_unit),
            periodic_box: self
                .periodic_box
                .clone()
                .filter(|_| self.periodic_box != dataset.periodic_box),
            ..*self
        }
    }

    /// Undoes [`Self::relative_to`].
    pub fn completed_by(&self, dataset: &Self) -> Self {
        let text = |step: &Option<String>, dataset: &Option<String>| {
            step.as_ref().or(dataset.as_ref()).filter(|text| !text.is_empty()).cloned()
        };
        Self {
            axes: self.axes.clone().or(dataset.axes.clone()).filter(|axes| !axes.is_empty()),
            metric: text(&self.metric, &dataset.metric),
            scale: self.scale.clone().or(dataset.scale.clone()),
            crs: text(&self.crs, &dataset.crs),
            position_unit: text(&self.position_unit, &dataset.position_unit),
            time_unit: text(&self.time_unit, &dataset.time_unit),
            periodic_box: self.periodic_box.as_ref().or(dataset.periodic_box.as_ref()).cloned(),
            ..*self
        }
    }

    /// The metric in words, with the scale unless all its factors are 1.
    pub fn distances(&self) -> String {
        let metric = self.metric.as_deref().unwrap_or(Metric::Euclidean.name());
        match self.scale.as_ref().filter(|scale| !scale.is_one()) {
            Some(scale) => format!("{metric} with the scale {scale}"),
            None => metric.into(),
        }
    }

    /// The coordinate system and the units, each under its name in messages.
    pub fn texts(&self) -> [(&'static str, Option<&str>); 3] {
        [
            ("coordinate system", self.crs.as_deref()),
            ("position unit", self.position_unit.as_deref()),
            ("time unit", self.time_unit.as_deref()),
        ]
    }
}

/// A simulation's cell, which may be sheared.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub(crate) struct PeriodicBox {
    /// One corner.
    pub origin: Vec<f64>,
    /// The edges from that corner, one per axis.
    pub vectors: Vec<Vec<f64>>,
    /// Whether space repeats along each edge.
    pub periodic: Vec<bool>,
}

impl PeriodicBox {
    /// A box from the origin along the axes, periodic on all of them.
    pub fn upright(sides: &[f64]) -> Self {
        let dims = sides.len();
        let edge =
            |along| (0..dims).map(|axis| if axis == along { sides[axis] } else { 0.0 }).collect();
        Self {
            origin: vec![0.0; dims],
            vectors: (0..dims).map(edge).collect(),
            periodic: vec![true; dims],
        }
    }
}
