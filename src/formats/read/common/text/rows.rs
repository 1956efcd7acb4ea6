//! Reads rows into columns, a block of text at a time. Each block is split into tasks, which are
//! parsed on all cores.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memrchr};
use rayon::prelude::*;

use super::cells::{CellCursor, closing_quote};
use super::column::ColumnBuilder;
use super::number::is_missing;
use super::words::check_line_end;
use crate::formats::io::error::{ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::{MAX_LINE_BYTES, check_columns};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::model::Progress;

pub(crate) const COMMENT_MARKS: [&[u8]; 4] = [b"#", b"%", b"//", b"!"];
/// The text that one thread parses at a time.
const TASK_BYTES: usize = 1 << 17;
/// A piece of a table does not end within this many bytes of the file's end, where a row of totals
/// may be.
const TAIL_BYTES: u64 = 1 << 16;

/// Reads and counts the rows that are left, or stops soon after they no longer fit the limits. A
/// column that turns out not to be numeric keeps the reason in [`ColumnBuilder::failure`].
pub(crate) fn read_table_rows(
    stream: &mut InputStream,
    separator: u8,
    columns: &mut [ColumnBuilder],
    limits: ReadLimits,
    progress: &Progress,
) -> ReadResult<u64> {
    let mut rows =
        TextRowParser { stream, separator, columns, progress, limits, done: 0, bytes: 0 };
    let tail = limits.piece_bytes.min(TAIL_BYTES) as usize;
    while rows.read_block(u64::MAX)? {
        if !limits.fits(rows.done, rows.bytes) && rows.stream.peek(tail)?.len() >= tail {
            break;
        }
    }
    Ok(rows.done)
}

/// Reads the rows `next` out of the `count` rows that a header has announced. Cells are separated
/// by white space.
pub(crate) fn read_counted_rows(
    stream: &mut InputStream,
    next: Range<u64>,
    count: u64,
    columns: &mut [ColumnBuilder],
    input: &InputFile,
    progress: &Progress,
) -> ReadResult<()> {
    let limits = ReadLimits::UNLIMITED;
    let mut rows =
        TextRowParser { stream, separator: b' ', columns, progress, limits, done: 0, bytes: 0 };
    while next.start + rows.done < next.end {
        rows.stream.skip_space()?;
        if !rows.read_block(next.end - next.start)? {
            let line = rows.stream.next_line_number();
            let done = next.start + rows.done;
            bail!(CutOff: "line {line}: the file ends after {done} of {count} rows; it is cut off");
        }
        input.context.quota.take(std::mem::take(&mut rows.bytes))?;
    }
    if count > 0 {
        check_line_end(rows.stream, input);
    }
    Ok(())
}

struct TextRowParser<'a> {
    stream: &'a mut InputStream,
    separator: u8,
    columns: &'a mut [ColumnBuilder],
    progress: &'a Progress,
    limits: ReadLimits,
    /// The number of rows read.
    done: u64,
    /// The bytes by which the columns have grown.
    bytes: u64,
}

/// The result of one task.
struct ParsedRows {
    rows: u64,
    columns: Vec<ColumnBuilder>,
}

impl TextRowParser<'_> {
    /// Reads a block of rows, up to `max_rows` in all, and returns whether there was anything to
    /// read.
    fn read_block(&mut self, max_rows: u64) -> ReadResult<bool> {
        check_columns(self.columns.len())?;
        let first_line = self.stream.next_line_number();
        let mut lookahead = (16 * TASK_BYTES * rayon::current_num_threads()).min(MAX_LINE_BYTES);
        // A cell of two characters becomes eight bytes, which are there twice for a moment.
        lookahead = (self.limits.piece_bytes / 4).clamp(1, lookahead as u64) as usize;
        let (text, tasks) = loop {
            let ahead = self.stream.peek(lookahead)?;
            let tasks = split_into_tasks(
                ahead,
                ahead.len() < lookahead,
                max_rows - self.done,
                self.separator,
            );
            if !tasks.is_empty() || ahead.is_empty() {
                break (self.stream.peek(lookahead)?, tasks);
            }
            if lookahead == MAX_LINE_BYTES {
                bail!(
                    "line {first_line}: a row is over {lookahead} bytes long, or a quote is not closed"
                );
            }
            lookahead = (2 * lookahead).min(MAX_LINE_BYTES);
        };
        let length = tasks.last().map_or(0, |last| last.end);
        // The first line of each task, and then the line after the last task.
        let mut lines = vec![first_line];
        for task in &tasks {
            lines.push(lines[lines.len() - 1] + count_newlines(&text[task.clone()]));
        }
        let parsed = tasks.par_iter().zip(lines.par_windows(2)).map(|(task, lines)| {
            let mut columns: Vec<_> = self.columns.iter().map(ColumnBuilder::empty_like).collect();
            let line_count = (lines[1] - lines[0] + 1) as usize;
            let capacity = line_count.min(task.len() / columns.len().max(1));
            for column in &mut columns {
                column.reserve(capacity);
            }
            let rows = parse_rows(&text[task.clone()], lines[0], self.separator, &mut columns)?;
            Ok(ParsedRows { rows, columns })
        });
        // The first error in the file is reported, whichever thread finishes first.
        let parsed = parsed.collect::<Vec<_>>().into_iter().collect::<ReadResult<Vec<_>>>()?;
        self.bytes +=
            parsed.iter().flat_map(|task| &task.columns).map(ColumnBuilder::bytes).sum::<u64>();
        self.stream.advance(length, lines[lines.len() - 1] - first_line);
        self.append_tasks(parsed, &lines, self.stream.share(length), max_rows);
        self.progress.advance(self.stream.share(length))?;
        Ok(length > 0)
    }

    /// Appends the rows of a block to the columns. `share` is the block's fraction of the file.
    fn append_tasks(&mut self, tasks: Vec<ParsedRows>, lines: &[u64], share: f64, max_rows: u64) {
        let rows: u64 = tasks.iter().map(|task| task.rows).sum();
        // Reserving all rows that the first block suggests saves moving the columns as they grow.
        let expected = if self.done == 0 && share > 0.0 { 1.05 * rows as f64 / share } else { 0.0 };
        let expected = max_rows.min(expected as u64);
        let bytes = expected.saturating_mul(8 * self.columns.len() as u64);
        let expected = if self.limits.fits(expected, bytes) { expected as usize } else { 0 };
        self.done += rows;
        let mut parts: Vec<Vec<ColumnBuilder>> = vec![Vec::new(); self.columns.len()];
        let min_columns_per_thread = if tasks.len() > 1 { 1 } else { usize::MAX };
        for task in tasks {
            for (column_parts, part) in parts.iter_mut().zip(task.columns) {
                column_parts.push(part);
            }
        }
        self.columns.par_iter_mut().zip(parts).with_min_len(min_columns_per_thread).for_each(
            |(column, parts)| {
                for (part, &line) in parts.into_iter().zip(lines) {
                    column.append(part, line);
                    column.reserve(expected);
                }
            },
        );
    }
}

fn count_newlines(text: &[u8]) -> u64 {
    memchr_iter(b'\n', text).count() as u64
}

/// Splits the whole rows at the start of `text`, at most `lines` lines, into tasks. `is_complete`
/// says that the file ends with `text`.
fn split_into_tasks(
    text: &[u8],
    is_complete: bool,
    lines: u64,
    separator: u8,
) -> Vec<Range<usize>> {
    let counted =
        (lines < text.len() as u64).then(|| memchr_iter(b'\n', text).nth(lines as usize - 1));
    let (whole, is_complete) = match counted.flatten() {
        Some(last) => (last + 1, true),
        None if is_complete => (text.len(), true),
        None => (memrchr(b'\n', text).map_or(0, |last| last + 1), false),
    };
    let text = &text[..whole];
    let mut tasks = Vec::new();
    let mut start = 0;
    while start < whole {
        let end = match task_end(text, start, separator) {
            Ok(end) => end,
            Err(_) if is_complete => whole,
            Err(row_start) if row_start > start => row_start,
            Err(_) => break,
        };
        tasks.push(start..end);
        start = end;
    }
    tasks
}

/// The end of the row that lies about [`TASK_BYTES`] after `start`. The error is the start of a
/// row whose quote is not closed within `text`.
fn task_end(text: &[u8], start: usize, separator: u8) -> Result<usize, usize> {
    let line_end = |from: usize| {
        let rest = text.get(from..).unwrap_or_default();
        memchr(b'\n', rest).map_or(text.len(), |length| from + length + 1)
    };
    let mut at = start;
    let mut row_start = start;
    let mut end = line_end(start + TASK_BYTES);
    while let Some(quote) = memchr(b'"', &text[at..end]).map(|offset| at + offset) {
        row_start = memrchr(b'\n', &text[at..quote]).map_or(row_start, |offset| at + offset + 1);
        let is_padding = |byte: u8| matches!(byte, b' ' | b'\t') && byte != separator;
        let before = text[row_start..quote].iter().rev().find(|&&byte| !is_padding(byte));
        let after_tab = separator == b' ' && quote > 0 && text[quote - 1] == b'\t';
        at = quote + 1;
        if (after_tab || before.is_none_or(|&byte| byte == separator))
            && !is_comment(&text[row_start..])
        {
            at += closing_quote(&text[at..]).ok_or(row_start)? + 1;
            end = if at >= end { line_end(at) } else { end };
        }
    }
    Ok(end)
}

fn is_comment(row: &[u8]) -> bool {
    let padding = row.iter().take_while(|&&byte| byte == b' ').count();
    COMMENT_MARKS.iter().any(|mark| row[padding..].starts_with(mark))
}

/// Adds whole lines to the columns, and counts the rows.
fn parse_rows(
    text: &[u8],
    first_line: u64,
    separator: u8,
    columns: &mut [ColumnBuilder],
) -> ReadResult<u64> {
    let width = columns.len();
    let mut at = 0;
    let mut rows = 0;
    while at < text.len() {
        let mut cells = CellCursor::new(text, at, separator);
        let start = at;
        let line = move || first_line + count_newlines(&text[..start]);
        if !matches!(text[at], b'0'..=b'9' | b'-')
            && is_blank_or_comment(&text[at..], separator, columns)
        {
            cells.skip_line();
            at = cells.at;
            continue;
        }
        for (index, column) in columns.iter_mut().enumerate() {
            if cells.push_plain_number(column) {
                continue;
            }
            match cells.next() {
                Some(cell) => column.push(&cell, line),
                None if !text[at..].contains(&b'\n') => {
                    let row = row_excerpt(&text[at..]);
                    bail!(CutOff: "line {}: {row} has {index} of {width} cells", line())
                }
                None => {
                    bail!(
                        "line {}: {} has {index} of {width} cells",
                        line(),
                        row_excerpt(&text[at..])
                    )
                }
            }
        }
        match cells.find(|cell| !cell.is_empty()) {
            Some(extra) if is_comment(&extra) => cells.skip_line(),
            Some(_) => {
                bail!("line {}: {} has more than {width} cells", line(), row_excerpt(&text[at..]))
            }
            None => {}
        }
        if cells.unclosed {
            bail!("line {}: a quote is not closed", line());
        }
        at = cells.at;
        rows += 1;
    }
    Ok(rows)
}

fn row_excerpt(row: &[u8]) -> String {
    excerpt(row[..memchr(b'\n', row).unwrap_or(row.len())].trim_ascii_end())
}

/// Whether a word that starts like a comment may be a row's first cell all the same.
pub(crate) fn may_be_cell(start: &[u8], separator: u8) -> bool {
    separator != b' ' || !COMMENT_MARKS.contains(&start)
}

/// Whether a line is empty, or a comment. `#ff0000` or `#N/A` may well start a row.
fn is_blank_or_comment(text: &[u8], separator: u8, columns: &[ColumnBuilder]) -> bool {
    const END_OF_FILE_MARK: u8 = 0x1a;
    let is_filler =
        |b: u8| b == separator || matches!(b, b' ' | b'\t' | b'\r' | b'"' | END_OF_FILE_MARK);
    if text.iter().find(|&&byte| !is_filler(byte)).is_none_or(|&byte| byte == b'\n') {
        return true;
    }
    if !is_comment(text) {
        return false;
    }
    let line = &text[..memchr(b'\n', text).unwrap_or(text.len())];
    let cells: Vec<_> = CellCursor::new(line, 0, separator).collect();
    let may_start = columns.first().is_some_and(ColumnBuilder::is_text)
        && may_be_cell(&cells[0], separator)
        && cells[1..].iter().any(|cell| cell.iter().any(u8::is_ascii_digit));
    !(cells.len() == columns.len() && (may_start || is_missing(&cells[0])))
}
