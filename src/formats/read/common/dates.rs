//! Dates as people and spreadsheets spell them.

use arrow_array::TimestampMicrosecondArray;
use arrow_array::cast::AsArray;
use arrow_cast::parse::string_to_datetime;
use arrow_schema::DataType;
use chrono::{Datelike, NaiveDate, NaiveTime, Utc};

use super::frame::FrameColumn;
use crate::formats::io::error::{ReadResult, bail, excerpt};

/// The date formats that have only one meaning. `%B` takes a month's short name too.
const UNAMBIGUOUS_FORMATS: [&str; 8] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%Y.%m.%d",
    "%d.%m.%Y",
    "%d %B %Y",
    "%d-%B-%Y",
    "%B %d, %Y",
    "%B %d %Y",
];
const DAY_FIRST: [&str; 2] = ["%d/%m/%Y", "%d-%m-%Y"];
const MONTH_FIRST: [&str; 2] = ["%m/%d/%Y", "%m-%d-%Y"];
const CLOCK_FORMATS: [&str; 4] = ["%I:%M:%S%.f %p", "%I:%M %p", "%H:%M:%S%.f", "%H:%M"];
const EXAMPLE: &str = "a date such as 2024-12-31T23:59:00";

/// Parses a column of text without nulls as dates. The cells must show whether the day or the month
/// comes first.
pub(crate) fn read(column: &FrameColumn) -> ReadResult<TimestampMicrosecondArray> {
    let cells = arrow_cast::cast(&column.values, &DataType::LargeUtf8)?;
    let cells = cells.as_string::<i64>();
    // Gives all times with these further formats, or the first row that none of the formats fits.
    let parse_all = |order: &[&str]| -> Result<Vec<i64>, usize> {
        // The rows of a step repeat one cell, which is parsed once.
        let mut last_cell = "";
        let mut last_time = None;
        let read = |(row, cell): (usize, Option<_>)| {
            let cell = cell.unwrap_or_default();
            if cell != last_cell {
                last_cell = cell;
                last_time = microseconds(cell, order);
            }
            last_time.ok_or(row)
        };
        cells.iter().enumerate().map(read).collect()
    };
    let place = |row| format!("data row {}: the time {}", row + 1, excerpt(cells.value(row)));
    match (parse_all(&DAY_FIRST), parse_all(&MONTH_FIRST)) {
        (Ok(times), Ok(others)) => match times.iter().zip(others).position(|(a, b)| *a != b) {
            Some(row) => {
                bail!("{} may start with the day or the month; write {EXAMPLE}", place(row))
            }
            None => Ok(times.into()),
        },
        (Ok(times), _) | (_, Ok(times)) => Ok(times.into()),
        (Err(row), Err(other)) => match (row.max(other), &column.text_reason) {
            (0, Some(why)) => bail!("{why} or {EXAMPLE}, so {:?} is no time", column.name),
            (row, _) => bail!("{} is not a number or {EXAMPLE}", place(row)),
        },
    }
}

/// A cell's time in microseconds since 1970, in UTC if the cell names no zone. `order` has the
/// formats for dates that start with the day or the month.
fn microseconds(cell: &str, order: &[&str]) -> Option<i64> {
    let iso = |text: &str| Some(string_to_datetime(&Utc, text).ok()?.timestamp_micros());
    iso(cell).or_else(|| {
        let dates = UNAMBIGUOUS_FORMATS.iter().chain(order);
        let mut dates = dates.flat_map(|form| NaiveDate::parse_and_remainder(cell.trim(), form));
        // A year of two digits cannot be told from a day.
        let (date, rest) = dates.find(|(date, _)| date.year() >= 1000)?;
        if rest.is_empty() {
            return iso(&date.to_string());
        }
        let rest = rest.strip_prefix([' ', 'T', ','])?.trim_start().replace(',', ".");
        let clock = |form| NaiveTime::parse_and_remainder(&rest, form).ok();
        let (time, zone) = CLOCK_FORMATS.into_iter().find_map(clock)?;
        iso(&format!("{date}T{time}{}", zone.trim_start()))
    })
}
