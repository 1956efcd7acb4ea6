//! Asks each file's reader for its outline, and drops the files that are read through others.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::Survey;
use crate::formats::io::error::{ReadError, ReadResult};
use crate::formats::io::file_state::FileState;
use crate::formats::read::InputFormat;
use crate::formats::read::common::outline::{FileEnd, FileOutline};
use crate::formats::series::find::FoundFile;
use crate::formats::series::plan::Writers;
use crate::formats::series::source_file::{FileFacts, SourceFile};
use crate::model::{Progress, Result};

const MAX_HEADER_BYTES: u64 = 1 << 16;

impl Survey {
    pub(super) fn outline_all(
        &self,
        found: Vec<FoundFile>,
        writers: &Writers,
        progress: &Progress,
    ) -> Result<Vec<SourceFile>> {
        let mut files: Vec<SourceFile> = Vec::new();
        let mut companions: HashSet<PathBuf> = HashSet::new();
        let is_among = |companions: &HashSet<PathBuf>, path: &Path| {
            !companions.is_empty() && companions.contains(&real_path(path))
        };
        for file in found {
            progress.check()?;
            if is_among(&companions, &file.path) {
                continue;
            }
            let facts = match self.facts.get(&file.path).filter(|facts| still_hold(facts, &file)) {
                Some(facts) => facts.clone(),
                None => self.learn(&file, writers)?,
            };
            if !facts.outline.companions.is_empty() {
                let own = real_path(&file.path);
                let named = facts.outline.companions.iter().map(|path| real_path(path));
                companions.extend(named.filter(|path| *path != own));
            }
            files.push(SourceFile { path: file.path, labels: file.labels, facts });
        }
        // A virtual file may come after its parts.
        files.retain(|file| !is_among(&companions, &file.path));
        Ok(files)
    }

    fn learn(&self, file: &FoundFile, writers: &Writers) -> Result<FileFacts> {
        let earlier = self.facts.get(&file.path).filter(|earlier| !earlier.is_split);
        let grown = earlier.filter(|earlier| earlier.state.length < file.state.length);
        let mut facts =
            FileFacts { state: file.state, format: file.format.clone().ok(), ..Default::default() };
        match self.outline(file, grown) {
            Ok(outline) => facts.outline = outline,
            Err(ReadError::CutOff(cause)) => facts.cut_at(0, cause),
            Err(ReadError::BadFile(cause))
                if writers.may_be_writing(&file.path, file.state)
                    || self.is_cut_in_first_row(file) =>
            {
                facts.cut_at(0, cause);
            }
            Err(error) => return Err(error.in_file(&file.path)),
        }
        for frame in &mut facts.outline.frames {
            frame.time = frame.time.filter(|time| time.is_finite());
        }
        facts.companion_states =
            facts.outline.companions.iter().map(|p| FileState::of(p)).collect();
        if let Some(earlier) = earlier {
            let checksum =
                |facts: &FileFacts, frame: usize| facts.outline.frames.get(frame)?.checksum;
            let mut particles = earlier.particles.clone();
            particles.retain(|&frame, _| {
                checksum(&facts, frame).is_some_and(|now| Some(now) == checksum(earlier, frame))
            });
            facts.particles = particles;
        }
        Ok(facts)
    }

    /// Whether a text table ends within its first two lines, from which its header is made out.
    fn is_cut_in_first_row(&self, file: &FoundFile) -> bool {
        let length = file.state.length;
        let read = || self.context.open(&file.path).ok()?.bytes.read_at(0, length).ok();
        let is_short_table = file.format == Ok(InputFormat::Table) && length < MAX_HEADER_BYTES;
        let text = is_short_table.then(read).flatten().unwrap_or_default();
        text.last().is_some_and(|&last| last != b'\n')
            && memchr::memchr_iter(b'\n', &text).count() < 2
    }

    /// `earlier` is what was known of the file before it grew.
    fn outline(&self, file: &FoundFile, earlier: Option<&FileFacts>) -> ReadResult<FileOutline> {
        let format = file.format.clone().map_err(ReadError::CutOff)?;
        let input = self.context.open(&file.path)?;
        self.context.quota.reset(self.limits);
        format.open(&input)?.outline(earlier.map_or(&[], |facts| &facts.outline.frames))
    }
}

/// A file that is not whole may be waiting for other files, which its outline does not name.
fn still_hold(facts: &FileFacts, file: &FoundFile) -> bool {
    let companions = facts.outline.companions.iter().map(|path| FileState::of(path));
    let is_whole = !matches!(facts.outline.end, FileEnd::CutOff { .. } | FileEnd::Unfinished(_));
    let stands_alone = facts.outline.frames.first().is_some_and(|frame| frame.start.is_some());
    facts.state == file.state
        && (is_whole || stands_alone)
        && companions.eq(facts.companion_states.iter().copied())
}

fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}
