//! What commands print to standard output.

use std::io::{self, Write};

use crate::model::{Error, Result};

/// A longer cell does not widen its column of a table.
const MAX_COLUMN_WIDTH: usize = 60;

/// Prints a result, with its control characters escaped.
pub(super) fn print(text: &str) -> Result<()> {
    print_verbatim(&escape_controls(text))
}

/// Prints a line as it is. A reader that has left, as `head` does, is no failure.
pub(super) fn print_verbatim(text: &str) -> Result<()> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::Failed(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub(super) fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&serde_json::to_string_pretty(value).map_err(|error| Error::Failed(error.to_string()))?)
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
