//! Learns what a series' files hold, from their headers and ends as far as that goes, and makes the
//! plan of its steps. It remembers what it has learnt, so another look costs only what has changed.

mod contents;
mod memory;
mod outlines;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use self::contents::ContentReader;
use super::Series;
use super::default_name::default_name;
use super::find::FileFinder;
use super::find::pattern::GROUP_PLACEHOLDER;
use super::plan::{self, Plan, PlanRules, RunState, Writers};
use super::source_file::{FileFacts, SourceFile};
use crate::formats::io::file_state::FileState;
use crate::formats::io::input::SeriesContext;
use crate::formats::io::read_limits::ReadLimits;
use crate::model::{Progress, Result, Settings};

/// Some file systems keep a time of change only to this precision.
const TIME_PRECISION: Duration = Duration::from_secs(2);
/// So many of the files that changed last are expected to change again.
const ACTIVE_FILES: usize = 256;

pub(crate) struct Survey {
    context: Arc<SeriesContext>,
    inputs: Vec<PathBuf>,
    /// The value of `--group`, if it chooses among the names that `{group}` matches.
    named_groups: Option<String>,
    limits: ReadLimits,
    facts: HashMap<PathBuf, FileFacts>,
    /// The folders, and the files that changed last, as the latest plan saw them.
    watched: Vec<(PathBuf, FileState)>,
}

impl Survey {
    /// If there are roots, every file must lie under one of them once its links are followed, also
    /// a file that another file names.
    pub fn new(
        inputs: &[PathBuf],
        settings: &Settings,
        roots: Option<&[PathBuf]>,
        limits: ReadLimits,
    ) -> Result<Self> {
        let mut settings = settings.clone();
        let names_groups = |input: &PathBuf| {
            input.to_string_lossy().contains(GROUP_PLACEHOLDER) && !input.exists()
        };
        let named_groups = settings.group.take_if(|_| inputs.iter().any(names_groups));
        Ok(Self {
            context: SeriesContext::new(&settings, roots)?,
            inputs: inputs.to_vec(),
            named_groups,
            limits,
            facts: HashMap::new(),
            watched: Vec::new(),
        })
    }

    /// Looks at the files as they are now.
    pub fn plan(&mut self, run: RunState, progress: &Progress) -> Result<Plan> {
        self.watched.clear();
        let context = self.context.clone();
        context.messages.set_step(None);
        let known_formats =
            |path: &Path, state| self.facts.get(path).filter(|facts| facts.state == state)?.format;
        let mut finder = FileFinder::new(&context, &known_formats);
        let found = finder.find(&self.inputs)?;
        let folders = finder.folders;
        let paths: Vec<PathBuf> = found.iter().map(|file| file.path.clone()).collect();
        let writers = Writers::new(run);
        let mut files = self.outline_all(found, &writers, progress)?;

        let rules = PlanRules {
            settings: &context.settings,
            named_groups: self.named_groups.as_deref(),
            writers: &writers,
        };
        let mut contents = ContentReader::new(&context, self.limits, &writers, progress);
        let steps = context.messages.muted(|| {
            let layout = contents.list_steps_of_tables(&mut files, run)?;
            if run == RunState::Growing {
                contents.add_checksums(&mut files, &self.facts)?;
            }
            plan::steps_of(&mut files, layout, &rules, &mut |files, place| {
                contents.sketch(files, place)
            })
        });
        if run == RunState::Growing {
            self.facts = files.iter().map(|file| (file.path.clone(), file.facts.clone())).collect();
        }
        let steps = steps?;
        self.watch(folders, &files);
        context.messages.flush();
        for warning in &steps.warnings {
            context.messages.warn_now(warning);
        }
        Ok(Plan { name: default_name(&self.inputs, &paths), paths, files, steps })
    }

    /// The steps of a plan, to be read one after another.
    pub fn series(&self, plan: Plan) -> Series {
        Series::new(plan, &self.context, self.limits)
    }

    /// Logs a warning, unless an earlier look has led to the same one.
    pub fn warn_once(&self, text: &str) {
        self.context.messages.warn_now(text);
    }

    /// Whether a file may have come, or one that changed lately may have changed again. This takes
    /// a few system calls, however many files there are.
    pub fn may_have_changed(&self) -> bool {
        let differs = |(path, state): &(PathBuf, FileState)| {
            FileState::of(path) != *state || state.age() < TIME_PRECISION
        };
        self.watched.is_empty() || self.watched.iter().any(differs)
    }

    fn watch(&mut self, folders: HashMap<PathBuf, FileState>, files: &[SourceFile]) {
        for file in files {
            let paths = [&file.path].into_iter().chain(&file.facts.outline.companions);
            self.watched.extend(paths.cloned().zip(file.states()));
        }
        // A file that is missing counts as the newest, since it is waited for.
        let recency = |state: &FileState| (*state == FileState::default(), state.modified);
        self.watched.sort_by_key(|(_, state)| std::cmp::Reverse(recency(state)));
        let active = ACTIVE_FILES.max(files.iter().filter(|file| file.frames().len() > 1).count());
        self.watched.truncate(active);
        self.watched.extend(folders);
    }
}
