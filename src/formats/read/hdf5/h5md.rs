//! H5MD: under `particles/GROUP`, each element is a dataset, or a group with `value[step, ...]`.

use std::collections::HashMap;
use std::ops::Range;

use arrow_array::BooleanArray;

use super::dataset::Hdf5Dataset;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::groups::GroupChoice;
use crate::formats::read::common::outline::FileEnd;
use crate::model::{PeriodicBox, Progress};

const POSITION: &str = "position";

/// What H5MD calls an element: a quantity that is stored once, or at some of the simulation's
/// steps.
struct H5mdElement {
    data: Hdf5Dataset,
    /// `None` for an element that is stored once. Otherwise the row of each simulation step, keyed
    /// by the bits of the step's number; empty if the numbers are not stated.
    rows: Option<HashMap<u64, u64>>,
}

/// The part of an element's dataset that belongs to one frame.
struct ElementSlice {
    /// `None` for the whole dataset.
    rows: Option<Range<u64>>,
    /// The axis along which the particles run.
    axis: usize,
}

/// A group under `particles`.
struct ParticleGroup {
    name: String,
    /// The group's elements, with the position first.
    elements: Vec<H5mdElement>,
    /// The edges of the box.
    edges: Option<H5mdElement>,
    periodic: Vec<bool>,
}

struct H5mdLayout {
    input: InputFile,
    groups: Vec<ParticleGroup>,
    /// The simulation's step and time at each frame of the first group that is read.
    steps: Vec<f64>,
    times: Vec<f64>,
    time_unit: Option<String>,
    /// The number of frames.
    count: usize,
    /// Whether the position's `value`, `step` and `time` have not all come to the last frame.
    is_position_cut_off: bool,
}

/// The `step` or `time` of an element: a list, or a fixed interval from an offset.
fn read_step_axis(element: &Hdf5Group, name: &str, count: u64) -> ReadResult<Vec<f64>> {
    let Some(data) = element.dataset(name)? else { return Ok(Vec::new()) };
    let values = data.numbers(None)?;
    let interval = match values[..] {
        [interval] if data.shape.is_empty() => interval,
        _ => return Ok(values),
    };
    element.input.budget().reserve(count, 8)?;
    let offset = data.attributes().number("offset").unwrap_or(0.0);
    Ok((0..count).map(|index| offset + index as f64 * interval).collect())
}

impl H5mdElement {
    fn at(parent: &Hdf5Group, name: &str) -> ReadResult<Option<Self>> {
        let Some(group) = parent.group(name)? else {
            return Ok(parent.dataset(name)?.map(|data| Self { data, rows: None }));
        };
        let Some(mut data) = group.dataset("value")? else { return Ok(None) };
        data.name = name.into();
        let steps = read_step_axis(&group, "step", data.rows())?;
        let mut rows: HashMap<u64, u64> =
            steps.iter().map(|step| step.to_bits()).zip(0..).collect();
        // Step numbers that repeat, as after a restart, cannot identify a row.
        if rows.len() != steps.len() {
            rows.clear();
        }
        Ok(Some(Self { data, rows: Some(rows) }))
    }

    /// The element's values in a frame; `None` if the element was not sampled at that step.
    fn rows(&self, frame: usize, step: Option<&f64>) -> Option<ElementSlice> {
        let row = match (&self.rows, step) {
            (None, _) => return Some(ElementSlice { rows: None, axis: 0 }),
            (Some(rows), Some(step)) if !rows.is_empty() => *rows.get(&step.to_bits())?,
            _ => frame as u64,
        };
        (row < self.data.rows()).then_some(ElementSlice { rows: Some(row..row + 1), axis: 1 })
    }
}

impl ParticleGroup {
    fn of(node: &Hdf5Group) -> ReadResult<Option<Self>> {
        let Some(position) = H5mdElement::at(node, POSITION)? else { return Ok(None) };
        let members = node.members()?;
        let mut elements = vec![position];
        for name in members.names().filter(|name| !matches!(*name, POSITION | "box")) {
            elements
                .extend(H5mdElement::at(node, name)?.filter(|element| element.data.is_readable()));
        }
        let mut edges = None;
        let mut periodic = Vec::new();
        if let Some(cell) = node.group("box")? {
            edges = H5mdElement::at(&cell, "edges")?;
            periodic =
                cell.attributes()?.texts("boundary").iter().map(|b| b == "periodic").collect();
        }
        Ok(Some(Self { name: node.name().into(), elements, edges, periodic }))
    }

    fn periodic_box(&self, frame: usize, step: Option<&f64>) -> ReadResult<Option<PeriodicBox>> {
        let edges = self.edges.as_ref().filter(|_| self.periodic.contains(&true));
        let Some(edges) = edges else { return Ok(None) };
        let Some(slice) = edges.rows(frame, step) else { return Ok(None) };
        let edges = edges.data.numbers(slice.rows)?;
        let dims = self.periodic.len();
        let vectors = match edges.len() {
            _ if dims > 3 || !edges.iter().all(|edge| edge.is_finite()) => return Ok(None),
            count if count == dims => PeriodicBox::upright(&edges).vectors,
            count if count == dims * dims => edges.chunks(dims).map(Vec::from).collect(),
            _ => return Ok(None),
        };
        Ok(Some(PeriodicBox { origin: vec![0.0; dims], vectors, periodic: self.periodic.clone() }))
    }
}

pub(super) fn find(root: &Hdf5Group) -> LayoutMatch {
    let (Some(_), Some(particles)) = (root.group("h5md")?, root.group("particles")?) else {
        return Ok(None);
    };
    let mut groups = Vec::new();
    for node in particles.members()?.groups {
        groups.extend(ParticleGroup::of(&node)?);
    }
    let names: Vec<_> = groups.iter().map(|group| group.name.clone()).collect();
    let chosen = GroupChoice::of(&names, root.input.settings(), |_| None).chosen;
    let rank =
        |group: &&ParticleGroup| (!chosen.contains(&group.name), group.elements[0].rows.is_none());
    let Some(leading_group) = groups.iter().min_by_key(rank) else { return Ok(None) };
    let mut count = 1;
    let mut steps = Vec::new();
    let mut times = Vec::new();
    let mut time_unit = None;
    if let Some(position) = particles.group(&format!("{}/{POSITION}", leading_group.name))? {
        count = leading_group.elements[0].data.rows();
        // Even a step without particles takes a little of the file.
        root.input.bytes.slice(0, count).map_err(|_| format!("it claims {count} steps"))?;
        steps = read_step_axis(&position, "step", count)?;
        times = read_step_axis(&position, "time", count)?;
        time_unit = position.dataset("time")?.and_then(|time| time.attributes().unit());
    }
    let count = count as usize;
    let stated = [steps.len(), times.len()].into_iter().filter(|&length| length > 0);
    let whole = stated.clone().fold(count, usize::min);
    // A writer that was stopped is one frame behind at most.
    let is_position_cut_off = stated.fold(count, usize::max) == whole + 1;
    Ok(Some(Box::new(H5mdLayout {
        input: root.input.clone(),
        groups,
        steps,
        times,
        time_unit,
        count: if is_position_cut_off { whole + 1 } else { count },
        is_position_cut_off,
    })))
}

impl Hdf5Layout for H5mdLayout {
    fn name(&self) -> &'static str {
        "H5MD"
    }

    fn groups(&self) -> Vec<String> {
        self.groups.iter().map(|group| group.name.clone()).collect()
    }

    fn step_count(&self) -> usize {
        self.count
    }

    fn time(&self, step: usize) -> ReadResult<Option<f64>> {
        Ok(self.times.get(step).or(self.steps.get(step)).copied())
    }

    fn iteration(&self, step: usize) -> Option<f64> {
        self.steps.get(step).copied()
    }

    fn end(&self) -> ReadResult<FileEnd> {
        let Some(last) = self.count.checked_sub(1) else { return Ok(FileEnd::Whole) };
        let cut_off = |cause| Ok(FileEnd::CutOff { cause, time: self.times.get(last).copied() });
        if self.is_position_cut_off {
            return cut_off("the position's value, step and time differ in length".into());
        }
        let chosen = self.choose(&self.input).chosen;
        let groups = self.groups.iter().filter(|group| chosen.contains(&group.name));
        let mut end = FileEnd::Whole;
        for element in groups.flat_map(|group| &group.elements) {
            let has_frame = |frame| element.rows(frame, self.steps.get(frame)).is_some();
            if has_frame(last) {
                continue;
            }
            let cause = format!("/{} lacks the last step", element.data.path);
            let listed = element.rows.as_ref().zip(self.steps.get(last));
            if listed.is_some_and(|(rows, step)| rows.contains_key(&step.to_bits())) {
                return cut_off(cause);
            }
            // An element may be sampled at longer intervals, which two frames in a row rule out.
            if last >= 2 && has_frame(last - 1) && has_frame(last - 2) {
                end = FileEnd::Unfinished(cause);
            }
        }
        Ok(end)
    }

    fn read_part(
        &mut self,
        StepPart { step: index, group, .. }: StepPart,
        _: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let particles =
            self.groups.iter().find(|particles| particles.name == group).ok_or("no such group")?;
        let step = self.steps.get(index);
        let budget = self.input.budget();
        let mut columns: Vec<FrameColumn> = Vec::new();
        let mut present = None;
        for element in &particles.elements {
            progress.check()?;
            let Some(ElementSlice { rows, axis }) = element.rows(index, step) else {
                // Without the position, which comes first, the group has no points in this frame.
                if columns.is_empty() {
                    break;
                }
                continue;
            };
            let length = element.data.shape.get(axis).map(|&length| length as usize);
            if columns.first().is_some_and(|position| Some(position.values.len()) != length) {
                self.input.note_not_per_point(&element.data.name);
                continue;
            }
            columns.push(element.data.column(rows, axis, &budget)?);
            // Where particles come and go, an id that is the fill value marks an empty slot.
            if let Some(slots) =
                columns[columns.len() - 1].values.nulls().filter(|_| element.data.name == "id")
            {
                present = Some(BooleanArray::new(slots.inner().clone(), None));
            }
        }
        let mut frame = if columns.is_empty() {
            PointFrame::empty()
        } else {
            PointFrame::of(columns).with_position(POSITION)
        };
        if let Some(present) = present {
            frame = frame.map(|values| Ok(arrow_select::filter::filter(values, &present)?))?;
        }
        frame.metadata.time_unit.clone_from(&self.time_unit);
        frame.metadata.periodic_box = particles.periodic_box(index, step)?;
        Ok(frame)
    }
}
