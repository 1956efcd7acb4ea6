//! A whole step that a worker ranks and encodes: its way there, and back into the transaction.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::model::{Backend, Error, Progress, Result, Settings, WriteMode};
use crate::pipeline::report::StageSeconds;
use crate::pipeline::scratch::{ScratchFiles, ScratchKey};
use crate::pipeline::step::{StepHeader, StepPiece, StepSink, rank_whole_step};
use crate::rank::Ranker;
use crate::store::{DetachedStep, Store, Transaction};

/// Rows and files are cut into scratch items of about this size.
const PART_BYTES: u64 = 8 << 20;

/// All that a worker needs to know of a step whose rows are in the scratch files.
#[derive(Serialize, Deserialize)]
pub(super) struct StepTask {
    settings: Settings,
    header: StepHeader,
    skipped_points: u64,
    pieces: usize,
}

/// What a worker reports of the step whose files it has put in the scratch files.
#[derive(Serialize, Deserialize)]
struct StepTaskResult {
    handover: DetachedStep,
    parts_by_file: Vec<usize>,
}

impl StepTask {
    /// Writes a step's rows to the scratch files, and returns the task that ranks them.
    pub fn write(
        scratch: &dyn ScratchFiles,
        step: StepPiece,
        header: StepHeader,
        settings: &Settings,
    ) -> Result<Self> {
        let wanted_pieces = step.bytes().div_ceil(PART_BYTES);
        let pieces = scratch.write_source_rows(0, &step.to_stored()?, wanted_pieces)?;
        Ok(Self { settings: settings.clone(), header, skipped_points: step.skipped_points, pieces })
    }

    /// Stages the step in a temporary store, and copies its files to the scratch files. Returns the
    /// back end that has ranked it.
    pub fn run(
        self,
        scratch: &dyn ScratchFiles,
        backend: Backend,
        progress: &Progress,
    ) -> Result<Backend> {
        let folder = tempfile::tempdir().map_err(Error::io("write to", &std::env::temp_dir()))?;
        let store = Store::open(folder.path())?;
        let mut sink = StepSink {
            transaction: store.begin(&"step".parse()?, WriteMode::Create, &self.settings)?,
            settings: &self.settings,
            tracker: None,
            seconds: StageSeconds::default(),
        };
        let mut ranker = Ranker::new(backend)?;
        let rows = scratch.read_source_rows(self.pieces)?;
        let step =
            StepPiece { skipped_points: self.skipped_points, ..StepPiece::from_stored(&rows)? };
        rank_whole_step(step, self.header, &mut ranker, &mut sink, progress)?;

        let (handover, paths) = sink.transaction.hand_over()?;
        let mut parts_by_file = Vec::new();
        for (file, path) in paths.iter().enumerate() {
            parts_by_file.push(copy_to_scratch(path, file, scratch)?);
        }
        scratch.write_json(ScratchKey::StagedStep, &StepTaskResult { handover, parts_by_file })?;
        Ok(ranker.backend())
    }
}

/// Returns in how many parts the file is written.
fn copy_to_scratch(path: &Path, file: usize, scratch: &dyn ScratchFiles) -> Result<usize> {
    let source = File::open(path).map_err(Error::io("open", path))?;
    let mut part = 0;
    let mut bytes = Vec::new();
    while (&source).take(PART_BYTES).read_to_end(&mut bytes).map_err(Error::io("read", path))? > 0 {
        scratch.write(ScratchKey::StagedFile { file, part }, &bytes)?;
        bytes.clear();
        part += 1;
    }
    Ok(part)
}

/// Stages the step of a finished [`StepTask`] as the transaction's next.
pub(super) fn adopt_staged_step(
    scratch: &dyn ScratchFiles,
    transaction: &mut Transaction,
    progress: &Progress,
) -> Result<()> {
    let StepTaskResult { handover, parts_by_file } = scratch.read_json(ScratchKey::StagedStep)?;
    transaction.adopt(handover, |file, path| {
        let mut target = File::create(path).map_err(Error::io("create", path))?;
        for part in 0..parts_by_file[file] {
            progress.check()?;
            let bytes = scratch.read_list(ScratchKey::StagedFile { file, part })?;
            target.write_all(&bytes).map_err(Error::io("write", path))?;
        }
        Ok(())
    })
}
