//! Parquet, in the types that its own specification has.

use std::io::Write;
use std::sync::Arc;

use arrow_array::RecordBatch;
use arrow_cast::{CastOptions, cast_with_options};
use arrow_schema::{DataType, FieldRef, IntervalUnit, Schema, TimeUnit};
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::Compression;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::common::{BatchSource, warn_left_out, write_error};
use crate::model::Result;

const ROW_GROUP_BYTES: usize = 32 << 20;
/// A column's dictionary takes about 100 KiB even while it is empty, and its page index stays in
/// memory until the file ends. A table with more leaf columns than this gets neither.
const MAX_NARROW_COLUMNS: usize = 128;

pub(super) fn write(schema: &Schema, batches: BatchSource, out: impl Write + Send) -> Result<()> {
    let mut kept = Vec::new();
    let mut fields = Vec::new();
    for (index, source) in schema.fields().iter().enumerate() {
        match parquet_field(source) {
            Ok(converted) => {
                kept.push(index);
                fields.push(converted);
            }
            Err(unsupported) => warn_left_out(source.name(), "Parquet", unsupported),
        }
    }
    let schema = Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()));
    let mut writer = ArrowWriter::try_new(out, schema.clone(), Some(properties(&schema)?))
        .map_err(write_error)?;
    let strict = CastOptions { safe: false, ..CastOptions::default() };
    for batch in batches(&kept)? {
        let batch = batch?;
        let columns = batch.columns().iter().zip(schema.fields());
        let columns = columns.map(|(values, f)| cast_with_options(values, f.data_type(), &strict));
        let batch = RecordBatch::try_new(schema.clone(), columns.collect::<Result<_, _>>()?)?;
        writer.write(&batch).map_err(write_error)?;
        if writer.memory_size() > ROW_GROUP_BYTES {
            writer.flush().map_err(write_error)?;
        }
    }
    writer.close().map(drop).map_err(write_error)
}

fn properties(schema: &Schema) -> Result<WriterProperties> {
    let leaves = ArrowSchemaConverter::new().convert(schema).map_err(write_error)?.num_columns();
    let mut properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
    if leaves > MAX_NARROW_COLUMNS {
        properties = properties
            .set_dictionary_enabled(false)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
    }
    Ok(properties.build())
}

/// The field in a type that Parquet has. Parquet knows no seconds, and counts dates in days; the
/// library would write such times as bare integers. The error says what cannot be kept.
fn parquet_field(source: &FieldRef) -> Result<FieldRef, &'static str> {
    use DataType::*;
    let data_type = match source.data_type() {
        Timestamp(TimeUnit::Second, zone) => Timestamp(TimeUnit::Millisecond, zone.clone()),
        Time32(TimeUnit::Second) => Time32(TimeUnit::Millisecond),
        Date64 => Date32,
        Interval(IntervalUnit::MonthDayNano) => return Err("intervals of nanoseconds"),
        Union(..) => return Err("unions"),
        Struct(members) if members.is_empty() => return Err("records without members"),
        Struct(members) => Struct(members.iter().map(parquet_field).collect::<Result<_, _>>()?),
        List(item) => List(parquet_field(item)?),
        LargeList(item) => LargeList(parquet_field(item)?),
        FixedSizeList(item, size) => FixedSizeList(parquet_field(item)?, *size),
        Map(entries, sorted) => Map(parquet_field(entries)?, *sorted),
        other => other.clone(),
    };
    Ok(Arc::new(source.as_ref().clone().with_data_type(data_type)))
}
