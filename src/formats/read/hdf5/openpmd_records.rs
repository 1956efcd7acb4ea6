//! The records of an openPMD species: datasets, constants, or groups of components that are either.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, UInt8Array, new_null_array};
use arrow_schema::DataType;

use super::attributes::Hdf5Attributes;
use super::group::Hdf5Group;
use super::units::si_unit;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::limits::DecodeBudget;
use crate::formats::read::common::element::stack_components;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::model::{Progress, to_f64s};

pub(super) const POSITION: &str = "position";
pub(super) const PATCHES: &str = "particlePatches";
const OFFSET: &str = "positionOffset";

/// One component of a record, such as `position/x`.
#[derive(Clone)]
struct RecordComponent {
    values: ArrayRef,
    /// The factor that converts the values to SI units.
    si_factor: f64,
    unit: Option<String>,
}

/// The components of a record by name, all of one length. A scalar has one, without a name.
struct ParticleRecord {
    components: BTreeMap<String, RecordComponent>,
    points: usize,
}

pub(super) fn read_species(species: &Hdf5Group, progress: &Progress) -> ReadResult<PointFrame> {
    let members = species.members()?;
    let budget = species.input.budget();
    let position = ParticleRecord::read(species, POSITION, &budget)?;
    let mut position = position.ok_or("the position has no components")?;
    if let Some(offset) = ParticleRecord::read(species, OFFSET, &budget)? {
        position.add_offset(offset)?;
    }
    let mut frame =
        PointFrame { position: Some(position.column(POSITION)?), ..PointFrame::default() };
    for name in members.names().filter(|name| !matches!(*name, POSITION | OFFSET | PATCHES)) {
        progress.check()?;
        match ParticleRecord::read(species, name, &budget)? {
            Some(mut record) if record.points == position.points => {
                record.fill_axes_of(&position);
                frame.columns.push(record.column(name)?);
            }
            _ => species.input.note_not_per_point(name),
        }
    }
    Ok(frame)
}

impl ParticleRecord {
    fn read(species: &Hdf5Group, name: &str, budget: &DecodeBudget) -> ReadResult<Option<Self>> {
        let mut parts = BTreeMap::new();
        let mut powers = Vec::new();
        if let Some(scalar) = read_values(species, name, budget)? {
            parts.insert(String::new(), scalar);
        } else if let Some(group) = species.group(name)? {
            for name in group.members()?.names().collect::<BTreeSet<_>>() {
                parts
                    .extend(read_values(&group, name, budget)?.map(|part| (name.to_owned(), part)));
            }
            powers = group.attributes()?.numbers("unitDimension");
        }
        let Some((first, attributes)) = parts.values().next() else { return Ok(None) };
        let points = first.len();
        if parts.values().any(|(values, _)| values.len() != points) {
            bail!("the components of /{} differ in length", species.path_to(name));
        }
        if powers.is_empty() {
            powers = attributes.numbers("unitDimension");
        }
        if powers.is_empty() && matches!(name, POSITION | OFFSET) && attributes.has("unitSI") {
            powers = vec![1.0];
        }
        let component = |(name, (values, attributes)): (String, (ArrayRef, Hdf5Attributes))| {
            let si_factor = attributes.number("unitSI").unwrap_or(1.0);
            let unit = attributes.unit().or_else(|| si_unit(si_factor, &powers));
            (name, RecordComponent { values, si_factor, unit })
        };
        Ok(Some(Self { components: parts.into_iter().map(component).collect(), points }))
    }

    /// Adds each component of the offset to the position's of the same name, in the latter's unit.
    fn add_offset(&mut self, offset: Self) -> ReadResult<()> {
        for (name, shift) in offset.components {
            let shifts = to_f64s(&shift.values)?;
            if shifts.iter().all(|&shift| shift == 0.0) {
                continue;
            }
            if name.is_empty() || offset.points != self.points || shifts.len() != self.points {
                bail!("{OFFSET} has another shape than {POSITION}");
            }
            // An axis that only the offset has gets the unit of the other axes.
            let Some(model) = self.components.values().next().cloned() else { continue };
            let zeros = || Arc::new(Float64Array::from_value(0.0, self.points));
            let axis = self
                .components
                .entry(name)
                .or_insert_with(|| RecordComponent { values: zeros(), ..model });
            let factor = shift.si_factor / axis.si_factor;
            let sums = to_f64s(&axis.values)?
                .into_iter()
                .zip(shifts)
                .map(|(own, shift)| own + shift * factor);
            axis.values = Arc::new(Float64Array::from_iter_values(sums));
        }
        Ok(())
    }

    /// Gives a vector that has only some of the position's axes the others as nulls, so that each
    /// component stands in its place.
    fn fill_axes_of(&mut self, position: &Self) {
        let is_partial = self.components.keys().all(|name| position.components.contains_key(name));
        let Some(model) = self.components.values().next().filter(|_| is_partial) else { return };
        let values = new_null_array(model.values.data_type(), self.points);
        let absent = RecordComponent { values, ..model.clone() };
        for name in position.components.keys() {
            self.components.entry(name.clone()).or_insert_with(|| absent.clone());
        }
    }

    fn column(&self, name: &str) -> ReadResult<FrameColumn> {
        let parts: Vec<_> = self.components.values().collect();
        let first_type = parts[0].values.data_type();
        let is_one_type = parts.iter().all(|part| part.values.data_type() == first_type);
        let common = if is_one_type { first_type } else { &DataType::Float64 };
        let arrays = parts.iter().map(|part| arrow_cast::cast(&part.values, common));
        let values = stack_components(&arrays.collect::<Result<Vec<_>, _>>()?)?;
        let unit = if parts.iter().all(|part| part.si_factor == parts[0].si_factor) {
            parts[0].unit.clone()
        } else {
            let units: Vec<_> =
                parts.iter().map(|part| part.unit.as_deref().unwrap_or("1")).collect();
            Some(units.join(", "))
        };
        Ok(FrameColumn::new(name, values).with_unit(unit))
    }
}

/// Reads a component: a dataset, or a group that has one `value` for a whole `shape`.
fn read_values(
    parent: &Hdf5Group,
    name: &str,
    budget: &DecodeBudget,
) -> ReadResult<Option<(ArrayRef, Hdf5Attributes)>> {
    let Some(group) = parent.group(name)? else {
        let data = parent.dataset(name)?.filter(|data| data.is_readable());
        let Some(data) = data else { return Ok(None) };
        return Ok(Some((data.column(None, 0, budget)?.values, data.attributes())));
    };
    let attributes = group.attributes()?;
    let value = attributes.values("value").filter(|value| !value.is_empty());
    let (Some(value), Some(count)) = (value, attributes.number("shape")) else { return Ok(None) };
    budget.reserve(count as u64, value.data_type().primitive_width().unwrap_or(64))?;
    let values =
        arrow_select::take::take(&value, &UInt8Array::from_value(0, count as usize), None)?;
    Ok(Some((values, attributes)))
}
