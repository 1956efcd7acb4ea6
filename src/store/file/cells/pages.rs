//! The values of one Parquet column in one cell, and their bytes: a single compressed page.

use std::sync::Arc;

use arrow_buffer::{BooleanBuffer, NullBuffer};
use bytes::Bytes;
use parquet::basic::{Compression, Encoding, Type as PhysicalType, ZstdLevel};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::column::writer::{
    ColumnCloseResult, ColumnWriter, ColumnWriterImpl, get_column_writer,
};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterPropertiesPtr};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::writer::{SerializedPageWriter, TrackedWrite};
use parquet::schema::types::ColumnDescPtr;

use crate::model::{Error, Result};

/// A value for each row. Under a null it is arbitrary.
pub(super) enum PageValues {
    Int32(Vec<i32>),
    Int64(Vec<i64>),
    Float(Vec<f32>),
    Double(Vec<f64>),
    Bytes(Vec<ByteArray>),
}

pub(super) struct Page {
    pub values: PageValues,
    pub nulls: Option<NullBuffer>,
}

pub(super) struct EncodedPage {
    pub bytes: Bytes,
    /// What the file's footer says of the page.
    pub summary: ColumnCloseResult,
}

/// Writes the pages of one column in one encoding.
#[derive(Clone)]
pub(super) struct PageEncoder {
    column: ColumnDescPtr,
    properties: WriterPropertiesPtr,
}

impl PageEncoder {
    /// The encoder for pages like this one, among those that all common readers know, and the size
    /// that it gives the page.
    pub fn best_for(column: &ColumnDescPtr, page: &Page) -> Result<(Self, usize)> {
        /// Plain values take longer to compress, so they have to save more than this many bytes.
        const MIN_SAVING: usize = 256;
        let with_size = |encoding| -> Result<_> {
            let encoder = Self::new(column, encoding);
            let size = encoder.encode(page)?.bytes.len();
            Ok((encoder, size))
        };
        let plain = with_size(Encoding::PLAIN)?;
        let other = with_size(match column.physical_type() {
            PhysicalType::INT32 | PhysicalType::INT64 => Encoding::DELTA_BINARY_PACKED,
            PhysicalType::FLOAT | PhysicalType::DOUBLE => Encoding::BYTE_STREAM_SPLIT,
            _ => return Ok(plain),
        })?;
        Ok(if plain.1 + MIN_SAVING.max(other.1 / 32) < other.1 { plain } else { other })
    }

    fn new(column: &ColumnDescPtr, encoding: Encoding) -> Self {
        let properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_dictionary_enabled(false)
            .set_encoding(encoding)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true)
            .set_data_page_size_limit(i32::MAX as usize)
            .set_data_page_row_count_limit(i32::MAX as usize)
            .set_write_batch_size(i32::MAX as usize);
        Self { column: column.clone(), properties: Arc::new(properties.build()) }
    }

    pub fn encode(&self, page: &Page) -> Result<EncodedPage> {
        let mut sink = TrackedWrite::new(Vec::new());
        let pages = Box::new(SerializedPageWriter::new(&mut sink));
        let is_optional = self.column.max_def_level() > 0;
        let nulls = page.nulls.as_ref().filter(|nulls| is_optional && nulls.null_count() > 0);
        let writer = get_column_writer(self.column.clone(), self.properties.clone(), pages);
        use {ColumnWriter::*, PageValues::*};
        let summary = match (writer, &page.values) {
            (Int32ColumnWriter(writer), Int32(values)) => write(writer, values, is_optional, nulls),
            (Int64ColumnWriter(writer), Int64(values)) => write(writer, values, is_optional, nulls),
            (FloatColumnWriter(writer), Float(values)) => write(writer, values, is_optional, nulls),
            (DoubleColumnWriter(writer), Double(all)) => write(writer, all, is_optional, nulls),
            (ByteArrayColumnWriter(writer), Bytes(all)) => write(writer, all, is_optional, nulls),
            _ => Err(ParquetError::General("a column has values of another type".into())),
        };
        let summary = summary.map_err(parquet_error)?;
        Ok(EncodedPage { bytes: sink.into_inner().map_err(parquet_error)?.into(), summary })
    }
}

fn write<T: DataType>(
    mut writer: ColumnWriterImpl<T>,
    values: &[T::T],
    is_optional: bool,
    nulls: Option<&NullBuffer>,
) -> Result<ColumnCloseResult, ParquetError> {
    match nulls {
        Some(nulls) => {
            let levels = Vec::from_iter(nulls.iter().map(i16::from));
            let present = Vec::from_iter(nulls.valid_indices().map(|row| values[row].clone()));
            writer.write_batch(&present, Some(&levels), None)?
        }
        None if is_optional => writer.write_batch(values, Some(&vec![1; values.len()]), None)?,
        None => writer.write_batch(values, None, None)?,
    };
    writer.close()
}

impl Page {
    /// Decodes bytes that have matched their checksum.
    pub fn decode(column: &ColumnDescPtr, bytes: Bytes, rows: usize) -> Result<Self> {
        let decode = || {
            let chunk = ColumnChunkMetaData::builder(column.clone())
                .set_compression(Compression::ZSTD(ZstdLevel::default()))
                .set_total_compressed_size(bytes.len() as i64)
                .build()?;
            let pages = Box::new(SerializedPageReader::new(Arc::new(bytes), &chunk, rows, None)?);
            let is_optional = column.max_def_level() > 0;
            use {ColumnReader::*, PageValues::*};
            match get_column_reader(column.clone(), pages) {
                Int32ColumnReader(reader) => read(reader, rows, is_optional, Int32),
                Int64ColumnReader(reader) => read(reader, rows, is_optional, Int64),
                FloatColumnReader(reader) => read(reader, rows, is_optional, Float),
                DoubleColumnReader(reader) => read(reader, rows, is_optional, Double),
                ByteArrayColumnReader(reader) => read(reader, rows, is_optional, Bytes),
                _ => Err(ParquetError::General("a column has an unknown type".into())),
            }
        };
        decode().map_err(parquet_error)
    }
}

fn read<T: DataType>(
    mut reader: ColumnReaderImpl<T>,
    rows: usize,
    is_optional: bool,
    wrap: fn(Vec<T::T>) -> PageValues,
) -> Result<Page, ParquetError> {
    let mut levels = Vec::new();
    let mut values = Vec::with_capacity(rows);
    if reader.read_records(rows, is_optional.then_some(&mut levels), None, &mut values)?.0 != rows {
        return Err(ParquetError::General("a column has too few rows".into()));
    }
    if values.len() == rows {
        return Ok(Page { values: wrap(values), nulls: None });
    }
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(rows, |row| levels[row] > 0));
    let mut all = vec![T::T::default(); rows];
    nulls.valid_indices().zip(values).for_each(|(row, value)| all[row] = value);
    Ok(Page { values: wrap(all), nulls: Some(nulls) })
}

pub(super) fn parquet_error(error: ParquetError) -> Error {
    Error::Failed(format!("a step's cells: {error}"))
}
