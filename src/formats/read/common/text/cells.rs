//! Splits a row into its cells.

use std::borrow::Cow;

use super::column::ColumnBuilder;
use super::values::{ColumnValues, EXACT_INTEGER_LIMIT};

/// A position in whole lines of text, from which the cells of one row are read.
#[derive(Clone)]
pub(crate) struct CellCursor<'a> {
    text: &'a [u8],
    /// A space stands for any run of spaces and tabs.
    separator: u8,
    /// The offset of the next byte to read.
    pub at: usize,
    /// Whether the row's line end has been passed.
    ended: bool,
    /// Whether a quote was opened and never closed.
    pub unclosed: bool,
}

impl<'a> CellCursor<'a> {
    /// The cells of the row that starts at `at`.
    pub fn new(text: &'a [u8], at: usize, separator: u8) -> Self {
        Self { text, separator, at, ended: false, unclosed: false }
    }

    #[inline(always)]
    fn skip_padding(&mut self) {
        let is_padding = |&byte: &u8| byte == b' ' || (byte == b'\t' && self.separator != b'\t');
        while self.text.get(self.at).is_some_and(is_padding) {
            self.at += 1;
        }
    }

    /// The fast path: adds the next cell to a column if the cell is a plain number of the column's
    /// type, as nearly all cells are. Otherwise returns `false`, and the cell is still to be read.
    #[inline(always)]
    pub(super) fn push_plain_number(&mut self, column: &mut ColumnBuilder) -> bool {
        if self.ended {
            return false;
        }
        self.skip_padding();
        let rest = &self.text[self.at..];
        match &mut column.values {
            ColumnValues::Double(values) => {
                let parsed = fast_float2::parse_partial::<f64, _>(rest).ok();
                self.push_if_cell_ends(
                    parsed.filter(|(value, _)| value.abs() < EXACT_INTEGER_LIMIT),
                    values,
                )
            }
            ColumnValues::Single(values) => {
                self.push_if_cell_ends(fast_float2::parse_partial(rest).ok(), values)
            }
            ColumnValues::Signed(values) => self.push_if_cell_ends(short_integer(rest), values),
            _ => false,
        }
    }

    /// Adds a number that was parsed with its length, if a separator or a line end follows the
    /// number.
    #[inline(always)]
    fn push_if_cell_ends<T>(&mut self, parsed: Option<(T, usize)>, values: &mut Vec<T>) -> bool {
        let Some((value, length)) = parsed else { return false };
        let end = self.at + length;
        (self.at, self.ended) = match self.text[end..] {
            [byte, ..] if byte == self.separator => (end + 1, false),
            [b'\n', ..] => (end + 1, true),
            [b'\r', b'\n', ..] => (end + 2, true),
            _ => return false,
        };
        values.push(value);
        true
    }

    /// Moves past the separator or line end after the cell, and gives the bytes before it.
    fn rest_of_cell(&mut self) -> &'a [u8] {
        let rest = &self.text[self.at..];
        let tab = if self.separator == b' ' { b'\t' } else { self.separator };
        let length = rest.iter().position(|&b| b == self.separator || b == b'\n' || b == tab);
        self.ended = length.is_none_or(|length| rest[length] == b'\n');
        self.at += length.map_or(rest.len(), |length| length + 1);
        rest[..length.unwrap_or(rest.len())].trim_ascii()
    }

    /// Reads a cell that starts with a quote.
    fn quoted(&mut self) -> Cow<'a, [u8]> {
        let inside = &self.text[self.at + 1..];
        let Some(length) = closing_quote(inside) else {
            self.unclosed = true;
            return self.rest_of_cell().into();
        };
        self.at += length + 2;
        let inside = &inside[..length];
        let after = self.rest_of_cell();
        if after.is_empty() && !inside.contains(&b'"') {
            return inside.into();
        }
        // Of each doubled quote, only the first is kept.
        let mut is_first_of_pair = false;
        let unescaped = inside.iter().filter(|&&byte| {
            is_first_of_pair = byte == b'"' && !is_first_of_pair;
            byte != b'"' || is_first_of_pair
        });
        unescaped.chain(after).copied().collect()
    }

    /// Leaves the rest of the line unread.
    pub fn skip_line(&mut self) {
        if !std::mem::replace(&mut self.ended, true) {
            let rest = &self.text[self.at..];
            self.at += memchr::memchr(b'\n', rest).map_or(rest.len(), |length| length + 1);
        }
    }
}

impl<'a> Iterator for CellCursor<'a> {
    type Item = Cow<'a, [u8]>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while !self.ended {
            self.skip_padding();
            if self.text.get(self.at) == Some(&b'"') {
                return Some(self.quoted());
            }
            let cell = self.rest_of_cell();
            if self.separator != b' ' || !cell.is_empty() {
                return Some(cell.into());
            }
        }
        None
    }
}

/// The offset of the quote that ends a cell. A doubled quote stands for itself.
pub(super) fn closing_quote(inside: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr(b'"', &inside[at..])?;
        if inside.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

/// Parses an integer of up to 18 digits other than -0, and returns it with its length in bytes.
#[inline(always)]
fn short_integer(text: &[u8]) -> Option<(i64, usize)> {
    let sign = usize::from(text.first() == Some(&b'-'));
    let mut value = 0;
    let mut length = sign;
    while let Some(digit @ b'0'..=b'9') = text.get(length).filter(|_| length < 18) {
        value = value * 10 + i64::from(digit - b'0');
        length += 1;
    }
    match sign {
        0 => (length > 0).then_some((value, length)),
        _ => (value > 0).then_some((-value, length)),
    }
}
