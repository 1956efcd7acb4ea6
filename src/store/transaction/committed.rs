//! What a commit returns. The curves of a long series may be larger than the memory, so they wait
//! in a temporary file, and are read one step at a time.

use std::cell::RefCell;
use std::fs;
use std::io::{Read, Seek, Write};
use std::ops::Deref;
use std::path::{Path, PathBuf};

use serde::ser::{Error as _, SerializeMap, SerializeSeq};
use serde::{Serialize, Serializer};
use tempfile::SpooledTempFile;

use crate::model::{DatasetInfo, Error, Result, StepInfo};
use crate::store::format::{self, StepRecord};

/// Records of up to this many bytes in all need no file.
const MAX_BYTES_IN_MEMORY: usize = 4 << 20;

/// A copy of the new steps' records, one after the other. The records in the store would not do,
/// since another writer may delete them as soon as the commit is over.
pub(super) struct NewRecords {
    file: RefCell<SpooledTempFile>,
    lengths: Vec<usize>,
    /// The file's folder, for messages.
    folder: PathBuf,
}

impl NewRecords {
    pub fn copy(paths: impl Iterator<Item = PathBuf>, folder: &Path) -> Result<Self> {
        let mut file = SpooledTempFile::new_in(MAX_BYTES_IN_MEMORY, folder);
        let mut lengths = Vec::new();
        for path in paths {
            let record = fs::read(&path).map_err(Error::io("read", &path))?;
            file.write_all(&record).map_err(Error::io("spill to", folder))?;
            lengths.push(record.len());
        }
        Ok(Self { file: file.into(), lengths, folder: folder.to_owned() })
    }

    fn read(&self) -> Result<impl Iterator<Item = Result<StepRecord>>> {
        let mut file = self.file.borrow_mut();
        file.rewind().map_err(Error::io("read from", &self.folder))?;
        Ok(self.lengths.iter().map(move |&length| {
            let mut record = vec![0; length];
            file.read_exact(&mut record).map_err(Error::io("read from", &self.folder))?;
            format::parse_json(&record, &self.folder)
        }))
    }
}

/// A dataset after a commit. It dereferences to its description without curves. As JSON, and from
/// [`Self::into_description`], the new steps have their curves.
pub(crate) struct CommittedDataset {
    info: DatasetInfo,
    new_records: NewRecords,
}

impl CommittedDataset {
    pub(super) fn new(info: DatasetInfo, new_records: NewRecords) -> Self {
        Self { info, new_records }
    }

    pub fn into_description(self) -> Result<DatasetInfo> {
        let steps = self.steps_with_curves()?.collect::<Result<_>>()?;
        Ok(DatasetInfo { steps, ..self.info })
    }

    fn steps_with_curves(&self) -> Result<impl Iterator<Item = Result<StepInfo>>> {
        let steps = &self.info.steps;
        let (old, new) = steps.split_at(steps.len().saturating_sub(self.new_records.lengths.len()));
        let new = new.iter().zip(self.new_records.read()?).map(|(step, record)| {
            let StepRecord { error_curve, importance_scale, .. } = record?;
            Ok(StepInfo { error_curve, importance_scale, ..step.clone() })
        });
        Ok(old.iter().cloned().map(Ok).chain(new))
    }
}

/// A dataset whose steps were all committed earlier.
impl From<DatasetInfo> for CommittedDataset {
    fn from(info: DatasetInfo) -> Self {
        let file = SpooledTempFile::new(MAX_BYTES_IN_MEMORY).into();
        Self::new(info, NewRecords { file, lengths: Vec::new(), folder: PathBuf::new() })
    }
}

impl Deref for CommittedDataset {
    type Target = DatasetInfo;

    fn deref(&self) -> &DatasetInfo {
        &self.info
    }
}

impl Serialize for CommittedDataset {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let without_steps = DatasetInfo { steps: Vec::new(), ..self.info.clone() };
        let json = serde_json::to_value(without_steps).map_err(S::Error::custom)?;
        let mut map = serializer.serialize_map(None)?;
        for (key, value) in json.as_object().into_iter().flatten() {
            match key.as_str() {
                "steps" => map.serialize_entry(key, &StepsWithCurves(self))?,
                _ => map.serialize_entry(key, value)?,
            }
        }
        map.end()
    }
}

struct StepsWithCurves<'a>(&'a CommittedDataset);

impl Serialize for StepsWithCurves<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(None)?;
        for step in self.0.steps_with_curves().map_err(S::Error::custom)? {
            list.serialize_element(&step.map_err(S::Error::custom)?)?;
        }
        list.end()
    }
}
