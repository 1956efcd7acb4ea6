//! The layout of a file that follows no other convention: the datasets of one group, or of numbered
//! groups that are steps, as in H5Part.

use std::collections::{HashSet, VecDeque};

use super::attributes::Hdf5Attributes;
use super::dataset::Hdf5Dataset;
use super::group::Hdf5Group;
use super::layout::{Hdf5Layout, StepPart};
use crate::formats::io::error::{ReadError, ReadResult, bail, comma_list};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::read::common::arrays::{NamedArrays, StoredArray, column_outlines};
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::groups::GroupChoice;
use crate::formats::read::common::position_names::position_candidates;
use crate::model::{Progress, UNIT_KEY, find_name};

/// Where the points are: in the datasets of a group, or in one table of records in that group.
#[derive(Clone)]
struct PointSource {
    node: Hdf5Group,
    table: Option<Hdf5Dataset>,
}

struct GenericLayout {
    /// A source per step, or a single source whose arrays may run over steps.
    sources: Vec<PointSource>,
    arrays: NamedArrays,
    group: String,
    /// For an H5Part file, the attributes of the root, which hold the units.
    h5part: Option<Hdf5Attributes>,
}

impl PointSource {
    fn path(&self) -> &str {
        self.table.as_ref().map_or(&self.node.path, |table| &table.path)
    }

    /// The source's path with `*` for each number. The steps of a series have the same pattern.
    fn pattern(&self) -> String {
        let is_digit = |byte: &u8| byte.is_ascii_digit();
        let runs = self.path().as_bytes().chunk_by(|a, b| is_digit(a) == is_digit(b));
        let runs: Vec<&[u8]> = runs.map(|run| if is_digit(&run[0]) { b"*" } else { run }).collect();
        format!("/{}", String::from_utf8_lossy(&runs.concat()))
    }

    fn datasets(&self) -> ReadResult<Vec<Hdf5Dataset>> {
        Ok(match &self.table {
            Some(table) => vec![table.clone()],
            None => self.node.members()?.datasets,
        })
    }
}

/// Whether `--group` is the path of something in the file.
pub(super) fn names_an_object(root: &Hdf5Group) -> bool {
    let group = root.input.settings().group.as_ref();
    group.is_some_and(|path| matches!(at_path(root, path), Ok(Some(_))))
}

fn at_path(root: &Hdf5Group, path: &str) -> ReadResult<Option<PointSource>> {
    if let Some(node) = root.group(path)? {
        return Ok(Some(PointSource { node, table: None }));
    }
    Ok(root.dataset(path)?.map(|table| PointSource { node: root.clone(), table: Some(table) }))
}

pub(super) fn find(root: &Hdf5Group) -> ReadResult<Box<dyn Hdf5Layout>> {
    let sources = sources(root)?;
    let arrays = arrays(&sources[0], root)?;
    let is_h5part = sources[0].pattern() == "/Step#*";
    let group =
        if sources.len() > 1 { sources[0].pattern() } else { format!("/{}", sources[0].path()) };
    if sources.len() > 1 && !is_h5part {
        root.input.note(&format!("taking the groups {group} as steps; --group picks one"));
    }
    let h5part = is_h5part.then(|| root.attributes()).transpose()?;
    Ok(Box::new(GenericLayout { sources, arrays, group, h5part }))
}

/// The sources to read: the one that the settings name, or all that share the only pattern.
fn sources(root: &Hdf5Group) -> ReadResult<Vec<PointSource>> {
    let settings = root.input.settings();
    let first = settings.position.as_ref().map(|names| names.0[0].as_str());
    let position_group = first.and_then(|path| path.rsplit_once('/')).map(|(folder, _)| folder);
    if let Some(path) = settings.group.as_deref().or(position_group)
        && let Some(source) = at_path(root, path)?
    {
        return Ok(vec![source]);
    }
    let (mut found, paths) = search(root, first)?;
    if let Some(pattern) = &settings.group {
        found.retain(|source| source.pattern().trim_matches('/') == pattern.trim_matches('/'));
    }
    let mut patterns: Vec<String> = found.iter().map(PointSource::pattern).collect();
    patterns.sort();
    patterns.dedup();
    let known = comma_list(paths);
    match (patterns.len(), settings.group.as_deref().or(first)) {
        (1, _) => Ok(found),
        (0, Some(name)) => {
            Err(ReadError::BadSetting(format!("there is no {name:?}; the datasets are: {known}")))
        }
        (0, None) => {
            bail!(UnclearPosition:
            "cannot tell which dataset is the position; give its path as --position. The datasets are: {known}")
        }
        _ => {
            bail!(UnclearPosition: "several groups have a position; give one as --group: {}", comma_list(patterns))
        }
    }
}

/// Searches the file breadth first. Returns the sources that have a position, and the paths of all
/// datasets for messages.
fn search(root: &Hdf5Group, wanted: Option<&str>) -> ReadResult<(Vec<PointSource>, Vec<String>)> {
    let has_position = |datasets: &[&Hdf5Dataset]| {
        let mut columns: Vec<_> = datasets.iter().flat_map(|data| column_outlines(*data)).collect();
        let has_vector_or_axes = !position_candidates(&columns).is_empty();
        // Coordinates over steps, as x[step, point], may look like vectors by their shape.
        for column in &mut columns {
            column.is_vector = false;
        }
        match wanted {
            Some(name) => find_name(columns.iter().map(|column| column.name), name).is_some(),
            None => has_vector_or_axes || !position_candidates(&columns).is_empty(),
        }
    };
    let mut found = Vec::new();
    let mut paths = Vec::new();
    // A file's only dataset is the position, whatever its name, so datasets are counted too.
    let mut per_dataset = Vec::new();
    let mut waiting = VecDeque::from([root.clone()]);
    let mut seen = HashSet::new();
    while let Some(node) = waiting.pop_front() {
        let members = node.members()?;
        paths.extend(members.datasets.iter().map(|data| format!("{} {:?}", data.path, data.shape)));
        let (tables, plain): (Vec<&Hdf5Dataset>, _) =
            members.datasets.iter().partition(|data| !data.members().is_empty());
        let tables =
            tables.into_iter().filter(|table| table.rows() != 1 || !table.shape.is_empty());
        let source =
            |table: Option<&Hdf5Dataset>| PointSource { node: node.clone(), table: table.cloned() };
        found
            .extend(tables.filter(|table| has_position(&[table])).map(|table| source(Some(table))));
        if has_position(&plain) {
            found.push(source(None));
        }
        per_dataset.extend(members.datasets.iter().take(2).map(|_| source(None)));
        // Links may lead in a circle.
        let is_new = |group: &Hdf5Group| seen.insert((group.address(), group.name().to_owned()));
        waiting.extend(members.groups.into_iter().filter(is_new));
    }
    if found.is_empty() && per_dataset.len() == 1 && wanted.is_none() {
        found = per_dataset;
    }
    Ok((found, paths))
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
        if self.h5part.is_some() { "H5Part" } else { "plain datasets" }
    }

    fn groups(&self) -> Vec<String> {
        vec![self.group.clone()]
    }

    fn choose(&self, _: &InputFile) -> GroupChoice {
        GroupChoice { chosen: self.groups(), ..GroupChoice::default() }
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

    fn abandon_part(&mut self) {
        self.arrays.abandon_step();
    }

    fn read_part(
        &mut self,
        StepPart { step, .. }: StepPart,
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
