//! The types that a query's parameters have, and how each is spelt as text.

use std::num::IntErrorKind;

use super::Packing;
use crate::expression::Expression;
use crate::model::{Bbox, Error, NameList, Result};

/// The type of a parameter. Parsing what [`Self::spell`] gives must give the same value again.
pub(super) trait ParameterValue: Sized {
    /// Parses `text`. The parameter's `name` is for the error message.
    fn parse(name: &str, text: &str) -> Result<Self>;

    fn spell(&self) -> String;
}

impl ParameterValue for u64 {
    fn parse(name: &str, text: &str) -> Result<Self> {
        parse_whole_number(name, text)
    }

    fn spell(&self) -> String {
        self.to_string()
    }
}

impl ParameterValue for f64 {
    /// Text that is no number becomes NaN, which `Query::check` must refuse.
    fn parse(_: &str, text: &str) -> Result<Self> {
        Ok(text.trim().parse().unwrap_or(f64::NAN))
    }

    fn spell(&self) -> String {
        spell_floats([self])
    }
}

impl ParameterValue for NameList {
    fn parse(_: &str, text: &str) -> Result<Self> {
        let Ok(names) = text.parse::<Self>();
        Ok(names)
    }

    fn spell(&self) -> String {
        self.to_string()
    }
}

impl ParameterValue for Bbox {
    fn parse(_: &str, text: &str) -> Result<Self> {
        text.parse().map_err(Error::Invalid)
    }

    fn spell(&self) -> String {
        spell_floats(self.min().iter().chain(self.max()))
    }
}

impl ParameterValue for Expression {
    /// A mistake is reported when the expression is checked against the fields, which it lists.
    fn parse(_: &str, text: &str) -> Result<Self> {
        Ok(Self::parse(text))
    }

    fn spell(&self) -> String {
        self.text().into()
    }
}

impl ParameterValue for Packing {
    fn parse(name: &str, text: &str) -> Result<Self> {
        Ok(Self { bits: parse_whole_number(name, text)? })
    }

    fn spell(&self) -> String {
        self.bits.to_string()
    }
}

/// A number that overflows becomes `u64::MAX`, since both are past the end of any step.
pub(crate) fn parse_whole_number(name: &str, text: &str) -> Result<u64> {
    match text.trim().parse::<u64>() {
        Ok(number) => Ok(number),
        Err(error) if *error.kind() == IntErrorKind::PosOverflow => Ok(u64::MAX),
        Err(_) => {
            Err(Error::Invalid(format!("{name} must be a whole number from 0, not {text:?}")))
        }
    }
}

/// Joins floats by commas, each with the digits that parse to the same bits.
pub(crate) fn spell_floats<'a>(floats: impl IntoIterator<Item = &'a f64>) -> String {
    floats.into_iter().map(|float| format!("{float:?}")).collect::<Vec<_>>().join(",")
}
