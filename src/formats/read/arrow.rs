//! Arrow IPC, as a file (Feather 2) or a stream. The sizes that a message states are checked before
//! the message is decoded.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch};
use arrow_buffer::Buffer;
use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::reader::{read_dictionary, read_record_batch};
use arrow_schema::{DataType, Schema, SchemaRef};

use super::common::frame::{FrameColumn, PointFrame};
use super::common::geoparquet;
use super::common::outline::{FileEnd, FileOutline, FrameOutline};
use super::common::reader::FrameReader;
use super::common::times::TIME_COLUMN_KEY;
use crate::formats::io::error::{ReadResult, bail, catch_decoder_panic};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::{DecodeBudget, check_columns};
use crate::formats::io::read_limits::ReadLimits;
use crate::model::Progress;

pub(super) const FILE_MAGIC: &[u8] = b"ARROW1";
/// What a batch's column takes beside its values. In a very wide table, that is most of it.
const ARRAY_BYTES: u64 = 256;

/// A frame of these columns, with the coordinate system and the time column that the schema's
/// metadata names.
pub(super) fn frame_with_schema_metadata(schema: &Schema, columns: Vec<FrameColumn>) -> PointFrame {
    let mut frame = PointFrame::of(columns);
    frame.metadata.crs = geoparquet::crs(schema);
    frame.geometries = geoparquet::geometries(schema);
    // A table that was saved anew may have kept the metadata and lost the column.
    let time_column = schema.metadata().get(TIME_COLUMN_KEY);
    frame.time_column = time_column.filter(|name| schema.index_of(name).is_ok()).cloned();
    frame
}

/// The type with dictionary keys of at least 32 bits. Each batch or row group may have a dictionary
/// of its own, and small keys cannot index all their entries together.
pub(super) fn with_wide_dictionary_keys(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Dictionary(keys, values) if keys.primitive_width() < Some(4) => {
            DataType::Dictionary(Box::new(DataType::Int32), values.clone())
        }
        other => other.clone(),
    }
}

pub(super) struct ArrowReader {
    input: InputFile,
    budget: DecodeBudget,
    schema: SchemaRef,
    dictionaries: HashMap<i64, ArrayRef>,
    /// The offsets of the messages that are known to come, in reverse order.
    pending_offsets: Vec<u64>,
    is_stream: bool,
    /// The batches that have been read and not yet returned.
    pieces: Vec<PointFrame>,
    /// How many frames or pieces have been returned.
    pieces_returned: usize,
}

impl FrameReader for ArrowReader {
    fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
        let mut end = FileEnd::Whole;
        if self.is_stream {
            catch_decoder_panic(|| self.read_message(0, &Progress::default()))?;
            if !self.is_end_mark(self.input.bytes.len().saturating_sub(8)) {
                end = FileEnd::Unfinished("the Arrow stream has no end mark".into());
            }
        }
        let own_column = frame_with_schema_metadata(&self.schema, Vec::new()).time_column;
        let has_time_column = own_column.is_some();
        Ok(FileOutline { has_time_column, ..FileOutline::of_times([None], end) })
    }

    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        if self.pieces_returned > 0 && self.pending_offsets.is_empty() {
            return Ok(None);
        }
        let mut rows = 0;
        let mut bytes = 0;
        while let Some(offset) = self.pending_offsets.pop() {
            let before = self.pieces.len();
            catch_decoder_panic(|| self.read_and_queue_next(offset, progress))?;
            for batch in &self.pieces[before..] {
                rows += batch.len() as u64;
                bytes += batch.bytes() + batch.columns.len() as u64 * ARRAY_BYTES;
            }
            let is_split_by_time = self.schema.metadata().contains_key(TIME_COLUMN_KEY);
            // The next batch has to fit too.
            let with_next_batch = |sum: u64| sum + sum / self.pieces.len().max(1) as u64;
            let fits = self.pieces_returned == 0
                && limits
                    .for_table(is_split_by_time)
                    .fits(with_next_batch(rows), with_next_batch(bytes));
            if !fits && bytes >= limits.piece_bytes {
                break;
            }
        }
        if self.is_stream
            && let Some(&offset) =
                self.pending_offsets.last().filter(|&&offset| self.is_end_mark(offset))
        {
            self.pending_offsets.clear();
            self.read_and_queue_next(offset, progress)?;
        }
        if self.pieces.is_empty() {
            self.push_batch(&RecordBatch::new_empty(self.schema.clone()))?;
        }
        self.pieces_returned += 1;
        let columns = PointFrame::join(std::mem::take(&mut self.pieces))?.columns;
        Ok(Some(PointFrame {
            continues: !self.pending_offsets.is_empty(),
            ..frame_with_schema_metadata(&self.schema, columns)
        }))
    }

    fn frame_count(&self) -> Option<usize> {
        Some(1)
    }
}

impl ArrowReader {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        let mut arrow = Self {
            input: input.clone(),
            budget: input.budget(),
            schema: Arc::new(Schema::empty()),
            dictionaries: HashMap::new(),
            pending_offsets: vec![0],
            is_stream: input.bytes.read_at(0, 6)? != FILE_MAGIC,
            pieces: Vec::new(),
            pieces_returned: 0,
        };
        if !arrow.is_stream {
            catch_decoder_panic(|| arrow.read_footer())?;
        }
        Ok(arrow)
    }

    /// Takes the schema and the offsets of all messages from the footer of a file.
    fn read_footer(&mut self) -> ReadResult<()> {
        let bytes = &self.input.bytes;
        let end = bytes.len().saturating_sub(10);
        if bytes.read_at(end + 4, 6)? != FILE_MAGIC {
            bail!(CutOff: "byte {}: the Arrow footer is missing; the file is cut off", bytes.len());
        }
        let length = self.length_at(end)?;
        let footer = bytes.read_at(end.saturating_sub(length), length)?;
        let damaged = || format!("byte {}: the footer is damaged", end.saturating_sub(length));
        let footer = arrow_ipc::root_as_footer(&footer).map_err(|_| damaged())?;
        self.set_schema(footer.schema().ok_or_else(damaged)?)?;
        let blocks = footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten();
        self.pending_offsets = blocks.map(|block| block.offset() as u64).collect();
        self.pending_offsets.reverse();
        Ok(())
    }

    fn read_and_queue_next(&mut self, offset: u64, progress: &Progress) -> ReadResult<()> {
        if self.is_stream && offset == self.input.bytes.len() {
            self.input.warn("the Arrow stream has no end mark, so it may be cut off");
            return Ok(());
        }
        let next = self.read_message(offset, progress)?;
        self.pending_offsets.extend(next.filter(|_| self.is_stream));
        Ok(())
    }

    fn is_end_mark(&self, offset: u64) -> bool {
        self.input
            .bytes
            .read_at(offset, 8)
            .is_ok_and(|mark| mark == [255, 255, 255, 255, 0, 0, 0, 0])
    }

    fn length_at(&self, offset: u64) -> ReadResult<u64> {
        let bytes = self.input.bytes.read_at(offset, 4)?;
        Ok(u32::from_le_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]).into())
    }

    /// Reads the message at this offset. Returns the next offset, unless the message is the end
    /// mark.
    fn read_message(&mut self, offset: u64, progress: &Progress) -> ReadResult<Option<u64>> {
        let start = offset + if self.length_at(offset)? == u64::from(u32::MAX) { 8 } else { 4 };
        let length = self.length_at(start - 4)?;
        if length == 0 {
            if self.is_stream && start < self.input.bytes.len() {
                self.input.warn_of_trailing_data("the end mark of the Arrow stream");
            }
            return Ok(None);
        }
        let header = self.input.bytes.read_at(start, length)?;
        let message = arrow_ipc::root_as_message(&header)
            .map_err(|_| format!("byte {offset}: a message is damaged"))?;
        let body = self.input.bytes.slice(start + length, message.bodyLength() as u64)?;
        self.input.context.quota.check(body.len())?;
        let body = body.read_at(0, body.len())?;
        let end = start + length + body.len() as u64;
        progress.advance((end - offset) as f64 / self.input.bytes.len() as f64)?;
        let decoded = self.decode(message, &Buffer::from_vec(body));
        decoded.map_err(|error| error.at(format_args!("byte {offset}")))?;
        Ok(Some(end))
    }

    fn decode(&mut self, message: arrow_ipc::Message, body: &Buffer) -> ReadResult<()> {
        let version = message.version();
        if let Some(schema) = message.header_as_schema() {
            self.set_schema(schema)?;
        } else if let Some(dictionary) = message.header_as_dictionary_batch() {
            self.reserve_batch(dictionary.data().ok_or("a dictionary is empty")?, body)?;
            read_dictionary(body, dictionary, &self.schema, &mut self.dictionaries, &version)?;
        } else {
            let batch = message.header_as_record_batch().ok_or("a message is no table")?;
            self.reserve_batch(batch, body)?;
            let schema = self.schema.clone();
            self.push_batch(&read_record_batch(
                body,
                batch,
                schema,
                &self.dictionaries,
                None,
                &version,
            )?)?;
        }
        Ok(())
    }

    fn set_schema(&mut self, schema: arrow_ipc::Schema) -> ReadResult<()> {
        if !schema.endianness().equals_to_target_endianness() {
            bail!("Arrow data of another byte order is not read");
        }
        self.schema = Arc::new(try_fb_to_schema(schema)?);
        check_columns(self.schema.fields().len())
    }

    /// Checks the sizes that a batch states against the limits, before the batch is decoded.
    fn reserve_batch(&self, batch: arrow_ipc::RecordBatch, body: &[u8]) -> ReadResult<()> {
        for node in batch.nodes().into_iter().flatten() {
            self.budget.count_expansion(node.length() as u64, 1)?;
        }
        for buffer in batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() != 0) {
            // A compressed buffer starts with its plain length.
            let start = body.get(buffer.offset() as usize..).and_then(<[u8]>::first_chunk);
            let plain =
                start.filter(|_| batch.compression().is_some()).map(|b| i64::from_le_bytes(*b));
            self.budget.reserve(plain.unwrap_or(0).max(buffer.length()) as u64, 1)?;
        }
        Ok(())
    }

    fn push_batch(&mut self, batch: &RecordBatch) -> ReadResult<()> {
        // A batch's columns share one buffer. Copies can be freed one by one while they are joined.
        let needs_copy = !self.pieces.is_empty();
        let mut columns = Vec::new();
        for (field, values) in self.schema.fields().iter().zip(batch.columns()) {
            let values = arrow_cast::cast(values, &with_wide_dictionary_keys(values.data_type()))?;
            let copy = || arrow_select::concat::concat(&[&values, &values.slice(0, 0)]);
            columns.push(FrameColumn::of_field(
                field,
                if needs_copy { copy()? } else { values.clone() },
            ));
        }
        self.pieces.push(PointFrame::of(columns));
        Ok(())
    }
}
