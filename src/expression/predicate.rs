//! The typed tree of an expression.
//!
//! A [`Condition`] is true, false or null for a row, and a [`Term`] is a value. No term holds a
//! condition, and the two sides of a comparison are held alike.

use std::cmp::Ordering;

use arrow_schema::SchemaRef;

use super::types::ValueType;

/// An expression whose names and types have been checked.
#[derive(Debug)]
pub(crate) struct Predicate {
    pub(super) columns: SchemaRef,
    pub(super) root: Condition,
}

impl Predicate {
    /// The columns that [`Self::evaluate`] needs, in its order.
    pub fn columns(&self) -> &SchemaRef {
        &self.columns
    }
}

#[derive(Debug)]
pub(super) enum Condition {
    Constant(Option<bool>),
    Not(Box<Condition>),
    Junction(Junction, Vec<Condition>),
    Compare(Comparison, Term, Term),
    /// Whether the value equals one of the `constants`, which are sorted and not null, or one of
    /// the `others`.
    In {
        value: Term,
        constants: Vec<Constant>,
        others: Vec<Term>,
    },
    IsNull(Term),
    /// As `IsNull` for a whole column of any type, by its index in [`Predicate::columns`].
    ColumnIsNull(usize),
}

#[derive(Clone, Debug)]
pub(super) struct Term {
    pub value_type: ValueType,
    pub kind: TermKind,
}

/// A `column` is an index into [`Predicate::columns`].
#[derive(Clone, Debug)]
pub(super) enum TermKind {
    Constant(Constant),
    /// The component of a scalar is 0, and `x` is that of `position`.
    Component {
        column: usize,
        component: usize,
    },
    Norm {
        column: usize,
    },
    /// The same number in this term's type. A conversion keeps the order of values.
    Convert(Box<Term>),
    Negate(Box<Term>),
    Abs(Box<Term>),
    Arithmetic(Arithmetic, Box<[Term; 2]>),
}

/// A value as its term's type holds it.
#[derive(Clone, Debug, PartialEq, PartialOrd)]
pub(super) enum Constant {
    Null,
    /// An exact number before it is divided by its scale, or an instant.
    Integer(i128),
    Float(f64),
    Text(String),
}

impl Constant {
    /// The order of a list's constants, which have one type and are never NaN.
    pub fn order(&self, other: &Self) -> Ordering {
        self.partial_cmp(other).unwrap_or(Ordering::Less)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Junction {
    And,
    Or,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
}

impl Term {
    pub const NULL: Self = Self::constant(ValueType::Null, Constant::Null);

    pub const fn constant(value_type: ValueType, value: Constant) -> Self {
        Self { value_type, kind: TermKind::Constant(value) }
    }

    /// The same value in a type that [`ValueType::common`] or [`ValueType::result`] has chosen.
    pub fn converted(self, to: ValueType) -> Self {
        let from = self.value_type;
        let kind = match self.kind {
            kind if from.data_type() == to.data_type() && from.scale() == to.scale() => kind,
            TermKind::Constant(Constant::Integer(integer)) => {
                // Parsing rounds only once, so a number equals the float that prints as it.
                let digits = format!("{integer}e-{}", from.scale());
                TermKind::Constant(match to {
                    ValueType::Float32 => {
                        Constant::Float(digits.parse().unwrap_or(f32::NAN).into())
                    }
                    ValueType::Float64 => Constant::Float(digits.parse().unwrap_or(f64::NAN)),
                    _ => Constant::Integer(integer * 10i128.pow(to.scale() - from.scale())),
                })
            }
            constant @ TermKind::Constant(_) => constant,
            kind => TermKind::Convert(Box::new(Self { value_type: from, kind })),
        };
        Self { value_type: to, kind }
    }
}
