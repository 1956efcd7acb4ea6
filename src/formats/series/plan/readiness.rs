//! Tells which steps of a growing run may still be changing.

use std::cell::OnceCell;
use std::collections::HashSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::ends::{count_before_short_end, describe_missing_pieces};
use super::{PlannedStep, PlannedSteps, RunState, Wait};
use crate::formats::io::file_state::FileState;
use crate::formats::read::InputFormat;
use crate::formats::read::common::outline::FileEnd;
use crate::formats::series::source_file::{FramePlace, SourceFile};

/// A file that has changed within this time may be in the middle of being written.
pub(super) const SETTLING_TIME: Duration = Duration::from_secs(1);
/// A file that can be read, but looks unfinished, is taken as it is once it is this old.
const ABANDONED_AFTER: Duration = Duration::from_secs(60);

/// What is known of the programs that write a run.
pub(crate) struct Writers {
    pub(super) run: RunState,
    open_files: OnceCell<OpenForWriting>,
}

#[derive(Default)]
struct OpenForWriting {
    /// The last components of `paths`, which spare most files the resolving of their links.
    names: HashSet<OsString>,
    paths: HashSet<PathBuf>,
}

impl Writers {
    pub fn new(run: RunState) -> Self {
        Self { run, open_files: OnceCell::new() }
    }

    /// Whether a fault in this file may be gone in a moment.
    pub fn may_be_writing(&self, path: &Path, state: FileState) -> bool {
        self.run == RunState::Growing && (state.age() < SETTLING_TIME || self.holds_open(path))
    }

    /// Whether a writer that has paused may still go on with a file.
    pub fn may_resume(&self, state: FileState) -> bool {
        self.run == RunState::Growing && state.age() < ABANDONED_AFTER
    }

    /// Whether a process that this one can see has the file open for writing.
    fn holds_open(&self, path: &Path) -> bool {
        let open = self.open_files.get_or_init(|| {
            let paths = files_open_for_writing();
            let names = paths.iter().flat_map(|path| path.file_name()).map(Into::into).collect();
            OpenForWriting { names, paths }
        });
        path.file_name().is_some_and(|name| open.names.contains(name))
            && path.canonicalize().is_ok_and(|real| open.paths.contains(&real))
    }
}

/// Linux gives the link of a file descriptor the permissions with which the file was opened.
#[cfg(target_os = "linux")]
fn files_open_for_writing() -> HashSet<PathBuf> {
    let entries = |folder: &Path| folder.read_dir().into_iter().flatten().flatten();
    let descriptors =
        entries("/proc".as_ref()).flat_map(|process| entries(&process.path().join("fd")));
    let writable =
        descriptors.filter(|link| link.metadata().is_ok_and(|m| !m.permissions().readonly()));
    writable.flat_map(|link| link.path().read_link()).collect()
}

#[cfg(not(target_os = "linux"))]
fn files_open_for_writing() -> HashSet<PathBuf> {
    HashSet::new()
}

pub(super) fn leave_out_unready(steps: &mut PlannedSteps, files: &[SourceFile], writers: &Writers) {
    let open_file = |step: &PlannedStep| {
        step.frames.iter().find_map(|place| {
            let file = &files[place.file];
            // A file of several frames stays open for the whole run.
            let is_one_frame = file.frames().len() == 1 && place.outline(files).checksum.is_none();
            let paths = [&file.path].into_iter().chain(&file.facts.outline.companions);
            paths.filter(|_| is_one_frame).find(|path| writers.holds_open(path))
        })
    };
    if let Some((index, path)) =
        steps.list.iter().enumerate().find_map(|(i, step)| Some((i, open_file(step)?)))
    {
        let cause = format!("{} is open for writing", path.display());
        steps.wait = Some(Wait { cause, retry_after: Some(SETTLING_TIME) });
        steps.list.truncate(index);
    }
    while let Some(last) = steps.list.last() {
        let is_first = steps.list.len() == 1;
        let wait = if count_before_short_end(&steps.list) < steps.list.len() {
            Some(Wait { cause: describe_missing_pieces(last, files), retry_after: None })
        } else {
            last.frames.iter().find_map(|&place| wait_for(place, is_first, files, writers))
        };
        if wait.is_none() {
            return;
        }
        steps.wait = wait;
        steps.list.pop();
    }
}

/// Why a frame of the last step cannot be taken yet. Of the first step it is not known how many
/// pieces it has.
fn wait_for(
    place: FramePlace,
    is_first_step: bool,
    files: &[SourceFile],
    writers: &Writers,
) -> Option<Wait> {
    let file = files.get(place.file).filter(|_| place.is_last_of_file(files))?;
    let age = file.states().map(FileState::age).min()?;
    let wait = |cause: &str, patience: Option<Duration>| {
        let cause = format!("{}: {cause}", file.path.display());
        match patience {
            Some(patience) => Some(Wait { cause, retry_after: Some(patience.checked_sub(age)?) }),
            None => Some(Wait { cause, retry_after: None }),
        }
    };
    let earlier_file = place.file.checked_sub(1).map(|before| &files[before]);
    let unfinished = match (file.end(), file.frames()) {
        // The next frame has begun.
        (FileEnd::CutOff { .. }, _) => return None,
        // A file of several frames stays open for the whole run.
        (FileEnd::Unclosed, [_]) => wait("its writer has not closed it", Some(ABANDONED_AFTER)),
        // A snapshot that lacks some of its parts, or a frame that lacks some of its arrays.
        (FileEnd::Unfinished(cause), _) if file.facts.format == Some(InputFormat::Hdf5) => {
            wait(cause, None)
        }
        (FileEnd::Unfinished(cause), _)
            if earlier_file.is_none_or(|other| other.end() != file.end()) =>
        {
            wait(cause, Some(ABANDONED_AFTER))
        }
        (FileEnd::Unmarked, [earlier @ .., before, last])
            if file.facts.is_split && last.rows < before.rows =>
        {
            let is_regular = earlier.iter().all(|frame| frame.rows == before.rows);
            let cause = "its last step has fewer rows than the step before";
            wait(cause, Some(ABANDONED_AFTER))
                .filter(|_| is_regular || writers.holds_open(&file.path))
        }
        _ => None,
    };
    // The header of such a frame counts its rows.
    let is_counted = place.outline(files).start.is_some() && !is_first_step;
    unfinished
        .or_else(|| wait("it has only just changed", Some(SETTLING_TIME)).filter(|_| !is_counted))
}
