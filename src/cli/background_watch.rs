//! The watch of `bluerank serve --watch`, which runs beside the server.

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use super::progress_bar::with_progress_bar;
use crate::model::{Error, Progress, Result};
use crate::pipeline::{self, RankTask};
use crate::store::Store;

/// Dropping it ends the watch.
pub(super) struct BackgroundWatch {
    progress: Arc<Progress>,
    thread: Option<JoinHandle<()>>,
}

impl BackgroundWatch {
    /// Returns once the steps that are whole already have been added.
    pub fn start(store: &Store, task: RankTask) -> Result<Self> {
        let store = store.clone();
        with_progress_bar("ranking", |progress| {
            let (sender, first_look) = mpsc::channel();
            let watch_progress = progress.clone();
            let thread = std::thread::spawn(move || {
                let mut waiting = Some(sender);
                let mut on_look = || drop(waiting.take().map(|waiting| waiting.send(Ok(()))));
                let Err(error) = pipeline::watch(&store, &task, &watch_progress, &mut on_look)
                else {
                    return;
                };
                match waiting {
                    Some(waiting) => drop(waiting.send(Err(error))),
                    None => tracing::error!(
                        "the watch has ended, and no more steps will be added: {error}"
                    ),
                }
            });
            let watch = Self { progress: progress.clone(), thread: Some(thread) };
            first_look.recv().unwrap_or(Err(Error::Cancelled))?;
            progress.check()?;
            Ok(watch)
        })
    }
}

impl Drop for BackgroundWatch {
    fn drop(&mut self) {
        self.progress.cancel();
        if let Some(thread) = self.thread.take() {
            // A panic has been printed already.
            let _ = thread.join();
        }
    }
}
