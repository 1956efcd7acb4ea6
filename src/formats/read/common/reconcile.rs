//! Makes the parts of one step agree before their rows are joined: in their units, in the shapes of
//! their fields, and in their coordinate system. The first part that states a thing sets it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, FixedSizeListArray, Float64Array};
use arrow_schema::DataType;

use super::element::flatten_vectors;
use super::frame::{FrameColumn, PointFrame, common_type};
use super::groups::GROUP_FIELD;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::model::{UNIT_KEY, column, component_type, factors_between, to_f64s, type_name};

/// What the parts so far have said of a column.
struct ColumnTerms {
    data_type: DataType,
    unit: Option<String>,
    /// The part that first had the column, or its unit, in words.
    origin: String,
}

/// What the parts of one step have agreed on so far.
#[derive(Default)]
pub(crate) struct PartReconciler {
    /// `None` before the first part with points.
    crs: Option<Option<String>>,
    time_unit: Option<String>,
    position: Option<ColumnTerms>,
    fields: HashMap<String, ColumnTerms>,
}

impl PartReconciler {
    /// Brings a part, which was read from `input`, into line with the parts before it.
    pub fn admit(&mut self, part: &mut PointFrame, input: &InputFile) -> ReadResult<()> {
        if part.len() == 0 {
            return Ok(());
        }
        let crs = self.crs.get_or_insert_with(|| part.metadata.crs.clone());
        if *crs != part.metadata.crs {
            input.warn("the parts of a step state different coordinate systems, so none is kept, and their coordinates may not fit together");
            *crs = None;
        }
        if let Some(own) = &part.metadata.time_unit
            && let first = self.time_unit.get_or_insert_with(|| own.clone())
            && first != own
        {
            input.warn(&format!(
                "the parts of a step state the time in {first:?} and in {own:?}; fields without a unit of their own are not converted"
            ));
        }
        let origin = origin_of(part, input);
        if let Some(position) = &mut part.position {
            let unit = position.unit().or(part.metadata.position_unit.clone());
            *position = position.clone().with_unit(unit);
            let terms = self.position.get_or_insert_with(|| ColumnTerms::of(position, &origin));
            if terms.unit.is_some() != position.unit().is_some() {
                input.warn(
                    "only some parts of a step state the position's unit; it is taken for all",
                );
            }
            terms.apply(position, &origin, input)?;
        }
        let mut seen = HashSet::new();
        for field in &mut part.columns {
            if field.values.data_type().is_null() || !seen.insert(field.name.clone()) {
                continue;
            }
            match self.admit_field(field, &origin, input) {
                Err(_) if !is_asked_for(&field.name, input) => {
                    *field = FrameColumn::unread(&field.name, field.values.len());
                }
                admitted => admitted?,
            }
        }
        Ok(())
    }

    fn admit_field(
        &mut self,
        field: &mut FrameColumn,
        origin: &str,
        input: &InputFile,
    ) -> ReadResult<()> {
        let components = component_type(field.values.data_type()).1;
        let first = self.fields.get(&field.name).map(|terms| component_type(&terms.data_type).1);
        if let Some(first) = first.filter(|&first| first != components) {
            let shape =
                if components == 1 { "scalar".into() } else { format!("vector{components}") };
            let name = format!("{}_{shape}", field.name);
            if is_asked_for(&field.name, input) {
                input.warn(&format!(
                    "{:?} has {first} components in some parts of a step, and {components} in others, where it is named {name:?}",
                    field.name
                ));
            }
            field.name = name;
        }
        let terms = self.fields.entry(field.name.clone());
        terms.or_insert_with(|| ColumnTerms::of(field, origin)).apply(field, origin, input)
    }

    /// Joins parts that have been admitted, and gives the result what they agreed on.
    pub fn join(&self, parts: Vec<PointFrame>) -> ReadResult<PointFrame> {
        let mut frame = PointFrame::join(parts)?;
        if let Some(crs) = &self.crs {
            frame.metadata.crs.clone_from(crs);
        }
        if let (Some(position), Some(terms)) = (&mut frame.position, &self.position) {
            terms.set_unit_of(position);
            frame.metadata.position_unit.clone_from(&terms.unit);
        }
        for field in &mut frame.columns {
            if let Some(terms) = self.fields.get(&field.name).filter(|_| field.unit().is_none()) {
                terms.set_unit_of(field);
            }
        }
        Ok(frame)
    }
}

impl ColumnTerms {
    fn of(column: &FrameColumn, origin: &str) -> Self {
        Self {
            data_type: column.values.data_type().clone(),
            unit: column.unit(),
            origin: origin.into(),
        }
    }

    fn set_unit_of(&self, column: &mut FrameColumn) {
        if let Some(unit) = &self.unit {
            column.metadata.insert(UNIT_KEY, unit.clone());
        }
    }

    /// Converts a part's column to the agreed unit, and refuses a column that cannot be joined.
    fn apply(
        &mut self,
        column: &mut FrameColumn,
        origin: &str,
        input: &InputFile,
    ) -> ReadResult<()> {
        let (name, data_type) = (&column.name, column.values.data_type());
        let refuse = |first: &str, second: &str| {
            let way_out = match origin.starts_with("the group") {
                true => "pick one with --group",
                false => "rank them apart",
            };
            let other_way =
                if name == column::POSITION { "" } else { ", or leave it out of --fields" };
            bail!(
                "{name:?} is {first} in {}, but {second} in {origin}; {way_out}{other_way}",
                self.origin
            )
        };
        if common_type(&self.data_type, data_type).is_none() {
            return refuse(&describe_type(&self.data_type), &describe_type(data_type));
        }
        match (&self.unit, column.unit()) {
            (Some(agreed), Some(own)) if *agreed != own => {
                let (leaf, components) = component_type(data_type);
                let factors = factors_between(&own, agreed).filter(|factors| {
                    leaf.is_numeric() && (factors.len() == 1 || factors.len() >= components)
                });
                let Some(factors) = factors else {
                    return refuse(&format!("in {agreed:?}"), &format!("in {own:?}"));
                };
                if factors.iter().any(|&factor| factor != 1.0) {
                    input.note(&format!("converting {name:?} from {own:?} to {agreed:?}"));
                    column.values =
                        multiply(&column.values, &factors[..factors.len().min(components)])?;
                }
                self.set_unit_of(column);
            }
            (None, Some(own)) => (self.unit, self.origin) = (Some(own), origin.into()),
            _ => {}
        }
        Ok(())
    }
}

fn describe_type(data_type: &DataType) -> String {
    match component_type(data_type) {
        (leaf, 1) => type_name(leaf).to_string(),
        (leaf, components) => format!("{}[{components}]", type_name(leaf)),
    }
}

/// A part's group, or else its file, for messages.
fn origin_of(part: &PointFrame, input: &InputFile) -> String {
    let labels = part.columns.iter().rfind(|column| column.name == GROUP_FIELD);
    let labels = labels.and_then(|labels| labels.values.as_any_dictionary_opt());
    match labels.and_then(|labels| labels.values().as_string_opt::<i32>()) {
        Some(names) if names.len() == 1 => format!("the group {}", names.value(0)),
        _ => input.path.display().to_string(),
    }
}

/// Whether the settings keep or use a column of this name.
fn is_asked_for(name: &str, input: &InputFile) -> bool {
    let settings = input.settings();
    let Some(fields) = &settings.fields else { return true };
    let position = settings.position.iter().flat_map(|names| &names.0);
    let mut named = fields.0.iter().chain(position).chain(&settings.time);
    named.any(|named| named.trim().to_lowercase() == name.to_lowercase())
}

/// Numbers or vectors of numbers as doubles, each component times its factor. Nulls stay.
fn multiply(values: &ArrayRef, factors: &[f64]) -> ReadResult<ArrayRef> {
    let (flat, components) = flatten_vectors(values);
    let products = to_f64s(&flat)?
        .into_iter()
        .zip(factors.iter().cycle())
        .map(|(value, factor)| value * factor);
    let products: Vec<f64> = products.collect();
    if products.len() != flat.len() {
        bail!("vectors of vectors cannot be brought to another unit");
    }
    let products = Arc::new(Float64Array::new(products.into(), flat.nulls().cloned()));
    if values.as_fixed_size_list_opt().is_none() {
        return Ok(products);
    }
    let item = Arc::new(arrow_schema::Field::new_list_field(DataType::Float64, true));
    Ok(Arc::new(FixedSizeListArray::try_new(
        item,
        components as i32,
        products,
        values.nulls().cloned(),
    )?))
}
