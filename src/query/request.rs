//! What a client asks for, and the one declaration of each parameter.
//!
//! To add a parameter, give it an entry in the call of `declare_query!` below, and a field of the
//! same name in the two requests of `bluerank.proto`. From the entry follow the field of [`Query`],
//! its parsing from a URL, a Flight ticket and a gRPC request, its spelling for `--server` and the
//! ETag, the list of known names in errors, and the OpenAPI description.

use serde_json::{Value, json};

use super::Packing;
use super::parameter_value::{ParameterValue, parse_whole_number};
use crate::expression::Expression;
use crate::formats::write::OutputFormat;
use crate::model::{Bbox, DatasetName, Error, NameList, Result};

/// The steps that a query reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum QuerySteps {
    One(usize),
    /// Consecutive steps, for pathlines. Both ends are included, and no `last` means to the end.
    Series {
        first: usize,
        last: Option<usize>,
    },
}

impl QuerySteps {
    pub const ALL: Self = Self::Series { first: 0, last: None };
}

/// The queries that a parameter applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ParameterScope {
    AnySteps,
    /// A query for a series knows the name too, so that [`Query::check`] can say why it is refused.
    OneStep,
    Series,
}

/// All that the protocols need to know of one parameter.
pub(crate) struct QueryParameter {
    pub name: &'static str,
    scope: ParameterScope,
    /// The JSON Schema of the value, for OpenAPI.
    pub schema: fn() -> Value,
    /// The text for OpenAPI.
    pub description: &'static str,
    /// Parses the text into the query.
    set: fn(&mut Query, &str) -> Result<()>,
    /// Gives the parameter's text, unless the query does not set it.
    spell: fn(&Query) -> Option<String>,
}

/// Defines [`Query`], `PARAMETERS` and `for_each_row_parameter!` from one list. An entry is
/// `"name" => field: Type { .. }`, where the type is a [`ParameterValue`] and the field an `Option`
/// of it.
macro_rules! declare_query {
    ($($name:literal => $field:ident: $type:ty {
        scope: $scope:ident,
        schema: $schema:expr,
        description: $description:literal,
    })*) => {
        /// A request for rows, whatever protocol it came by.
        #[derive(Clone, Debug, PartialEq)]
        pub(crate) struct Query {
            pub dataset: DatasetName,
            pub steps: QuerySteps,
            /// The version that the step, or for a series the dataset, must have.
            pub version: Option<String>,
            $(#[doc = $description] pub $field: Option<$type>,)*
        }

        impl Query {
            /// Asks for all rows and all stored columns.
            pub fn new(dataset: DatasetName, steps: QuerySteps) -> Self {
                Self { dataset, steps, version: None, $($field: None,)* }
            }
        }

        /// In the order in which an error lists them.
        const PARAMETERS: &[QueryParameter] = &[
            $(QueryParameter {
                name: $name,
                scope: ParameterScope::$scope,
                schema: || $schema,
                description: $description,
                set: |query, text| {
                    query.$field = Some(ParameterValue::parse($name, text)?);
                    Ok(())
                },
                spell: |query| query.$field.as_ref().map(ParameterValue::spell),
            },)*
            FORMAT,
            VERSION,
            FIRST_STEP,
            LAST_STEP,
        ];

        /// Calls the macro `visit!(scope, "name", field)` for each entry of `declare_query!`. gRPC
        /// reads its requests so, and does not compile until the `.proto` has every field.
        macro_rules! for_each_row_parameter {
            ($visit:ident) => { $($visit!($scope, $name, $field);)* };
        }
        pub(crate) use for_each_row_parameter;
    };
}

declare_query! {
    "from" => from: u64 {
        scope: AnySteps,
        schema: whole_number_schema(),
        description: "The first rank; default: 0",
    }
    "to" => to: u64 {
        scope: AnySteps,
        schema: whole_number_schema(),
        description: "The rank after the last; default: the end",
    }
    "max_error" => max_error: f64 {
        scope: AnySteps,
        schema: json!({"type": "number", "minimum": 0}),
        description: "In place of `to`: the shortest prefix of the error curve that is this good",
    }
    "fields" => fields: NameList {
        scope: AnySteps,
        schema: json!({"type": "string"}),
        description: "The columns beside `position`, by commas; a backslash escapes one in a name. \
            Empty for none; default: all that are stored. `_rank` and `_weight` may be among them",
    }
    "bbox" => bbox: Bbox {
        scope: AnySteps,
        schema: json!({"type": "array", "items": {"type": "number"}, "minItems": 4, "maxItems": 6}),
        description: "All minima, then all maxima, both inclusive. Four numbers leave the height of \
            3D points open. The rows carry `_rank`",
    }
    "where" => r#where: Expression {
        scope: AnySteps,
        schema: json!({"type": "string"}),
        description: "Only the rows for which this SQL condition is true, such as \
            `classification = 2 AND z < 430`. The rows carry `_rank`",
    }
    "limit" => limit: u64 {
        scope: AnySteps,
        schema: whole_number_schema(),
        description: "At most this many rows",
    }
    "quantize" => quantize: u64 {
        scope: AnySteps,
        schema: json!({"type": "integer", "enum": [16]}),
        description: "`position` as uint16, spread over `bbox` or else the step's bounds",
    }
    "pack" => pack: Packing {
        scope: OneStep,
        schema: json!({"type": "integer", "minimum": 1, "maximum": Packing::MAX_BITS}),
        description: "Few bytes: floats are rounded to so many bits of their range, and the rows \
            of a batch come in no set order. The clients unpack them",
    }
}

/// Only HTTP has a choice of formats, and it takes this parameter out before it builds the query.
const FORMAT: QueryParameter = QueryParameter {
    name: "format",
    scope: ParameterScope::AnySteps,
    schema: || {
        let names: Vec<_> =
            OutputFormat::ALL.map(OutputFormat::extension).into_iter().chain(["json"]).collect();
        json!({"type": "string", "enum": names})
    },
    description: "Default: arrow, an IPC stream",
    set: |_, _| Err(Error::Invalid("the format here is always arrow".into())),
    spell: |_| None,
};

const VERSION: QueryParameter = QueryParameter {
    name: "version",
    scope: ParameterScope::AnySteps,
    schema: || json!({"type": "string"}),
    description: "409 if there is another; with it, the answer is cacheable for ever",
    set: |query, text| {
        query.version = Some(text.to_owned());
        Ok(())
    },
    spell: |query| query.version.clone(),
};

const FIRST_STEP: QueryParameter = QueryParameter {
    name: "first_step",
    scope: ParameterScope::Series,
    schema: whole_number_schema,
    description: "The first step; default: 0",
    set: |query, text| {
        if let QuerySteps::Series { first, .. } = &mut query.steps {
            *first = parse_whole_number("first_step", text)? as usize;
        }
        Ok(())
    },
    spell: |query| match query.steps {
        QuerySteps::Series { first, .. } => Some(first.to_string()),
        QuerySteps::One(_) => None,
    },
};

const LAST_STEP: QueryParameter = QueryParameter {
    name: "last_step",
    scope: ParameterScope::Series,
    schema: whole_number_schema,
    description: "The last step, which is included; default: the last",
    set: |query, text| {
        if let QuerySteps::Series { last, .. } = &mut query.steps {
            *last = Some(parse_whole_number("last_step", text)? as usize);
        }
        Ok(())
    },
    spell: |query| match query.steps {
        QuerySteps::Series { last, .. } => last.map(|last| last.to_string()),
        QuerySteps::One(_) => None,
    },
};

pub(crate) fn whole_number_schema() -> Value {
    json!({"type": "integer", "minimum": 0})
}

impl QueryParameter {
    /// The parameters of one route: those for any steps, and then those of the route's `scope`.
    pub fn of_route(scope: ParameterScope) -> impl Iterator<Item = &'static Self> {
        let in_scope = |scope| PARAMETERS.iter().filter(move |parameter| parameter.scope == scope);
        in_scope(ParameterScope::AnySteps).chain(in_scope(scope))
    }
}

impl Query {
    /// Sets a parameter from its text.
    pub fn set(&mut self, name: &str, text: &str) -> Result<()> {
        let is_series = matches!(self.steps, QuerySteps::Series { .. });
        let known = || {
            PARAMETERS
                .iter()
                .filter(move |parameter| is_series || parameter.scope != ParameterScope::Series)
        };
        let Some(parameter) = known().find(|parameter| parameter.name == name) else {
            let names = known().map(|parameter| parameter.name).collect::<Vec<_>>().join(", ");
            return Err(Error::Invalid(format!(
                "there is no parameter {name:?}; the parameters are: {names}"
            )));
        };
        (parameter.set)(self, text)
    }

    /// The names and texts from which [`Self::set`] would make this query, in a fixed order.
    pub fn parameters(&self) -> impl Iterator<Item = (&'static str, String)> {
        PARAMETERS.iter().filter_map(|parameter| Some((parameter.name, (parameter.spell)(self)?)))
    }

    /// Whether only some of the ranks give a row.
    pub fn is_filtered(&self) -> bool {
        self.bbox.is_some() || self.r#where.is_some()
    }

    /// Refuses what no dataset could answer.
    pub fn check(&self) -> Result<()> {
        let cause = match *self {
            Self { from: Some(from), to: Some(to), .. } if from > to => {
                format!("from ({from}) is above to ({to})")
            }
            Self { to: Some(_), max_error: Some(_), .. } => {
                "give only one of to and max_error: each says where the prefix ends".into()
            }
            Self { max_error: Some(error), .. } if !(error >= 0.0 && error.is_finite()) => {
                "max_error must be a number of at least 0, such as 0.01".into()
            }
            Self { quantize: Some(bits), .. } if bits != 16 => {
                format!("quantize can only be 16, not {bits}")
            }
            Self { pack: Some(Packing { bits }), .. }
                if !(1..=Packing::MAX_BITS).contains(&bits) =>
            {
                format!("pack is a number of bits from 1 to {}, not {bits}", Packing::MAX_BITS)
            }
            Self { pack: Some(_), quantize: Some(_), .. } => {
                "give only one of quantize and pack: each rounds the position".into()
            }
            Self { pack: Some(_), steps: QuerySteps::Series { .. }, .. } => {
                "pack is for the points of one step, not for trajectories".into()
            }
            Self { steps: QuerySteps::Series { first, last: Some(last) }, .. } if first > last => {
                format!("first_step ({first}) is above last_step ({last})")
            }
            _ => return Ok(()),
        };
        Err(Error::Invalid(cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_query_survives_its_parameters() {
        let ticket = br#"{"dataset": "a", "first_step": 1, "last_step": 2, "from": 3, "to": 1e3,
            "fields": ["x,y", "z"], "bbox": [0, -1e-9, 1, 1e300], "limit": 5, "quantize": 16}"#;
        let query = Query::from_ticket(ticket).unwrap();
        assert_eq!((query.to, query.fields.as_ref().unwrap().0.len()), (Some(1000), 2));
        let mut again = Query::new(query.dataset.clone(), QuerySteps::ALL);
        for (name, text) in query.parameters() {
            again.set(name, &text).unwrap();
        }
        assert_eq!(again, query);
    }

    #[test]
    fn one_step_does_not_know_the_parameters_of_a_series() {
        let mut query = Query::new("a".parse().unwrap(), QuerySteps::One(0));
        let message = query.set("last_step", "1").unwrap_err().to_string();
        assert!(message.starts_with("there is no parameter \"last_step\""), "{message}");
        assert!(message.ends_with("pack, format, version"), "{message}");
    }
}
