//! Decides which frames make which steps.
//!
//! Where the files say what they are, the plan follows them. Where they only suggest it, every frame
//! stays a step, and a [`Hint`] says how to get the other result.

mod ends;
mod grouping;
mod hints;
mod name_patterns;
mod origin;
mod readiness;
mod same_time;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::time::Duration;

pub(crate) use self::hints::Hint;
pub(super) use self::hints::hint_of_tiles;
pub(super) use self::origin::origin_of;
pub(super) use self::readiness::Writers;
use super::source_file::{FramePlace, SourceFile};
use crate::formats::io::error::comma_list;
use crate::formats::io::file_state::FileState;
use crate::model::{DatasetName, Error, Result, Settings, StepOrigin};

/// Whether a series' writer may still be at work.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum RunState {
    Finished,
    /// A step that may not be whole yet is left for a later plan.
    Growing,
}

pub(crate) struct Plan {
    /// A name for the dataset, from the names of the inputs.
    pub name: DatasetName,
    /// The files that the inputs stand for, in their natural order.
    pub paths: Vec<PathBuf>,
    /// Those of them that are not read through others.
    pub(super) files: Vec<SourceFile>,
    pub(super) steps: PlannedSteps,
}

#[derive(Default)]
pub(super) struct PlannedSteps {
    pub layout: StepLayout,
    pub list: Vec<PlannedStep>,
    pub warnings: Vec<String>,
    pub hints: Vec<Hint>,
    pub wait: Option<Wait>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum StepLayout {
    /// The plan lists every step.
    #[default]
    Listed,
    /// The only file is a table, whose steps show when it is read.
    OneTable,
    /// The plan's only entry is a table that is merged from its frames, and then split by time.
    MergedTable,
}

#[derive(Clone, Default)]
pub(super) struct PlannedStep {
    /// At least one.
    pub frames: Vec<FramePlace>,
    pub time: Option<f64>,
    /// A folder and a number that identify the step, if more files may come before its first one.
    pub folder_place: Option<(PathBuf, usize)>,
    /// How many frames the steps before it have, if this one has fewer.
    pub expected_frames: Option<usize>,
    /// Whether it has none of the groups that are asked for. Its frame then gives only the columns.
    pub is_empty: bool,
}

/// Why a growing run's next step is not in the plan.
pub(crate) struct Wait {
    pub cause: String,
    /// After this time the step may be taken, even if no file changes.
    pub retry_after: Option<Duration>,
}

pub(super) struct PlanRules<'a> {
    pub settings: &'a Settings,
    /// The value of `--group`, if it chooses among the names that `{group}` matches.
    pub named_groups: Option<&'a str>,
    pub writers: &'a Writers,
}

/// Reads a frame, and adds its particles to its file's facts. Returns false if the frame has turned
/// out to be cut off, and is no longer among the file's frames.
type SketchFrame<'a> = &'a mut dyn FnMut(&mut [SourceFile], FramePlace) -> Result<bool>;

impl Plan {
    /// The time, if there is one, and the origin of each step that is listed.
    pub fn steps(&self) -> Vec<(Option<f64>, StepOrigin)> {
        let listed = self.steps.list.iter().filter(|_| self.steps.layout == StepLayout::Listed);
        listed.map(|step| (step.time, origin_of(step, &self.files))).collect()
    }

    /// Keeps only the steps at these places in the list.
    pub fn keep_steps(&mut self, indices: &[usize]) {
        self.steps.list = indices.iter().map(|&index| self.steps.list[index].clone()).collect();
    }

    pub fn hints(&self) -> &[Hint] {
        &self.steps.hints
    }

    /// The time until the file that changed last no longer counts as just written.
    pub fn time_to_settle(&self) -> Duration {
        let youngest = self.files.iter().flat_map(SourceFile::states).map(FileState::age).min();
        readiness::SETTLING_TIME.saturating_sub(youngest.unwrap_or(Duration::MAX))
    }

    pub fn take_wait(&mut self) -> Option<Wait> {
        self.steps.wait.take()
    }
}

pub(super) fn steps_of(
    files: &mut [SourceFile],
    layout: StepLayout,
    rules: &PlanRules,
    sketch: SketchFrame,
) -> Result<PlannedSteps> {
    check_groups(files, rules)?;
    if layout != StepLayout::Listed {
        let frames = match layout {
            StepLayout::OneTable => vec![FramePlace { file: 0, frame: 0 }],
            _ => grouping::all_frames(files).collect(),
        };
        let list = vec![PlannedStep { frames, ..PlannedStep::default() }];
        let mut steps = PlannedSteps { layout, list, ..PlannedSteps::default() };
        choose_named_groups(&mut steps.list, files, rules);
        return Ok(steps);
    }
    let mut steps = loop {
        // Each turn that fails has found a frame that is cut off.
        let Some(grouped) = grouping::group_frames(files, rules.settings, sketch)? else {
            continue;
        };
        let mut steps = PlannedSteps { list: grouped.steps, ..PlannedSteps::default() };
        same_time::warn_of_repeats(&grouped.repeats, files, &mut steps);
        ends::leave_out_cut_end(&mut steps, &grouped.repeats.replaced, files, rules)?;
        if ends::try_last_step(&steps.list, files, rules, sketch)? {
            break steps;
        }
    };
    if rules.writers.run == RunState::Growing {
        readiness::leave_out_unready(&mut steps, files, rules.writers);
    } else {
        ends::warn_of_unclosed_files(&mut steps, files);
    }
    ends::warn_of_missing_pieces(&mut steps, files);
    steps.hints = hints::hints_for(&steps.list, files, rules.settings);
    choose_named_groups(&mut steps.list, files, rules);
    if let Some(slice) = rules.settings.steps {
        let indices = slice.indices(steps.list.len());
        if indices.is_empty() && rules.writers.run == RunState::Finished {
            return Err(slice.chooses_none(steps.list.len()));
        }
        // A step without a time keeps the index that it has in the whole series.
        let chosen = |index: usize| {
            let step = steps.list[index].clone();
            PlannedStep { time: step.time.or(Some(index as f64)), ..step }
        };
        steps.list = indices.into_iter().map(chosen).collect();
    }
    Ok(steps)
}

/// Refuses a name in `--group` that no file has.
fn check_groups(files: &[SourceFile], rules: &PlanRules) -> Result<()> {
    let readable: Vec<_> = files.iter().filter(|file| !file.frames().is_empty()).collect();
    // A later step of a growing run may bring the group.
    let Some(first) = readable.first().filter(|_| rules.writers.run == RunState::Finished) else {
        return Ok(());
    };
    let mut groups = BTreeSet::new();
    let missing = if let Some(named) = rules.named_groups {
        groups.extend(files.iter().flat_map(|file| &file.labels.group));
        let mut names = named.split(',');
        names.find(|name| !groups.iter().any(|group| is_named(group, name) || *group == named))
    } else {
        groups.extend(readable.iter().flat_map(|file| &file.facts.outline.groups));
        let is_in_none = |name: &&String| {
            readable.iter().all(|file| file.facts.outline.missing_groups.contains(name))
        };
        first.facts.outline.missing_groups.iter().find(is_in_none).map(String::as_str)
    };
    let Some(name) = missing else { return Ok(()) };
    Err(Error::Invalid(format!(
        "{}: there is no group {name:?}; the groups are: {}",
        first.path.display(),
        comma_list(groups)
    )))
}

fn is_named(group: &str, names: &str) -> bool {
    group == names || names.split(',').any(|name| name.trim().eq_ignore_ascii_case(group))
}

fn choose_named_groups(steps: &mut [PlannedStep], files: &[SourceFile], rules: &PlanRules) {
    let Some(names) = rules.named_groups else { return };
    let is_chosen = |place: &FramePlace| {
        files[place.file].labels.group.as_deref().is_some_and(|group| is_named(group, names))
    };
    for step in steps {
        step.is_empty = !step.frames.iter().any(is_chosen);
        if step.is_empty {
            step.frames.truncate(1);
        } else {
            step.frames.retain(is_chosen);
        }
    }
}

impl PlannedStep {
    /// The step in a message.
    fn describe(&self, files: &[SourceFile]) -> String {
        let path = files[self.frames[0].file].path.display();
        match self.time {
            Some(time) => format!("the step at time {time} ({path})"),
            None => format!("the step of {path}"),
        }
    }
}
