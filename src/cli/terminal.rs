//! What commands print to standard output.

use std::io::{self, BufWriter, Write};

use crate::model::{Error, Result};

/// A longer cell does not widen its column of a table.
const MAX_COLUMN_WIDTH: usize = 60;

/// Prints a result, with its control characters escaped.
pub(super) fn print(text: &str) -> Result<()> {
    print_verbatim(&escape_controls(text))
}

/// Prints a line as it is. A reader that has left, as `head` does, is no failure.
pub(super) fn print_verbatim(text: &str) -> Result<()> {
    check_printed(writeln!(io::stdout(), "{text}"))
}

fn check_printed(result: io::Result<()>) -> Result<()> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints JSON while it is made, as the description of a long series may not fit in memory.
pub(super) fn print_json(value: &impl serde::Serialize) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout());
    match serde_json::to_writer_pretty(EscapingWriter(&mut out), value) {
        Err(error) if !error.is_io() => Err(Error::Failed(error.to_string())),
        Err(error) => check_printed(Err(error.into())),
        Ok(()) => check_printed(writeln!(out).and_then(|()| out.flush())),
    }
}

/// Applies [`escape_controls`] to text that comes in pieces of whole characters.
struct EscapingWriter<W>(W);

impl<W: Write> Write for EscapingWriter<W> {
    fn write(&mut self, piece: &[u8]) -> io::Result<usize> {
        if piece.iter().all(|byte| matches!(byte, b' '..=b'~' | b'\n')) {
            self.0.write_all(piece)?;
        } else {
            self.0.write_all(escape_controls(&String::from_utf8_lossy(piece)).as_bytes())?;
        }
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// Spells out control characters, so that a name from a file cannot steer the terminal. The
/// spelling is JSON's, which keeps printed JSON valid.
pub(super) fn escape_controls(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            c if c.is_control() && c != '\n' => safe += &format!("\\u{:04x}", c as u32),
            c => safe.push(c),
        }
    }
    safe
}

/// Lays out rows under their headings, in aligned columns.
pub(super) fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = [headings.map(str::to_owned)].into_iter().chain(rows).collect();
    let widest = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [_; N] =
        std::array::from_fn(|column| widest(column).unwrap_or(0).min(MAX_COLUMN_WIDTH));
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}"));
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
