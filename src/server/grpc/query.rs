//! Makes a [`Query`] from a gRPC request for rows. Each field is spelt as in a URL and goes through
//! [`Query::set`], so that every protocol parses and refuses alike.

use super::proto::{StreamPointsRequest, StreamTrajectoriesRequest};
use crate::model::{NameList, Result};
use crate::query::{Query, QuerySteps, for_each_row_parameter, spell_floats};

pub(super) fn points_query(request: &StreamPointsRequest) -> Result<Query> {
    let mut query = Query::new(request.dataset.parse()?, QuerySteps::One(request.step as usize));
    macro_rules! copy_field {
        ($scope:ident, $name:literal, $field:ident) => {
            request.$field.copy_to(&mut query, $name)?
        };
    }
    for_each_row_parameter!(copy_field);
    request.version.copy_to(&mut query, "version")?;
    Ok(query)
}

pub(super) fn trajectories_query(request: &StreamTrajectoriesRequest) -> Result<Query> {
    let first = request.first_step as usize;
    let last = request.last_step.map(|last| last as usize);
    let mut query = Query::new(request.dataset.parse()?, QuerySteps::Series { first, last });
    macro_rules! copy_field {
        (OneStep, $name:literal, $field:ident) => {};
        ($scope:ident, $name:literal, $field:ident) => {
            request.$field.copy_to(&mut query, $name)?
        };
    }
    for_each_row_parameter!(copy_field);
    request.version.copy_to(&mut query, "version")?;
    Ok(query)
}

/// The type of a request's field.
trait RequestField {
    /// The field's text, if it is set. A field that is not `optional` counts as not set while it
    /// is 0 or empty.
    fn text(&self) -> Option<String>;

    fn copy_to(&self, query: &mut Query, name: &str) -> Result<()> {
        match self.text() {
            Some(text) => query.set(name, &text),
            None => Ok(()),
        }
    }
}

impl<T: ToString> RequestField for Option<T> {
    fn text(&self) -> Option<String> {
        self.as_ref().map(T::to_string)
    }
}

impl RequestField for u64 {
    fn text(&self) -> Option<String> {
        (*self != 0).then(|| self.to_string())
    }
}

impl RequestField for u32 {
    fn text(&self) -> Option<String> {
        u64::from(*self).text()
    }
}

impl RequestField for String {
    fn text(&self) -> Option<String> {
        (!self.is_empty()).then(|| self.clone())
    }
}

impl RequestField for Vec<f64> {
    fn text(&self) -> Option<String> {
        (!self.is_empty()).then(|| spell_floats(self))
    }
}

impl RequestField for Vec<String> {
    /// One empty name gives the empty text, which stands for an empty list.
    fn text(&self) -> Option<String> {
        (!self.is_empty()).then(|| NameList(self.clone()).to_string())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::query::{ParameterScope, QueryParameter};

    /// The names of a message's fields, each of which stands on a line as `type name = number;`.
    fn proto_fields(message: &str) -> BTreeSet<&'static str> {
        let proto = include_str!("../../../proto/bluerank/v1/bluerank.proto");
        let (_, rest) = proto.split_once(&format!("message {message} {{")).unwrap();
        let lines = rest.lines().map(str::trim).take_while(|line| *line != "}");
        let fields = lines.filter(|line| !line.starts_with("//"));
        fields.filter_map(|line| line.split_once(" = ")?.0.rsplit(' ').next()).collect()
    }

    #[test]
    fn the_proto_has_exactly_the_declared_parameters() {
        for (message, scope, in_the_path) in [
            ("StreamPointsRequest", ParameterScope::OneStep, &["dataset", "step"][..]),
            ("StreamTrajectoriesRequest", ParameterScope::Series, &["dataset"]),
        ] {
            let mut declared: BTreeSet<_> =
                QueryParameter::of_route(scope).map(|parameter| parameter.name).collect();
            declared.remove("format");
            declared.extend(in_the_path);
            assert_eq!(proto_fields(message), declared, "{message}");
        }
    }

    #[test]
    fn a_request_gives_the_same_query_as_a_ticket() {
        let request = StreamPointsRequest {
            dataset: "a".into(),
            step: 2,
            to: Some(0),
            max_error: Some(1e-300),
            fields: vec!["x,y\\".into(), String::new(), "z".into()],
            bbox: vec![0.1, -1e-9, 1.0, 1e300],
            pack: 9,
            ..Default::default()
        };
        let ticket = br#"{"dataset": "a", "step": 2, "to": 0, "max_error": 1e-300,
            "fields": ["x,y\\", "z"], "bbox": [0.1, -1e-9, 1, 1e300], "pack": 9}"#;
        assert_eq!(points_query(&request).unwrap(), Query::from_ticket(ticket).unwrap());
    }
}
