//! The tree of an expression as it was written, made from that of `sqlparser`.

use std::collections::BTreeSet;

use sqlparser::ast::{
    AccessExpr, BinaryOperator, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArguments,
    Ident, InTarget, Subscript, UnaryOperator, Value, ValueWithSpan,
};
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::Token;

use super::predicate::{Arithmetic, Comparison, Junction};
use super::tokens::{WhereDialect, is_keyword, lower_first, place_of, tokenize};
use super::{MAX_BYTES, MAX_DEPTH, Mistake};

const OPERATORS: &str = "=, !=, <, <=, >, >=, IN, BETWEEN, IS NULL, AND, OR, NOT, +, -, * and /";

#[derive(Debug, PartialEq)]
pub(super) struct SyntaxNode {
    /// The number of characters before the node's first name or value.
    pub place: usize,
    pub kind: SyntaxKind,
    pub operands: Vec<SyntaxNode>,
}

#[derive(Debug, PartialEq)]
pub(super) enum SyntaxKind {
    Null,
    Boolean(bool),
    /// The digits as they were written, perhaps after a minus sign.
    Number(String),
    Text(String),
    Name {
        name: String,
        component: Option<usize>,
    },
    Negate,
    Abs,
    Norm,
    Arithmetic(Arithmetic),
    Compare(Comparison),
    /// The operands are the value and its two bounds.
    Between,
    /// The operands are the value and then the list.
    In,
    IsNull,
    IsNan,
    Not,
    /// `AND` or `OR` of any number of operands, so that a long chain is not deep.
    Junction(Junction),
}

impl SyntaxNode {
    pub fn collect_names<'a>(&'a self, names: &mut BTreeSet<&'a str>) {
        if let SyntaxKind::Name { name, .. } = &self.kind {
            names.insert(name);
        }
        self.operands.iter().for_each(|operand| operand.collect_names(names));
    }

    fn negated_if(self, is_negated: bool) -> Self {
        match is_negated {
            true => Self { place: self.place, kind: SyntaxKind::Not, operands: vec![self] },
            false => self,
        }
    }
}

pub(super) fn parse(text: &str) -> Result<SyntaxNode, Mistake> {
    if text.len() > MAX_BYTES {
        let place = text[..text.floor_char_boundary(MAX_BYTES)].chars().count();
        let cause = format!("it has {} bytes, and the limit is {MAX_BYTES}", text.len());
        return Err(Mistake::new(place, cause));
    }
    let end = text.chars().count();
    let tokens = tokenize(text)?;
    if tokens.is_empty() {
        return Err(Mistake::new(end, "it is empty; give a condition, such as z < 430"));
    }
    let mut parser = Parser::new(&WhereDialect)
        .with_recursion_limit(MAX_DEPTH)
        .with_tokens_with_locations(tokens);
    let parsed = parser.parse_expr();
    let next = parser.peek_token();
    let next_place = if next.token == Token::EOF { end } else { place_of(next.span.start) };
    match parsed {
        Ok(tree) if next.token == Token::EOF => TreeReader { place: 0 }.read(&tree, 1),
        Ok(_) => Err(Mistake::new(next_place, unexpected(&next.token))),
        Err(ParserError::RecursionLimitExceeded) => Err(too_deep(next_place)),
        Err(ParserError::ParserError(message) | ParserError::TokenizerError(message)) => {
            Err(parser_mistake(&message, end))
        }
    }
}

fn unexpected(token: &Token) -> String {
    match token {
        Token::RParen | Token::RBracket => "this bracket closes none".into(),
        _ => format!(
            "an operator must come here, and a name with spaces goes in double quotes; the \
             operators are {OPERATORS}"
        ),
    }
}

fn too_deep(place: usize) -> Mistake {
    Mistake::new(place, format!("it has more than {MAX_DEPTH} levels of brackets and operators"))
}

/// The parser tells the place only within its message, and not at all at the end of the text.
fn parser_mistake(message: &str, end: usize) -> Mistake {
    let located = message.rsplit_once(" at Line: 1, Column: ");
    let located = located.and_then(|(cause, column)| Some((cause, column.parse::<usize>().ok()?)));
    let (cause, place) = located.map_or((message, end), |(cause, n)| (cause, n.saturating_sub(1)));
    let cause = match cause.strip_prefix("Expected: ").and_then(|c| c.split_once(", found: ")) {
        Some(("an expression", _)) => "a name or a value must come here".into(),
        // The parser would list the keywords of all SQL.
        Some((wanted, _)) if wanted.contains("after IS") => {
            "NULL or NOT NULL must come here".into()
        }
        Some((wanted, _)) => format!("{wanted} must come here"),
        None => lower_first(cause),
    };
    Mistake::new(place, cause)
}

/// Goes through the parser's tree from left to right.
struct TreeReader {
    /// The place of the latest name or value.
    place: usize,
}

impl TreeReader {
    fn read(&mut self, tree: &Expr, depth: usize) -> Result<SyntaxNode, Mistake> {
        if depth > MAX_DEPTH {
            return Err(too_deep(self.place));
        }
        let mut node = |kind, operands: &[&Expr]| self.operation(kind, operands, depth);
        match tree {
            Expr::Nested(inner) => self.read(inner, depth + 1),
            Expr::Value(value) => self.literal(value),
            Expr::Identifier(name) => self.name(name, None),
            Expr::CompoundFieldAccess { root, access_chain } => self.component(root, access_chain),
            Expr::Function(function) => self.function(function, depth),
            Expr::UnaryOp { op: UnaryOperator::Not, expr } => node(SyntaxKind::Not, &[expr]),
            Expr::UnaryOp { op: UnaryOperator::Plus, expr } => self.read(expr, depth + 1),
            Expr::UnaryOp { op: UnaryOperator::Minus, expr } => {
                node(SyntaxKind::Negate, &[expr]).map(fold_sign)
            }
            Expr::BinaryOp { left, op, right } => match binary_kind(op) {
                Some(kind @ SyntaxKind::Junction(_)) => node(kind, &chain_of(tree, op)),
                Some(kind) => node(kind, &[left, right]),
                None => Err(self.unsupported_after(Some(left), depth)),
            },
            Expr::IsNull(value) => node(SyntaxKind::IsNull, &[value]),
            Expr::IsNotNull(value) => Ok(node(SyntaxKind::IsNull, &[value])?.negated_if(true)),
            Expr::Between { expr, negated, low, high } => {
                Ok(node(SyntaxKind::Between, &[expr, low, high])?.negated_if(*negated))
            }
            Expr::In { expr, target: InTarget::List(list), negated, .. } => {
                let operands: Vec<&Expr> = [&**expr].into_iter().chain(list).collect();
                Ok(node(SyntaxKind::In, &operands)?.negated_if(*negated))
            }
            Expr::Tuple(items) => Err(self.unsupported_after(items.first(), depth)),
            Expr::Array(array) => Err(self.unsupported_after(array.elem.first(), depth)),
            Expr::IsTrue(value)
            | Expr::IsNotTrue(value)
            | Expr::IsFalse(value)
            | Expr::IsNotFalse(value) => Err(self.unsupported_after(Some(value), depth)),
            _ => Err(self.unsupported_after(None, depth)),
        }
    }

    fn operation(
        &mut self,
        kind: SyntaxKind,
        operands: &[&Expr],
        depth: usize,
    ) -> Result<SyntaxNode, Mistake> {
        let operands = operands.iter().map(|operand| self.read(operand, depth + 1));
        let operands = operands.collect::<Result<Vec<_>, _>>()?;
        let place = operands.first().map_or(self.place, |first| first.place);
        Ok(SyntaxNode { place, kind, operands })
    }

    /// The mistake of a form that is SQL, but not in the subset. `first` is its first operand.
    fn unsupported_after(&mut self, first: Option<&Expr>, depth: usize) -> Mistake {
        if let Some(Err(earlier)) = first.map(|first| self.read(first, depth + 1)) {
            return earlier;
        }
        let cause = format!("this form is not supported; the operators are {OPERATORS}");
        Mistake::new(self.place, cause)
    }

    fn leaf(&self, kind: SyntaxKind) -> SyntaxNode {
        SyntaxNode { place: self.place, kind, operands: Vec::new() }
    }

    fn literal(&mut self, literal: &ValueWithSpan) -> Result<SyntaxNode, Mistake> {
        self.place = place_of(literal.span.start);
        Ok(self.leaf(match &literal.value {
            Value::Null => SyntaxKind::Null,
            Value::Boolean(value) => SyntaxKind::Boolean(*value),
            Value::Number(digits, _) => SyntaxKind::Number(digits.clone()),
            Value::SingleQuotedString(text) => SyntaxKind::Text(text.clone()),
            _ => return Err(Mistake::new(self.place, "this is no number and no text")),
        }))
    }

    fn name(&mut self, name: &Ident, component: Option<usize>) -> Result<SyntaxNode, Mistake> {
        self.place = place_of(name.span.start);
        if name.quote_style.is_none() && is_keyword(&name.value) {
            return Err(Mistake::new(self.place, "a name or a value must come here"));
        }
        Ok(self.leaf(SyntaxKind::Name { name: name.value.clone(), component }))
    }

    fn component(&mut self, root: &Expr, chain: &[AccessExpr]) -> Result<SyntaxNode, Mistake> {
        if let Expr::Identifier(name) = root {
            if let [AccessExpr::Subscript(Subscript::Index { index: Expr::Value(index) })] = chain
                && let Value::Number(digits, _) = &index.value
                && let Ok(component) = digits.parse()
            {
                return self.name(name, Some(component));
            }
            self.place = place_of(name.span.start);
        }
        let cause = "a component is a name and one whole number from 0, such as velocity[0]";
        Err(Mistake::new(self.place, cause))
    }

    fn function(&mut self, function: &Function, depth: usize) -> Result<SyntaxNode, Mistake> {
        let name = function.name.0.first().and_then(|part| part.as_ident());
        let place = name.map_or(self.place, |name| place_of(name.span.start));
        let name = name.map(|name| name.value.to_lowercase()).unwrap_or_default();
        let kind = match name.as_str() {
            "abs" => SyntaxKind::Abs,
            "norm" => SyntaxKind::Norm,
            "isnan" => SyntaxKind::IsNan,
            _ => return Err(Mistake::new(place, "the only functions are abs, norm and isnan")),
        };
        if let (FunctionArguments::None, FunctionArguments::List(list)) =
            (&function.parameters, &function.args)
            && let [FunctionArg::Unnamed(FunctionArgExpr::Expr(argument))] = &list.args[..]
        {
            return Ok(SyntaxNode { place, ..self.operation(kind, &[argument], depth)? });
        }
        Err(Mistake::new(place, format!("{name} takes one value")))
    }
}

fn binary_kind(operator: &BinaryOperator) -> Option<SyntaxKind> {
    Some(match operator {
        BinaryOperator::And => SyntaxKind::Junction(Junction::And),
        BinaryOperator::Or => SyntaxKind::Junction(Junction::Or),
        BinaryOperator::Plus => SyntaxKind::Arithmetic(Arithmetic::Add),
        BinaryOperator::Minus => SyntaxKind::Arithmetic(Arithmetic::Subtract),
        BinaryOperator::Multiply => SyntaxKind::Arithmetic(Arithmetic::Multiply),
        BinaryOperator::Divide => SyntaxKind::Arithmetic(Arithmetic::Divide),
        BinaryOperator::Eq => SyntaxKind::Compare(Comparison::Equal),
        BinaryOperator::NotEq => SyntaxKind::Compare(Comparison::NotEqual),
        BinaryOperator::Lt => SyntaxKind::Compare(Comparison::Less),
        BinaryOperator::LtEq => SyntaxKind::Compare(Comparison::LessOrEqual),
        BinaryOperator::Gt => SyntaxKind::Compare(Comparison::Greater),
        BinaryOperator::GtEq => SyntaxKind::Compare(Comparison::GreaterOrEqual),
        _ => return None,
    })
}

/// The operands of `a OP b OP c`, which the parser nests to the left.
fn chain_of<'a>(mut tree: &'a Expr, operator: &BinaryOperator) -> Vec<&'a Expr> {
    let mut operands = Vec::new();
    while let Expr::BinaryOp { left, op, right } = tree
        && op == operator
    {
        operands.push(&**right);
        tree = left;
    }
    operands.push(tree);
    operands.reverse();
    operands
}

/// Makes the negation of a number a number.
fn fold_sign(negation: SyntaxNode) -> SyntaxNode {
    match &negation.operands[0].kind {
        SyntaxKind::Number(digits) if !digits.starts_with('-') => SyntaxNode {
            place: negation.place,
            kind: SyntaxKind::Number(format!("-{digits}")),
            operands: Vec::new(),
        },
        _ => negation,
    }
}
