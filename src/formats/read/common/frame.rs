//! One step's columns as a reader gives them, and the joining of several pieces into one.

use std::collections::HashMap;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, new_null_array};
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, Field};

use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::limits::check_columns;
use crate::model::{Points, SpaceMetadata, UNIT_KEY, column, component_type};

/// A named column of a frame, with a value per point.
#[derive(Clone, Debug)]
pub(crate) struct FrameColumn {
    pub name: String,
    pub values: ArrayRef,
    pub metadata: arrow_schema::Metadata,
    /// Why a column of a text file is not numeric: the line and the cell that made it text.
    pub text_reason: Option<String>,
}

impl FrameColumn {
    pub fn new(name: impl Into<String>, values: ArrayRef) -> Self {
        Self { name: name.into(), values, metadata: Default::default(), text_reason: None }
    }

    pub fn of_field(field: &Field, values: ArrayRef) -> Self {
        Self { metadata: field.metadata().clone(), ..Self::new(field.name(), values) }
    }

    /// Stands in for a column that the settings leave out, and takes no memory.
    pub fn unread(name: &str, rows: usize) -> Self {
        Self::new(name, new_null_array(&DataType::Null, rows))
    }

    pub fn with_unit(mut self, unit: Option<String>) -> Self {
        if let Some(unit) = unit.filter(|unit| !unit.is_empty()) {
            self.metadata.insert(UNIT_KEY, unit);
        }
        self
    }

    /// Gives names to some of the column's values.
    pub fn with_labels<'a>(mut self, labels: impl IntoIterator<Item = (String, &'a str)>) -> Self {
        let (key, json) = crate::model::labels_entry(labels);
        self.metadata.insert(key, json);
        self
    }

    pub fn unit(&self) -> Option<String> {
        self.metadata.get(UNIT_KEY).cloned()
    }

    pub fn into_field(self) -> (Field, ArrayRef) {
        let field = Field::new(self.name, self.values.data_type().clone(), true);
        (field.with_metadata(self.metadata), self.values)
    }
}

/// The columns that a reader returns at a time: a step, a table of several steps, or a piece of
/// either.
#[derive(Clone, Debug, Default)]
pub(crate) struct PointFrame {
    /// The vectors that the format itself calls the position.
    pub position: Option<FrameColumn>,
    pub columns: Vec<FrameColumn>,
    /// The file does not name its columns, so their order is all there is to go by.
    pub unnamed: bool,
    pub time: Option<f64>,
    /// The column by which the file itself asks to be split into steps.
    pub time_column: Option<String>,
    pub metadata: SpaceMetadata,
    /// The columns of geometries, each with its coordinate system. The primary one comes first.
    pub geometries: Vec<(String, Option<String>)>,
    /// Whether more pieces of the same frame follow.
    pub continues: bool,
    /// Whether all pieces of the frame are known to have the same time.
    pub has_one_time: bool,
}

impl PointFrame {
    pub fn of(columns: Vec<FrameColumn>) -> Self {
        Self { columns, ..Self::default() }
    }

    /// A step without points.
    pub fn empty() -> Self {
        let vector_type = DataType::new_fixed_size_list(DataType::Float32, 3, true);
        let no_rows = arrow_array::new_empty_array(&vector_type);
        Self { position: Some(FrameColumn::new(column::POSITION, no_rows)), ..Self::default() }
    }

    /// Makes the column of this name the position, if there is one.
    pub fn with_position(mut self, name: &str) -> Self {
        let found = self.columns.iter().position(|column| column.name == name);
        self.position = found.map(|index| self.columns.remove(index));
        self
    }

    pub fn all_columns(&self) -> impl Iterator<Item = &FrameColumn> {
        self.position.iter().chain(&self.columns)
    }

    pub fn len(&self) -> usize {
        self.all_columns().next().map_or(0, |column| column.values.len())
    }

    /// The memory that the columns take.
    pub fn bytes(&self) -> u64 {
        let size = |column: &FrameColumn| {
            let data = column.values.to_data();
            data.get_slice_memory_size().unwrap_or_else(|_| data.get_array_memory_size()) as u64
        };
        self.all_columns().map(size).sum()
    }

    /// Refuses too many columns, and columns of different lengths.
    pub fn check(&self) -> ReadResult<()> {
        check_columns(self.columns.len())?;
        let rows = self.len();
        if let Some(mismatched) = self.columns.iter().find(|column| column.values.len() != rows) {
            bail!(
                "{:?} has {} values, but there are {rows} points",
                mismatched.name,
                mismatched.values.len()
            );
        }
        Ok(())
    }

    /// The points of a frame whose position has been chosen.
    pub fn into_points(self) -> ReadResult<Points> {
        let position = self.position.ok_or("there is no position")?.values;
        let position = position.as_fixed_size_list();
        let mut points =
            Points::from_coordinates(position.values().clone(), position.value_length() as usize)
                .with_fields(self.columns.into_iter().map(FrameColumn::into_field))?;
        points.time = self.time.filter(|time| time.is_finite());
        points.metadata = self.metadata;
        Ok(points)
    }

    /// The same frame with other rows: `pick` is applied to every column.
    pub fn map(&self, pick: impl Fn(&ArrayRef) -> ReadResult<ArrayRef>) -> ReadResult<Self> {
        let mut frame = self.clone();
        for column in frame.position.iter_mut().chain(&mut frame.columns) {
            column.values = pick(&column.values)?;
        }
        Ok(frame)
    }

    /// Joins the rows of all pieces. A column that a piece lacks is null in that piece's rows.
    pub fn join(mut pieces: Vec<Self>) -> ReadResult<Self> {
        if pieces.iter().any(|piece| piece.len() > 0) {
            pieces.retain(|piece| piece.len() > 0);
        }
        if pieces.len() < 2 {
            return Ok(pieces.pop().unwrap_or_default());
        }
        let lengths: Vec<usize> = pieces.iter().map(Self::len).collect();
        let mut positions = Vec::new();
        let mut columns: Vec<Vec<(usize, FrameColumn)>> = Vec::new();
        // The key tells apart the columns of one piece that share a name.
        let mut slots: HashMap<(String, usize), usize> = HashMap::new();
        for (index, piece) in pieces.iter_mut().enumerate() {
            piece.check()?;
            positions.extend(piece.position.take().map(|position| (index, position)));
            let mut repeats: HashMap<String, usize> = HashMap::new();
            for column in piece.columns.drain(..) {
                let repeat =
                    *repeats.entry(column.name.clone()).and_modify(|n| *n += 1).or_default();
                let slot = *slots.entry((column.name.clone(), repeat)).or_insert(columns.len());
                columns.resize(columns.len().max(slot + 1), Vec::new());
                columns[slot].push((index, column));
            }
        }
        check_columns(columns.len())?;
        let position =
            if positions.is_empty() { None } else { Some(join_column(positions, &lengths)?) };
        let columns = columns.into_iter().map(|parts| join_column(parts, &lengths));
        Ok(Self { position, columns: columns.collect::<ReadResult<_>>()?, ..pieces.swap_remove(0) })
    }
}

/// Joins the parts of a column, and frees them. Each part comes with the index of its piece;
/// `lengths` has the rows of every piece.
fn join_column(parts: Vec<(usize, FrameColumn)>, lengths: &[usize]) -> ReadResult<FrameColumn> {
    let first = parts[0].1.clone();
    let mut common = DataType::Null;
    for (_, part) in &parts {
        let part_type = part.values.data_type();
        common = common_type(&common, part_type).ok_or_else(|| {
            format!("{:?} is {common} in one piece and {part_type} in another", first.name)
        })?;
    }

    let mut parts = parts.into_iter().peekable();
    let mut arrays = Vec::new();
    for (piece, &rows) in lengths.iter().enumerate() {
        arrays.push(match parts.next_if(|part| part.0 == piece) {
            Some((_, part)) => widen(&part.values, &common)
                .map_err(|error| error.at(format_args!("the field {:?}", part.name)))?,
            None => new_null_array(&common, rows),
        });
    }
    let arrays: Vec<&dyn Array> = arrays.iter().map(AsRef::as_ref).collect();
    Ok(FrameColumn { values: arrow_select::concat::concat(&arrays)?, ..first })
}

/// Casts values to the common type, and refuses if that would change any of them.
fn widen(values: &ArrayRef, common: &DataType) -> ReadResult<ArrayRef> {
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    let wide = cast_with_options(values, common, &strict)?;
    let may_round =
        component_type(values.data_type()).0.is_integer() && component_type(common).0.is_floating();
    if may_round && cast_with_options(&wide, values.data_type(), &strict)? != values.clone() {
        bail!("it has fractions in one piece, and in another integers that a float would round");
    }
    Ok(wide)
}

/// The type that a column gets if its pieces have these two types.
pub(super) fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (Dictionary(_, values), other) | (other, Dictionary(_, values)) => {
            common_type(values, other)?
        }
        (FixedSizeList(a, size), FixedSizeList(b, other)) if size == other => {
            DataType::new_fixed_size_list(common_type(a.data_type(), b.data_type())?, *size, true)
        }
        (UInt64, other) | (other, UInt64) if other.is_integer() => UInt64,
        _ if a.is_integer() && b.is_integer() => Int64,
        _ if a.is_numeric() && b.is_numeric() => Float64,
        _ if a.is_string() && b.is_string() => LargeUtf8,
        _ => return None,
    })
}
