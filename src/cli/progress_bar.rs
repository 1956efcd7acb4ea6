//! A progress bar for long work, and Ctrl-C as a request to stop it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

use crate::model::{Progress, Result, Stage};

const REDRAW_INTERVAL: Duration = Duration::from_millis(50);
/// Quicker work gets no bar.
const SHOW_AFTER: Duration = Duration::from_millis(300);
const BAR_LENGTH: u64 = 1000;

/// Runs `work` under a progress bar. A first SIGINT or SIGTERM cancels the work, so that it cleans
/// up, and a second ends the process. `verb` labels the stage between reading and writing.
///
/// Afterwards both signals are ignored until something else registers for them, so whatever may
/// take long belongs in `work`.
pub(super) fn with_progress_bar<T>(
    verb: &str,
    work: impl FnOnce(&Arc<Progress>) -> Result<T>,
) -> Result<T> {
    let progress = &Arc::<Progress>::default();
    let interrupted = &Arc::new(AtomicBool::new(false));
    let handlers = [SIGINT, SIGTERM].map(|signal| {
        [
            flag::register_conditional_default(signal, interrupted.clone()),
            flag::register(signal, interrupted.clone()),
        ]
    });
    let outcome = std::thread::scope(|scope| {
        // The bar's thread ends when `_working` is dropped.
        let (_working, done) = mpsc::channel::<()>();
        scope.spawn(move || {
            let start = Instant::now();
            let bar = new_bar();
            while done.recv_timeout(REDRAW_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
                if interrupted.load(Ordering::Relaxed) {
                    progress.cancel();
                }
                if start.elapsed() > SHOW_AFTER {
                    redraw(&bar, progress, verb);
                }
            }
            bar.finish_and_clear();
        });
        work(progress)
    });
    for handler in handlers.into_iter().flatten().flatten() {
        low_level::unregister(handler);
    }
    outcome
}

/// The bar is drawn only where standard error is a terminal.
fn new_bar() -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:24} {wide_bar} {percent:>3}% {elapsed}");
    ProgressBar::new(BAR_LENGTH).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

fn redraw(bar: &ProgressBar, progress: &Progress, verb: &str) {
    let now = progress.snapshot();
    let verb = match now.stage {
        Stage::Read => "reading",
        Stage::Rank => verb,
        Stage::Write => "writing",
    };
    bar.set_position(bar.position().max((now.fraction() * BAR_LENGTH as f64) as u64));
    bar.set_message(match now.steps.filter(|&steps| now.step <= steps) {
        Some(1) => verb.to_owned(),
        Some(steps) => format!("{verb} step {} of {steps}", steps.min(now.step + 1)),
        None => format!("{verb} step {}", now.step + 1),
    });
}
