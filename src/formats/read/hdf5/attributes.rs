//! The attributes of an HDF5 group or dataset. Where no name matches exactly, case is ignored.

use hdf5_reader::Attribute;

use super::types::decode_values;
use crate::formats::io::input::InputFile;

pub(super) struct Hdf5Attributes {
    pub all: Vec<Attribute>,
    pub input: InputFile,
}

impl Hdf5Attributes {
    fn get(&self, name: &str) -> Option<&Attribute> {
        let exact = self.all.iter().find(|attribute| attribute.name == name);
        exact
            .or_else(|| self.all.iter().find(|attribute| attribute.name.eq_ignore_ascii_case(name)))
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn values(&self, name: &str) -> Option<arrow_array::ArrayRef> {
        let attribute = self.get(name)?;
        decode_values(&attribute.datatype, &attribute.raw_data, &self.input)
    }

    /// An attribute's numbers; empty if the attribute is missing or not numeric.
    pub fn numbers(&self, name: &str) -> Vec<f64> {
        let values = self.values(name).filter(|values| values.data_type().is_numeric());
        values.and_then(|values| crate::model::to_f64s(&values).ok()).unwrap_or_default()
    }

    pub fn number(&self, name: &str) -> Option<f64> {
        self.numbers(name).first().copied().filter(|number| number.is_finite())
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        let read = |attribute: &Attribute| {
            attribute
                .read_strings()
                .or_else(|_| attribute.read_string().map(|text| vec![text]))
                .ok()
        };
        self.get(name).and_then(read).unwrap_or_default()
    }

    pub fn text(&self, name: &str) -> Option<String> {
        self.texts(name).pop().filter(|text| !text.is_empty())
    }
}
