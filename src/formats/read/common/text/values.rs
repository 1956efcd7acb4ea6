//! A column's values, whose type widens as far as that changes none of them.

use super::number::number;

/// From here on, float64 no longer holds every integer.
pub(super) const EXACT_INTEGER_LIMIT: f64 = (1u64 << 53) as f64;

#[derive(Clone)]
pub(super) enum ColumnValues {
    Signed(Vec<i64>),
    Unsigned(Vec<u64>),
    Double(Vec<f64>),
    Single(Vec<f32>),
    /// The bytes of all cells, and the offset at which each cell ends.
    Text(Vec<u8>, Vec<usize>),
    /// A cell did not fit the column, for this reason. No values are kept.
    Failed(String),
}

impl ColumnValues {
    pub fn len(&self) -> usize {
        match self {
            Self::Signed(values) => values.len(),
            Self::Unsigned(values) => values.len(),
            Self::Double(values) => values.len(),
            Self::Single(values) => values.len(),
            Self::Text(_, ends) => ends.len(),
            Self::Failed(_) => 0,
        }
    }

    /// Adds a cell, and widens the type if the cell needs it. The error says why the cell does not
    /// fit.
    pub fn push_number(&mut self, cell: &[u8]) -> Result<(), &'static str> {
        const NO_NUMBER: &str = "is not a number";
        let digits = cell.strip_prefix(b"-").or(cell.strip_prefix(b"+")).unwrap_or(cell);
        let is_whole = !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
        // Only a float keeps the sign of -0.
        let whole = is_whole.then(|| str::from_utf8(cell).ok()?.parse::<i128>().ok()).flatten();
        let whole = whole.filter(|&value| value != 0 || cell[0] != b'-');
        let signed = whole.map(i64::try_from);
        let unsigned = whole.map(u64::try_from);
        match (&mut *self, signed, unsigned) {
            (Self::Single(values), ..) => values.push(number(cell).ok_or(NO_NUMBER)?),
            (Self::Signed(values), Some(Ok(value)), _) => values.push(value),
            (Self::Unsigned(values), _, Some(Ok(value))) => values.push(value),
            (Self::Signed(_), _, Some(Ok(value))) => self.extend(Self::Unsigned(vec![value]))?,
            _ => {
                let value: f64 = number(cell).ok_or(NO_NUMBER)?;
                let large = is_whole && value.abs() >= EXACT_INTEGER_LIMIT;
                if large && !digits.ends_with(format!("{:.0}", value.abs()).as_bytes()) {
                    return Err("has more digits than a number of its column can hold");
                }
                match self {
                    Self::Double(values) => values.push(value),
                    _ => self.extend(Self::Double(vec![value]))?,
                }
            }
        }
        Ok(())
    }

    /// Appends values, in a type that holds both these and the earlier values exactly.
    pub fn extend(&mut self, more: Self) -> Result<(), &'static str> {
        use ColumnValues::*;
        let unsigned = |values: &[i64]| values.iter().all(|&value| value >= 0);
        match (&mut *self, more) {
            (Failed(_), _) => {}
            (_, Failed(why)) => *self = Failed(why),
            (Signed(values), Signed(more)) => values.extend(more),
            (Unsigned(values), Unsigned(more)) => values.extend(more),
            (Double(values), Double(more)) => values.extend(more),
            (Single(values), Single(more)) => values.extend(more),
            (Text(bytes, ends), Text(more, more_ends)) => {
                ends.extend(more_ends.iter().map(|end| bytes.len() + end));
                bytes.extend(more);
            }
            (Unsigned(values), Signed(more)) if unsigned(&more) => {
                values.extend(more.iter().map(|&value| value as u64));
            }
            (Signed(values), Unsigned(more)) if unsigned(values) => {
                *self = Unsigned(values.iter().map(|&value| value as u64).chain(more).collect());
            }
            (values, more) => {
                let mut all = doubles(std::mem::replace(values, Double(Vec::new())))?;
                all.extend(doubles(more)?);
                *self = Double(all);
            }
        }
        Ok(())
    }

    /// Keeps only the numbers that could rule out a wider type: an integer that a float would
    /// round, and the least integer, which may be negative.
    pub fn keep_type_deciding(&mut self) {
        match self {
            Self::Signed(values) => {
                let rounded = values.iter().find(|&&value| exact_f64(value.into()).is_none());
                *values = rounded.into_iter().chain(values.iter().min()).copied().collect();
            }
            Self::Unsigned(values) => {
                *values =
                    Vec::from_iter(values.iter().copied().find(|&v| exact_f64(v.into()).is_none()));
            }
            Self::Double(values) => *values = Vec::new(),
            _ => {}
        }
    }
}

fn exact_f64(value: i128) -> Option<f64> {
    Some(value as f64).filter(|&double| double as i128 == value)
}

fn doubles(values: ColumnValues) -> Result<Vec<f64>, &'static str> {
    let doubles = match values {
        ColumnValues::Double(values) => Some(values),
        ColumnValues::Signed(values) => {
            values.into_iter().map(|value| exact_f64(value.into())).collect()
        }
        ColumnValues::Unsigned(values) => {
            values.into_iter().map(|value| exact_f64(value.into())).collect()
        }
        _ => None,
    };
    doubles.ok_or("needs a float, which would round other cells of its column")
}
