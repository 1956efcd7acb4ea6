//! A query as a JSON object, which is the ticket of Arrow Flight.

use serde_json::Value;

use super::{Query, QuerySteps, parse_whole_number};
use crate::model::{Error, NameList, Result};

impl Query {
    /// Reads an object of `dataset`, `step` or `first_step` and `last_step`, and the parameters.
    pub fn from_ticket(json: &[u8]) -> Result<Self> {
        let example = r#"a ticket is JSON, such as {"dataset": "scan", "step": 0, "to": 1000}"#;
        let invalid = |cause: String| Error::Invalid(format!("{example}: {cause}"));
        let mut object: serde_json::Map<String, Value> =
            serde_json::from_slice(json).map_err(|error| invalid(error.to_string()))?;
        object.retain(|key, value| !(value.is_null() || (key == "format" && value == "arrow")));
        let Some(Value::String(dataset)) = object.remove("dataset") else {
            return Err(invalid("the dataset's name is missing".into()));
        };
        let steps = match object.remove("step") {
            Some(step) => {
                QuerySteps::One(parse_whole_number("step", &parameter_text(&step))? as usize)
            }
            None if object.keys().any(|key| key.ends_with("_step")) => QuerySteps::ALL,
            None => QuerySteps::One(0),
        };
        let mut query = Self::new(dataset.parse()?, steps);
        for (name, value) in &object {
            query.set(name, &parameter_text(value))?;
        }
        Ok(query)
    }
}

/// Spells a JSON value as a URL would.
fn parameter_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(items) => NameList(items.iter().map(parameter_text).collect()).to_string(),
        // Python writes 1e6 as 1000000.0.
        Value::Number(number) if number.is_f64() => number.as_f64().unwrap_or(0.0).to_string(),
        other => other.to_string(),
    }
}
