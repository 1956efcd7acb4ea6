//! What the files suggest but do not say, and how the user gets the other result.

use super::PlannedStep;
use super::name_patterns;
use crate::formats::series::particles::lie_apart;
use crate::formats::series::source_file::SourceFile;
use crate::model::Settings;

#[derive(Clone)]
pub(crate) struct Hint {
    /// What was noticed, and what is stored all the same.
    pub doubt: String,
    pub alternatives: Vec<Alternative>,
}

/// A change of the command that gives another result.
#[derive(Clone)]
pub(crate) struct Alternative {
    /// The result, such as "one step of all files".
    pub result: String,
    /// The input to give instead.
    pub input: Option<String>,
    /// A flag to add.
    pub flag: Option<String>,
}

impl Hint {
    /// The first words, which stay the same while a run grows.
    pub fn kind(&self) -> String {
        self.doubt.split(' ').take(3).collect()
    }
}

impl Alternative {
    pub(super) fn with_flag(result: &str, flag: impl Into<String>) -> Self {
        Self { result: result.into(), input: None, flag: Some(flag.into()) }
    }

    pub(super) fn with_input(result: &str, input: String) -> Self {
        Self { result: result.into(), input: Some(input), flag: None }
    }

    pub(super) fn merge() -> Self {
        Self::with_flag("one step of all files", "--merge")
    }
}

pub(super) fn hints_for(
    steps: &[PlannedStep],
    files: &[SourceFile],
    settings: &Settings,
) -> Vec<Hint> {
    if settings.merge {
        return Vec::new();
    }
    let mut hints = Vec::from_iter(hint_of_partitions(files, settings));
    let is_unlabelled = |file: &SourceFile| {
        file.labels.step.is_none() && file.labels.group.is_none() && file.labels.table.is_none()
    };
    if files.iter().all(is_unlabelled) && steps.iter().all(|step| step.frames.len() == 1) {
        let times: Option<Vec<f64>> = steps.iter().map(|step| step.time).collect();
        let has_a_clock = times.is_some_and(|times| times.is_sorted_by(|a, b| a < b));
        if !has_a_clock {
            let footprints: Option<Vec<_>> =
                files.iter().map(|f| f.facts.outline.footprint).collect();
            let paths: Vec<_> = files.iter().map(|file| file.path.to_string_lossy()).collect();
            let of_tiles = footprints.and_then(|footprints| hint_of_tiles(&footprints));
            hints.extend(of_tiles.or_else(|| name_patterns::hint_of_names(&paths)));
        }
    }
    if settings.steps.is_none() {
        hints.extend(hint_of_times(steps, files));
    }
    hints
}

/// A hint if no two of the files' boxes have much in common.
pub(crate) fn hint_of_tiles<const DIMS: usize>(boxes: &[[[f64; DIMS]; 2]]) -> Option<Hint> {
    let is_apart =
        |index: usize| boxes[..index].iter().all(|other| lie_apart(&boxes[index], other));
    (boxes.len() > 1 && (0..boxes.len()).all(is_apart)).then(|| Hint {
        doubt: "the files lie side by side like the tiles of a survey, but each is made a step"
            .into(),
        alternatives: vec![Alternative::merge()],
    })
}

/// A glob over partitions makes a step of each file.
fn hint_of_partitions(files: &[SourceFile], settings: &Settings) -> Option<Hint> {
    let labels = &files.first()?.labels;
    let (key, _) = labels.keys.first()?;
    let is_ungrouped = labels.table.is_none() && labels.step.is_none() && settings.time.is_none();
    (is_ungrouped && files.len() > 1).then(|| Hint {
        doubt: "the files lie in partitions, as those of one table do, but each is made a step"
            .into(),
        alternatives: vec![
            Alternative::merge(),
            Alternative::with_flag("a step for each value of a key", format!("--time={key}")),
        ],
    })
}

fn hint_of_times(steps: &[PlannedStep], files: &[SourceFile]) -> Option<Hint> {
    let times: Vec<f64> = steps.iter().map(|step| step.time).collect::<Option<_>>()?;
    let mut breaks = (1..times.len()).filter(|&index| times[index] <= times[index - 1]);
    let index = breaks.next()?;
    let count = 1 + breaks.count();
    let (before, time) = (times[index - 1], times[index]);
    let path = files[steps[index].frames[0].file].path.display();
    let mut doubt = match time == before {
        true => format!("time stands still at {time} in step {index} ({path})"),
        false => format!("time runs backwards from {before} to {time} in step {index} ({path})"),
    };
    if count > 1 {
        doubt += &format!(", and fails to advance in {count} steps in all");
    }
    doubt += "; the steps are kept in the order of their files";
    let alternatives = if times.iter().all(|&other| other == time) && files.len() > 1 {
        vec![Alternative::merge()]
    } else if times.is_sorted_by(|a, b| a > b) {
        vec![Alternative::with_flag("the reverse order", "--steps=::-1")]
    } else {
        vec![
            Alternative::with_flag("only the steps before it", format!("--steps=:{index}")),
            Alternative::with_flag("only the steps from it on", format!("--steps={index}:")),
        ]
    };
    Some(Hint { doubt, alternatives })
}
