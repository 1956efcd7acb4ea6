//! Names of datasets and columns, and their rules.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::Error;

/// The columns that bluerank names itself.
pub(crate) mod column {
    pub const POSITION: &str = "position";
    pub const INDEX: &str = "_index";
    pub const IMPORTANCE: &str = "_importance";
    pub const MIN_WEIGHT: &str = "_min_weight";
    pub const TRAJECTORY: &str = "_trajectory";
    pub const RANK: &str = "_rank";
    pub const WEIGHT: &str = "_weight";
    pub const STEP: &str = "_step";

    /// A source field with one of these names gets a suffix.
    pub const RESERVED: [&str; 8] =
        [POSITION, INDEX, IMPORTANCE, MIN_WEIGHT, TRAJECTORY, RANK, WEIGHT, STEP];
}

/// A valid name of a dataset, which is also safe as one component of a path.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct DatasetName(String);

impl DatasetName {
    const MAX_LENGTH: usize = 128;

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The valid name that is nearest to any text, such as a file's stem.
    pub fn nearest_to(text: &str) -> Self {
        let words = text.split(|c| !Self::allows(c)).filter(|word| !word.is_empty());
        let joined = words.collect::<Vec<_>>().join("-");
        let trimmed = joined.trim_matches(|c: char| !c.is_ascii_alphanumeric());
        let name = if trimmed.is_empty() { "points" } else { trimmed };
        Self(name[..name.len().min(Self::MAX_LENGTH)].to_owned())
    }

    /// Why no folder can have this name on Windows, if that is so.
    pub fn fault_on_windows(&self) -> Option<&'static str> {
        match self.as_str() {
            name if is_windows_device(name) => Some("is that of a device on Windows"),
            name if name.ends_with('.') => Some("loses its last dot on Windows"),
            _ => None,
        }
    }

    /// Whether the two names lead to one folder on macOS or Windows.
    pub fn collides_with(&self, other: &Self) -> bool {
        self.0.trim_end_matches('.').eq_ignore_ascii_case(other.0.trim_end_matches('.'))
    }

    fn allows(c: char) -> bool {
        c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-')
    }
}

/// Windows reserves these names in any letter case, and with any extension.
fn is_windows_device(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or_default().to_ascii_lowercase();
    let port = stem.strip_prefix("com").or(stem.strip_prefix("lpt"));
    matches!(&stem[..], "con" | "prn" | "aux" | "nul")
        || port.is_some_and(|number| matches!(number.as_bytes(), [b'0'..=b'9']))
}

impl FromStr for DatasetName {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let starts_alphanumeric = name.starts_with(|c: char| c.is_ascii_alphanumeric());
        if starts_alphanumeric && name.len() <= Self::MAX_LENGTH && name.chars().all(Self::allows) {
            return Ok(Self(name.to_owned()));
        }
        Err(Error::Invalid(format!(
            "{name:?} is not a dataset name: use 1 to {} ASCII letters, digits, '.', '_' and '-', \
             starting with a letter or digit",
            Self::MAX_LENGTH
        )))
    }
}

impl fmt::Display for DatasetName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Column names. As text they are separated by commas, and a backslash escapes a comma or itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "server", derive(utoipa::ToSchema))]
pub struct NameList(pub(crate) Vec<String>);

impl NameList {
    /// The names, in their order.
    pub fn as_slice(&self) -> &[String] {
        &self.0
    }
}

impl<S: Into<String>> FromIterator<S> for NameList {
    fn from_iter<I: IntoIterator<Item = S>>(names: I) -> Self {
        Self(names.into_iter().map(Into::into).collect())
    }
}

impl FromStr for NameList {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut names = Vec::new();
        let mut name = String::new();
        let mut chars = text.chars().peekable();
        while let Some(c) = chars.next() {
            match c {
                '\\' => name.push(chars.next_if(|c| matches!(c, ',' | '\\')).unwrap_or('\\')),
                ',' => names.push(std::mem::take(&mut name)),
                _ => name.push(c),
            }
        }
        names.push(name);
        names.retain(|name| !name.is_empty());
        Ok(Self(names))
    }
}

impl fmt::Display for NameList {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escaped = self.0.iter().map(|name| name.replace('\\', "\\\\").replace(',', "\\,"));
        f.write_str(&escaped.collect::<Vec<_>>().join(","))
    }
}

/// The index of the name that equals `wanted`, or else of the only name that differs from it in
/// letter case alone.
pub(crate) fn find_name<'a>(
    names: impl Iterator<Item = &'a str> + Clone,
    wanted: &str,
) -> Option<usize> {
    names.clone().position(|name| name == wanted).or_else(|| {
        let wanted = wanted.trim().to_lowercase();
        let mut alike = names.enumerate().filter(|(_, name)| name.to_lowercase() == wanted);
        let (index, _) = alike.next()?;
        alike.next().is_none().then_some(index)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_could_leave_the_store_are_refused() {
        for name in ["", ".", "..", "../x", "a/b", "a\\b", "-x", "é", &"a".repeat(129)] {
            assert!(name.parse::<DatasetName>().is_err(), "{name}");
        }
        assert!("Dam_break-1.2".parse::<DatasetName>().is_ok());
    }

    #[test]
    fn any_text_has_a_nearest_name() {
        for (text, name) in [("my scan (2)", "my-scan-2"), ("_x_", "x"), ("雲", "points")] {
            assert_eq!(DatasetName::nearest_to(text).as_str(), name);
        }
    }

    #[test]
    fn names_that_windows_cannot_hold_are_valid_and_known() {
        let is_portable =
            |name: &str| name.parse::<DatasetName>().unwrap().fault_on_windows().is_none();
        for name in
            ["nul", "CON", "Aux.1", "com1", "LPT9.a.b", "a.", &format!("{}.", "a".repeat(127))]
        {
            assert!(!is_portable(name), "{name}");
        }
        assert!(["null", "com", "com10", "nul-1", "a.nul"].into_iter().all(is_portable));
    }

    #[test]
    fn a_list_survives_its_text_form() {
        let list = NameList(vec!["a,b".into(), "c\\".into(), "d".into()]);
        assert_eq!(list.to_string().parse(), Ok(list));
        assert_eq!("".parse(), Ok(NameList::default()));
    }
}
