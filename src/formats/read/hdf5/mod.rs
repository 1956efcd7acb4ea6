//! HDF5: the layouts that particle codes write, and any other layout through the paths of its
//! datasets.

mod attributes;
mod dataset;
mod filters;
mod gadget;
mod generic;
mod group;
mod h5md;
mod layout;
mod openpmd;
mod openpmd_records;
mod point_sources;
mod slice;
mod snapshot_files;
mod storage;
mod types;
mod units;
mod virtual_datasets;
mod vtkhdf;

use self::group::{Hdf5Group, is_open_for_writing};
use self::layout::{Hdf5Layout, LayoutMatch, StepPart};
use super::common::frame::PointFrame;
use super::common::groups::GroupChoice;
use super::common::listed::with_listed_file;
use super::common::merge::{FrameMerger, PartSource};
use super::common::outline::{FileEnd, FileOutline, FrameOutline};
use super::common::reader::FrameReader;
use crate::formats::io::error::{ReadResult, catch_decoder_panic};
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::model::Progress;

pub(super) const MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

/// Whether the HDF5 signature follows a user block, whose size is a power of two from 512 on.
pub(super) fn has_signature(file: &FileSlice) -> bool {
    let mut places = (9..63).map(|power| 1 << power).take_while(|&place| place < file.len());
    places.any(|place| file.read_at(place, 8).is_ok_and(|bytes| bytes == MAGIC))
}

pub(super) fn open(input: &InputFile) -> ReadResult<Box<dyn FrameReader>> {
    catch_decoder_panic(|| {
        let root = Hdf5Group::root(input)?;
        let (layout, groups) = find_layout(&root, input)?;
        if groups.chosen.len() > 1 && input.settings().group.is_none() {
            input.note(&format!(
                "reading the groups {} together; --group picks some",
                groups.chosen.join(", ")
            ));
        }
        let step = StepParts { input: input.clone(), layout, groups, index: 0, parts_done: 0 };
        Ok(Box::new(Hdf5Reader { root, step, merger: FrameMerger::default() }) as _)
    })
}

/// The file's layout, and the groups to read. A path in `--position` or `--group`
/// overrides the known conventions.
fn find_layout(
    root: &Hdf5Group,
    input: &InputFile,
) -> ReadResult<(Box<dyn Hdf5Layout>, GroupChoice)> {
    let settings = input.settings();
    let by_path = settings.position.as_ref().is_some_and(|names| names.0[0].contains('/'));
    let finders: [fn(&Hdf5Group) -> LayoutMatch; 4] =
        [vtkhdf::find, openpmd::find, h5md::find, gadget::find];
    for find in finders.into_iter().filter(|_| !by_path) {
        let Some(layout) = find(root)? else { continue };
        let groups = layout.choose(input);
        if groups.chosen.is_empty() && point_sources::names_an_object(root) {
            break;
        }
        return Ok((layout, groups));
    }
    let layout = generic::find(root)?;
    let groups = layout.choose(input);
    Ok((layout, groups))
}

/// The parts of the step that is being read.
struct StepParts {
    input: InputFile,
    layout: Box<dyn Hdf5Layout>,
    groups: GroupChoice,
    /// The index of the step.
    index: usize,
    /// How many parts have been read.
    parts_done: usize,
}

impl PartSource for StepParts {
    fn input(&self) -> &InputFile {
        &self.input
    }

    fn next_part(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let files = self.layout.file_count();
        let Some(group) = self.groups.chosen.get(self.parts_done / files) else { return Ok(None) };
        let part = StepPart { step: self.index, group, file: self.parts_done % files };
        let mut frame = catch_decoder_panic(|| self.layout.read_part(part, limits, progress))?;
        self.groups.label(&mut frame, group)?;
        if !frame.continues {
            self.parts_done += 1;
        }
        Ok(Some(frame))
    }

    fn skip_part(&mut self) -> ReadResult<()> {
        self.layout.abandon_part();
        self.parts_done += 1;
        Ok(())
    }

    fn rewind(&mut self) -> ReadResult<()> {
        self.layout.abandon_part();
        self.parts_done = 0;
        Ok(())
    }
}

struct Hdf5Reader {
    root: Hdf5Group,
    step: StepParts,
    merger: FrameMerger,
}

impl FrameReader for Hdf5Reader {
    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let Self { step, merger, .. } = self;
        if step.index >= step.layout.step_count() {
            return Ok(None);
        }
        let frame = match step.groups.chosen.len() * step.layout.file_count() {
            0 => Some(PointFrame { metadata: step.layout.metadata(), ..PointFrame::empty() }),
            1 => step.next_part(limits, progress)?,
            _ => merger.next_piece(step, limits, progress)?,
        };
        let time = catch_decoder_panic(|| step.layout.time(step.index))?;
        let frame = PointFrame { time, ..frame.unwrap_or_default() };
        if !frame.continues {
            step.index += 1;
            step.parts_done = 0;
        }
        Ok(Some(frame))
    }

    fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
        let StepParts { input, layout, groups, .. } = &self.step;
        catch_decoder_panic(|| {
            let end = match layout.end()? {
                FileEnd::Whole if is_open_for_writing(input)? => FileEnd::Unclosed,
                end => end,
            };
            for source in self.root.file.source_files() {
                with_listed_file(input, &source, |file| Hdf5Group::root(file).map(drop))?;
            }
            let mut companions = [layout.companion_files(), self.root.file.source_files()].concat();
            companions.sort();
            companions.dedup();
            let whole = layout.step_count() - usize::from(matches!(end, FileEnd::CutOff { .. }));
            // Even a step without particles takes some memory here.
            input.budget().count_expansion(whole as u64, size_of::<FrameOutline>())?;
            let frame = |step| {
                let (time, iteration) =
                    (layout.time(step)?.filter(|time| time.is_finite()), layout.iteration(step));
                Ok(FrameOutline { time, iteration, ..FrameOutline::default() })
            };
            Ok(FileOutline {
                frames: (0..whole).map(frame).collect::<ReadResult<_>>()?,
                end,
                companions,
                groups: layout.groups(),
                missing_groups: groups.missing.clone(),
                ..FileOutline::default()
            })
        })
    }

    fn seek(&mut self, index: usize, _: &FrameOutline) -> ReadResult<()> {
        self.merger = FrameMerger::default();
        self.step.index = index;
        self.step.rewind()
    }

    fn frame_count(&self) -> Option<usize> {
        Some(self.step.layout.step_count())
    }

    fn layout(&self) -> Option<&'static str> {
        Some(self.step.layout.name())
    }

    fn groups(&self) -> Vec<String> {
        self.step.layout.groups()
    }
}
