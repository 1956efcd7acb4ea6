//! What a transaction remembers of a step whose files are written.

use serde::{Deserialize, Serialize};

use crate::model::{SpaceMetadata, StepInfo};
use crate::store::checksum::Checksum;
use crate::store::format::CellsLink;

/// A step whose files wait for the commit. Its index in the dataset is not known before then, so
/// its files are named by its *number* in the transaction.
///
/// Job folders hold this as JSON, so the names of the fields must stay.
#[derive(Serialize, Deserialize)]
pub(super) struct StagedStep {
    /// Without the fields and curves, but for the error of all kept points. They are in the record's
    /// file alone, so that a long series does not fill the memory.
    pub info: StepInfo,
    pub time: Option<f64>,
    pub metadata: SpaceMetadata,
    /// The checksum of the step's record.
    pub record: Checksum,
    /// The checksum of the step's rows before compression.
    pub content: Checksum,
    #[serde(default)]
    pub cells: Option<CellsLink>,
}

/// The name of one of a staged step's files.
pub(super) fn staged_file_name(number: usize, extension: &str) -> String {
    format!("{number}.{extension}")
}
