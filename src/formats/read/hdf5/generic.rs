//! The layout of a file that follows no other convention: the datasets of one group, or of numbered
//! groups that are steps, as in H5Part.

use super::attributes::Hdf5Attributes;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, StepPart};
use super::point_sources::{
    PointSource, at_path, first_position_name, only_sources, search, sources_named,
};
use crate::formats::io::error::{ReadResult, bail, comma_list};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::arrays::NamedArrays;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::groups::{GroupChoice, split_names};
use crate::formats::read::common::position::{coordinates, is_vector, take_columns};
use crate::formats::read::common::position_names::{ColumnOutline, guess_position};
use crate::model::{Progress, UNIT_KEY, column};

/// The groups that `--group` names, or else the only one that has a position.
struct GenericLayout {
    /// At least one. If the file has none of the named groups, another one gives the steps.
    series: Vec<GroupSeries>,
    /// The groups of the file, as far as they were looked for.
    groups: Vec<String>,
    choice: GroupChoice,
}

/// The steps of one group.
struct GroupSeries {
    /// A source per step, or a single source whose arrays may run over steps.
    sources: Vec<PointSource>,
    arrays: NamedArrays,
    group: String,
    /// For an H5Part file, the attributes of the root, which hold the units.
    h5part: Option<Hdf5Attributes>,
}

pub(super) fn find(root: &Hdf5Group) -> ReadResult<Box<dyn Hdf5Layout>> {
    let mut choice = GroupChoice::default();
    let mut series: Vec<GroupSeries> = Vec::new();
    let mut groups = Vec::new();
    if let Some(list) = &root.input.settings().group {
        let names = if at_path(root, list)?.is_some() { vec![&**list] } else { split_names(list) };
        choice.is_labelled = names.len() > 1;
        for name in names {
            match sources_named(root, name)? {
                sources if sources.is_empty() => choice.missing.push(name.into()),
                sources => series.push(GroupSeries::of(sources, root)?),
            }
        }
        series.sort_by(|a, b| a.group.cmp(&b.group));
        series.dedup_by(|a, b| a.group == b.group);
    } else {
        series.push(GroupSeries::of(only_sources(root)?, root)?);
    }
    choice.chosen = series.iter().map(|series| series.label().to_owned()).collect();
    groups.extend(series.iter().map(|series| series.group.clone()));
    if !choice.missing.is_empty() {
        let (found, paths) = search(root, first_position_name(root))?;
        groups.extend(found.iter().map(PointSource::pattern));
        groups.sort();
        groups.dedup();
        if series.is_empty() {
            let Some(pattern) = found.first().map(PointSource::pattern) else {
                bail!(BadSetting: "there is no {:?}; the datasets are: {}", choice.missing[0], comma_list(paths));
            };
            let sources = found.into_iter().filter(|source| source.pattern() == pattern);
            series.push(GroupSeries::of(sources.collect(), root)?);
        }
    }
    if let Some(other) = series.iter().find(|other| other.step_count() != series[0].step_count()) {
        bail!(BadSetting: "{} and {} differ in their numbers of steps; give one of them as --group", series[0].group, other.group);
    }
    Ok(Box::new(GenericLayout { series, groups, choice }))
}

/// A source's datasets as arrays. A dataset that `--position` gives by its path gets that path as
/// its name.
fn arrays(source: &PointSource, root: &Hdf5Group) -> ReadResult<NamedArrays> {
    let input: &InputFile = &root.input;
    let mut datasets = source.datasets()?;
    for name in input.settings().position.iter().flat_map(|names| &names.0) {
        if !name.contains('/') {
            continue;
        }
        if let Some(mut data) = source.node.dataset(name)?.or(root.dataset(name)?) {
            datasets.retain(|other| other.path != data.path);
            data.name.clone_from(name);
            datasets.push(data);
        }
    }
    let readable = datasets.into_iter().filter(|data| !data.shape.is_empty() && data.is_readable());
    NamedArrays::new(readable.map(|data| Box::new(data) as _).collect(), None, input)
}

impl Hdf5Layout for GenericLayout {
    fn name(&self) -> &'static str {
        if self.series[0].h5part.is_some() { "H5Part" } else { "plain datasets" }
    }

    fn groups(&self) -> Vec<String> {
        self.groups.clone()
    }

    fn choose(&self, _: &InputFile) -> GroupChoice {
        self.choice.clone()
    }

    fn step_count(&self) -> usize {
        self.series[0].step_count()
    }

    fn time(&self, step: usize) -> ReadResult<Option<f64>> {
        self.series[0].time(step)
    }

    fn abandon_part(&mut self) {
        self.series.iter_mut().for_each(|series| series.arrays.abandon_step());
    }

    fn read_part(
        &mut self,
        part: StepPart,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let series = self.series.iter_mut().find(|series| series.label() == part.group);
        let series = series.ok_or("no such group")?;
        let mut frame = series.read(part.step, limits, progress)?;
        // Groups may have different names for the position, and are joined before it is chosen.
        if self.choice.chosen.len() > 1
            && series.sources[0].node.input.settings().position.is_none()
        {
            take_guessed_position(&mut frame)?;
        }
        Ok(frame)
    }
}

/// Makes the columns that look like a position the frame's own position.
fn take_guessed_position(frame: &mut PointFrame) -> ReadResult<()> {
    let outlines = frame.columns.iter().map(|column| ColumnOutline {
        name: &column.name,
        is_vector: is_vector(&column.name, column.values.data_type()),
    });
    if let Some(found) = guess_position(&outlines.collect::<Vec<_>>())? {
        let axes = take_columns(&mut frame.columns, &found);
        let position = FrameColumn::new(column::POSITION, coordinates(&axes)?);
        frame.position = Some(position.with_unit(axes[0].unit()));
    }
    Ok(())
}

impl GroupSeries {
    fn of(sources: Vec<PointSource>, root: &Hdf5Group) -> ReadResult<Self> {
        let arrays = arrays(&sources[0], root)?;
        let is_h5part = sources[0].pattern() == "/Step#*";
        let group = if sources.len() > 1 {
            sources[0].pattern()
        } else {
            format!("/{}", sources[0].path())
        };
        if sources.len() > 1 && !is_h5part {
            root.input.note(&format!("taking the groups {group} as steps; --group picks one"));
        }
        let h5part = is_h5part.then(|| root.attributes()).transpose()?;
        Ok(Self { sources, arrays, group, h5part })
    }

    /// The group's value in the field `group`.
    fn label(&self) -> &str {
        self.group.trim_start_matches('/')
    }

    fn step_count(&self) -> usize {
        if self.sources.len() > 1 { self.sources.len() } else { self.arrays.step_count() }
    }

    fn time(&self, step: usize) -> ReadResult<Option<f64>> {
        let (source, listed) = match &self.sources[..] {
            [_] if self.arrays.step_count() != 1 => return Ok(self.arrays.time(step)),
            [source] => (source, self.arrays.time(0)),
            sources => {
                // Arrays that do not fit together are reported when they are read.
                let arrays = arrays(&sources[step], &sources[step].node).ok();
                (&sources[step], arrays.and_then(|arrays| arrays.time(0)))
            }
        };
        let attributes = match &source.table {
            Some(table) => table.attributes(),
            None => source.node.attributes()?,
        };
        Ok(listed.or(attributes.number("time")).or(attributes.number("TimeValue")))
    }

    fn read(
        &mut self,
        step: usize,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<PointFrame> {
        let is_source_per_step = self.sources.len() > 1;
        let source = &self.sources[if is_source_per_step { step } else { 0 }];
        if is_source_per_step && !self.arrays.has_started() {
            if source.datasets()?.is_empty() {
                return Ok(PointFrame::empty());
            }
            self.arrays = arrays(source, &source.node)?;
            if self.arrays.step_count() != 1 {
                bail!("/{} holds several steps itself; pick one group with --group", source.path());
            }
        }
        let mut frame =
            self.arrays.next_piece(if is_source_per_step { 0 } else { step }, limits, progress)?;
        if let Some(units) = &self.h5part {
            frame.metadata.time_unit = units.text("TIMEUnit");
            for column in &mut frame.columns {
                if let Some(unit) = units.text(&format!("{}Unit", column.name)) {
                    column.metadata.insert(UNIT_KEY, unit);
                }
            }
        }
        Ok(frame)
    }
}
