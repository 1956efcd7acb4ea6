//! The notes and warnings of a series. Each is logged once, with the number of files or steps that
//! it holds for.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(Default)]
pub(crate) struct SeriesMessages(Mutex<MessageState>);

#[derive(Default)]
struct MessageState {
    /// The texts that have been logged, and the [`kind_of`] each warning of a file among them.
    logged: HashSet<String>,
    /// The warnings that are still being counted, by their kind.
    waiting: HashMap<String, CountedWarning>,
    /// The step that is being read, which is `None` while the files are surveyed.
    step: Option<usize>,
    is_muted: bool,
}

struct CountedWarning {
    /// The place among the waiting warnings.
    order: usize,
    /// The text of the first case, with its file's path.
    text: String,
    steps: HashSet<usize>,
    files: HashSet<PathBuf>,
}

impl SeriesMessages {
    fn state(&self) -> MutexGuard<'_, MessageState> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether a message about this text is due, which it is only once.
    pub fn is_new(&self, text: &str) -> bool {
        let mut state = self.state();
        !state.is_muted && state.logged.insert(text.to_owned())
    }

    /// Logs a guess about a file, unless it has been logged for another file.
    pub fn note(&self, path: &Path, text: &str) {
        if self.is_new(text) {
            tracing::info!("{}", with_path(path, text));
        }
    }

    /// Counts a warning about a file, which [`Self::flush`] logs.
    pub fn warn(&self, path: &Path, text: &str) {
        let kind = kind_of(text);
        let mut state = self.state();
        if state.is_muted || state.logged.contains(&kind) {
            return;
        }
        let order = state.waiting.len();
        let step = state.step;
        let warning = state.waiting.entry(kind).or_insert_with(|| CountedWarning {
            order,
            text: with_path(path, text),
            steps: HashSet::new(),
            files: HashSet::new(),
        });
        warning.steps.extend(step);
        warning.files.insert(path.to_owned());
    }

    /// Logs a warning about the series as a whole at once, unless it has been logged.
    pub fn warn_now(&self, text: &str) {
        if self.is_new(text) {
            tracing::warn!("{}", without_controls(text));
        }
    }

    pub fn set_step(&self, step: Option<usize>) {
        self.state().step = step;
    }

    /// Drops the messages of a look at files that will be read again.
    pub fn muted<T>(&self, look: impl FnOnce() -> T) -> T {
        let was_muted = std::mem::replace(&mut self.state().is_muted, true);
        let result = look();
        self.state().is_muted = was_muted;
        result
    }

    pub fn flush(&self) {
        let mut state = self.state();
        let mut warnings: Vec<_> = state.waiting.drain().collect();
        warnings.sort_by_key(|(_, warning)| warning.order);
        for (kind, CountedWarning { text, steps, files, .. }) in warnings {
            state.logged.insert(kind);
            match (steps.len(), files.len()) {
                (steps @ 2.., _) => tracing::warn!("{text} (likewise in {steps} steps in all)"),
                (_, files @ 2..) => tracing::warn!("{text} (likewise in {files} files in all)"),
                _ => tracing::warn!("{text}"),
            }
        }
    }
}

/// A warning without the numbers that differ from file to file.
fn kind_of(text: &str) -> String {
    let is_number = |word: &str| word.trim_end_matches([',', ';', ':']).parse::<f64>().is_ok();
    text.split(' ').filter(|word| !is_number(word)).collect()
}

fn with_path(path: &Path, text: &str) -> String {
    without_controls(&format!("{}: {text}", path.display()))
}

fn without_controls(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}
