//! VTKHDF: poly data and unstructured grids, with parts, time steps and blocks.

use std::ops::Range;

use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::vtk::{POINTS, no_points_error};
use crate::model::Progress;

struct VtkHdfLayout {
    blocks: Vec<Hdf5Group>,
    times: Vec<f64>,
}

pub(super) fn find(root: &Hdf5Group) -> LayoutMatch {
    let Some(top) = root.group("VTKHDF")? else { return Ok(None) };
    let mut blocks = Vec::new();
    for node in top.members()?.groups.into_iter().chain([top.clone()]) {
        if node.dataset(POINTS)?.is_some() && node.name() != "PointData" {
            blocks.push(node);
        }
    }
    let Some(first) = blocks.first() else {
        return Err(no_points_error(&top.attributes()?.text("Type").unwrap_or("ImageData".into())));
    };
    let times = first.dataset("Steps/Values")?.map(|values| values.numbers(None)).transpose()?;
    Ok(Some(Box::new(VtkHdfLayout { blocks, times: times.unwrap_or_default() })))
}

/// One step's entry in a dataset under `Steps`.
fn step_entry(block: &Hdf5Group, name: &str, step: usize) -> ReadResult<Option<u64>> {
    let Some(data) = block.dataset(&format!("Steps/{name}"))? else { return Ok(None) };
    Ok(data.numbers(Some(step as u64..step as u64 + 1))?.first().map(|&entry| entry as u64))
}

fn span(start: u64, length: u64) -> Range<u64> {
    start..start.saturating_add(length)
}

impl Hdf5Layout for VtkHdfLayout {
    fn name(&self) -> &'static str {
        "VTKHDF"
    }

    fn groups(&self) -> Vec<String> {
        self.blocks.iter().map(|block| block.name().to_owned()).collect()
    }

    fn step_count(&self) -> usize {
        self.times.len().max(1)
    }

    fn read_part(
        &mut self,
        StepPart { step, group, .. }: StepPart,
        _: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let block =
            self.blocks.iter().find(|block| block.name() == group).ok_or("no such block")?;
        let counts = block.required("NumberOfPoints")?;
        let budget = block.input.budget();
        let is_timed = block.group("Steps")?.is_some();
        // Without a stated number of parts, each step has equally many.
        let even = counts.rows() / if is_timed { self.step_count() as u64 } else { 1 };
        let parts = step_entry(block, "NumberOfParts", step)?.unwrap_or(even.max(1));
        let first_part = step_entry(block, "PartOffsets", step)?;
        let first_part = first_part.unwrap_or(if is_timed { step as u64 * even } else { 0 });
        let points = counts.numbers(Some(span(first_part, parts)))?.iter().sum::<f64>() as u64;
        let start = step_entry(block, "PointOffsets", step)?.unwrap_or(0);
        let position = block.required(POINTS)?.column(Some(span(start, points)), 0, &budget)?;
        let mut frame = PointFrame {
            position: Some(position),
            time: self.times.get(step).copied(),
            ..PointFrame::default()
        };
        let fields = block.group("PointData")?.map(|group| group.members()).transpose()?;
        for data in
            fields.iter().flat_map(|members| &members.datasets).filter(|data| data.is_readable())
        {
            progress.check()?;
            let start = match step_entry(block, &format!("PointDataOffsets/{}", data.name), step)? {
                Some(start) => start,
                None if data.rows() == points => 0,
                None if data.rows() == points.saturating_mul(self.step_count() as u64) => {
                    step as u64 * points
                }
                None if is_timed => start,
                None => bail!("/{} has {} values for {points} points", data.path, data.rows()),
            };
            frame.columns.push(data.column(Some(span(start, points)), 0, &budget)?);
        }
        Ok(frame)
    }
}
