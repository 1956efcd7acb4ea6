//! Converts between protobuf messages and the types that HTTP shares. Both use the same names, so
//! JSON carries one into the other.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Value, json};

use super::proto::SubmitJobRequest;
use crate::jobs::JobRequest;
use crate::model::Error;
use crate::server::problem::{ApiResult, Problem};

/// The protobuf message that mirrors a JSON document of the HTTP API.
pub(super) fn message<T: DeserializeOwned>(document: &impl Serialize) -> ApiResult<T> {
    let converted = serde_json::to_value(document).and_then(serde_json::from_value);
    Ok(converted.map_err(|error| Error::Failed(format!("cannot make a message: {error}")))?)
}

/// Reads numbers from lists of any depth. Null is NaN.
pub(super) fn numbers<'de, D: Deserializer<'de>>(lists: D) -> Result<Vec<f64>, D::Error> {
    fn flat(value: &Value) -> Vec<f64> {
        match value {
            Value::Array(items) => items.iter().flat_map(flat).collect(),
            number => vec![number.as_f64().unwrap_or(f64::NAN)],
        }
    }
    Ok(flat(&Value::deserialize(lists)?))
}

/// Reads a text, or a number as its digits.
pub(super) fn text<'de, D: Deserializer<'de>>(value: D) -> Result<String, D::Error> {
    Ok(match Value::deserialize(value)? {
        Value::String(text) => text,
        number => number.to_string(),
    })
}

pub(super) fn job_request(request: SubmitJobRequest) -> ApiResult<JobRequest> {
    let SubmitJobRequest { inputs, name, append, replace, update, settings, .. } = request;
    let settings = settings.unwrap_or_default();
    // JSON would turn a number that is not finite into null, which stands for a setting that was
    // not given.
    if ![settings.fraction, settings.max_error, settings.max_gap, settings.swaps]
        .iter()
        .flatten()
        .all(|n| n.is_finite())
    {
        return Err(Problem::invalid("fraction, max_error, max_gap and swaps must be finite"));
    }
    let mut job = json!({"inputs": inputs, "name": name, "append": append, "replace": replace, "update": update});
    for (key, value) in json!(settings).as_object().into_iter().flatten() {
        match value.as_array().map(Vec::as_slice) {
            // An empty repeated field is not set, and one empty name stands for an empty list.
            Some([]) => {}
            Some([only]) if only == "" => job[key] = json!([]),
            _ => job[key] = value.clone(),
        }
    }
    Ok(JobRequest::from_json(job)?)
}
