//! The expressions of `where`: a subset of SQL's `WHERE`, for requests and for ranking.
//!
//! An [`Expression`] is parsed once. Bound to the columns of some rows it becomes a [`Predicate`],
//! which knows the columns that it needs, and tells which rows match.
//!
//! - `tokens`, `syntax`: from text to a tree of names and operators, by the crate `sqlparser`.
//! - `types`, `predicate`: the typed tree, in which every conversion is a node.
//! - `bind`: from the first tree to the second.
//! - `evaluate`: the typed tree on Arrow's kernels.

mod bind;
mod evaluate;
mod predicate;
mod syntax;
mod tokens;
mod types;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_schema::Schema;

pub(crate) use self::predicate::Predicate;
use self::syntax::SyntaxNode;
use crate::model::{Error, Result, Settings};

/// So long a text fits in the 16 KiB of an HTTP/2 request's headers, however it is escaped.
const MAX_BYTES: usize = 4096;
/// The most levels of brackets and operators. It bounds every recursion over a tree.
const MAX_DEPTH: usize = 64;
/// How much of the text an error quotes.
const QUOTED_CHARACTERS: usize = 24;

/// The text of a `where`, parsed. A mistake in its syntax is kept until it is asked for, so that
/// the message can list the fields if they are known by then.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Expression {
    text: Arc<str>,
    tree: Arc<Result<SyntaxNode, Mistake>>,
}

/// What is wrong with an expression, and where.
#[derive(Clone, Debug, PartialEq)]
struct Mistake {
    /// The number of characters before the mistake.
    place: usize,
    cause: String,
}

impl Mistake {
    fn new(place: usize, cause: impl Into<String>) -> Self {
        Self { place, cause: cause.into() }
    }
}

impl Expression {
    pub fn parse(text: &str) -> Self {
        Self { text: text.into(), tree: Arc::new(syntax::parse(text)) }
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Refuses a setting `where` that would be wrong for any fields, before any file is read.
    pub fn check_setting(settings: &Settings) -> Result<()> {
        let Some(expression) = settings.r#where.as_deref().map(Self::parse) else { return Ok(()) };
        match &*expression.tree {
            Ok(_) => Ok(()),
            Err(mistake) => Err(Error::Invalid(expression.describe(mistake))),
        }
    }

    /// The names that the expression uses. Whether `x` is a field or an axis is not known yet.
    pub fn names(&self) -> BTreeSet<&str> {
        let mut names = BTreeSet::new();
        if let Ok(tree) = &*self.tree {
            tree.collect_names(&mut names);
        }
        names
    }

    /// Checks the names and types against the columns that the expression may use.
    pub fn bind(&self, columns: &Schema) -> Result<Predicate> {
        let tree = (*self.tree).as_ref().map_err(Mistake::clone);
        tree.and_then(|tree| bind::bind(tree, columns)).map_err(|mistake| {
            let fields = bind::usable_names(columns).join(", ");
            Error::Invalid(format!("{}; the fields are: {fields}", self.describe(&mistake)))
        })
    }

    fn describe(&self, Mistake { place, cause }: &Mistake) -> String {
        let mut rest = self.text.chars().skip(*place);
        let quoted: String = rest.by_ref().take(QUOTED_CHARACTERS).collect();
        if quoted.is_empty() {
            return format!("where, at its end (character {}): {cause}", place + 1);
        }
        let quoted = quoted.replace(char::is_control, " ");
        let more = if rest.next().is_some() { "..." } else { "" };
        format!("where, at character {} (`{quoted}{more}`): {cause}", place + 1)
    }
}
