//! A job as clients ask for it and see it.

use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::{PartialSchema, ToSchema};

use crate::expression::Expression;
use crate::model::{Bbox, DatasetName, Error, NameList, Result, Scale, Settings, WriteMode};
use crate::pipeline::TaskInput;

/// The inputs of a ranking, and any flag of `bluerank rank` that describes its result.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct JobRequest {
    /// Files, folders and globs under a `--sources` root, `upload:...`, or one `dataset:NAME`.
    #[schema(min_items = 1)]
    pub inputs: Vec<String>,
    /// The dataset to write. The default comes from the input's name.
    #[serde(default)]
    pub name: Option<String>,
    /// Add steps to the dataset if it exists.
    #[serde(default)]
    pub append: bool,
    /// Take the dataset's place if it exists.
    #[serde(default)]
    pub replace: bool,
    /// Add only the steps that the dataset lacks, with the settings that it has.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub update: bool,
    #[serde(flatten)]
    pub settings: Settings,
}

impl JobRequest {
    /// Reads and checks a request. A list may also be given as its flag spells it, by commas.
    pub fn from_json(json: Value) -> Result<Self> {
        let Value::Object(given) = json else {
            return Err(invalid(r#"a job is an object, such as {"inputs": ["scan.laz"]}"#));
        };
        let known = Self::keys();
        let mut object = Map::new();
        for (key, value) in given.into_iter().filter(|(_, value)| !value.is_null()) {
            if !known.contains(&key) {
                let known = known.join(", ");
                return Err(invalid(format!("a job has no key {key:?}; the keys are: {known}")));
            }
            let value = Self::read_key(&key, value)?;
            object.insert(key, value);
        }
        let request: Self = serde_json::from_value(object.into()).map_err(invalid)?;
        request.settings.check()?;
        Expression::check_setting(&request.settings)?;
        request.name()?;
        match request {
            Self { append: true, replace: true, .. } => {
                Err(invalid("give only one of append and replace"))
            }
            Self { update: true, .. } if request.append || request.replace => {
                Err(invalid("update cannot go with append or replace"))
            }
            _ if request.inputs.is_empty() => Err(invalid("give at least one input")),
            _ => Ok(request),
        }
    }

    /// Checks one key's value by itself, so that an error can name the key.
    fn read_key(key: &str, value: Value) -> Result<Value> {
        let read = |value: &Value| {
            let mut alone = json!({"inputs": []});
            alone[key] = value.clone();
            serde_json::from_value::<Self>(alone).map(drop)
        };
        let Err(error) = read(&value) else { return Ok(value) };
        let coerced = Self::coerce(key, value).filter(|value| read(value).is_ok());
        coerced.ok_or_else(|| invalid(format!("{key}: {error}")))
    }

    /// Converts a value that lacks the type of its key, such as a list that is given as text.
    fn coerce(key: &str, value: Value) -> Option<Value> {
        Some(match (key, value) {
            ("inputs", Value::String(text)) => json!([text]),
            ("group", Value::Array(groups)) => {
                let names: Option<Vec<_>> = groups.iter().map(Value::as_str).collect();
                json!(names?.join(","))
            }
            ("bbox", Value::String(text)) => json!(text.parse::<Bbox>().ok()?),
            ("scale", Value::String(text)) => json!(text.parse::<Scale>().ok()?),
            (_, Value::String(text)) => json!(text.parse::<NameList>().ok()?),
            ("position", Value::Array(columns)) => {
                let name = |column: Value| column.as_u64().map_or(column, |n| n.to_string().into());
                columns.into_iter().map(name).collect()
            }
            // Python writes 1e6 as 1000000.0.
            (_, Value::Number(number)) => json!(number.as_f64()?.to_string().parse::<u64>().ok()?),
            _ => return None,
        })
    }

    fn keys() -> Vec<String> {
        let settings = json!(Settings::schema());
        let settings = settings["properties"].as_object().into_iter().flat_map(Map::keys).cloned();
        ["inputs", "name", "append", "replace", "update"]
            .map(String::from)
            .into_iter()
            .chain(settings)
            .collect()
    }

    pub(super) fn name(&self) -> Result<Option<DatasetName>> {
        self.name.as_deref().map(str::parse).transpose()
    }

    /// The inputs as they were given.
    pub(super) fn input(&self) -> Result<TaskInput> {
        TaskInput::parse(self.inputs.iter().map(Into::into).collect())
    }

    pub(super) fn mode(&self) -> WriteMode {
        WriteMode::from_flags(self.append, self.replace, self.update)
    }
}

fn invalid(cause: impl ToString) -> Error {
    Error::Invalid(cause.to_string())
}

/// A ranking that the server does by itself.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub(crate) struct Job {
    pub id: String,
    pub state: JobState,
    /// From 0 to 1.
    pub progress: f64,
    /// The dataset that it writes.
    pub dataset: String,
    /// Why it failed.
    pub error: Option<String>,
    pub inputs: Vec<String>,
    /// In seconds since 1970.
    pub submitted: f64,
    /// In seconds since 1970.
    pub ended: Option<f64>,
    /// How often it was started.
    pub attempts: u32,
    /// How many steps of an earlier attempt were not ranked again.
    pub reused_steps: usize,
    /// What `bluerank rank` would have printed beside its result: guesses and warnings.
    pub notes: Vec<String>,
}

/// The start of a note that is a warning.
pub(super) const WARNING_PREFIX: &str = "warning: ";

impl Job {
    /// Logs a note at its level, after the words `context`.
    pub fn log_note(context: &str, note: &str) {
        match note.strip_prefix(WARNING_PREFIX) {
            Some(warning) => tracing::warn!("{context}{warning}"),
            None => tracing::info!("{context}{note}"),
        }
    }

    pub(super) fn queued(id: &str, dataset: &DatasetName, request: &JobRequest) -> Self {
        Self {
            id: id.to_owned(),
            state: JobState::Queued,
            progress: 0.0,
            dataset: dataset.to_string(),
            error: None,
            inputs: request.inputs.clone(),
            submitted: unix_time(),
            ended: None,
            attempts: 0,
            reused_steps: 0,
            notes: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum JobState {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

impl JobState {
    pub const ALL: [Self; 5] =
        [Self::Queued, Self::Running, Self::Succeeded, Self::Failed, Self::Cancelled];

    pub fn has_ended(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }

    pub fn name(self) -> &'static str {
        ["queued", "running", "succeeded", "failed", "cancelled"][self as usize]
    }
}

/// In seconds since 1970, to the millisecond.
pub(super) fn unix_time() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as f64 / 1000.0
}
