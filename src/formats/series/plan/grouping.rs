//! Puts the frames together that the settings, the paths or their stated times make one step.

use std::collections::HashMap;
use std::path::Path;

use super::same_time::{self, Repeats};
use super::{PlannedStep, SketchFrame};
use crate::formats::series::source_file::{FramePlace, SourceFile};
use crate::model::{Result, Settings};

pub(super) struct GroupedFrames {
    pub steps: Vec<PlannedStep>,
    pub repeats: Repeats,
}

/// What the frames of one step have in common. Numbers stand here by their bits.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum StepKey<'a> {
    /// The number in the path, and the frame's number in its file.
    Labelled(u64, usize),
    /// The folder of a table, or none for all that `--merge` joins, and the time it is split by.
    Table(Option<&'a Path>, Option<u64>),
    /// The frames may yet turn out to be repeats of each other.
    StatedTime(u64),
    /// How many frames of the same `{group}` came before.
    InGroup(usize),
    Alone(FramePlace),
}

pub(super) fn all_frames(files: &[SourceFile]) -> impl Iterator<Item = FramePlace> {
    let frames_of = |(file, source): (usize, &SourceFile)| {
        (0..source.frames().len()).map(move |frame| FramePlace { file, frame })
    };
    files.iter().enumerate().flat_map(frames_of)
}

/// `None` if a frame has turned out to be cut off, which changes the files.
pub(super) fn group_frames(
    files: &mut [SourceFile],
    settings: &Settings,
    sketch: SketchFrame,
) -> Result<Option<GroupedFrames>> {
    let (mut steps, is_by_stated_time) = group_by_key(files, settings);
    if !is_by_stated_time || steps.iter().all(|step| step.frames.len() == 1) {
        let is_split_and_joined = |step: &PlannedStep| {
            let file = &files[step.frames[0].file];
            file.facts.is_split && (settings.merge || file.labels.table.is_some())
        };
        let number = |step: &PlannedStep| match is_split_and_joined(step) {
            true => step.time,
            false => files[step.frames[0].file].labels.step,
        };
        if steps.iter().all(|step| number(step).is_some()) {
            steps.sort_by(|a, b| number(a).unwrap_or(0.0).total_cmp(&number(b).unwrap_or(0.0)));
        }
        return Ok(Some(GroupedFrames { steps, repeats: Repeats::default() }));
    }
    let mut are_all_whole = true;
    for &place in steps.iter().filter(|step| step.frames.len() > 1).flat_map(|step| &step.frames) {
        are_all_whole &= place.frame < files[place.file].frames().len() && sketch(files, place)?;
    }
    Ok(are_all_whole.then(|| same_time::resolve(steps, files)))
}

/// The steps in the order of their first frames, and whether only stated times have joined frames.
fn group_by_key(files: &[SourceFile], settings: &Settings) -> (Vec<PlannedStep>, bool) {
    let mut steps: Vec<PlannedStep> = Vec::new();
    let mut indices: HashMap<StepKey, usize> = HashMap::new();
    let mut frames_in_group: HashMap<&str, usize> = HashMap::new();
    // Adding 0 makes one key of 0 and -0.
    let bits = |number: f64| (number + 0.0).to_bits();
    for place in all_frames(files) {
        let file = &files[place.file];
        let stated = place.outline(files).time;
        let split_time = stated.filter(|_| file.facts.is_split).map(bits);
        let labelled = file.labels.step.filter(|_| !settings.merge || settings.time.is_some());
        let key = match (labelled, stated, file.labels.group.as_deref()) {
            _ if settings.merge && split_time.is_some() => StepKey::Table(None, split_time),
            (Some(number), _, _) => StepKey::Labelled(bits(number), place.frame),
            _ if settings.merge => StepKey::Table(None, None),
            _ if file.labels.table.is_some() => {
                StepKey::Table(file.labels.table.as_deref(), split_time)
            }
            (_, Some(time), _) => StepKey::StatedTime(bits(time)),
            (_, _, Some(group)) => {
                StepKey::InGroup(*frames_in_group.entry(group).and_modify(|n| *n += 1).or_default())
            }
            _ => StepKey::Alone(place),
        };
        let index = *indices.entry(key).or_insert(steps.len());
        if index == steps.len() {
            let time = stated.or(labelled.filter(|_| file.frames().len() == 1));
            let folder = file.path.with_file_name("");
            let folder_place = match key {
                StepKey::Table(table, _) => Some((table.map_or(folder, Path::to_owned), 0)),
                StepKey::InGroup(number) => Some((folder, number)),
                _ => None,
            };
            steps.push(PlannedStep { time, folder_place, ..PlannedStep::default() });
        }
        steps[index].frames.push(place);
    }
    let is_plain = |key: &StepKey| matches!(key, StepKey::StatedTime(_) | StepKey::Alone(_));
    (steps, indices.keys().all(is_plain))
}
