//! Reads and outlines the files of one step, through lists that may lead to other lists.

use std::collections::HashSet;
use std::path::PathBuf;

use super::list::{FileList, ListedFile, listed_files};
use super::xml;
use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::file_names::ending;
use crate::formats::io::input::InputFile;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::groups::GroupChoice;
use crate::formats::read::common::listed::{is_present, with_listed_file};
use crate::formats::read::common::outline::{FileEnd, FileOutline};
use crate::formats::read::common::reader::FrameReader;
use crate::formats::read::common::reconcile::PartReconciler;
use crate::model::Progress;

/// A series lists blocks, which list parallel files, which list pieces. Deeper nesting is taken for
/// a cycle.
const MAX_NESTING: usize = 3;
const SEVERAL_STEPS: &str = "it is listed as one step, but holds several";

/// Opens the reader of a listed file, or returns `None` for a VTK XML file or another list, which
/// this module reads itself to count the nesting. The caller supplies the function because only
/// the caller knows all formats.
pub(crate) type OpenListed = fn(&InputFile) -> ReadResult<Option<Box<dyn FrameReader>>>;

/// Reads a VTK XML file: its own points, or those of the files that it lists.
pub(crate) fn read_xml(
    input: &InputFile,
    open_listed: OpenListed,
    progress: &Progress,
) -> ReadResult<PointFrame> {
    ListWalk::new(open_listed).read_xml(input, progress)
}

pub(crate) fn outline_xml(input: &InputFile, open_listed: OpenListed) -> ReadResult<FileOutline> {
    let (time, end) = ListWalk::new(open_listed).outline_xml(input, true)?;
    Ok(FileOutline::of_times([time], end))
}

/// The files that these entries stand for, directly or through other lists, as far as they are
/// there. Only files that are named like lists are opened, since a run may have many thousands.
pub(super) fn files_under(list: &InputFile, entries: &[ListedFile]) -> Vec<PathBuf> {
    let mut files = Vec::new();
    let mut lists_seen = HashSet::new();
    let mut waiting: Vec<_> = entries.iter().map(|entry| list.sibling_path(&entry.file)).collect();
    while let Some(path) = waiting.pop() {
        if !is_present(list, &path) {
            continue;
        }
        let ending = ending(&path);
        let is_list = ending.starts_with("pv")
            || ["vtm", "vtmb", "vtpd", "vtpc", "series", "xml"].contains(&&*ending);
        // A list that cannot be read is passed over here; outlining it reports the error.
        if is_list
            && lists_seen.insert(path.canonicalize().ok())
            && let Ok(inner) = list.context.open(&path)
        {
            waiting.extend(listed_files(&inner).unwrap_or_default());
        }
        files.push(path);
    }
    files
}

/// What is passed down while one list leads to another.
#[derive(Clone, Copy)]
pub(super) struct ListWalk {
    open_listed: OpenListed,
    /// How many lists lie above the current file.
    depth: usize,
}

impl ListWalk {
    pub fn new(open_listed: OpenListed) -> Self {
        Self { open_listed, depth: 0 }
    }

    /// Visits each file of one step once.
    fn each_file<T>(
        self,
        list: &InputFile,
        entries: &[ListedFile],
        mut visit: impl FnMut(Self, &InputFile, &ListedFile) -> ReadResult<T>,
    ) -> ReadResult<Vec<T>> {
        if self.depth > MAX_NESTING {
            bail!("the files list one another in a circle");
        }
        if entries.is_empty() {
            bail!("it lists no files");
        }
        let below = Self { depth: self.depth + 1, ..self };
        let mut seen = HashSet::new();
        let mut results = Vec::new();
        for entry in entries {
            results.extend(with_listed_file(list, &list.sibling_path(&entry.file), |file| {
                // A restarted run lists a step again.
                let is_new = seen.insert(file.path.canonicalize()?);
                is_new.then(|| visit(below, file, entry)).transpose()
            })?);
        }
        Ok(results)
    }

    /// Reads the files of one step, and joins their rows. The time is the first that one states.
    pub fn read(
        self,
        list: &InputFile,
        entries: &[ListedFile],
        groups: &GroupChoice,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let mut reconciler = PartReconciler::default();
        let pieces = self.each_file(list, entries, |below, file, entry| {
            let mut frame = below.read_file(file, progress)?;
            frame.check()?;
            groups.label(&mut frame, &entry.group)?;
            reconciler.admit(&mut frame, file)?;
            Ok(frame)
        })?;
        let time = pieces.iter().find_map(|piece| piece.time);
        Ok(PointFrame { time, ..reconciler.join(pieces)? })
    }

    fn read_file(self, file: &InputFile, progress: &Progress) -> ReadResult<PointFrame> {
        let Some(mut reader) = (self.open_listed)(file)? else {
            return self.read_xml(file, progress);
        };
        let first = reader.next_frame(progress)?.ok_or("the file holds no steps")?;
        if reader.next_frame(progress)?.is_some() {
            bail!("{SEVERAL_STEPS}");
        }
        Ok(first)
    }

    fn read_xml(self, file: &InputFile, progress: &Progress) -> ReadResult<PointFrame> {
        match xml::read(file, progress)? {
            Some(frame) => Ok(frame),
            None => {
                let entries = FileList::read(file)?.into_whole()?;
                self.read(file, &entries, &GroupChoice::default(), progress)
            }
        }
    }

    /// The time that [`Self::read`] gives, if it is needed, and the least sure of the files' ends.
    pub fn outline(
        self,
        list: &InputFile,
        entries: &[ListedFile],
        needs_time: bool,
    ) -> ReadResult<(Option<f64>, FileEnd)> {
        let mut time = None;
        let ends = self.each_file(list, entries, |below, file, _| {
            let (own_time, end) = below.outline_file(file, needs_time && time.is_none())?;
            time = time.or(own_time);
            Ok(match end {
                FileEnd::Unfinished(why) => {
                    FileEnd::Unfinished(format!("{}: {why}", file.path.display()))
                }
                end => end,
            })
        })?;
        let doubt = |end: &FileEnd| match end {
            FileEnd::Whole => 0,
            FileEnd::Unchecked => 1,
            FileEnd::Unmarked | FileEnd::Unclosed => 2,
            FileEnd::Unfinished(_) | FileEnd::CutOff { .. } => 3,
        };
        Ok((time, ends.into_iter().max_by_key(doubt).unwrap_or_default()))
    }

    fn outline_file(
        self,
        file: &InputFile,
        needs_time: bool,
    ) -> ReadResult<(Option<f64>, FileEnd)> {
        let Some(mut reader) = (self.open_listed)(file)? else {
            return self.outline_xml(file, needs_time);
        };
        let FileOutline { frames, end, .. } = reader.outline(&[])?;
        match (&frames[..], end) {
            (_, FileEnd::CutOff { cause, .. }) => Err(ReadError::CutOff(cause)),
            ([frame], end) => Ok((frame.time, end)),
            ([], _) => bail!("the file holds no steps"),
            _ => bail!("{SEVERAL_STEPS}"),
        }
    }

    fn outline_xml(self, file: &InputFile, needs_time: bool) -> ReadResult<(Option<f64>, FileEnd)> {
        match xml::outline(file, needs_time)? {
            Some(outline) => Ok(outline),
            None => self.outline(file, &FileList::read(file)?.into_whole()?, needs_time),
        }
    }
}
