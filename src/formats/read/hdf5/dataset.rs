//! A dataset of an HDF5 file, as Arrow arrays.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_buffer::MutableBuffer;
use hdf5_reader::{Dataset, Datatype};

use super::attributes::Hdf5Attributes;
use super::slice;
use super::types::{decode_values, element_type, flatten_compound, is_variable_string};
use super::virtual_datasets::VirtualDataset;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::{DecodeBudget, element_count};
use crate::formats::read::common::arrays::StoredArray;
use crate::formats::read::common::element::{
    RecordMember, RecordSplitter, flatten_vectors, group_into_vectors, string_array,
};
use crate::formats::read::common::frame::FrameColumn;
use crate::formats::read::common::missing::{find_mark, with_nulls};
use crate::model::to_f64s;

/// How many of the values in `missing_value` are looked for.
const MAX_MARKS: usize = 16;

#[derive(Clone)]
pub(super) struct Hdf5Dataset {
    dataset: Dataset,
    /// Where the rows lie, if the dataset is virtual.
    sources: Option<Arc<VirtualDataset>>,
    /// The name of the dataset's column.
    pub name: String,
    pub path: String,
    /// The dataset's shape, followed by the axes of its elements if those are arrays.
    pub shape: Vec<u64>,
    /// The members of a compound type; empty for any other type.
    members: Vec<RecordMember>,
    input: InputFile,
}

impl Hdf5Dataset {
    pub fn new(
        dataset: Dataset,
        sources: Option<Arc<VirtualDataset>>,
        name: &str,
        path: String,
        input: InputFile,
    ) -> Self {
        let mut shape = dataset.shape().to_vec();
        let mut members = Vec::new();
        match dataset.dtype() {
            Datatype::Array { dims, .. } => shape.extend(dims),
            compound @ Datatype::Compound { .. } => flatten_compound(compound, "", 0, &mut members),
            _ => {}
        }

        Self { dataset, sources, name: name.into(), path, shape, members, input }
    }

    /// The library's dataset, unless it is virtual.
    pub fn plain(&self) -> Option<&Dataset> {
        self.sources.is_none().then_some(&self.dataset)
    }

    pub fn attributes(&self) -> Hdf5Attributes {
        Hdf5Attributes { all: self.dataset.attributes(), input: self.input.clone() }
    }

    /// The length of the first axis; 1 for a scalar.
    pub fn rows(&self) -> u64 {
        self.shape.first().copied().unwrap_or(1)
    }

    /// Whether the dataset's type can be read. Warns of the dataset, or of each member, that is
    /// left out, and of values that are packed.
    pub fn is_readable(&self) -> bool {
        let dtype = self.dataset.dtype();
        let readable = element_type(dtype).is_some()
            || is_variable_string(dtype) && self.sources.is_none()
            || !self.members.is_empty();
        if !readable {
            self.input.warn(&format!("leaving out {:?}, whose type is not read", self.name));
        }
        let is_packed =
            ["scale_factor", "add_offset"].iter().any(|name| self.dataset.attribute(name).is_ok());
        if is_packed {
            self.input.warn(&format!(
                "the scale_factor and add_offset of {:?} are not applied",
                self.name
            ));
        }
        if let Datatype::Compound { fields, .. } = dtype {
            let is_read =
                |name: &str| self.members.iter().any(|member| member.name.starts_with(name));
            for field in fields.iter().filter(|field| readable && !is_read(&field.name)) {
                self.input.warn(&format!("leaving out {:?}, whose type is not read", field.name));
            }
        }
        readable
    }

    /// These rows as numbers, whether or not they are fill values.
    pub fn numbers(&self, rows: Option<Range<u64>>) -> ReadResult<Vec<f64>> {
        Ok(to_f64s(&self.read_stored(rows, &self.input.budget())?.remove(0).values)?)
    }

    /// For each column, the numbers that stand for no value.
    fn missing_marks(&self) -> ReadResult<Vec<Vec<ArrayRef>>> {
        let attributes = self.attributes();
        let dtype = self.dataset.dtype();
        let fill = self.dataset.fill_value().and_then(|fill| fill.value.as_deref());
        // netCDF sets a fill value for bytes, too, but does not take it for a missing value.
        let is_netcdf_byte =
            attributes.has("DIMENSION_LIST") && fill.is_some_and(|fill| fill.len() == 1);
        let fills =
            match fill.filter(|_| !is_netcdf_byte && !matches!(dtype, Datatype::Enum { .. })) {
                Some(bytes) if !self.members.is_empty() => {
                    let mut record = RecordSplitter::new(&self.members, bytes.len(), 1)?;
                    record.extend(bytes);
                    record.finish(&self.input)?.into_iter().map(|member| member.values).collect()
                }
                Some(bytes) => Vec::from_iter(decode_values(dtype, bytes, &self.input)),
                None => Vec::new(),
            };
        let declared =
            ["_FillValue", "missing_value"].into_iter().filter_map(|name| attributes.values(name));
        let declared: Vec<_> = declared
            .filter(|marks| marks.data_type().is_numeric())
            .flat_map(|marks| {
                (0..marks.len().min(MAX_MARKS)).map(move |index| marks.slice(index, 1))
            })
            .collect();
        // Zero is what a dataset is filled with anyway, so as a fill value it marks nothing.
        let is_mark = |fill: &&ArrayRef| {
            fill.data_type().is_numeric()
                && to_f64s(fill).is_ok_and(|fill| fill.len() == 1 && fill[0] != 0.0)
        };
        let marks =
            |column| declared.iter().chain(fills.get(column).filter(is_mark)).cloned().collect();
        Ok((0..self.members.len().max(1)).map(marks).collect())
    }

    /// These rows as a column, whose points run along `axis` and whose later axes are components.
    pub fn column(
        &self,
        rows: Option<Range<u64>>,
        axis: usize,
        budget: &DecodeBudget,
    ) -> ReadResult<FrameColumn> {
        let mut column = self.read_flat(rows, budget)?.remove(0);
        let components = element_count(self.shape.get(axis + 1..).unwrap_or_default());
        column.values =
            group_into_vectors(column.values, components).map_err(|error| error.at(&self.path))?;
        Ok(column)
    }

    /// Reads these rows, or all rows, as at least one column with a value per element.
    fn read_flat(
        &self,
        rows: Option<Range<u64>>,
        budget: &DecodeBudget,
    ) -> ReadResult<Vec<FrameColumn>> {
        let mut columns = self.read_stored(rows, budget)?;
        for (column, marks) in columns.iter_mut().zip(self.missing_marks()?) {
            let (mut values, components) = flatten_vectors(&column.values);
            for mark in &marks {
                if let Some(is_missing) = find_mark(&values, mark)? {
                    values = with_nulls(values, &is_missing)?;
                }
            }
            if values.null_count() > 0 {
                self.input.note(&format!("taking the fill values in {:?} as missing", column.name));
                column.values = group_into_vectors(values, components)?;
            }
        }
        Ok(columns)
    }

    /// As [`Self::read_flat`], but with fill values as they are.
    fn read_stored(
        &self,
        rows: Option<Range<u64>>,
        budget: &DecodeBudget,
    ) -> ReadResult<Vec<FrameColumn>> {
        let rows = rows.filter(|rows| *rows != (0..self.rows()));
        self.decode(rows, budget).map_err(|error| error.at(format_args!("/{}", self.path)))
    }

    fn decode(
        &self,
        rows: Option<Range<u64>>,
        budget: &DecodeBudget,
    ) -> ReadResult<Vec<FrameColumn>> {
        if rows.as_ref().is_some_and(|rows| rows.end > self.rows() || self.dataset.ndim() == 0) {
            bail!("it has only {} rows, and more are called for", self.rows());
        }
        let values = match element_type(self.dataset.dtype()) {
            Some((element, _)) => element.decode(self.bytes(rows, budget)?, &self.input)?,
            None if !self.members.is_empty() => {
                let mut records =
                    RecordSplitter::new(&self.members, self.dataset.raw_element_size()?, 0)?;
                records.extend(&self.bytes(rows, budget)?);
                return records.finish(&self.input);
            }
            None if is_variable_string(self.dataset.dtype()) => {
                budget.reserve(element_count(&self.shape), size_of::<String>())?;
                let all = self.dataset.read_strings()?;
                let kept = rows.map_or(Some(&all[..]), |rows| all.get(self.elements(&rows)));
                string_array(kept.ok_or("it has too few texts")?.iter())?
            }
            None => bail!("its type is not read"),
        };
        Ok(vec![FrameColumn::new(&self.name, values).with_unit(self.attributes().unit())])
    }

    /// The range of elements, in row-major order, that these rows cover.
    fn elements(&self, rows: &Range<u64>) -> Range<usize> {
        let per_row = element_count(&self.dataset.shape()[1..]);
        rows.start.saturating_mul(per_row) as usize..rows.end.saturating_mul(per_row) as usize
    }

    /// The elements as they are stored.
    pub fn bytes(
        &self,
        rows: Option<Range<u64>>,
        budget: &DecodeBudget,
    ) -> ReadResult<MutableBuffer> {
        if let Some(sources) = &self.sources {
            let elements = self.elements(&rows.unwrap_or(0..self.rows()));
            return sources.read(&self.dataset, elements.start as u64..elements.end as u64);
        }
        let size = self.dataset.raw_element_size()?;
        let shape = self.dataset.shape();
        let count = match &rows {
            Some(rows) => (rows.end - rows.start).saturating_mul(element_count(&shape[1..])),
            None => element_count(shape),
        };
        let length = budget.reserve(count, size)?;
        match rows {
            _ if length == 0 => Ok(MutableBuffer::new(0)),
            Some(rows) => slice::read(&self.dataset, rows),
            None => {
                let mut bytes = MutableBuffer::from_len_zeroed(length);
                self.dataset.read_raw_bytes_into(&mut bytes)?;
                Ok(bytes)
            }
        }
    }
}

impl StoredArray for Hdf5Dataset {
    fn name(&self) -> &str {
        &self.name
    }

    fn shape(&self) -> &[u64] {
        &self.shape
    }

    fn members(&self) -> &[RecordMember] {
        &self.members
    }

    fn read(&mut self, index: Option<u64>, budget: &DecodeBudget) -> ReadResult<Vec<FrameColumn>> {
        self.read_flat(index.map(|index| index..index + 1), budget)
    }

    fn lies_in_other_files(&self) -> bool {
        self.sources.as_ref().is_some_and(|sources| sources.is_covered(self.dataset.shape()))
    }

    fn element_size_if_divisible(&self) -> Option<usize> {
        let dtype = self.dataset.dtype();
        // The axes of an element that is an array are part of the shape.
        let size = element_type(dtype).map(|(plain, _)| plain.size());
        size.or(self.dataset.raw_element_size().ok()).filter(|_| !is_variable_string(dtype))
    }

    fn read_rows(
        &mut self,
        rows: Range<u64>,
        budget: &DecodeBudget,
    ) -> ReadResult<Vec<FrameColumn>> {
        self.read_flat(Some(rows), budget)
    }
}
