//! Numbers as spreadsheets spell them: decimal commas, grouped thousands and true minus signs.

use crate::formats::read::common::text::{ColumnBuilder, is_missing, number};

/// The decimal mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum DecimalMark {
    Point,
    Comma,
}

/// The cell as programs spell numbers, if the cell is a number with this decimal mark.
fn normalize_number(cell: &[u8], mark: DecimalMark) -> Option<Vec<u8>> {
    let (decimal, other) =
        if mark == DecimalMark::Point { (b'.', &b","[..]) } else { (b',', &b"."[..]) };
    // What may stand between groups of thousands. The last entry is the no-break space of the
    // Windows code pages.
    let gaps =
        [other, b" ", b"'", "’".as_bytes(), "\u{a0}".as_bytes(), "\u{202f}".as_bytes(), b"\xa0"];
    let minus = cell.strip_prefix("−".as_bytes()).or(cell.strip_prefix(b"-"));
    let mut plain = Vec::from(if minus.is_some() { "-" } else { "" });
    let mut rest = minus.or(cell.strip_prefix(b"+")).unwrap_or(cell);
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let mut length = digits(rest);
    let may_group = matches!(length, 1..=3) && rest[0] != b'0';
    loop {
        plain.extend_from_slice(&rest[..length]);
        rest = &rest[length..];
        match gaps.iter().find_map(|gap| rest.strip_prefix(*gap)) {
            Some(group) if may_group && digits(group) == 3 => {
                rest = group;
                length = 3;
            }
            Some(_) => return None,
            None => break,
        }
    }
    // A comma without digits after it separates two cells.
    if rest.strip_prefix(b",").is_some_and(|fraction| digits(fraction) == 0) {
        return None;
    }
    plain.extend(rest.iter().map(|&byte| if byte == decimal { b'.' } else { byte }));
    number::<f64>(&plain).map(|_| plain)
}

pub(super) fn is_number(cell: &[u8]) -> bool {
    number::<f64>(cell).is_some()
        || [DecimalMark::Point, DecimalMark::Comma]
            .iter()
            .any(|&m| normalize_number(cell, m).is_some())
}

/// The decimal mark that these cells show. `1,234` shows none, except between semicolons.
pub(super) fn mark<'a>(
    cells: impl Iterator<Item = &'a [u8]>,
    separator: u8,
) -> Option<DecimalMark> {
    let mut points = 0;
    let mut commas = 0;
    let mut doubtful = false;
    for cell in cells {
        match (
            normalize_number(cell, DecimalMark::Point),
            normalize_number(cell, DecimalMark::Comma),
        ) {
            (Some(_), None) => points += 1,
            (None, Some(_)) => commas += 1,
            (Some(_), Some(_)) => doubtful |= cell.contains(&b','),
            (None, None) => {}
        }
    }
    match (points, commas) {
        (0, 0) => (doubtful && separator == b';').then_some(DecimalMark::Comma),
        _ if commas > points => Some(DecimalMark::Comma),
        _ => Some(DecimalMark::Point),
    }
}

/// The first cell that keeps a column from being numeric. Mismatches are ordered by their row.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CellMismatch {
    pub row: usize,
    /// The words that follow the quoted cell in a message.
    pub cause: &'static str,
}

pub(super) const INEXACT: &str = "and the cells above it do not fit one type of number exactly";

/// A text column as numbers, if all its cells are numbers with this mark.
pub(super) fn read(
    column: &ColumnBuilder,
    mark: DecimalMark,
) -> Result<ColumnBuilder, CellMismatch> {
    let mut numbers = ColumnBuilder::numbers();
    for (row, cell) in column.cells().enumerate() {
        let plain = if is_missing(cell) { Some(Vec::new()) } else { normalize_number(cell, mark) };
        numbers.push(&plain.ok_or(CellMismatch { row, cause: "is not a number" })?, || 0);
        if numbers.failure().is_some() {
            return Err(CellMismatch { row, cause: INEXACT });
        }
    }
    Ok(numbers)
}

/// The first row of a text column whose cell holds a comma.
pub(super) fn first_comma(column: &ColumnBuilder) -> Option<usize> {
    column.cells().position(|cell| cell.contains(&b','))
}

pub(super) fn starts_with_numbers(column: &ColumnBuilder) -> bool {
    column.cells().take(100).any(is_number)
}

/// Reads a column with the mark that fits it. `stated` is the mark that the file as a whole shows.
pub(super) fn choose<T>(
    stated: Option<DecimalMark>,
    read: impl Fn(DecimalMark) -> Result<T, CellMismatch>,
    first_comma: impl FnOnce() -> Option<usize>,
) -> Result<T, CellMismatch> {
    match stated {
        Some(DecimalMark::Point) => read(DecimalMark::Point),
        Some(DecimalMark::Comma) => {
            read(DecimalMark::Comma).or_else(|mismatch| read(DecimalMark::Point).or(Err(mismatch)))
        }
        None => match (read(DecimalMark::Point), read(DecimalMark::Comma), first_comma()) {
            (Ok(_), Ok(_), Some(row)) => {
                Err(CellMismatch { row, cause: "may have a decimal comma or grouped thousands" })
            }
            (Ok(numbers), ..) | (_, Ok(numbers), _) => Ok(numbers),
            (Err(point), Err(comma), _) => Err(point.max(comma)),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_proper_groups_are_thousands() {
        let plain = |cell: &str, mark| {
            normalize_number(cell.as_bytes(), mark).map(|p| String::from_utf8(p).unwrap())
        };
        assert_eq!(plain("−1.234.567,5e3", DecimalMark::Comma).unwrap(), "-1234567.5e3");
        assert_eq!(plain("1\u{202f}234.5", DecimalMark::Point).unwrap(), "1234.5");
        for cell in ["0,123", "1,23", "1234,567", "1,2345", "1.2.3", "", "-"] {
            assert_eq!(plain(cell, DecimalMark::Point), None, "{cell}");
        }
    }
}
