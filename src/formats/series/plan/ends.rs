//! A series' end that is not whole. It is left out, while the same damage elsewhere is an error.

use std::collections::HashSet;

use super::{PlanRules, PlannedStep, PlannedSteps, RunState, SketchFrame, Wait};
use crate::formats::read::InputFormat;
use crate::formats::read::common::outline::FileEnd;
use crate::formats::series::source_file::{FramePlace, SourceFile};
use crate::model::{Error, Result};

/// Where in the series a frame that is cut off belongs.
enum CutPlace {
    /// No whole step follows. The steps from this index on go with the frame.
    End(usize),
    /// At this index, with whole steps after it.
    Within(usize),
    /// A restart has written the frame again.
    Repeated,
}

/// `replaced` are the frames that a restart has repeated.
pub(super) fn leave_out_cut_end(
    steps: &mut PlannedSteps,
    replaced: &[FramePlace],
    files: &[SourceFile],
    rules: &PlanRules,
) -> Result<()> {
    mark_missing_pieces(&mut steps.list, files, rules);
    let restarted: HashSet<usize> = replaced.iter().map(|place| place.file).collect();
    let is_growing = rules.writers.run == RunState::Growing;
    let mut kept = steps.list.len();
    let mut left_out = Vec::new();
    for (index, file) in files.iter().enumerate() {
        let FileEnd::CutOff { cause, time } = file.end() else { continue };
        let end = match place_of_cut(index, *time, &steps.list, files) {
            _ if rules.settings.merge && !file.facts.is_split => Some(0),
            CutPlace::End(end) => Some(end),
            CutPlace::Repeated => None,
            CutPlace::Within(_) if restarted.contains(&index) => None,
            CutPlace::Within(end) if rules.writers.may_be_writing(&file.path, file.facts.state) => {
                Some(end)
            }
            CutPlace::Within(_) => return Err(Error::input(&file.path, cause)),
        };
        if end == Some(0) && !is_growing {
            return Err(Error::input(&file.path, cause));
        }
        kept = kept.min(end.unwrap_or(kept));
        let frame =
            time.map_or("its last frame".into(), |time| format!("the frame at time {time}"));
        let path = file.path.display();
        if is_growing && end.is_some() {
            let cause = format!("{path}: {frame} is not whole yet ({cause})");
            steps.wait.get_or_insert(Wait { cause, retry_after: None });
        } else {
            left_out.push(format!("{path}: {frame} is cut off, and is left out ({cause})"));
        }
    }
    if let Some(mut warning) = left_out.first().cloned() {
        if left_out.len() > 1 {
            warning += &format!("; likewise in {} files in all", left_out.len());
        }
        if let Some(step) = steps.list.get(kept).filter(|_| !is_growing) {
            warning += &format!("; so are the other pieces from {} on", step.describe(files));
        }
        steps.warnings.push(warning);
    }
    steps.list.truncate(kept);
    Ok(())
}

fn place_of_cut(
    file: usize,
    time: Option<f64>,
    steps: &[PlannedStep],
    files: &[SourceFile],
) -> CutPlace {
    let whole = count_before_short_end(steps);
    let labels = &files[file].labels;
    let labels_of = |step: &PlannedStep| &files[step.frames[0].file].labels;
    let first = |is_wanted: &dyn Fn(&PlannedStep) -> bool| steps.iter().position(is_wanted);
    let is_stated = |step: &PlannedStep| time.is_some() && step.time == time;
    // The step of which the frame is a piece.
    let own_step = match (labels.step, &labels.table) {
        (Some(_), _) if files[file].frames().is_empty() => {
            first(&|step| labels_of(step).step == labels.step)
        }
        (_, Some(_)) => first(&|step| labels_of(step).table == labels.table),
        _ => steps
            .iter()
            .rposition(is_stated)
            .filter(|&index| !steps[index].frames.iter().any(|f| f.file == file)),
    };
    if let Some(index) = own_step {
        let is_complete = index > 0 && steps[index].expected_frames.is_none();
        return match index + 1 >= whole {
            _ if is_complete && labels.step.is_none() && labels.table.is_none() => {
                CutPlace::Repeated
            }
            true => CutPlace::End(index.min(whole)),
            false => CutPlace::Within(index),
        };
    }
    let last_own =
        steps.iter().rposition(|step| step.frames.iter().any(|frame| frame.file == file));
    let is_after_all =
        |time: f64| steps[..whole].iter().all(|step| step.time.is_some_and(|t| t < time));
    let index = match last_own {
        _ if time.is_some_and(is_after_all) => None,
        Some(index) => Some(index + 1),
        None if labels.step.is_none() && is_short_only_at_end(steps) => None,
        None if labels.step.is_some() => first(&|step| labels_of(step).step > labels.step),
        None => first(&|step| step.frames.iter().any(|frame| frame.file > file)),
    };
    index.filter(|&index| index < whole).map_or(CutPlace::End(whole), CutPlace::Within)
}

/// Whether the last steps lack pieces, and no others do. A piece that is too short to state its time
/// then belongs to those.
fn is_short_only_at_end(steps: &[PlannedStep]) -> bool {
    let (whole, short) = steps.split_at(count_before_short_end(steps));
    !short.is_empty() && whole.iter().all(|step| step.frames.len() == whole[0].frames.len())
}

/// The number of steps before those at the end that lack pieces.
pub(super) fn count_before_short_end(steps: &[PlannedStep]) -> usize {
    steps.iter().rposition(|step| step.expected_frames.is_none()).map_or(0, |last| last + 1)
}

/// Marks the steps that have fewer pieces than the steps before them. A run that goes on with as
/// much data in fewer pieces has been restarted with fewer processes, and lacks nothing.
fn mark_missing_pieces(steps: &mut [PlannedStep], files: &[SourceFile], rules: &PlanRules) {
    let size = |step: &PlannedStep| step.frames.iter().map(|f| f.size(files) as f64).sum::<f64>();
    let mut last_whole = 0;
    for index in 1..steps.len() {
        let (step, whole) = (&steps[index], &steps[last_whole]);
        let labels = &files[step.frames[0].file].labels;
        let expected = whole.frames.len();
        let is_table = rules.settings.merge || labels.table.is_some() || !labels.keys.is_empty();
        let goes_on_so = steps.get(index + 1).is_some_and(|next| {
            let has_all_data = size(step) >= size(whole) * (1.0 - 0.5 / expected as f64);
            labels.group.is_some() || next.frames.len() == step.frames.len() && has_all_data
        });
        if step.frames.len() < expected && !is_table && !goes_on_so {
            steps[index].expected_frames = Some(expected);
        } else {
            last_whole = index;
        }
    }
}

pub(super) fn warn_of_missing_pieces(steps: &mut PlannedSteps, files: &[SourceFile]) {
    let lacks_pieces = |step: &&PlannedStep| {
        step.expected_frames.is_some() && files[step.frames[0].file].labels.group.is_none()
    };
    let mut short = steps.list.iter().filter(lacks_pieces);
    if let Some(step) = short.next() {
        let more = match short.count() {
            0 => String::new(),
            more => format!(" (likewise {} steps in all)", more + 1),
        };
        steps
            .warnings
            .push(format!("{}; it is stored as it is{more}", describe_missing_pieces(step, files)));
    }
    let times_differ = |step: &&PlannedStep| {
        let is_labelled = files[step.frames[0].file].labels.step.is_some();
        let time = |frame: &FramePlace| frame.outline(files).time;
        is_labelled && step.frames.iter().any(|frame| time(frame) != time(&step.frames[0]))
    };
    if let Some(step) = steps.list.iter().find(times_differ) {
        steps
            .warnings
            .push(format!("the pieces of {} state different times", step.describe(files)));
    }
}

/// Warns of the VTK and HDF5 files that can be read although their writers have not closed them. The
/// readers of the other formats, and of snapshots that lack parts, warn of such ends themselves.
pub(super) fn warn_of_unclosed_files(steps: &mut PlannedSteps, files: &[SourceFile]) {
    let mut unclosed = files.iter().filter_map(|file| match (file.facts.format?, file.end()) {
        (InputFormat::VtkXml | InputFormat::Hdf5, FileEnd::Unfinished(cause)) => {
            file.facts.outline.companions.is_empty().then_some((file.path.display(), &**cause))
        }
        (_, FileEnd::Unclosed) => Some((file.path.display(), "its writer has not closed it")),
        _ => None,
    });
    if let Some((path, cause)) = unclosed.next() {
        let more = match unclosed.count() {
            0 => String::new(),
            more => format!(" (likewise {} files in all)", more + 1),
        };
        steps.warnings.push(format!("{path}: {cause}, so it may lack some of its data{more}"));
    }
}

pub(super) fn describe_missing_pieces(step: &PlannedStep, files: &[SourceFile]) -> String {
    format!(
        "{} has only {} of the {} pieces that the steps before it have",
        step.describe(files),
        step.frames.len(),
        step.expected_frames.unwrap_or_default()
    )
}

/// Reads those files of the last step whose ends do not show whether they are whole. Returns false
/// if one has turned out to be cut off.
pub(super) fn try_last_step(
    steps: &[PlannedStep],
    files: &mut [SourceFile],
    rules: &PlanRules,
    sketch: SketchFrame,
) -> Result<bool> {
    let is_worth_it = steps.len() > 1 || rules.writers.run == RunState::Growing;
    let mut are_all_whole = true;
    for &place in steps.last().filter(|_| is_worth_it).iter().flat_map(|step| &step.frames) {
        let file = &files[place.file];
        let is_table = matches!(file.facts.format, Some(InputFormat::Table | InputFormat::Arrow));
        let is_unchecked = match file.end() {
            FileEnd::Unchecked => true,
            FileEnd::Unfinished(_) => is_table,
            _ => false,
        };
        if is_unchecked && file.frames().len() == 1 {
            are_all_whole &= match sketch(files, place) {
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                // Reading reports any other fault, and in the first file that has it.
                is_whole => is_whole.unwrap_or(true),
            };
            let facts = &mut files[place.file].facts;
            let has_no_rows = facts.particles.get(&0).is_some_and(|sketch| sketch.count == 0);
            if let (FileEnd::Unfinished(cause), true) = (&facts.outline.end, has_no_rows) {
                facts.cut_at(0, cause.clone());
                are_all_whole = false;
            }
        }
    }
    Ok(are_all_whole)
}
