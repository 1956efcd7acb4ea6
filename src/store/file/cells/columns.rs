//! How a step's columns become the flat columns of Parquet, and come back unchanged.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::{Float32Type, Float64Type};
use arrow_array::{Array, ArrayRef, FixedSizeListArray, RecordBatch};
use arrow_buffer::{BooleanBuffer, NullBuffer};
use arrow_schema::{DataType, FieldRef, Schema};
use parquet::basic::{LogicalType, Repetition, Type as PhysicalType};
use parquet::data_type::ByteArray;
use parquet::schema::types::{ColumnDescPtr, SchemaDescriptor, Type};
use serde::{Deserialize, Serialize};

use super::grid::Grid;
use super::leaves::{self, Leaf};
use super::pages::{Page, PageValues, parquet_error};
use crate::model::{Error, Result, column};
use crate::store::file::ipc::BatchMessage;

/// A longer vector is stored whole, since each Parquet column has a fixed cost in every cell.
const MAX_SPLIT_COMPONENTS: usize = 64;

/// How one of a step's columns is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct ColumnCoding {
    /// The name of the step's column.
    field: String,
    /// The names of its Parquet columns.
    columns: Vec<String>,
    /// A grid or none for each component. The list is empty for a column that is stored as an
    /// Arrow message.
    grids: Vec<Option<Grid>>,
}

/// A step's column with its coding.
#[derive(Debug)]
pub(super) struct CodedColumn {
    pub field: FieldRef,
    pub coding: ColumnCoding,
    /// The indices of its Parquet columns.
    pub parquet_columns: Range<usize>,
}

/// All columns of a step's cells.
#[derive(Debug)]
pub(super) struct CellColumns {
    /// In the order of the step's schema, and then `_rank`.
    pub coded: Vec<CodedColumn>,
    pub parquet: SchemaDescriptor,
}

/// What a Parquet column is made of: the end of its name, its types, and whether it has nulls.
type ColumnKind = (String, PhysicalType, Option<LogicalType>, bool);

impl CellColumns {
    /// Chooses the codings by the first rows of a step, whose last column is `_rank`.
    pub fn choose(rows: &RecordBatch) -> Result<Self> {
        let schema = rows.schema();
        // DuckDB does not tell names apart by their letter case.
        let mut taken = HashSet::new();
        let mut coding_of = |index: usize| {
            let field = &schema.fields()[index];
            let components = components(rows.column(index)).unwrap_or_default();
            let grids = Vec::from_iter(components.iter().map(detect_grid));
            let stem = if index == 0 { "" } else { field.name() };
            let mut unique = |(ending, ..): ColumnKind| {
                let mut name = format!("{stem}{ending}");
                while !taken.insert(name.to_lowercase()) {
                    name.push('_');
                }
                name
            };
            let columns = column_kinds(field, &grids).into_iter().map(&mut unique).collect();
            ColumnCoding { field: field.name().clone(), columns, grids }
        };
        // `_rank` follows the position, so that one range of bytes has all that a box needs.
        let rank = rows.num_columns() - 1;
        let order = [0, rank].into_iter().chain(1..rank);
        Self::new(&schema, Vec::from_iter(order.map(&mut coding_of)))
    }

    /// Joins a schema, whose last column is `_rank`, with the codings in the files' order.
    pub fn new(schema: &Schema, codings: Vec<ColumnCoding>) -> Result<Self> {
        let mismatch = || Error::Failed("a step's cells have other columns than the step".into());
        let rank = schema.fields().len() - 1;
        if codings.len() != rank + 1 {
            return Err(mismatch());
        }
        let mut coded = Vec::new();
        let mut types = Vec::new();
        for (index, coding) in [0, rank].into_iter().chain(1..rank).zip(codings) {
            let field = schema.fields()[index].clone();
            let kinds = column_kinds(&field, &coding.grids);
            if *field.name() != coding.field || kinds.len() != coding.columns.len() {
                return Err(mismatch());
            }
            let start = types.len();
            for (name, (_, physical, logical, is_optional)) in coding.columns.iter().zip(kinds) {
                let repetition =
                    if is_optional { Repetition::OPTIONAL } else { Repetition::REQUIRED };
                let column = Type::primitive_type_builder(name, physical)
                    .with_logical_type(logical)
                    .with_repetition(repetition);
                types.push(Arc::new(column.build().map_err(parquet_error)?));
            }
            coded.push(CodedColumn { field, coding, parquet_columns: start..types.len() });
        }
        coded[1..].rotate_left(1);
        let root = Type::group_type_builder("cells").with_fields(types).build();
        Ok(Self { coded, parquet: SchemaDescriptor::new(Arc::new(root.map_err(parquet_error)?)) })
    }

    /// The indices of the step's columns, in the files' order.
    pub fn in_file_order(&self) -> impl Iterator<Item = usize> + use<> {
        let rank = self.rank();
        [0, rank].into_iter().chain(1..rank)
    }

    /// The index of `_rank`.
    pub fn rank(&self) -> usize {
        self.coded.len() - 1
    }

    pub fn descriptor(&self, parquet_column: usize) -> &ColumnDescPtr {
        &self.parquet.columns()[parquet_column]
    }
}

impl CodedColumn {
    /// A page for each of the Parquet columns.
    pub fn split(&self, values: &ArrayRef) -> Result<Vec<Page>> {
        let Some(components) = components(values) else { return self.as_message(values) };
        let mut pages = Vec::new();
        for (component, grid) in components.iter().zip(&self.coding.grids) {
            let nulls = component.nulls().cloned();
            let parts = leaves::split(component, *grid)?;
            pages.extend(parts.into_iter().map(|values| Page { values, nulls: nulls.clone() }));
        }
        if has_null_rows(&self.field) {
            let flags = (0..values.len()).map(|row| values.is_null(row).into());
            pages.push(Page { values: PageValues::Int32(flags.collect()), nulls: None });
        }
        Ok(pages)
    }

    /// The inverse of [`Self::split`].
    pub fn join(&self, mut pages: Vec<Page>) -> Result<ArrayRef> {
        if self.coding.grids.is_empty() {
            return self.decode_message(&pages[0]);
        }
        let null_rows = match pages.pop_if(|_| has_null_rows(&self.field)) {
            Some(Page { values: PageValues::Int32(flags), .. }) if flags.contains(&1) => {
                Some(NullBuffer::new(BooleanBuffer::collect_bool(flags.len(), |i| flags[i] == 0)))
            }
            _ => None,
        };
        let mut pages = pages.into_iter();
        let leaf_type = leaf_of(self.field.data_type()).0;
        let components = self.coding.grids.iter();
        let mut components = components.map(|grid| leaves::join(leaf_type, *grid, &mut pages));
        let DataType::FixedSizeList(item, length) = self.field.data_type() else {
            return components.next().unwrap_or_else(|| Err(leaves::wrong_type()));
        };
        let values = leaves::interleave(&components.collect::<Result<Vec<_>>>()?)?;
        Ok(Arc::new(FixedSizeListArray::try_new(item.clone(), *length, values, null_rows)?))
    }

    /// The first row holds an Arrow message with the whole column, and the others are empty.
    fn as_message(&self, values: &ArrayRef) -> Result<Vec<Page>> {
        let schema = Arc::new(Schema::new([self.field.clone()]));
        let message = BatchMessage::encode(&RecordBatch::try_new(schema, vec![values.clone()])?)?;
        let mut rows = vec![ByteArray::from(Vec::new()); values.len()];
        rows[0] = message.pieces().concat().into();
        Ok(vec![Page { values: PageValues::Bytes(rows), nulls: None }])
    }

    fn decode_message(&self, page: &Page) -> Result<ArrayRef> {
        let PageValues::Bytes(rows) = &page.values else { return Err(leaves::wrong_type()) };
        let message = BatchMessage::parse(rows[0].data().to_vec().into())?;
        Ok(message.decode(Arc::new(Schema::new([self.field.clone()])))?.column(0).clone())
    }
}

/// The type of a scalar or of a vector's components, and the vector's length.
fn leaf_of(data_type: &DataType) -> (&DataType, Option<usize>) {
    match data_type {
        DataType::FixedSizeList(item, length) => (item.data_type(), Some(*length as usize)),
        scalar => (scalar, None),
    }
}

/// A column's components, unless it has to be stored as a message.
fn components(values: &ArrayRef) -> Option<Vec<ArrayRef>> {
    let (leaf, length) = leaf_of(values.data_type());
    Leaf::of(leaf)?;
    let Some(length) = length else { return Some(vec![values.clone()]) };
    let fits = (1..=MAX_SPLIT_COMPONENTS).contains(&length);
    fits.then(|| leaves::deinterleave(values.as_fixed_size_list().values(), length).ok())?
}

/// Whether a column has a Parquet column that tells a null vector from a vector of nulls.
fn has_null_rows(field: &FieldRef) -> bool {
    field.is_nullable() && matches!(field.data_type(), DataType::FixedSizeList(..))
}

fn detect_grid(values: &ArrayRef) -> Option<Grid> {
    match values.data_type() {
        DataType::Float32 => {
            Grid::detect(&Vec::from_iter(values.as_primitive::<Float32Type>().iter().flatten()))
        }
        DataType::Float64 => {
            Grid::detect(&Vec::from_iter(values.as_primitive::<Float64Type>().iter().flatten()))
        }
        _ => None,
    }
}

fn column_kinds(field: &FieldRef, grids: &[Option<Grid>]) -> Vec<ColumnKind> {
    let (leaf, length) = leaf_of(field.data_type());
    let Some(leaf) = Leaf::of(leaf).filter(|_| !grids.is_empty()) else {
        return vec![("_arrow".into(), PhysicalType::BYTE_ARRAY, None, false)];
    };
    let is_position = field.name() == column::POSITION;
    let is_optional = !is_position && (field.is_nullable() || length.is_some());
    let mut kinds = Vec::new();
    for (component, grid) in grids.iter().enumerate() {
        let name = match length {
            Some(_) if is_position => ["x", "y", "z"][component % 3].into(),
            Some(_) => format!("_{component}"),
            None => String::new(),
        };
        match grid {
            Some(_) => kinds
                .extend(["place", "correction"].map(|part| {
                    (format!("{name}_{part}"), PhysicalType::INT64, None, is_optional)
                })),
            None => kinds.push((name, leaf.physical_type(), leaf.logical_type(), is_optional)),
        }
    }
    if has_null_rows(field) {
        kinds.push(("_is_null".into(), PhysicalType::INT32, None, false));
    }
    kinds
}
