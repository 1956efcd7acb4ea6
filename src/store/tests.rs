//! Tests of the store as a whole, and helpers with which other modules' tests fill a store.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::*;
use arrow_buffer::OffsetBuffer;
use arrow_schema::Field;
use arrow_select::concat::concat_batches;

use super::*;
use crate::model::{
    Compression, DatasetName, Error, FieldInfo, Points, Progress, Result, Settings, StepInfo,
    WriteMode, column,
};

/// Points along a line, at 0, 1, 2 and so on, with these fields.
pub(crate) fn table(count: usize, fields: Vec<(&str, ArrayRef)>) -> RecordBatch {
    let positions: Vec<_> = (0..count).map(|row| [row as f32, 0.0]).collect();
    let position: ArrayRef = Arc::new(Points::new(&positions[..]).position().clone());
    RecordBatch::try_from_iter([(column::POSITION, position)].into_iter().chain(fields)).unwrap()
}

/// Writes a table as a step, with what else `info` says.
pub(crate) fn write(
    transaction: &mut Transaction,
    table: &RecordBatch,
    info: StepInfo,
) -> Result<()> {
    let fields = table.schema_ref().fields().iter().zip(table.columns()).skip(1);
    let fields = fields.map(|(field, values)| FieldInfo::of(field, values)).collect::<Result<_>>();
    let info = StepInfo { points: table.num_rows() as u64, fields: Some(fields?), ..info };
    let rows = &|ranks: Range<usize>| Ok(table.slice(ranks.start, ranks.len()));
    let step =
        NewStep { info, time: None, metadata: Default::default(), schema: table.schema(), rows };
    transaction.write_step(step, &Progress::default())
}

fn name() -> DatasetName {
    "set".parse().unwrap()
}

fn empty_store() -> (tempfile::TempDir, Store) {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path().join("store")).unwrap();
    (folder, store)
}

/// A transaction with a staged step for each table.
fn staged(store: &Store, mode: WriteMode, tables: &[RecordBatch]) -> Transaction {
    let mut transaction = store.begin(&name(), mode, &Settings::default()).unwrap();
    for table in tables {
        write(&mut transaction, table, StepInfo::default()).unwrap();
    }
    transaction
}

fn read(step: &Step, ranks: Range<u64>) -> RecordBatch {
    concat_batches(&step.schema(), &step.read(ranks).collect::<Result<Vec<_>>>().unwrap()).unwrap()
}

/// All files and folders under a folder, however deep.
fn files(folder: &Path) -> Vec<PathBuf> {
    let inside = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut paths: Vec<_> = inside.flat_map(|path| [files(&path), vec![path]].concat()).collect();
    paths.sort();
    paths
}

#[test]
fn shared_encodings_come_back_as_their_values_under_one_version() {
    const COUNT: usize = 3000;
    let words = || (0..COUNT).map(|row| [Some("a word of some length"), None, Some("b")][row % 3]);
    let listed = |values: ArrayRef| -> ArrayRef {
        let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
        Arc::new(ListArray::new(item, OffsetBuffer::from_lengths([1; COUNT]), values, None))
    };
    let text: ArrayRef = Arc::new(StringArray::from_iter(words()));
    let dictionary: ArrayRef = Arc::new(DictionaryArray::<Int8Type>::from_iter(words()));
    let fields = |dictionary: &ArrayRef, view, runs| {
        let nothing: ArrayRef = Arc::new(NullArray::new(COUNT));
        let nested = listed(dictionary.clone());
        vec![("n", nothing), ("d", dictionary.clone()), ("l", nested), ("v", view), ("r", runs)]
    };
    let view = Arc::new(StringViewArray::from_iter(words()));
    let runs = Arc::new(RunArray::<Int32Type>::from_iter(words()));
    let source = table(COUNT, fields(&dictionary, view, runs));
    let expected = table(COUNT, fields(&text, text.clone(), text.clone()));

    let (_folder, store) = empty_store();
    let versions = [Compression::Zstd, Compression::None].map(|compression| {
        let settings = Settings { compression, ..Settings::default() };
        let mut transaction = store.begin(&name(), WriteMode::Replace, &settings).unwrap();
        write(&mut transaction, &source, StepInfo::default()).unwrap();
        let version = transaction.commit().unwrap().version.clone();
        let step = store.step("set", 0).unwrap();
        assert_eq!(read(&step, 0..u64::MAX).columns(), expected.columns());
        assert_eq!(read(&step, 1001..2050).columns(), expected.slice(1001, 1049).columns());
        assert_eq!(step.read(5000..6000).count(), 0);
        version
    });
    assert_eq!(versions[0], versions[1]);
}

#[test]
fn a_few_very_wide_rows_do_not_make_a_large_chunk() {
    let texts = (0..400).map(|row| "x".repeat(if row < 380 { 1 } else { 600_000 }));
    let source = table(400, vec![("t", Arc::new(StringArray::from_iter_values(texts)))]);
    let (_folder, store) = empty_store();
    staged(&store, WriteMode::Create, std::slice::from_ref(&source)).commit().unwrap();
    let step = store.step("set", 0).unwrap();
    let text_bytes = |batch: Result<RecordBatch>| batch.unwrap().column(1).get_buffer_memory_size();
    assert!(step.read(0..400).map(text_bytes).all(|bytes| bytes <= 2 << 20));
    assert_eq!(read(&step, 0..400), source);
}

#[test]
fn a_transaction_that_is_dropped_or_loses_leaves_nothing() {
    let (_folder, store) = empty_store();
    drop(staged(&store, WriteMode::Create, &[table(5, vec![])]));
    assert!(!store.root().exists());

    let late = staged(&store, WriteMode::Create, &[table(7, vec![])]);
    staged(&store, WriteMode::Create, &[table(5, vec![])]).commit().unwrap();
    assert!(matches!(late.commit(), Err(Error::Conflict(_))));
    drop(staged(&store, WriteMode::Replace, &[table(9, vec![])]));
    assert_eq!(files(store.root()).len(), 5);
    assert_eq!(store.describe("set").unwrap().steps[0].points, 5);
}

#[test]
fn appends_at_once_both_succeed_unless_one_follows_the_last_step() {
    let (_folder, store) = empty_store();
    let [a, b, c] = [1, 2, 3].map(|n| staged(&store, WriteMode::Append, &[table(n, vec![])]));
    assert_eq!(c.previous_step().unwrap().unwrap().info().points, 3);
    b.commit().unwrap();
    let steps = a.commit().unwrap().into_description().unwrap().steps;
    assert_eq!(steps.iter().map(|s| (s.time, s.points)).collect::<Vec<_>>(), [(0., 2), (1., 1)]);
    assert!(matches!(c.commit(), Err(Error::Conflict(_))));
}

#[test]
fn a_long_series_is_the_same_in_one_commit_or_many_and_its_manifest_stays_short() {
    let tables: Vec<_> = (0..135).map(|count| table(count, vec![])).collect();
    let (_first_folder, at_once) = empty_store();
    let (_second_folder, by_parts) = empty_store();
    let whole = staged(&at_once, WriteMode::Create, &tables).commit().unwrap();
    for part in tables.chunks(27) {
        staged(&by_parts, WriteMode::Append, part).commit().unwrap();
    }
    assert_eq!(by_parts.describe("set").unwrap(), *whole);
    assert_eq!(by_parts.find(&name()).unwrap().unwrap().manifest.steps.len(), 7);
    for index in [0, 63, 64, 127, 128, 134] {
        assert_eq!(read(&by_parts.step("set", index).unwrap(), 0..999), tables[index]);
    }
    assert!(matches!(by_parts.step("set", 135), Err(Error::NotFound(_))));
}

#[test]
fn a_change_to_any_byte_of_any_file_is_found() {
    let (_folder, store) = empty_store();
    staged(&store, WriteMode::Create, &[table(3, vec![])]).commit().unwrap();
    let error_count = || Store::open(store.root()).unwrap().verify(&name()).len();
    for path in files(store.root()).iter().filter(|path| path.is_file()) {
        let intact = fs::read(path).unwrap();
        for offset in 0..intact.len() {
            let mut bytes = intact.clone();
            bytes[offset] ^= 1 << (offset % 8);
            fs::write(path, bytes).unwrap();
            assert_eq!(error_count(), 1, "{} at {offset}", path.display());
        }
        fs::write(path, intact).unwrap();
    }
    assert_eq!(error_count(), 0);
}
