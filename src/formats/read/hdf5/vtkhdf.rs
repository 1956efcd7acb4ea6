//! VTKHDF: poly data and unstructured grids, with parts, time steps and blocks.

use std::ops::Range;

use super::dataset::Hdf5Dataset;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, LayoutMatch, StepPart};
use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::outline::FileEnd;
use crate::formats::read::vtk::{POINTS, no_points_error, without_ghosts};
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
    let rows = rows_of(&data, step as u64, 1)?;
    Ok(data.numbers(Some(rows))?.first().map(|&entry| entry as u64))
}

/// Some rows of a dataset, which must be there.
fn rows_of(data: &Hdf5Dataset, start: u64, length: u64) -> ReadResult<Range<u64>> {
    let end = start.saturating_add(length);
    if end > data.rows() {
        bail!(CutOff: "/{}: it has only {} rows, and {end} are called for", data.path, data.rows());
    }
    Ok(start..end)
}

impl VtkHdfLayout {
    /// The datasets of a block, with the position first, and the rows that a step has in each.
    fn step_rows(
        &self,
        block: &Hdf5Group,
        step: usize,
    ) -> ReadResult<Vec<(Hdf5Dataset, Range<u64>)>> {
        let counts = block.required("NumberOfPoints")?;
        let is_timed = block.group("Steps")?.is_some();
        // Without a stated number of parts, each step has equally many.
        let even = counts.rows().div_ceil(if is_timed { self.step_count() as u64 } else { 1 });
        let parts = step_entry(block, "NumberOfParts", step)?.unwrap_or(even.max(1));
        let first_part = step_entry(block, "PartOffsets", step)?;
        let first_part = first_part.unwrap_or(if is_timed { step as u64 * even } else { 0 });
        let counts = counts.numbers(Some(rows_of(&counts, first_part, parts)?))?;
        let points = counts.iter().sum::<f64>() as u64;
        let start = step_entry(block, "PointOffsets", step)?.unwrap_or(0);
        let position = block.required(POINTS)?;
        let rows = rows_of(&position, start, points)?;
        let mut found = vec![(position, rows)];
        let fields = block.group("PointData")?.map(|group| group.members()).transpose()?;
        for data in fields
            .into_iter()
            .flat_map(|members| members.datasets)
            .filter(|data| data.is_readable())
        {
            let start = match step_entry(block, &format!("PointDataOffsets/{}", data.name), step)? {
                Some(start) => start,
                None if data.rows() == points => 0,
                None if data.rows() == points.saturating_mul(self.step_count() as u64) => {
                    step as u64 * points
                }
                None if is_timed => start,
                None => bail!("/{} has {} values for {points} points", data.path, data.rows()),
            };
            let rows = rows_of(&data, start, points)?;
            found.push((data, rows));
        }
        Ok(found)
    }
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

    fn time(&self, step: usize) -> ReadResult<Option<f64>> {
        Ok(self.times.get(step).copied())
    }

    fn end(&self) -> ReadResult<FileEnd> {
        let last = self.step_count() - 1;
        match self.blocks.iter().try_for_each(|block| self.step_rows(block, last).map(drop)) {
            Err(ReadError::CutOff(cause)) => Ok(FileEnd::CutOff { cause, time: self.time(last)? }),
            other => other.map(|()| FileEnd::Whole),
        }
    }

    fn read_part(
        &mut self,
        StepPart { step, group, .. }: StepPart,
        _: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let block =
            self.blocks.iter().find(|block| block.name() == group).ok_or("no such block")?;
        let budget = block.input.budget();
        let mut columns = Vec::new();
        for (data, rows) in self.step_rows(block, step)? {
            progress.check()?;
            columns.push(data.column(Some(rows), 0, &budget)?);
        }
        without_ghosts(PointFrame::of(columns).with_position(POINTS), &block.input)
    }
}
