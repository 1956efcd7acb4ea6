//! Finds the points in a file that follows no convention.

use std::collections::{HashSet, VecDeque};

use super::dataset::Hdf5Dataset;
use super::group::Hdf5Group;
use crate::formats::io::error::{ReadError, ReadResult, bail, comma_list};
use crate::formats::read::common::arrays::{StoredArray, column_outlines, members_under};
use crate::formats::read::common::groups::split_names;
use crate::formats::read::common::position_names::position_candidates;
use crate::model::find_name;

/// Where the points are: in the datasets of a group, or in one table of records in that group.
#[derive(Clone)]
pub(super) struct PointSource {
    pub node: Hdf5Group,
    pub table: Option<Hdf5Dataset>,
}

impl PointSource {
    pub fn path(&self) -> &str {
        self.table.as_ref().map_or(&self.node.path, |table| &table.path)
    }

    /// The source's path with `*` for each number. The steps of a series have the same pattern.
    pub fn pattern(&self) -> String {
        let is_digit = |byte: &u8| byte.is_ascii_digit();
        let runs = self.path().as_bytes().chunk_by(|a, b| is_digit(a) == is_digit(b));
        let runs: Vec<&[u8]> = runs.map(|run| if is_digit(&run[0]) { b"*" } else { run }).collect();
        format!("/{}", String::from_utf8_lossy(&runs.concat()))
    }

    pub fn datasets(&self) -> ReadResult<Vec<Hdf5Dataset>> {
        Ok(match &self.table {
            Some(table) => vec![table.clone()],
            None => self.node.members()?.datasets,
        })
    }
}

/// Whether `--group` is the path of something in the file.
pub(super) fn names_an_object(root: &Hdf5Group) -> bool {
    let group = root.input.settings().group.as_ref();
    let mut paths =
        group.into_iter().flat_map(|list| split_names(list).into_iter().chain([&**list]));
    paths.any(|path| matches!(at_path(root, path), Ok(Some(_))))
}

pub(super) fn at_path(root: &Hdf5Group, path: &str) -> ReadResult<Option<PointSource>> {
    if let Some(node) = root.group(path)? {
        return Ok(Some(PointSource { node, table: None }));
    }
    Ok(root.dataset(path)?.map(|table| PointSource { node: root.clone(), table: Some(table) }))
}

pub(super) fn first_position_name(root: &Hdf5Group) -> Option<&str> {
    root.input.settings().position.as_ref().map(|names| names.0[0].as_str())
}

/// The source at a path, or those of a pattern; none if the file has no such thing.
pub(super) fn sources_named(root: &Hdf5Group, name: &str) -> ReadResult<Vec<PointSource>> {
    if let Some(source) = at_path(root, name)? {
        return Ok(vec![source]);
    }
    let mut found = search(root, first_position_name(root))?.0;
    found.retain(|source| source.pattern().trim_matches('/') == name.trim_matches('/'));
    Ok(found)
}

/// The sources to read without `--group`: the one that `--position` leads to, or all that share
/// the only pattern.
pub(super) fn only_sources(root: &Hdf5Group) -> ReadResult<Vec<PointSource>> {
    let first = first_position_name(root);
    if let Some((folder, _)) = first.and_then(|path| path.rsplit_once('/'))
        && let Some(source) = at_path(root, folder)?
    {
        return Ok(vec![source]);
    }
    let (found, paths) = search(root, first)?;
    let mut patterns: Vec<String> = found.iter().map(PointSource::pattern).collect();
    patterns.sort();
    patterns.dedup();
    let known = comma_list(paths);
    match (patterns.len(), first) {
        (1, _) => Ok(found),
        (0, Some(name)) => {
            Err(ReadError::BadSetting(format!("there is no {name:?}; the datasets are: {known}")))
        }
        (0, None) => {
            bail!(UnclearPosition:
            "cannot tell which dataset is the position; give its path as --position. The datasets are: {known}")
        }
        _ => {
            bail!(UnclearPosition: "several groups have a position; give one or more as --group: {}", comma_list(patterns))
        }
    }
}

/// Searches the file breadth first. Returns the sources that have a position, and the paths of all
/// datasets for messages.
pub(super) fn search(
    root: &Hdf5Group,
    wanted: Option<&str>,
) -> ReadResult<(Vec<PointSource>, Vec<String>)> {
    let has_position = |datasets: &[&Hdf5Dataset]| {
        let mut columns: Vec<_> = datasets.iter().flat_map(|data| column_outlines(*data)).collect();
        let has_vector_or_axes = !position_candidates(&columns).is_empty();
        // Coordinates over steps, as x[step, point], may look like vectors by their shape.
        for column in &mut columns {
            column.is_vector = false;
        }
        match wanted {
            Some(name) => {
                find_name(columns.iter().map(|column| column.name), name).is_some()
                    || datasets.iter().any(|data| !members_under(*data, name).is_empty())
            }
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
        // A table that `--position` names is the position of the datasets beside it.
        let is_position =
            |table: &&Hdf5Dataset| wanted.is_some_and(|name| table.name.eq_ignore_ascii_case(name));
        let (position, tables): (Vec<_>, Vec<_>) = tables.partition(is_position);
        let tables = tables.into_iter().filter(|table| has_position(&[table]));
        found.extend(tables.map(|table| source(Some(table))));
        if has_position(&plain) || !position.is_empty() {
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
