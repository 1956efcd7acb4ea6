//! The reader of a file that lists other files. The entries that have the same time make one step.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;

use super::list::{FileList, ListedFile};
use super::listed::{ListWalk, OpenListed, files_under};
use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::groups::GroupChoice;
use crate::formats::read::common::outline::{FileEnd, FileOutline, FrameOutline};
use crate::formats::read::common::reader::FrameReader;
use crate::model::Progress;

pub(crate) struct CollectionReader {
    input: InputFile,
    walk: ListWalk,
    groups: Vec<String>,
    choice: GroupChoice,
    /// The entries of each step, of all groups.
    steps: Vec<Vec<ListedFile>>,
    /// What shows that the list itself ends early.
    cut_off: Option<String>,
    steps_done: usize,
}

impl CollectionReader {
    pub fn open(input: &InputFile, open_listed: OpenListed) -> ReadResult<Self> {
        let FileList { mut entries, cut_off } = FileList::read(input)?;
        let mut groups: Vec<String> = entries.iter().map(|entry| entry.group.clone()).collect();
        groups.retain(|group| !group.is_empty());
        groups.sort();
        groups.dedup();
        // Without `--group`, the blocks are taken for pieces of one dataset, and get no label.
        let choice = match input.settings().group {
            Some(_) => GroupChoice::of(&groups, input.settings(), |_| None),
            None => GroupChoice::default(),
        };
        entries.sort_by(|a, b| a.time.unwrap_or(0.0).total_cmp(&b.time.unwrap_or(0.0)));
        let steps = entries.chunk_by(|a, b| a.time == b.time).map(Vec::from).collect();
        let walk = ListWalk::new(open_listed);
        Ok(Self { input: input.clone(), walk, groups, choice, steps, cut_off, steps_done: 0 })
    }

    /// The entries of a step that `--group` keeps.
    fn chosen_entries(&self, step: &[ListedFile]) -> Vec<ListedFile> {
        let takes_all = self.input.settings().group.is_none();
        let is_chosen =
            |entry: &&ListedFile| takes_all || self.choice.chosen.contains(&entry.group);
        step.iter().filter(is_chosen).cloned().collect()
    }

    /// The time of a step, and how its files end.
    fn outline_step(&self, index: usize) -> ReadResult<(Option<f64>, FileEnd)> {
        let step = &self.steps[index];
        if let Some(cause) = &self.cut_off
            && index + 1 == self.steps.len()
            && index > 0
            && step.len() < self.steps[index - 1].len()
        {
            bail!(CutOff: "{cause}");
        }
        let chosen = self.chosen_entries(step);
        let entries = if chosen.is_empty() { step } else { &chosen };
        let (time, end) = self.walk.outline(&self.input, entries, step[0].time.is_none())?;
        Ok((step[0].time.or(time), end))
    }

    /// A step's frame without its time. The checksum changes whenever one of the files does.
    fn describe_files(step: &[ListedFile], files: &[PathBuf]) -> FrameOutline {
        let mut hasher = DefaultHasher::new();
        step[0].time.map(f64::to_bits).hash(&mut hasher);
        step.iter().for_each(|entry| entry.file.hash(&mut hasher));
        let mut bytes = 0;
        for path in files {
            let Ok(file) = path.metadata() else { continue };
            (path.file_name(), file.len(), file.modified().ok()).hash(&mut hasher);
            bytes += file.len();
        }
        FrameOutline { bytes: Some(bytes), checksum: Some(hasher.finish()), ..Default::default() }
    }
}

impl FrameReader for CollectionReader {
    fn next_piece(&mut self, _: ReadLimits, progress: &Progress) -> ReadResult<Option<PointFrame>> {
        let index = self.steps_done;
        let Some(step) = self.steps.get(index) else { return Ok(None) };
        self.steps_done += 1;
        if let Some(cause) = self.cut_off.as_ref().filter(|_| self.steps.len() == 1) {
            self.input.warn(&format!("{cause}, so its only step may lack files"));
        }
        let entries = self.chosen_entries(step);
        if entries.is_empty() {
            return Ok(Some(PointFrame {
                time: self.outline_step(index)?.0,
                ..PointFrame::empty()
            }));
        }
        let frame = self.walk.read(&self.input, &entries, &self.choice, progress)?;
        Ok(Some(PointFrame { time: step[0].time.or(frame.time), ..frame }))
    }

    fn outline(&mut self, known: &[FrameOutline]) -> ReadResult<FileOutline> {
        let known: HashMap<_, _> = known.iter().map(|frame| (frame.checksum, frame.time)).collect();
        let mut outline = FileOutline {
            groups: self.groups.clone(),
            missing_groups: self.choice.missing.clone(),
            ..FileOutline::of_times([], FileEnd::Whole)
        };
        for (index, step) in self.steps.iter().enumerate() {
            let files = files_under(&self.input, step);
            let mut frame = Self::describe_files(step, &files);
            outline.companions.extend(files);
            let is_last = index + 1 == self.steps.len();
            let found = match known.get(&frame.checksum) {
                Some(&time) if !is_last => Ok((time, FileEnd::Whole)),
                _ => self.outline_step(index),
            };
            match found {
                Ok(found) => (frame.time, outline.end) = found,
                Err(ReadError::CutOff(cause)) if is_last => {
                    outline.end = FileEnd::CutOff { cause, time: step[0].time };
                    break;
                }
                Err(ReadError::CutOff(cause)) => return Err(ReadError::BadFile(cause)),
                Err(error) => return Err(error),
            }
            outline.frames.push(frame);
        }
        outline.end = match (outline.end, self.cut_off.clone()) {
            (end @ (FileEnd::CutOff { .. } | FileEnd::Unfinished(_)), _) | (end, None) => end,
            // With no step before it, nothing tells whether a step has all its entries.
            (_, Some(cause)) if self.steps.len() == 1 => FileEnd::Unfinished(cause),
            (_, Some(cause)) => FileEnd::CutOff { cause, time: None },
        };
        outline.companions.retain(|path| *path != self.input.path);
        outline.companions.sort();
        outline.companions.dedup();
        Ok(outline)
    }

    fn seek(&mut self, index: usize, _: &FrameOutline) -> ReadResult<()> {
        self.steps_done = index;
        Ok(())
    }

    fn frame_count(&self) -> Option<usize> {
        Some(self.steps.len())
    }

    fn groups(&self) -> Vec<String> {
        self.groups.clone()
    }
}
