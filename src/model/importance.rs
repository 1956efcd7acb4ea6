//! The setting that says where to place more samples.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::NameList;

/// Where a prefix holds more than its even share of the points. Weights undo that bias.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub enum Importance {
    /// Every point is equally likely to be in a prefix.
    #[default]
    Uniform,
    /// More samples where these fields vary. With `None`, the fields are those whose error counts.
    Entropy(Option<NameList>),
    /// Samples in proportion to this field, or to its length if it is a vector.
    Field(String),
    /// Samples spread evenly over the space that the points occupy, whatever their density.
    Coverage,
    /// More samples for the rare classes or values of this field.
    Rare(String),
}

impl FromStr for Importance {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let names = |text: &str| text.parse::<NameList>().ok().filter(|names| !names.0.is_empty());
        let importance = match text.split_once(':') {
            None if text == "uniform" => Some(Self::Uniform),
            None if text == "entropy" => Some(Self::Entropy(None)),
            None if text == "coverage" => Some(Self::Coverage),
            Some(("entropy", fields)) => names(fields).map(|names| Self::Entropy(Some(names))),
            Some(("field", name)) if !name.is_empty() => Some(Self::Field(name.to_owned())),
            Some(("rare", name)) if !name.is_empty() => Some(Self::Rare(name.to_owned())),
            _ => None,
        };
        importance.ok_or_else(|| {
            format!(
                "{text:?} is no importance: use uniform, coverage, rare:FIELD, entropy, \
                 entropy:FIELD,... or field:FIELD"
            )
        })
    }
}

impl fmt::Display for Importance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Uniform => f.write_str("uniform"),
            Self::Entropy(None) => f.write_str("entropy"),
            Self::Entropy(Some(names)) => write!(f, "entropy:{names}"),
            Self::Field(name) => write!(f, "field:{name}"),
            Self::Coverage => f.write_str("coverage"),
            Self::Rare(name) => write!(f, "rare:{name}"),
        }
    }
}

impl TryFrom<String> for Importance {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<Importance> for String {
    fn from(importance: Importance) -> Self {
        importance.to_string()
    }
}
