//! openPMD 1 and 2: iterations of species, whose records are datasets, constants, or groups of
//! components that are either.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, UInt8Array};

use super::attributes::Hdf5Attributes;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::limits::DecodeBudget;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::element::{group_into_vectors, stack_components};
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::outline::FileEnd;
use crate::model::{Progress, to_f64s};

const POSITION: &str = "position";
const OFFSET: &str = "positionOffset";
const PATCHES: &str = "particlePatches";

struct OpenPmdLayout {
    /// The iterations that have particles.
    iterations: Vec<OpenPmdIteration>,
}

struct OpenPmdIteration {
    node: Hdf5Group,
    species: Vec<Hdf5Group>,
}

/// One component of a record, such as `position/x`.
struct RecordComponent {
    values: ArrayRef,
    attributes: Hdf5Attributes,
}

/// A record's column, and for each component the factor that converts its values to SI units.
struct ParticleRecord {
    column: FrameColumn,
    si_factors: Vec<f64>,
}

pub(super) fn find(root: &Hdf5Group) -> LayoutMatch {
    let attributes = root.attributes()?;
    if !attributes.has("openPMD") {
        return Ok(None);
    }
    let base = attributes.text("basePath").unwrap_or("/data/%T/".into());
    let particles_path = attributes.text("particlesPath").unwrap_or("particles".into());
    let (before, after) = base.split_once("%T").map_or((&*base, None), |(b, a)| (b, Some(a)));
    let mut nodes = Vec::from_iter(root.group(before)?);
    if let (Some(parent), Some(_)) = (nodes.first(), after) {
        nodes = parent.members()?.groups;
    }
    let mut iterations = Vec::new();
    for node in nodes {
        let Some(particles) = node.group(&format!("{}/{particles_path}", after.unwrap_or("")))?
        else {
            continue;
        };
        // Beam physics codes leave out the level of the species.
        let mut species = Vec::new();
        for candidate in particles.members()?.groups.into_iter().chain([particles]) {
            if candidate.group(POSITION)?.is_some() {
                species.push(candidate);
            }
        }
        if !species.is_empty() {
            iterations.push(OpenPmdIteration { node, species });
        }
    }
    if iterations.is_empty() {
        bail!("this openPMD file holds no particles");
    }
    Ok(Some(Box::new(OpenPmdLayout { iterations })))
}

/// How much of a record has been written.
struct RecordShape {
    components: usize,
    /// Whether a component has fewer values than the longest one of the species.
    is_short: bool,
}

impl OpenPmdIteration {
    /// The shape of each record, under the name `species/record`.
    fn record_shapes(&self) -> ReadResult<BTreeMap<String, RecordShape>> {
        let mut shapes = BTreeMap::new();
        for species in &self.species {
            let members = species.members()?;
            let mut records: Vec<_> =
                members.datasets.iter().map(|data| (&*data.name, vec![data.rows()])).collect();
            for record in members.groups.iter().filter(|group| group.name() != PATCHES) {
                let components = record.members()?;
                let mut lengths: Vec<_> =
                    components.datasets.iter().map(|data| data.rows()).collect();
                for constant in components.groups.iter().chain([record]) {
                    lengths.extend(constant.attributes()?.number("shape").map(|rows| rows as u64));
                }
                records.push((record.name(), lengths));
            }
            let longest = records.iter().flat_map(|(_, lengths)| lengths).max();
            for (name, lengths) in &records {
                let is_short = lengths.iter().any(|length| Some(length) < longest);
                let shape = RecordShape { components: lengths.len(), is_short };
                shapes.insert(format!("{}/{name}", species.name()), shape);
            }
        }
        Ok(shapes)
    }
}

impl Hdf5Layout for OpenPmdLayout {
    fn name(&self) -> &'static str {
        "openPMD"
    }

    fn groups(&self) -> Vec<String> {
        let species = self.iterations.iter().flat_map(|iteration| &iteration.species);
        species.map(|node| node.name().to_owned()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    fn step_count(&self) -> usize {
        self.iterations.len()
    }

    fn time(&self, step: usize) -> ReadResult<Option<f64>> {
        Ok(self.iterations[step].node.attributes()?.number("time").or(self.iteration(step)))
    }

    fn iteration(&self, step: usize) -> Option<f64> {
        self.iterations[step].node.name().parse().ok()
    }

    /// The last iteration is cut off if it has a record that is short there, but not in the
    /// iteration before.
    fn end(&self) -> ReadResult<FileEnd> {
        let [.., before, last] = &self.iterations[..] else { return Ok(FileEnd::Whole) };
        let (before, last_records) = (before.record_shapes()?, last.record_shapes()?);
        for (name, shape) in &last_records {
            let Some(earlier) = before.get(name) else { continue };
            if shape.components < earlier.components || shape.is_short && !earlier.is_short {
                let cause = format!("{name} is not whole in the iteration {}", last.node.name());
                return Ok(FileEnd::CutOff { cause, time: self.time(self.iterations.len() - 1)? });
            }
        }
        Ok(FileEnd::Whole)
    }

    fn read_part(
        &mut self,
        StepPart { step, group, .. }: StepPart,
        _: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let OpenPmdIteration { node: iteration, species } = &self.iterations[step];
        let mut frame = match species.iter().find(|node| node.name() == group) {
            Some(node) => read_species(node, progress)?,
            None => PointFrame::empty(),
        };
        let attributes = iteration.attributes()?;
        frame.metadata.time_unit =
            attributes.number("timeUnitSI").map(|factor| scaled_unit(factor, "s"));
        Ok(frame)
    }
}

fn read_species(species: &Hdf5Group, progress: &Progress) -> ReadResult<PointFrame> {
    let members = species.members()?;
    let budget = species.input.budget();
    let mut position =
        read_record(species, POSITION, &budget)?.ok_or("the position has no components")?;
    if let Some(offset) = read_record(species, OFFSET, &budget)? {
        position.column.values = add_offset(&position, &offset)?;
    }
    let points = position.column.values.len();
    let mut frame = PointFrame { position: Some(position.column), ..PointFrame::default() };
    for name in members.names().filter(|name| !matches!(*name, POSITION | OFFSET | PATCHES)) {
        progress.check()?;
        match read_record(species, name, &budget)? {
            Some(record) if record.column.values.len() == points => {
                frame.columns.push(record.column)
            }
            _ => species.input.note_not_per_point(name),
        }
    }
    Ok(frame)
}

/// The position plus its offset, in the position's unit.
fn add_offset(position: &ParticleRecord, offset: &ParticleRecord) -> ReadResult<ArrayRef> {
    let shifts = to_f64s(&offset.column.values)?;
    if shifts.iter().all(|&shift| shift == 0.0) {
        return Ok(position.column.values.clone());
    }
    let mut sums = to_f64s(&position.column.values)?;
    let dims = position.si_factors.len();
    if shifts.len() != sums.len() || offset.si_factors.len() != dims {
        bail!("{OFFSET} has another shape than {POSITION}");
    }
    for (index, (sum, shift)) in sums.iter_mut().zip(shifts).enumerate() {
        *sum += shift * (offset.si_factors[index % dims] / position.si_factors[index % dims]);
    }
    group_into_vectors(Arc::new(Float64Array::from(sums)), dims as u64)
}

fn read_record(
    species: &Hdf5Group,
    name: &str,
    budget: &DecodeBudget,
) -> ReadResult<Option<ParticleRecord>> {
    let (parts, record_attributes) =
        match (read_component(species, name, budget)?, species.group(name)?) {
            (Some(scalar), _) => (vec![scalar], None),
            (None, None) => return Ok(None),
            (None, Some(group)) => {
                let members = group.members()?;
                let names: BTreeSet<_> = members.names().collect();
                let parts = names.into_iter().map(|name| read_component(&group, name, budget));
                let parts = parts.filter_map(Result::transpose).collect::<ReadResult<Vec<_>>>()?;
                (parts, Some(group.attributes()?))
            }
        };
    let Some(RecordComponent { values: first, attributes }) = parts.first() else {
        return Ok(None);
    };
    if parts.iter().any(|part| part.values.len() != first.len()) {
        bail!("the components of /{} differ in length", species.path_to(name));
    }
    let same_type = parts.iter().all(|part| part.values.data_type() == first.data_type());
    let common = if same_type { first.data_type() } else { &arrow_schema::DataType::Float64 };
    let arrays = parts
        .iter()
        .map(|part| arrow_cast::cast(&part.values, common))
        .collect::<Result<Vec<_>, _>>()?;
    let si_factors: Vec<f64> =
        parts.iter().map(|part| part.attributes.number("unitSI").unwrap_or(1.0)).collect();
    let powers = record_attributes
        .as_ref()
        .filter(|record_attributes| record_attributes.has("unitDimension"))
        .unwrap_or(attributes)
        .numbers("unitDimension");
    let mut unit = attributes.unit().or_else(|| si_unit(si_factors[0], &powers));
    if si_factors.iter().any(|&factor| factor != si_factors[0]) {
        unit = si_factors
            .iter()
            .map(|&factor| si_unit(factor, &powers))
            .collect::<Option<Vec<_>>>()
            .map(|all| all.join(", "));
    }
    Ok(Some(ParticleRecord {
        column: FrameColumn::new(name, stack_components(&arrays)?).with_unit(unit),
        si_factors,
    }))
}

/// Reads a component: a dataset, or a group that has one `value` for a whole `shape`.
fn read_component(
    parent: &Hdf5Group,
    name: &str,
    budget: &DecodeBudget,
) -> ReadResult<Option<RecordComponent>> {
    let Some(group) = parent.group(name)? else {
        let data = parent.dataset(name)?.filter(|data| data.is_readable());
        let Some(data) = data else { return Ok(None) };
        let values = data.column(None, 0, budget)?.values;
        return Ok(Some(RecordComponent { values, attributes: data.attributes() }));
    };
    let attributes = group.attributes()?;
    let value = attributes.values("value").filter(|value| !value.is_empty());
    let (Some(value), Some(count)) = (value, attributes.number("shape")) else { return Ok(None) };
    budget.reserve(count as u64, value.data_type().primitive_width().unwrap_or(64))?;
    let values =
        arrow_select::take::take(&value, &UInt8Array::from_value(0, count as usize), None)?;
    Ok(Some(RecordComponent { values, attributes }))
}

/// A unit from the powers of the seven base units.
fn si_unit(factor: f64, powers: &[f64]) -> Option<String> {
    let used = ["m", "kg", "s", "A", "K", "mol", "cd"]
        .iter()
        .zip(powers)
        .filter(|(_, power)| **power != 0.0);
    let spell = |(base, &power): (&&str, &f64)| {
        if power == 1.0 { base.to_string() } else { format!("{base}^{power}") }
    };
    let units: Vec<String> = used.map(spell).collect();
    (!units.is_empty()).then(|| scaled_unit(factor, &units.join(" ")))
}

fn scaled_unit(factor: f64, unit: &str) -> String {
    if factor == 1.0 { unit.into() } else { format!("{factor:e} {unit}") }
}
