//! What holds for all pieces of a step.

use serde::{Deserialize, Serialize};

use super::first_source::FirstSource;
use crate::metric::Distances;
use crate::model::{NameList, Points, Result, SpaceMetadata, column, find_name};

#[derive(Serialize, Deserialize)]
pub(in crate::pipeline) struct StepHeader {
    pub time: Option<f64>,
    pub metadata: SpaceMetadata,
    /// They are settled once all pieces are read.
    pub distances: Distances,
    pub kept_fields: KeptFields,
    /// If the step's rows are a stored sample, the source that they stand for.
    pub first_source: Option<Box<FirstSource>>,
}

/// The fields that are stored, by their exact names in the source. `None` stands for all.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::pipeline) struct KeptFields(Option<Vec<String>>);

impl KeptFields {
    pub fn all() -> Self {
        Self(None)
    }

    /// Looks up the fields that `--fields` names. With `must_exist`, a name that is neither a
    /// field's nor the position's is an error.
    pub fn find(points: &Points, wanted: &NameList, must_exist: bool) -> Result<Self> {
        let is_position =
            |name: &str| find_name([column::POSITION, "x", "y", "z"].into_iter(), name).is_some();
        let mut names = Vec::new();
        for name in &wanted.0 {
            match points.field(name) {
                Ok((field, _)) => names.push(field.name().clone()),
                Err(error) if must_exist && !is_position(name) => return Err(error),
                Err(_) => {}
            }
        }
        Ok(Self(Some(names)))
    }

    pub fn contains(&self, name: &str) -> bool {
        self.0.as_ref().is_none_or(|names| names.iter().any(|kept| kept == name))
    }
}
