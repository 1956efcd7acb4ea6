//! Where `--update` keeps what it has learnt of a run's files. These files only save time.

use std::fs;
use std::path::PathBuf;

use super::catalog::Store;
use super::disk::replace_file;
use crate::model::DatasetName;

const SURVEYS_FOLDER: &str = ".bluerank-surveys";

impl Store {
    fn survey_path(&self, name: &DatasetName) -> PathBuf {
        self.root().join(SURVEYS_FOLDER).join(format!("{name}.json"))
    }

    pub(crate) fn saved_survey(&self, name: &DatasetName) -> Option<Vec<u8>> {
        fs::read(self.survey_path(name)).ok()
    }

    /// A failure is passed over, as the next update then only has to look at all files again.
    pub(crate) fn save_survey(&self, name: &DatasetName, bytes: &[u8]) {
        let _ = fs::create_dir(self.root().join(SURVEYS_FOLDER));
        let _ = replace_file(&self.survey_path(name), bytes);
    }

    pub(super) fn delete_survey(&self, name: &DatasetName) {
        if fs::remove_file(self.survey_path(name)).is_ok() {
            // This fails, as it should, unless the folder is empty.
            let _ = fs::remove_dir(self.root().join(SURVEYS_FOLDER));
        }
    }
}
