//! Tables that lie in many files: Hive's folders `KEY=VALUE`, and the parts that Spark writes.

use std::collections::{BTreeMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, Int64Array};

use super::FoundFile;
use crate::formats::io::error::ReadResult;
use crate::formats::io::file_names::{ending, file_name};
use crate::formats::read::InputFormat;
use crate::formats::read::common::element::nullable_string_array;
use crate::formats::read::common::frame::FrameColumn;
use crate::formats::read::common::times::TimeColumn;
use crate::model::{Result, find_name};

/// Hive's spelling of a null key.
const NULL_VALUE: &str = "__HIVE_DEFAULT_PARTITION__";
/// Files that Spark, Dask and Arrow put beside the parts of a table.
const TABLE_MARKS: [&str; 3] = ["_SUCCESS", "_metadata", "_common_metadata"];

fn key_and_value(name: &str) -> Option<(&str, &str)> {
    name.split_once('=').filter(|(key, value)| !key.is_empty() && !value.contains('='))
}

pub(super) fn is_partition(folder: &Path) -> bool {
    key_and_value(&file_name(folder)).is_some()
}

fn is_tabular(file: &FoundFile) -> bool {
    matches!(
        file.format,
        Ok(InputFormat::Parquet | InputFormat::Arrow | InputFormat::Table) | Err(_)
    )
}

/// Gives the files of a folder the label `table`, if the folder says that they are one.
pub(super) fn label_if_one_table(folder: &Path, files: &mut [FoundFile]) {
    if is_table_folder(folder, files) {
        let table = Arc::from(folder);
        for file in files {
            file.labels.table = Some(Arc::clone(&table));
        }
    }
}

fn is_table_folder(folder: &Path, files: &[FoundFile]) -> bool {
    let is_in_partition = |file: &FoundFile| {
        file.path.parent().is_some_and(|parent| parent != folder && is_partition(parent))
    };
    // Spark numbers the task with five digits, and goes on with more.
    let is_spark_part = |file: &FoundFile| {
        let name = file_name(&file.path);
        let task = name.strip_prefix("part-").and_then(|rest| rest.split_once('-'));
        file.path.parent() == Some(folder)
            && task.is_some_and(|(task, _)| task.len() == 5 && task.parse::<u32>().is_ok())
    };
    files.iter().all(is_tabular)
        && (ending(folder) == "parquet"
            || TABLE_MARKS.iter().any(|mark| folder.join(mark).exists())
            || files.iter().all(is_in_partition)
            || files.iter().all(is_spark_part))
}

/// Gives each file the keys of the partitions that it lies in. A folder that the input spells out
/// counts only if its key tells files apart, or is `time_field`, whose values then make the steps.
pub(super) fn add_keys(files: &mut [FoundFile], time_field: Option<&str>) -> Result<()> {
    let mut values: BTreeMap<String, Vec<Option<String>>> = BTreeMap::new();
    let mut unspelled = HashSet::new();
    for (index, file) in files.iter().enumerate().filter(|(_, file)| is_tabular(file)) {
        for (depth, folder) in file.path.parent().into_iter().flatten().enumerate() {
            let folder = folder.to_string_lossy();
            let Some((key, value)) = key_and_value(&folder) else { continue };
            let key = unescape(key);
            if depth >= file.labels.spelled_components {
                unspelled.insert(key.clone());
            }
            let column = values.entry(key).or_insert_with(|| vec![None; files.len()]);
            column[index] = (value != NULL_VALUE).then(|| unescape(value));
        }
    }
    let time_key = time_field.and_then(|name| find_name(values.keys().map(String::as_str), name));
    for (index, (key, values)) in values.into_iter().enumerate() {
        let is_time = time_key == Some(index);
        if is_time || unspelled.contains(&key) || values.iter().any(|value| *value != values[0]) {
            add_key(files, &key, &values, is_time)
                .map_err(|error| error.in_file(&files[0].path))?;
        }
    }
    Ok(())
}

fn add_key(
    files: &mut [FoundFile],
    key: &str,
    values: &[Option<String>],
    is_time: bool,
) -> ReadResult<()> {
    let column = FrameColumn::new(key, typed(values)?);
    let times = is_time.then(|| TimeColumn::of_whole_column(&column)).transpose()?;
    for (row, file) in files.iter_mut().enumerate() {
        file.labels.keys.push((key.into(), column.values.slice(row, 1)));
        if let Some(times) = &times {
            file.labels.step = Some(times.time(row));
            file.labels.time_unit =
                matches!(times, TimeColumn::Ticks(_, Some(_))).then(|| "s".into());
        }
    }
    Ok(())
}

/// Integers or floats if all values are such, and else text.
fn typed(values: &[Option<String>]) -> ReadResult<ArrayRef> {
    fn parse_all<T: std::str::FromStr>(values: &[Option<String>]) -> Option<Vec<Option<T>>> {
        values.iter().map(|value| value.as_deref().map(str::parse).transpose().ok()).collect()
    }
    Ok(match (parse_all::<i64>(values), parse_all::<f64>(values)) {
        (Some(integers), _) => Arc::new(Int64Array::from(integers)),
        (_, Some(floats)) => Arc::new(Float64Array::from(floats)),
        _ => nullable_string_array(values.iter().map(Option::as_deref))?,
    })
}

/// Undoes the `%XX` that stand for characters which a folder's name cannot have.
fn unescape(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        match part.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(part.bytes().skip(2))),
            None => bytes.extend([b'%'].into_iter().chain(part.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
