//! The types in which an expression is worked out. They follow DuckDB, except that nothing
//! overflows: a result gets a type that is wide enough for any values of its operands.

use arrow_schema::{DataType, TimeUnit};

use super::predicate::Arithmetic;
use crate::model::decoded_type;

/// Arrow's kernels know integers of 128 bits only as decimals.
pub(super) const INT128: DataType = DataType::Decimal128(MAX_DIGITS, 0);
pub(super) const MAX_DIGITS: u8 = 38;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum ValueType {
    /// The type of `NULL`, and of a column that has no values.
    Null,
    Exact(ExactType),
    Float32,
    Float64,
    Text,
    /// Nanoseconds since 1970 in UTC.
    Instant,
}

/// Integers and decimal fractions, which are held as integers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct ExactType {
    /// The value is the integer divided by ten to this power.
    pub scale: u32,
    /// No integer is further from 0. It is at least 1, and at most `i128::MAX`.
    magnitude: u128,
}

impl ExactType {
    pub fn new(scale: u32, magnitude: u128) -> Option<Self> {
        let fits = scale <= MAX_DIGITS.into() && magnitude <= i128::MAX as u128;
        fits.then_some(Self { scale, magnitude: magnitude.max(1) })
    }

    /// A type of this one's scale, whose integers are as wide as those of `other`.
    pub fn as_wide_as(self, other: Self) -> Self {
        Self { magnitude: self.magnitude.max(other.magnitude), ..self }
    }

    /// The scale of the finer type, and the magnitudes of both types in that scale.
    fn aligned(self, other: Self) -> Option<(u32, u128, u128)> {
        let scale = self.scale.max(other.scale);
        let magnitude = |of: Self| of.magnitude.checked_mul(10u128.pow(scale - of.scale));
        Some((scale, magnitude(self)?, magnitude(other)?))
    }

    fn common(self, other: Self) -> Option<Self> {
        let (scale, own, others) = self.aligned(other)?;
        Self::new(scale, own.max(others))
    }

    fn result(self, operator: Arithmetic, other: Self) -> Option<Self> {
        match operator {
            Arithmetic::Add | Arithmetic::Subtract => {
                let (scale, own, others) = self.aligned(other)?;
                Self::new(scale, own.checked_add(others)?)
            }
            Arithmetic::Multiply => {
                Self::new(self.scale + other.scale, self.magnitude.checked_mul(other.magnitude)?)
            }
            Arithmetic::Divide => None,
        }
    }
}

impl ValueType {
    /// The type of a column's component, unless expressions cannot compute with it. A boolean is
    /// 0 or 1.
    pub fn of(leaf: &DataType) -> Option<Self> {
        use DataType::*;
        let exact = |scale, magnitude| ExactType::new(scale, magnitude).map(Self::Exact);
        match decoded_type(leaf) {
            Null => Some(Self::Null),
            Boolean => exact(0, 1),
            leaf if leaf.is_integer() => {
                let bits = 8 * leaf.primitive_width()? - usize::from(leaf.is_signed_integer());
                exact(0, 1 << bits)
            }
            Float16 | Float32 => Some(Self::Float32),
            Float64 => Some(Self::Float64),
            Decimal32(digits, scale)
            | Decimal64(digits, scale)
            | Decimal128(digits, scale)
            | Decimal256(digits, scale) => {
                let sizes = u32::try_from(*scale).ok().zip(10u128.checked_pow((*digits).into()));
                let fitting = sizes.and_then(|(scale, magnitude)| exact(scale, magnitude));
                Some(fitting.unwrap_or(Self::Float64))
            }
            Utf8 | LargeUtf8 | Utf8View => Some(Self::Text),
            Timestamp(..) | Date32 | Date64 => Some(Self::Instant),
            _ => None,
        }
    }

    /// The Arrow type that holds the values.
    pub fn data_type(self) -> DataType {
        match self {
            Self::Null => DataType::Null,
            Self::Exact(exact) if exact.magnitude <= i64::MAX as u128 => DataType::Int64,
            Self::Exact(_) | Self::Instant => INT128,
            Self::Float32 => DataType::Float32,
            Self::Float64 => DataType::Float64,
            Self::Text => DataType::Utf8View,
        }
    }

    /// The power of ten by which the values that are held must be divided.
    pub fn scale(self) -> u32 {
        match self {
            Self::Exact(exact) => exact.scale,
            _ => 0,
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Exact(_) | Self::Float32 | Self::Float64)
    }

    /// The type in which values of the two types are compared, if they can be.
    pub fn common(self, other: Self) -> Option<Self> {
        match (self, other) {
            (Self::Null, any) | (any, Self::Null) => Some(any),
            (Self::Exact(a), Self::Exact(b)) => {
                Some(a.common(b).map_or(Self::Float64, Self::Exact))
            }
            _ if self.is_number() && other.is_number() => Some(self.common_float(other)),
            _ => (self == other).then_some(self),
        }
    }

    /// The type of the result, for two numbers.
    pub fn result(self, operator: Arithmetic, other: Self) -> Self {
        match (self, other) {
            (Self::Exact(a), Self::Exact(b)) => {
                a.result(operator, b).map_or(Self::Float64, Self::Exact)
            }
            _ => self.common_float(other),
        }
    }

    /// A float32 stays one beside an exact number, so that it equals the digits that it prints as.
    fn common_float(self, other: Self) -> Self {
        if self == Self::Float64 || other == Self::Float64 { Self::Float64 } else { Self::Float32 }
    }

    /// The type in a message.
    pub fn describe(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Exact(_) | Self::Float32 | Self::Float64 => "a number",
            Self::Text => "text",
            Self::Instant => "a time",
        }
    }
}

/// The nanoseconds in one unit of a column whose type is [`ValueType::Instant`].
pub(super) fn nanoseconds_per_unit(instant: &DataType) -> i128 {
    match instant {
        DataType::Date32 => 86_400_000_000_000,
        DataType::Timestamp(TimeUnit::Second, _) => 1_000_000_000,
        DataType::Timestamp(TimeUnit::Millisecond, _) | DataType::Date64 => 1_000_000,
        DataType::Timestamp(TimeUnit::Microsecond, _) => 1000,
        _ => 1,
    }
}
