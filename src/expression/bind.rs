//! Looks up the names of an expression among some columns, and gives each of its parts a type.

use std::sync::Arc;

use arrow_array::timezone::Tz;
use arrow_cast::parse::string_to_datetime;
use arrow_schema::{DataType, FieldRef, Schema};

use super::Mistake;
use super::predicate::{
    Arithmetic, Comparison, Condition, Constant, Junction, Predicate, Term, TermKind,
};
use super::syntax::{SyntaxKind, SyntaxNode};
use super::tokens::spell_name;
use super::types::{ExactType, ValueType};
use crate::model::{column, component_type, decoded_type, find_name, type_name};

/// The names of the position's components, unless a field has one of them.
const AXES: [&str; 3] = ["x", "y", "z"];

pub(super) fn bind(tree: &SyntaxNode, available: &Schema) -> Result<Predicate, Mistake> {
    let mut binder = Binder { available, used: Vec::new() };
    let root = binder.condition(tree)?;
    Ok(Predicate { columns: Arc::new(Schema::new(binder.used)), root })
}

/// All names that an expression may use, as it must spell them.
pub(super) fn usable_names(available: &Schema) -> Vec<String> {
    names(available).map(spell_name).collect()
}

fn names(available: &Schema) -> impl Iterator<Item = &str> + Clone {
    let position = available.field_with_name(column::POSITION);
    let dims = position.map_or(0, |position| component_type(position.data_type()).1);
    let axes = AXES.into_iter().take(dims).filter(|axis| available.fields().find(axis).is_none());
    axes.chain(available.fields().iter().map(|field| field.name().as_str()))
}

struct Binder<'a> {
    available: &'a Schema,
    used: Vec<FieldRef>,
}

/// The column that a name stands for.
struct NamedColumn {
    /// An index into [`Binder::used`].
    column: usize,
    field: FieldRef,
    component: Option<usize>,
}

impl Binder<'_> {
    fn condition(&mut self, node: &SyntaxNode) -> Result<Condition, Mistake> {
        let operands = &node.operands[..];
        Ok(match &node.kind {
            SyntaxKind::Null => Condition::Constant(None),
            SyntaxKind::Boolean(value) => Condition::Constant(Some(*value)),
            SyntaxKind::Not => Condition::Not(Box::new(self.condition(&operands[0])?)),
            SyntaxKind::Junction(junction) => {
                let parts = operands.iter().map(|operand| self.condition(operand));
                Condition::Junction(*junction, parts.collect::<Result<_, _>>()?)
            }
            SyntaxKind::Compare(comparison) => {
                let sides = self.comparable_terms(operands)?;
                compare(*comparison, &sides[0], &sides[1])
            }
            SyntaxKind::Between => {
                let terms = self.comparable_terms(operands)?;
                let above = compare(Comparison::GreaterOrEqual, &terms[0], &terms[1]);
                let below = compare(Comparison::LessOrEqual, &terms[0], &terms[2]);
                Condition::Junction(Junction::And, vec![above, below])
            }
            SyntaxKind::In => membership(self.comparable_terms(operands)?),
            SyntaxKind::IsNull => match self.named_column(&operands[0])? {
                Some(NamedColumn { column, component: None, .. }) => {
                    Condition::ColumnIsNull(column)
                }
                _ => Condition::IsNull(self.term(&operands[0])?),
            },
            SyntaxKind::IsNan => {
                let value = self.number(&operands[0])?.converted(ValueType::Float64);
                let nan = Term::constant(ValueType::Float64, Constant::Float(f64::NAN));
                compare(Comparison::Equal, &value, &nan)
            }
            _ => self.flag(node)?,
        })
    }

    /// A boolean field, as a condition of its own.
    fn flag(&mut self, node: &SyntaxNode) -> Result<Condition, Mistake> {
        let value = self.term(node)?;
        let is_boolean = self.named_column(node)?.is_some_and(|named| {
            *decoded_type(component_type(named.field.data_type()).0) == DataType::Boolean
        });
        if !is_boolean && value.value_type != ValueType::Null {
            let found = value.value_type.describe();
            let cause = format!("a condition must come here, and this is {found}; compare it");
            return Err(Mistake::new(node.place, cause));
        }
        let zero = Term::constant(value.value_type, Constant::Integer(0));
        Ok(compare(Comparison::NotEqual, &value, &zero))
    }

    /// The terms in the one type in which they are compared.
    fn comparable_terms(&mut self, nodes: &[SyntaxNode]) -> Result<Vec<Term>, Mistake> {
        let mut terms = nodes.iter().map(|node| self.term(node)).collect::<Result<Vec<_>, _>>()?;
        let has_instant = terms.iter().any(|term| term.value_type == ValueType::Instant);
        let mut common = ValueType::Null;
        for (term, node) in terms.iter_mut().zip(nodes) {
            if let (true, SyntaxKind::Text(text)) = (has_instant, &node.kind) {
                *term = instant(text).ok_or_else(|| {
                    Mistake::new(node.place, "a time is written like '2024-05-31 14:30:00'")
                })?;
            }
            common = common.common(term.value_type).ok_or_else(|| {
                let (first, second) = (common.describe(), term.value_type.describe());
                Mistake::new(node.place, format!("{first} cannot be compared with {second}"))
            })?;
        }
        Ok(terms.into_iter().map(|term| term.converted(common)).collect())
    }

    fn term(&mut self, node: &SyntaxNode) -> Result<Term, Mistake> {
        let refuse = |cause: &str| Mistake::new(node.place, cause);
        if let Some(named) = self.named_column(node)? {
            return component(&named).map_err(|cause| refuse(&cause));
        }
        let operands = &node.operands[..];
        match &node.kind {
            SyntaxKind::Null => Ok(Term::NULL),
            SyntaxKind::Boolean(value) => {
                number(if *value { "1" } else { "0" }).ok_or_else(|| refuse("this is no number"))
            }
            SyntaxKind::Number(digits) => number(digits).ok_or_else(|| refuse("this is no number")),
            SyntaxKind::Text(text) => {
                Ok(Term::constant(ValueType::Text, Constant::Text(text.clone())))
            }
            SyntaxKind::Negate => Ok(unary(TermKind::Negate, self.number(&operands[0])?)),
            SyntaxKind::Abs => Ok(unary(TermKind::Abs, self.number(&operands[0])?)),
            SyntaxKind::Norm => {
                let whole = self.named_column(&operands[0])?.filter(|n| n.component.is_none());
                whole.as_ref().and_then(norm).ok_or_else(|| {
                    refuse("norm takes the name of a field of numbers, such as norm(velocity)")
                })
            }
            SyntaxKind::Arithmetic(operator) => {
                Ok(arithmetic(*operator, self.number(&operands[0])?, self.number(&operands[1])?))
            }
            _ => Err(refuse(
                "a value must come here, and this is a condition; join conditions by AND, or use \
                 BETWEEN",
            )),
        }
    }

    /// A term that is a number, or null.
    fn number(&mut self, node: &SyntaxNode) -> Result<Term, Mistake> {
        let term = self.term(node)?;
        if term.value_type.is_number() || term.value_type == ValueType::Null {
            return Ok(term);
        }
        let found = term.value_type.describe();
        Err(Mistake::new(node.place, format!("a number must come here, and this is {found}")))
    }

    /// The column that a node names, if the node is a name.
    fn named_column(&mut self, node: &SyntaxNode) -> Result<Option<NamedColumn>, Mistake> {
        let SyntaxKind::Name { name, component } = &node.kind else { return Ok(None) };
        let find = |name| self.available.fields().find(name).map(|(_, field)| field.clone());
        let as_axis = || {
            let axis = AXES.iter().position(|axis| axis == name)?;
            let position = find(column::POSITION)?;
            (axis < component_type(position.data_type()).1).then_some((position, Some(axis)))
        };
        let (field, component) = match (find(name), as_axis()) {
            (Some(field), _) => (field, *component),
            (None, Some(axis)) if component.is_none() => axis,
            (None, Some(_)) => {
                return Err(Mistake::new(node.place, format!("{name} has no components")));
            }
            (None, None) => return Err(Mistake::new(node.place, self.unknown_name(name))),
        };
        let known = self.used.iter().position(|used| used.name() == field.name());
        let column = known.unwrap_or(self.used.len());
        self.used.extend(known.is_none().then(|| field.clone()));
        Ok(Some(NamedColumn { column, field, component }))
    }

    fn unknown_name(&self, name: &str) -> String {
        let mut names = names(self.available);
        let advice = match find_name(names.clone(), name).and_then(|index| names.nth(index)) {
            Some(alike) => format!("letter case counts, so write {}", spell_name(alike)),
            None => "text goes in single quotes".into(),
        };
        format!("there is no field {name:?} ({advice})")
    }
}

fn compare(comparison: Comparison, left: &Term, right: &Term) -> Condition {
    match left.value_type {
        ValueType::Null => Condition::Constant(None),
        _ => Condition::Compare(comparison, left.clone(), right.clone()),
    }
}

/// Whether the first term is among the others.
fn membership(mut terms: Vec<Term>) -> Condition {
    let value = terms.remove(0);
    if value.value_type == ValueType::Null {
        return Condition::Constant(None);
    }
    let mut constants = Vec::new();
    let mut others = Vec::new();
    for term in terms {
        match term.kind {
            TermKind::Constant(constant) if constant != Constant::Null => constants.push(constant),
            _ => others.push(term),
        }
    }
    constants.sort_by(Constant::order);
    Condition::In { value, constants, others }
}

/// The value of a scalar field, or one component of a vector. The error is a cause.
fn component(NamedColumn { column, field, component }: &NamedColumn) -> Result<Term, String> {
    let name = spell_name(field.name());
    let (leaf, components) = component_type(field.data_type());
    let value_type = match ValueType::of(leaf) {
        Some(ValueType::Null) => return Ok(Term::NULL),
        Some(value_type) => value_type,
        None => return Err(format!("{name} is {}, which only IS NULL can test", type_name(leaf))),
    };
    let component = match (*component, components) {
        (None, 1) => 0,
        (Some(component), _) if component < components => component,
        (Some(_), 1) => return Err(format!("{name} is no vector")),
        (Some(_), _) => return Err(format!("{name} has {components} components, counted from 0")),
        (None, _) => return Err(format!("{name} is a vector; write {name}[0] or norm({name})")),
    };
    Ok(Term { value_type, kind: TermKind::Component { column: *column, component } })
}

fn norm(NamedColumn { column, field, .. }: &NamedColumn) -> Option<Term> {
    let value_type = ValueType::of(component_type(field.data_type()).0)?;
    if value_type == ValueType::Null {
        return Some(Term::NULL);
    }
    let kind = TermKind::Norm { column: *column };
    value_type.is_number().then_some(Term { value_type: ValueType::Float64, kind })
}

fn unary(kind: fn(Box<Term>) -> TermKind, operand: Term) -> Term {
    match operand.value_type {
        ValueType::Null => Term::NULL,
        value_type => Term { value_type, kind: kind(Box::new(operand)) },
    }
}

fn arithmetic(operator: Arithmetic, left: Term, right: Term) -> Term {
    if left.value_type == ValueType::Null || right.value_type == ValueType::Null {
        return Term::NULL;
    }
    let value_type = left.value_type.result(operator, right.value_type);
    let operands = [left, right].map(|operand| match (operand.value_type, value_type) {
        // The scales of two factors add up, so each keeps its own.
        (ValueType::Exact(own), ValueType::Exact(product)) if operator == Arithmetic::Multiply => {
            operand.converted(ValueType::Exact(own.as_wide_as(product)))
        }
        _ => operand.converted(value_type),
    });
    Term { value_type, kind: TermKind::Arithmetic(operator, Box::new(operands)) }
}

/// A number is exact unless it has an exponent, or more digits than 128 bits hold.
fn number(digits: &str) -> Option<Term> {
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if let Ok(integer) = format!("{whole}{fraction}").parse::<i128>()
        && let Some(exact) = ExactType::new(fraction.len() as u32, integer.unsigned_abs())
    {
        return Some(Term::constant(ValueType::Exact(exact), Constant::Integer(integer)));
    }
    Some(Term::constant(ValueType::Float64, Constant::Float(digits.parse().ok()?)))
}

/// A time without an offset is in UTC.
fn instant(text: &str) -> Option<Term> {
    let time = string_to_datetime(&"+00:00".parse::<Tz>().ok()?, text).ok()?;
    let nanoseconds =
        i128::from(time.timestamp()) * 1_000_000_000 + i128::from(time.timestamp_subsec_nanos());
    Some(Term::constant(ValueType::Instant, Constant::Integer(nanoseconds)))
}
