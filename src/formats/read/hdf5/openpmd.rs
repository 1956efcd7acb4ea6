//! openPMD 1 and 2: iterations of species.

use std::collections::{BTreeMap, BTreeSet};

use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use super::openpmd_records::{PATCHES, POSITION, read_species};
use super::units::spell_unit;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::outline::FileEnd;
use crate::model::Progress;

struct OpenPmdLayout {
    /// The iterations that have particles.
    iterations: Vec<OpenPmdIteration>,
}

struct OpenPmdIteration {
    node: Hdf5Group,
    species: Vec<Hdf5Group>,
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
            attributes.number("timeUnitSI").and_then(|factor| spell_unit(factor, [("s", 1.0)]));
        Ok(frame)
    }
}
