//! The first lines of a table, split by the separator that makes the most sense of them.

use std::borrow::Cow;
use std::collections::BTreeMap;

use super::locale::is_number;
use crate::formats::read::common::text::{COMMENT_MARKS, CellCursor, is_missing, may_be_cell};

/// A space stands for any white space. Of two separators with the same score, the earlier is taken.
const SEPARATORS: [u8; 5] = [b'\t', b';', b'|', b',', b' '];

/// A line that is not empty.
pub(super) struct SampleLine<'a> {
    /// The line's offset in the text.
    pub start: usize,
    pub is_comment: bool,
    /// The line's cells; for a comment, the cells after the comment mark.
    pub cells: Vec<Cow<'a, [u8]>>,
    /// Whether each cell is a number.
    pub numbers: Vec<bool>,
}

impl SampleLine<'_> {
    pub fn number_count(&self) -> usize {
        self.numbers.iter().filter(|&&is_number| is_number).count()
    }

    /// The number of cells, without empty ones at the end.
    pub fn filled(&self) -> usize {
        self.cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
    }

    /// Whether a cell is there, and neither a number nor a mark for a missing one.
    pub fn is_word(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(|cell| !self.numbers[column] && !is_missing(cell))
    }

    /// Whether the line has commas, all of them within numbers, and no other separator but spaces.
    fn has_only_decimal_commas(&self, text: &[u8]) -> bool {
        let written = &text[self.start..line_end(text, self.start)];
        let is_sound = |column: usize| self.numbers[column] || !self.cells[column].contains(&b',');
        SEPARATORS.iter().filter(|byte| written.contains(byte)).eq(b", ")
            && (0..self.cells.len()).all(is_sound)
    }
}

/// The first lines of a table, split by one separator.
pub(super) struct TableSample<'a> {
    pub separator: u8,
    pub lines: Vec<SampleLine<'a>>,
    /// The usual number of cells in a line of numbers; 0 if there is no such line.
    pub width: usize,
}

impl<'a> TableSample<'a> {
    pub fn of(text: &'a [u8]) -> Self {
        let present = SEPARATORS.into_iter().filter(|byte| *byte == b' ' || text.contains(byte));
        let samples = present.rev().map(|separator| Self::split(text, separator));
        samples.max_by_key(|sample| sample.score(text)).unwrap_or_else(|| Self::split(text, b' '))
    }

    fn split(text: &'a [u8], separator: u8) -> Self {
        let mut lines = Vec::new();
        let mut start = 0;
        while start < text.len() {
            let (line, end) = line(text, start, separator);
            if line.filled() > 0 {
                lines.push(line);
            }
            start = end;
        }
        if !lines.iter().any(|l| !l.is_comment && l.number_count() >= 2 && !l.is_word(0)) {
            take_marked_rows(&mut lines, text, separator);
        }
        // For each number of cells: how many lines have it, and the most numbers in such a line.
        let mut widths: BTreeMap<usize, (usize, usize)> = BTreeMap::new();
        for line in lines.iter().filter(|line| !line.is_comment && line.number_count() >= 2) {
            let (count, max_numbers) = widths.entry(line.cells.len()).or_default();
            *count += 1;
            *max_numbers = line.number_count().max(*max_numbers);
        }
        let width =
            widths.into_iter().max_by_key(|&(_, tally)| tally).map_or(0, |(width, _)| width);
        Self { separator, lines, width }
    }

    /// The lines that are most surely rows.
    pub fn typical_rows(&self) -> impl Iterator<Item = &SampleLine<'a>> {
        let is_typical =
            |l: &&SampleLine| !l.is_comment && l.cells.len() == self.width && l.number_count() >= 2;
        self.lines.iter().filter(is_typical)
    }

    /// How well the separator fits: the bytes that turn out to be numbers in rows, and then, if
    /// there are no rows, the width of the last line.
    fn score(&self, text: &[u8]) -> (usize, usize) {
        let of_line = |line: &SampleLine| {
            let numbers = line.cells.iter().zip(&line.numbers).filter(|(_, is_number)| **is_number);
            let bytes: usize = numbers.map(|(cell, _)| cell.len()).sum();
            // Spaces also find the numbers inside the text of other tables.
            let is_doubtful = self.separator == b' '
                && line.number_count() < self.width
                && !line.has_only_decimal_commas(text);
            if is_doubtful { bytes } else { 2 * bytes }
        };
        let last = self.lines.last().filter(|_| self.width == 0 && self.separator != b' ');
        (
            self.typical_rows().map(of_line).sum(),
            last.map_or(0, SampleLine::filled).saturating_sub(1),
        )
    }
}

/// Where the first column is text, a line below the header may be a row that starts with `#1`.
fn take_marked_rows<'a>(lines: &mut [SampleLine<'a>], text: &'a [u8], separator: u8) {
    let mut width = None;
    for line in lines {
        if !line.is_comment {
            width = Some(line.cells.len());
            continue;
        }
        let row = &text[..line_end(text, line.start)];
        let cells: Vec<_> = CellCursor::new(row, line.start, separator).collect();
        let numbers = cells.iter().map(|cell| is_number(cell)).collect();
        let row = SampleLine { start: line.start, is_comment: false, cells, numbers };
        if Some(row.cells.len()) == width
            && row.number_count() >= 2
            && may_be_cell(&row.cells[0], separator)
        {
            *line = row;
        }
    }
}

fn line_end(text: &[u8], start: usize) -> usize {
    memchr::memchr(b'\n', &text[start..]).map_or(text.len(), |length| start + length + 1)
}

/// The line at `start`, and where it ends.
fn line(text: &[u8], start: usize, separator: u8) -> (SampleLine<'_>, usize) {
    let end = line_end(text, start);
    let trimmed = text[start..end].trim_ascii_start();
    let mark = COMMENT_MARKS.iter().find(|mark| trimmed.starts_with(mark));
    let mut cells =
        CellCursor::new(if mark.is_some() { &text[..end] } else { text }, start, separator);
    if mark.is_some() {
        cells.at =
            end - trimmed.len() + trimmed.iter().take_while(|b| b"#%/! ".contains(b)).count();
    }
    let mut found: Vec<_> = cells.by_ref().collect();
    let mut is_comment = mark.is_some();
    if let Some(remark) =
        found.iter().position(|cell| **cell == *b"#").filter(|_| separator == b' ')
    {
        found.truncate(remark);
    }
    let numbers: Vec<bool> = found.iter().map(|cell| is_number(cell)).collect();
    // A row may start with a cell such as #ff0000.
    let attached = trimmed.get(1).is_some_and(u8::is_ascii_alphabetic) && separator != b' ';
    is_comment &= !(attached && numbers.iter().filter(|&&is_number| is_number).count() >= 2);
    (SampleLine { start, is_comment, cells: found, numbers }, cells.at)
}
