//! A Parquet file: what its footer says, and readers for some rows of one column.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::Array;
use arrow_schema::{DataType, FieldRef, Schema};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;
use parquet::file::metadata::{ParquetMetaData, ParquetStatisticsPolicy};

use crate::formats::io::error::{ReadError, ReadResult, bail, catch_decoder_panic};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::{check_columns, saturating_sum};
use crate::formats::io::stream::integer;
use crate::formats::read::arrow::with_wide_dictionary_keys;
use crate::model::component_type;

/// The most rows and bytes that are decoded to estimate the size of a column of text.
const PROBE_ROWS: usize = 1024;
const PROBE_BYTES: usize = 16 << 20;

/// A footer, which describes each column of each row group, takes so many times its size once parsed.
const FOOTER_EXPANSION: u64 = 4;
/// Writers usually end a page, and a dictionary, at about this size.
const USUAL_PAGE_BYTES: u64 = 1 << 20;
/// What a column's reader takes beside its pages, at the most. Nearly all is the state of zstd.
const READER_BYTES: u64 = 128 << 10;

pub(super) struct ParquetFile {
    pub input: InputFile,
    metadata: ArrowReaderMetadata,
    /// The first row of each row group, and then the number of rows.
    row_group_starts: Vec<usize>,
}

/// The decoded bytes of some whole row groups, and the rows in those groups.
pub(super) struct DecodedSize {
    pub bytes: u64,
    pub rows: u64,
}

impl ParquetFile {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        let length = input.bytes.len();
        if length < 12 || input.bytes.read_at(length - 4, 4)? != b"PAR1" {
            bail!(CutOff: "byte {length}: the Parquet footer is missing; the file is cut off or encrypted");
        }
        let footer_bytes = integer(&input.bytes.read_at(length - 8, 4)?, false).min(length);
        if input.context.quota.check(FOOTER_EXPANSION * footer_bytes).is_err() {
            return Err(ReadError::BadSetting(format!(
                "its footer of {} MiB is too large for the memory; raise --memory, or save the \
                 file with fewer row groups",
                footer_bytes >> 20
            )));
        }
        let metadata =
            catch_decoder_panic(|| read_footer(input)).map_err(|error| error.at("the footer"))?;
        check_columns(metadata.schema().fields().len())?;
        let mut row_group_starts = vec![0];
        for group in metadata.metadata().row_groups() {
            let rows = usize::try_from(group.num_rows()).ok().filter(|&rows| rows < 1 << 40);
            row_group_starts.push(
                row_group_starts[row_group_starts.len() - 1]
                    + rows.ok_or("a row group has an absurd size")?,
            );
        }
        Ok(Self { input: input.clone(), metadata, row_group_starts })
    }

    pub fn stored_schema(&self) -> &parquet::schema::types::SchemaDescriptor {
        self.metadata.parquet_schema()
    }

    pub fn schema(&self) -> &Schema {
        self.metadata.schema()
    }

    pub fn rows(&self) -> usize {
        self.row_group_starts[self.row_group_starts.len() - 1]
    }

    /// Frees what the footer says of the row groups, after which no rows can be read.
    pub fn forget_row_groups(&mut self) -> ReadResult<()> {
        let rest =
            ParquetMetaData::new(self.metadata.metadata().file_metadata().clone(), Vec::new());
        self.metadata = ArrowReaderMetadata::try_new(Arc::new(rest), Default::default())?;
        Ok(())
    }

    fn row_groups(&self, rows: &Range<usize>) -> Vec<usize> {
        let overlaps = |&g: &usize| {
            self.row_group_starts[g] < rows.end && self.row_group_starts[g + 1] > rows.start
        };
        (0..self.row_group_starts.len() - 1).filter(overlaps).collect()
    }

    /// A reader for these rows of one column, in batches of `size` rows.
    pub fn batches(
        &self,
        column: usize,
        rows: Range<usize>,
        size: usize,
    ) -> ReadResult<ParquetRecordBatchReader> {
        let groups = self.row_groups(&rows);
        let skipped = groups.first().map_or(0, |&first| rows.start - self.row_group_starts[first]);
        let metadata = self.metadata.clone();
        let mut builder =
            ParquetRecordBatchReaderBuilder::new_with_metadata(self.input.clone(), metadata)
                .with_projection(ProjectionMask::roots(self.metadata.parquet_schema(), [column]))
                .with_row_groups(groups)
                .with_batch_size(size);
        if rows.len() < self.rows() {
            builder = builder.with_offset(skipped).with_limit(rows.len());
        }
        Ok(builder.build()?)
    }

    /// For each column, about how much memory a reader of these rows holds between two batches: a
    /// page and a dictionary for each of the column's leaves.
    pub fn reader_sizes(&self, rows: &Range<usize>) -> Vec<u64> {
        let schema = self.metadata.parquet_schema();
        let groups = self.row_groups(rows);
        let mut sizes = vec![0; self.schema().fields().len()];
        for leaf in 0..schema.num_columns() {
            let chunks = groups.iter().map(|&g| self.metadata.metadata().row_group(g).column(leaf));
            let largest = chunks.map(|chunk| chunk.uncompressed_size() as u64).max().unwrap_or(0);
            if let Some(size) = sizes.get_mut(schema.get_column_root_idx(leaf)) {
                *size += READER_BYTES + largest.min(2 * USUAL_PAGE_BYTES);
            }
        }
        sizes
    }

    /// The size that the needed columns should decode to, in the row groups that overlap `rows`.
    pub fn decoded_size(&self, needed: &[bool], rows: &Range<usize>) -> DecodedSize {
        let mut bytes = Vec::new();
        let mut all_rows = 0;
        for index in self.row_groups(rows) {
            let group = self.metadata.metadata().row_group(index);
            all_rows += group.num_rows() as u64;
            // For each column, its leaves' bytes, and whether any is text of unstated size.
            let mut columns = vec![(0u64, false); needed.len()];
            for (leaf, chunk) in group.columns().iter().enumerate() {
                let root = self.metadata.parquet_schema().get_column_root_idx(leaf);
                if needed.get(root) == Some(&true) {
                    let width =
                        component_type(self.schema().field(root).data_type()).0.primitive_width();
                    let count = chunk.num_values().max(group.num_rows());
                    let plain = count.saturating_mul(width.unwrap_or(4) as i64);
                    let text = chunk.unencoded_byte_array_data_bytes();
                    let size = plain.max(text.unwrap_or(0)).max(chunk.uncompressed_size());
                    let (stated, is_unsure) = &mut columns[root];
                    *stated = stated.saturating_add(size as u64);
                    *is_unsure |= text.is_none() && chunk.column_type() == Type::BYTE_ARRAY;
                }
            }
            for (root, (stated, is_unsure)) in columns.into_iter().enumerate() {
                let probed = if is_unsure {
                    catch_decoder_panic(|| self.probe(root, index)).unwrap_or(0)
                } else {
                    0
                };
                bytes.push(stated.max(probed));
            }
        }
        DecodedSize { bytes: saturating_sum(bytes), rows: all_rows }
    }

    /// Estimates the decoded size of a column in a row group from its first rows. Older writers
    /// state only the size of a dictionary of texts, and not the size of the texts once they are
    /// repeated.
    fn probe(&self, column: usize, group: usize) -> ReadResult<u64> {
        let (start, end) = (self.row_group_starts[group], self.row_group_starts[group + 1]);
        let mut rows = 0;
        let mut bytes = 0;
        if matches!(self.schema().field(column).data_type(), DataType::Dictionary(..)) {
            return Ok(0);
        }
        for batch in self.batches(column, start..end.min(start + PROBE_ROWS), 16)? {
            let values = batch?.column(0).to_data();
            rows += values.len();
            bytes += values.get_slice_memory_size()?;
            if bytes > PROBE_BYTES {
                break;
            }
        }
        Ok((bytes as f64 / rows.max(1) as f64 * (end - start) as f64) as u64)
    }
}

fn read_footer(input: &InputFile) -> ReadResult<ArrowReaderMetadata> {
    // The statistics are not used, and a wide table has many.
    let options = ArrowReaderOptions::new()
        .with_column_stats_policy(ParquetStatisticsPolicy::SkipAll)
        .with_encoding_stats_policy(ParquetStatisticsPolicy::SkipAll);
    let stored = ArrowReaderMetadata::load(input, options)?;
    let widen =
        |f: &FieldRef| f.as_ref().clone().with_data_type(with_wide_dictionary_keys(f.data_type()));
    let fields: Vec<_> = stored.schema().fields().iter().map(widen).collect();
    let schema = Arc::new(Schema::new_with_metadata(fields, stored.schema().metadata().clone()));
    if schema == *stored.schema() {
        return Ok(stored);
    }
    let options = ArrowReaderOptions::new().with_schema(schema);
    Ok(ArrowReaderMetadata::try_new(stored.metadata().clone(), options)?)
}
