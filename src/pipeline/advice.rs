//! Warnings about a task as a whole: the commands that hints suggest, and what `--append` repeats.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde_json::Value;

use super::task::{RankTask, TaskInput};
use crate::bucket;
use crate::formats::Hint;
use crate::model::{DatasetName, Result, Settings, StepOrigin};
use crate::store::Dataset;

/// More inputs than this, which a shell has expanded, are not spelled out again.
const MAX_INPUTS_SHOWN: usize = 12;

/// A hint as a warning, with a whole command for each of the other results.
pub(super) fn describe_hint(hint: &Hint, task: &RankTask, name: &DatasetName) -> String {
    let paths = match &task.input {
        TaskInput::Paths(paths) => &paths[..],
        TaskInput::Dataset(_) => &[],
    };
    let input_word = |path: &std::path::Path| {
        shell_word(&bucket::url_of_copy(path).as_deref().unwrap_or(path).to_string_lossy())
    };
    let mut text = hint.doubt.clone();
    for alternative in &hint.alternatives {
        let mut words = vec!["bluerank rank".to_owned()];
        match &alternative.input {
            Some(input) => words.push(input_word(input.as_ref())),
            None if paths.len() > MAX_INPUTS_SHOWN => words.push("INPUT...".into()),
            None => words.extend(paths.iter().map(|path| input_word(path))),
        }
        words.extend(alternative.flag.as_deref().map(shell_word));
        words.extend(flags_of(&task.settings).into_values());
        words.push(format!("--name {name} --replace"));
        words.extend(task.store_flag.iter().map(|store| format!("--store {}", input_word(store))));
        text += &format!("; for {}, run `{}`", alternative.result, words.join(" "));
    }
    text
}

/// The flag of each setting that is not at its default, by the setting's name.
fn flags_of(settings: &Settings) -> BTreeMap<String, String> {
    fn text_of(value: &Value) -> String {
        match value {
            Value::String(text) => text.clone(),
            Value::Array(items) => Vec::from_iter(items.iter().map(text_of)).join(","),
            other => other.to_string(),
        }
    }
    let defaults = serde_json::json!(Settings::default());
    let given = serde_json::json!(settings);
    let changed =
        given.as_object().into_iter().flatten().filter(|(key, value)| defaults[key] != **value);
    let flag = |(key, value): (&String, &Value)| {
        let name = format!("--{}", key.replace('_', "-"));
        let flag =
            if *value == true { name } else { shell_word(&format!("{name}={}", text_of(value))) };
        (key.clone(), flag)
    };
    changed.map(flag).collect()
}

/// A word that a POSIX shell passes on as it is.
fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "-_./:,=+@%".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// Says in which flags `given` differs from a dataset's settings, apart from `--steps`. A flag that
/// is only left out counts if `counts_omitted`.
pub(super) fn describe_differences(
    given: &Settings,
    stored: &Settings,
    counts_omitted: bool,
) -> Option<String> {
    let (given, stored) = (flags_of(given), flags_of(stored));
    let keys: BTreeSet<_> =
        given.keys().chain(stored.keys()).filter(|key| *key != "steps").collect();
    let difference = |key: &String| match (given.get(key), stored.get(key)) {
        (Some(given), Some(stored)) => (given != stored).then(|| format!("{stored}, not {given}")),
        (Some(given), None) => Some(format!("no {given}")),
        (None, stored) => stored.filter(|_| counts_omitted).cloned(),
    };
    let differences: Vec<String> = keys.into_iter().filter_map(difference).collect();
    (!differences.is_empty()).then(|| differences.join("; "))
}

/// Counts the appended steps that a dataset has already.
#[derive(Default)]
pub(super) struct AppendedRepeats {
    stored_contents: HashSet<String>,
    stored_times: HashSet<u64>,
    repeated_files: usize,
    repeated_times: Vec<f64>,
}

impl AppendedRepeats {
    pub fn new(dataset: &Dataset) -> Result<Self> {
        let mut repeats = Self::default();
        for (time, origin) in dataset.origins()? {
            repeats.stored_times.insert(time.to_bits());
            repeats.stored_contents.extend(origin.map(identity));
        }
        Ok(repeats)
    }

    pub fn add_step(&mut self, time: Option<f64>, origin: Option<&StepOrigin>) {
        if origin.is_some_and(|origin| self.stored_contents.contains(&identity(origin.clone()))) {
            self.repeated_files += 1;
        } else {
            self.repeated_times
                .extend(time.filter(|time| self.stored_times.contains(&time.to_bits())));
        }
    }

    pub fn warn(&self, name: &DatasetName) {
        let way_out = "--update adds only the steps that a dataset lacks";
        if self.repeated_files > 0 {
            let count = self.repeated_files;
            tracing::warn!(
                "{name} had {count} of the new steps already, from the same file, and has them twice now; {way_out}"
            );
        }
        if let Some(first) = self.repeated_times.first() {
            let count = self.repeated_times.len();
            tracing::warn!(
                "{name} had the time of {count} of the new steps already, first {first}, and has it twice now; {way_out}"
            );
        }
    }
}

/// A file that is written anew for each step has the same place, but another content.
fn identity(origin: StepOrigin) -> String {
    origin.content.unwrap_or(origin.folder + &origin.frame)
}
