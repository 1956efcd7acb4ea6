//! The settings of a ranking: one type for the flags, a job's JSON and the manifest.

use serde::{Deserialize, Serialize};

use super::{Bbox, Error, Importance, Metric, NameList, Result, Scale, StepSlice};

/// Each piece of a step is split among all tiles, so the work grows with the square of their number.
const MAX_TILES: u32 = 4096;
/// So many in a hundred of the source's points have a sample within `max_gap`.
pub(crate) const COVERED_PERCENT: u32 = 99;

/// Everything that decides what a ranking stores. The default keeps every point.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(clap::Args, utoipa::ToSchema))]
#[serde(default)]
#[non_exhaustive]
pub struct Settings {
    /// How to order the points
    #[cfg_attr(
        feature = "server",
        arg(long, value_enum, default_value_t, help_heading = "Ranking")
    )]
    pub method: Method,

    /// Where to place more samples: uniform, coverage, rare:FIELD, entropy[:FIELD,...] or field:FIELD
    #[cfg_attr(
        feature = "server",
        arg(long, value_name = "KIND", default_value_t, help_heading = "Ranking")
    )]
    #[cfg_attr(feature = "server", schema(value_type = String))]
    pub importance: Importance,

    /// Give every neighbourhood of a prefix the local distribution of these fields
    #[cfg_attr(feature = "server", arg(long, value_name = "A,B", help_heading = "Ranking"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balance: Option<NameList>,

    /// The same seed gives the same order
    #[cfg_attr(
        feature = "server",
        arg(long, value_name = "N", default_value_t, help_heading = "Ranking")
    )]
    pub seed: u64,

    /// Keep this many points per step [default: all]
    #[cfg_attr(feature = "server", arg(long, value_name = "N", help_heading = "Ranking"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<u64>,

    /// Keep this share of each step's points, above 0 and up to 1
    #[cfg_attr(feature = "server", arg(long, value_name = "F", help_heading = "Ranking"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fraction: Option<f64>,

    /// Keep the shortest prefix whose error is at most this; a count or fraction caps it
    #[cfg_attr(feature = "server", arg(long, value_name = "E", help_heading = "Ranking"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_error: Option<f64>,

    /// Keep the shortest prefix with a sample within this distance of 99% of the points; a count or
    /// fraction caps it
    #[cfg_attr(feature = "server", arg(long, value_name = "D", help_heading = "Ranking"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_gap: Option<f64>,

    /// The fields whose error counts [default: the balanced fields, and floats but ids and times]
    #[cfg_attr(feature = "server", arg(long, value_name = "A,B", help_heading = "Ranking"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error_fields: Option<NameList>,

    /// Rank each step in this many tiles [default: as many as the memory needs]
    #[cfg_attr(feature = "server", arg(long, value_name = "N", help_heading = "Ranking"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tiles: Option<u32>,

    /// How distances are measured
    #[cfg_attr(
        feature = "server",
        arg(long, value_enum, default_value_t, help_heading = "Distances")
    )]
    #[serde(skip_serializing_if = "Metric::is_auto")]
    pub metric: Metric,

    /// A factor for each axis, for distances only [default: from the axes' units]
    #[cfg_attr(
        feature = "server",
        arg(long, value_name = "A,B[,C]", allow_hyphen_values = true, help_heading = "Distances")
    )]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<Scale>,

    /// Let particles keep their ranks from step to step
    #[cfg_attr(feature = "server", arg(long, help_heading = "Trajectories"))]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub trajectories: bool,

    /// The field that tells particles apart [default: one with a usual name, else the row]
    #[cfg_attr(feature = "server", arg(long, value_name = "FIELD", help_heading = "Trajectories"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,

    /// The share of the ranks that may be exchanged per step, from 0 to 1 [default: 0.05]
    #[cfg_attr(feature = "server", arg(long, value_name = "F", help_heading = "Trajectories"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub swaps: Option<f64>,

    /// The coordinates: columns by name or by number from 0, or one array [default: guessed]
    #[cfg_attr(feature = "server", arg(long, value_name = "A,B[,C]", help_heading = "Reading"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<NameList>,

    /// Cut one table into steps by this column, in ascending order
    #[cfg_attr(feature = "server", arg(long, value_name = "FIELD", help_heading = "Reading"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,

    /// Keep only these fields [default: all]
    #[cfg_attr(feature = "server", arg(long, value_name = "A,B", help_heading = "Reading"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fields: Option<NameList>,

    /// Read only these steps, as a slice in Python: ::10 for every tenth, -5: for the last five
    #[cfg_attr(
        feature = "server",
        arg(
            long,
            value_name = "START:STOP[:STRIDE]",
            allow_hyphen_values = true,
            help_heading = "Reading"
        )
    )]
    #[cfg_attr(feature = "server", schema(value_type = Option<String>))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steps: Option<StepSlice>,

    /// Read only these particle types or groups
    #[cfg_attr(feature = "server", arg(long, value_name = "A,B", help_heading = "Reading"))]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,

    /// Keep only the points in this box: all minima, then all maxima
    #[cfg_attr(
        feature = "server",
        arg(
            long,
            value_name = "MIN..,MAX..",
            allow_hyphen_values = true,
            help_heading = "Reading"
        )
    )]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bbox: Option<Bbox>,

    /// Keep only the points for which this is true, such as "classification = 2 AND z < 430"
    #[cfg_attr(
        feature = "server",
        arg(
            long = "where",
            value_name = "EXPR",
            allow_hyphen_values = true,
            help_heading = "Reading"
        )
    )]
    #[serde(rename = "where", skip_serializing_if = "Option::is_none")]
    pub r#where: Option<String>,

    /// Make one step of all the files, not a step of each
    #[cfg_attr(feature = "server", arg(long, help_heading = "Reading"))]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub merge: bool,

    /// How the step files are compressed
    #[cfg_attr(
        feature = "server",
        arg(long, value_enum, default_value_t, help_heading = "Storing")
    )]
    pub compression: Compression,

    /// How a step is stored
    #[cfg_attr(
        feature = "server",
        arg(long, value_enum, default_value_t, help_heading = "Storing")
    )]
    #[serde(skip_serializing_if = "Layout::is_full")]
    pub layout: Layout,
}

/// How a step is stored.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(clap::ValueEnum, utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Layout {
    /// All rows in rank order, for the fastest streams
    #[default]
    Full,
    /// A fraction of the bytes, for archives and buckets; long prefixes take longer to read
    Compact,
}

impl Layout {
    pub(crate) fn is_full(&self) -> bool {
        *self == Self::Full
    }
}

impl Settings {
    /// Refuses settings that no input could satisfy.
    pub(crate) fn check(&self) -> Result<()> {
        let invalid = |message: &str| Err(Error::Invalid(message.into()));
        if self.count.is_some() && self.fraction.is_some() {
            return invalid("give only one of count and fraction");
        }
        if self.count == Some(0) {
            return invalid("count must be at least 1");
        }
        if self.fraction.is_some_and(|f| !(f > 0.0 && f <= 1.0)) {
            return invalid("fraction must be above 0 and at most 1; for 10%, give 0.1");
        }
        if self.max_error.is_some_and(|error| !(0.0..f64::INFINITY).contains(&error)) {
            return invalid("max_error must be a number that is not negative, such as 0.01");
        }
        if self.max_gap.is_some_and(|gap| !(0.0..f64::INFINITY).contains(&gap)) {
            return invalid("max_gap must be a distance that is not negative, such as 0.5");
        }
        if self.error_fields.as_ref().is_some_and(|names| names.0.is_empty()) {
            return invalid("error_fields must name a field");
        }
        if self.balance.as_ref().is_some_and(|names| names.0.is_empty()) {
            return invalid("balance must name a field");
        }
        if self.balance.is_some() && self.method != Method::Progressive {
            return invalid("only the progressive method balances fields");
        }
        if !self.trajectories && (self.id.is_some() || self.swaps.is_some()) {
            return invalid("id and swaps need trajectories");
        }
        if self.swaps.is_some_and(|swaps| !(0.0..=1.0).contains(&swaps)) {
            return invalid("swaps must be from 0 to 1; for 5%, give 0.05");
        }
        if self.tiles.is_some_and(|tiles| !(1..=MAX_TILES).contains(&tiles)) {
            return invalid(&format!("tiles must be from 1 to {MAX_TILES}"));
        }
        let is_baseline = matches!(self.method, Method::Stratified | Method::Random);
        if is_baseline && self.swaps.is_some_and(|swaps| swaps > 0.0) {
            return invalid("the stratified and random methods make no swaps");
        }
        // A manifest holds the importance as text, and must be able to read that text back.
        self.importance.to_string().parse::<Importance>().map_err(Error::Invalid)?;
        self.check_position()
    }

    pub(crate) fn check_position(&self) -> Result<()> {
        if self.position.as_ref().is_some_and(|names| !matches!(names.0.len(), 1..=3)) {
            return Err(Error::Invalid("position takes 2 or 3 columns, or one array".into()));
        }
        Ok(())
    }

    /// Whether the ranking may look at a field that `fields` does not keep.
    pub(crate) fn may_use_other_fields(&self) -> bool {
        let names_fields = matches!(
            self.importance,
            Importance::Field(_) | Importance::Rare(_) | Importance::Entropy(Some(_))
        );
        names_fields
            || self.r#where.is_some()
            || self.trajectories
            || self.error_fields.is_some()
            || self.balance.is_some()
    }

    /// Refuses the settings that a stored dataset has no use for.
    pub(crate) fn check_for_dataset(&self) -> Result<()> {
        if self.position.is_some() || self.time.is_some() || self.group.is_some() || self.merge {
            let cause = "position, time, group and merge are for files, not for a dataset";
            return Err(Error::Invalid(cause.into()));
        }
        Ok(())
    }

    /// How many of a step's points to keep.
    pub(crate) fn kept_count(&self, points: usize) -> usize {
        let by_fraction = self.fraction.map(|f| ((f * points as f64).round() as u64).max(1));
        let wanted = self.count.or(by_fraction);
        wanted.map_or(points, |count| count.min(points as u64) as usize)
    }
}

/// How the points are ordered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(clap::ValueEnum, utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Method {
    /// Void-and-cluster, level by level: every prefix is evenly spread
    #[default]
    Progressive,
    /// Void-and-cluster as in the paper: one radius, sized for the final count
    Classic,
    /// One random point from each cell of a kd-tree
    Stratified,
    /// A random order
    Random,
}

/// How step files are compressed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(clap::ValueEnum, utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Compression {
    /// Smaller files and answers
    #[default]
    Zstd,
    /// Files that can be read without decoding
    None,
}

/// Where a ranking runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU for large work, if there is one, else the CPU
    #[default]
    Auto,
    /// All cores of the CPU
    Cpu,
    /// Any GPU adapter, a software one too
    Gpu,
}

/// What to do about a dataset that exists already.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum WriteMode {
    /// Fail if the dataset exists.
    #[default]
    Create,
    /// Add steps to the dataset, or create it.
    Append,
    /// Replace the dataset, or create it.
    Replace,
    /// Add the steps that the dataset lacks, or create it.
    Update,
}

impl WriteMode {
    pub fn from_flags(append: bool, replace: bool, update: bool) -> Self {
        match (append, replace, update) {
            (true, _, _) => Self::Append,
            (_, true, _) => Self::Replace,
            (_, _, true) => Self::Update,
            _ => Self::Create,
        }
    }
}
