//! Which input a stored step came from.

use serde::{Deserialize, Serialize};

/// Lets a later run tell whether it has a step already, and whether the step's files have changed.
/// All parts are hashes, so a manifest reveals no path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StepOrigin {
    /// Identifies the folder of the step's first file.
    pub folder: String,
    /// Identifies that file's name, and the frame's number in it.
    pub frame: String,
    /// Identifies what all the step's frames held. It is absent where that would have taken a
    /// second reading.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub content: Option<String>,
}
