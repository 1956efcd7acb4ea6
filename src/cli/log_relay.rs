//! A server's standard error, which holds up nobody if it is a pipe that is no longer read.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

/// How long a thread waits for its line to be written.
const PATIENCE: Duration = Duration::from_millis(250);
/// Further lines are dropped.
const MAX_WAITING_LINES: usize = 1024;

/// A line, and a channel that closes once the line is written.
type WaitingLine = (Vec<u8>, mpsc::Sender<()>);

/// Hands lines to a thread that writes them. While that thread keeps up, a write returns only when
/// its line is written, so a server that is killed has lost none.
pub(super) struct LogRelay {
    lines: SyncSender<WaitingLine>,
    backlog: Arc<Backlog>,
}

#[derive(Default)]
struct Backlog {
    is_stalled: AtomicBool,
    dropped_lines: AtomicUsize,
}

impl LogRelay {
    pub fn start() -> io::Result<Self> {
        let (lines, receiver) = mpsc::sync_channel(MAX_WAITING_LINES);
        let backlog = Arc::<Backlog>::default();
        let shared = backlog.clone();
        std::thread::Builder::new()
            .name("log".into())
            .spawn(move || write_lines(&receiver, &shared))?;
        Ok(Self { lines, backlog })
    }
}

fn write_lines(lines: &Receiver<WaitingLine>, backlog: &Backlog) {
    while let Ok(first) = lines.recv() {
        for (line, _written) in std::iter::once(first).chain(lines.try_iter()) {
            if io::stderr().write_all(&line).is_err() {
                backlog.dropped_lines.fetch_add(1, Relaxed);
            } else if let dropped @ 1.. = backlog.dropped_lines.swap(0, Relaxed) {
                // This thread must not wait for its own line.
                backlog.is_stalled.store(true, Relaxed);
                tracing::warn!("{dropped} lines of this log could not be written");
            }
        }
        backlog.is_stalled.store(false, Relaxed);
    }
}

impl Write for &LogRelay {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let Backlog { is_stalled, dropped_lines } = &*self.backlog;
        let (written, on_written) = mpsc::channel();
        if self.lines.try_send((line.to_vec(), written)).is_err() {
            dropped_lines.fetch_add(1, Relaxed);
        } else if !is_stalled.load(Relaxed)
            && on_written.recv_timeout(PATIENCE) == Err(mpsc::RecvTimeoutError::Timeout)
        {
            is_stalled.store(true, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
