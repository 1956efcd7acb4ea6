//! Finds where a table's rows begin, and what its columns are called.

use super::locale::{self, DecimalMark};
use super::sample::{SampleLine, TableSample};
use crate::formats::io::decode;
use crate::formats::io::error::{ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::check_columns;
use crate::formats::read::common::position_names::{ColumnOutline, position_candidates};
use crate::formats::read::common::text::is_missing;
use crate::model::find_name;

/// What the first lines of a table tell about the rest.
pub(super) struct TableHeader {
    pub separator: u8,
    /// The decimal mark, if the first rows show one.
    pub mark: Option<DecimalMark>,
    /// The offset of the first row.
    pub start: usize,
    /// A name per column, which may be empty.
    pub names: Vec<String>,
    pub units: Vec<String>,
    /// Whether there are no names, or only names that may as well be a comment in prose.
    pub unnamed: bool,
    /// For each column, whether it is collected as text because it holds more than plain numbers.
    pub is_text: Vec<bool>,
}

/// Judges which of the first lines is the header, and which is the first row.
struct HeaderFinder<'a> {
    text: &'a [u8],
    sample: &'a TableSample<'a>,
    input: &'a InputFile,
    /// The columns that mostly hold numbers.
    numeric: Vec<usize>,
    /// How many columns ever hold anything.
    filled: usize,
}

impl TableHeader {
    /// `text` is the table's first lines.
    pub fn find(text: &[u8], input: &InputFile) -> ReadResult<Self> {
        let sample = TableSample::of(text);
        check_columns(sample.width)?;
        let rows = sample.typical_rows().count();
        let is_mostly_numeric =
            |&c: &usize| 2 * sample.typical_rows().filter(|line| line.numbers[c]).count() >= rows;
        let numeric = (0..sample.width).filter(is_mostly_numeric).collect();
        let filled = sample.typical_rows().map(SampleLine::filled).max().unwrap_or(0);
        HeaderFinder { text, sample: &sample, input, numeric, filled }.header()
    }
}

impl HeaderFinder<'_> {
    fn header(&self) -> ReadResult<TableHeader> {
        let lines = &self.sample.lines;
        let (header, first) = self.header_and_first_row()?;
        let mut names = header.map_or_else(Vec::new, |header| self.names(&lines[header]));
        let unnamed =
            header.is_none_or(|index| lines[index].is_comment || self.is_numbering(index));
        let mut skipped =
            (0..first).filter(|&index| !lines[index].is_comment && Some(index) != header);
        if let Some(index) = skipped.next() {
            let more = match skipped.count() {
                0 => "is".into(),
                count => format!("and {count} more are"),
            };
            self.input.note(&format!("{} {more} not read as data", self.quote_line(&lines[index])));
        }
        let below = header.and_then(|header| lines[header + 1..first].first());
        let units = below
            .filter(|line| !line.is_comment && self.could_be_header(line))
            .map(|line| self.names(line));
        let bare = |unit: String| unit.trim_matches(['[', ']', '(', ')']).to_owned();
        let units = units.into_iter().flatten().map(bare).collect();
        names.resize(if names.is_empty() { self.filled } else { names.len() }, String::new());
        let rows = || lines[first..].iter().filter(|line| !line.is_comment);
        let cells = rows().flat_map(|line| line.cells.iter().map(|cell| &cell[..]));
        let mark = locale::mark(cells, self.sample.separator);
        let is_text =
            |column| mark == Some(DecimalMark::Comma) || rows().any(|line| line.is_word(column));
        Ok(TableHeader {
            separator: self.sample.separator,
            mark,
            start: lines.get(first).map_or(self.text.len(), |line| line.start),
            is_text: (0..names.len()).map(is_text).collect(),
            names,
            units,
            unnamed,
        })
    }

    /// The indices of the header, if there is one, and of the first row among the sample's lines.
    fn header_and_first_row(&self) -> ReadResult<(Option<usize>, usize)> {
        let lines = &self.sample.lines;
        let whole_row =
            |line: &SampleLine| self.is_row(line) && line.cells.len() == self.sample.width;
        let first_whole = lines.iter().position(whole_row).unwrap_or(lines.len());
        let names_position = |&index: &usize| !self.position_in(&lines[index]).is_empty();
        if let Some(header) =
            (0..first_whole).rev().filter(names_position).find(|&i| self.could_be_header(&lines[i]))
        {
            let position = self.position_in(&lines[header]);
            let starts = |&i: &usize| self.is_row_under_header(&lines[i], &position);
            return Ok((
                Some(header),
                (header + 1..lines.len()).find(starts).unwrap_or(lines.len()),
            ));
        }
        let Some(first) = lines.iter().position(|line| self.is_row(line)) else {
            bail!("there is no table of numbers in it, and it is in no other format that is read");
        };
        let above = (0..first).rev().find(|&index| !lines[index].is_comment);
        if let Some(header) = above.filter(names_position).map(|index| &lines[index]) {
            let names = self.names(header).len();
            let cells = self.sample.width;
            bail!("{} has {names} names, but the rows have {cells} cells", self.quote_line(header));
        }
        if self.is_numbering(first) {
            self.input.note("taking the first line, which counts from 0, as the header");
            return Ok((Some(first), first + 1));
        }
        let header = above
            .into_iter()
            .chain(first.checked_sub(1))
            .find(|&i| self.could_be_header(&lines[i]));
        Ok((header, first))
    }

    /// Whether a line looks like a row, even if one of its cells is wrong.
    fn is_row(&self, line: &SampleLine) -> bool {
        let numbers = self.numeric.iter().filter(|&&c| line.numbers.get(c) == Some(&true)).count();
        let words = self.numeric.iter().filter(|&&column| line.is_word(column)).count();
        let is_whole = line.cells.len() == self.sample.width && !self.numeric.is_empty();
        let says_missing = line.cells.iter().any(|cell| !cell.is_empty() && is_missing(cell));
        !line.is_comment
            && match words {
                0 => {
                    numbers >= 2 || is_whole && (numbers == 1 && line.filled() > 1 || says_missing)
                }
                1 => numbers >= 2 || is_whole && numbers == 1 && self.numeric.len() == 2,
                _ => false,
            }
    }

    /// As [`Self::is_row`], but below a header a line also counts as a row if its position is
    /// numeric, or if it has no word in a numeric column.
    fn is_row_under_header(&self, line: &SampleLine, position: &[usize]) -> bool {
        let is_placed = position.iter().all(|&column| line.numbers.get(column) == Some(&true));
        let is_sparse = line.cells.len() == self.sample.width
            && !self.numeric.iter().any(|&column| line.is_word(column));
        let is_first = self.filled == 0 && line.number_count() > 0;
        self.is_row(line) || !line.is_comment && (is_placed || is_sparse || is_first)
    }

    /// Whether a line is `0,1,2` above fractions, as pandas names columns that have no names.
    fn is_numbering(&self, index: usize) -> bool {
        let Some([line, next]) = self.sample.lines.get(index..index + 2) else { return false };
        let skipped = usize::from(line.cells[0].is_empty());
        let counts =
            |(n, cell): (usize, &std::borrow::Cow<[u8]>)| **cell == *n.to_string().as_bytes();
        line.cells[skipped..].iter().enumerate().all(counts)
            && next.cells.iter().skip(skipped).all(|cell| cell.contains(&b'.'))
    }

    /// Whether a line has as many names as the rows have columns.
    fn could_be_header(&self, line: &SampleLine) -> bool {
        let count = self.names(line).len();
        self.filled == 0 || (self.filled..=self.sample.width).contains(&count) && line.filled() > 1
    }

    /// The columns that a line, as the header, would name as the position.
    fn position_in(&self, line: &SampleLine) -> Vec<usize> {
        let names = self.names(line);
        let names = names.iter().map(String::as_str);
        let find =
            |name: &String| find_name(names.clone(), name).filter(|_| name.parse::<u32>().is_err());
        let given = self.input.settings().position.as_ref();
        let outlines: Vec<_> =
            names.clone().map(|name| ColumnOutline { name, is_vector: false }).collect();
        given
            .and_then(|given| given.0.iter().map(find).collect())
            .or_else(|| position_candidates(&outlines).pop())
            .unwrap_or_default()
    }

    /// A line's cells as names.
    fn names(&self, line: &SampleLine) -> Vec<String> {
        let mut names: Vec<String> = Vec::new();
        for cell in &line.cells[..line.filled().max(line.cells.len().min(self.filled))] {
            let name = decode::text(cell, self.input).trim().to_owned();
            match names.last_mut() {
                Some(last) if self.sample.separator == b' ' && name.starts_with(['[', '(']) => {
                    *last += &format!(" {name}");
                }
                _ => names.push(name),
            }
        }
        let has_label =
            names.len() == self.filled + 1 && (line.is_comment || names[0].ends_with([':', '=']));
        if has_label && (names[0].ends_with([':', '=']) || names[0].is_empty()) {
            names.remove(0);
        }
        // R gives no name to its column of row names.
        let quoted = |line: &SampleLine| self.text[line.start] == b'"';
        if names.len() + 1 == self.filled && quoted(line) && self.sample.typical_rows().all(quoted)
        {
            names.insert(0, String::new());
        }
        names
    }

    fn quote_line(&self, line: &SampleLine) -> String {
        let number = 1 + memchr::memchr_iter(b'\n', &self.text[..line.start]).count();
        let text = self.text[line.start..].split(|&byte| byte == b'\n').next().unwrap_or_default();
        format!("line {number}, {},", excerpt(text.trim_ascii()))
    }
}
