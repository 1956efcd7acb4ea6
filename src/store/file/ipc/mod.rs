//! Arrow IPC messages as bytes, taken apart and put together without decoding their values.
//!
//! The layout is that of "Serialization and Interprocess Communication" in Arrow's columnar
//! format specification.

mod compression;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::ops::Range;

use arrow_array::RecordBatch;
use arrow_ipc::writer::{DictionaryTracker, IpcDataGenerator, IpcWriteContext, IpcWriteOptions};
use arrow_ipc::{self as ipc, MetadataVersion};
use arrow_schema::{DataType, Schema, SchemaRef};
use bytes::Bytes;
use flatbuffers::FlatBufferBuilder;

use super::plain::child_fields;
use crate::model::{Error, Result};

/// The bytes with which an Arrow file starts, padded to the alignment.
pub(super) const ARROW_MAGIC: &[u8] = b"ARROW1\0\0";
pub(crate) const END_OF_STREAM: &[u8] = &[255, 255, 255, 255, 0, 0, 0, 0];
const CONTINUATION_MARK: [u8; 4] = [255; 4];
/// A message starts with the continuation mark and then its header's length, as 4 bytes.
const PREFIX_BYTES: usize = 8;
/// Headers and buffers are padded to a multiple of this many bytes.
const ALIGNMENT: usize = 8;

/// The IPC message of one record batch. Its columns have the types that `plain_schema` gives, so
/// the message needs no dictionaries.
#[derive(Clone, Debug)]
pub(crate) struct BatchMessage {
    row_count: i64,
    compressed: bool,
    /// The length and the null count of each array, depth first.
    nodes: Vec<ipc::FieldNode>,
    /// Ranges of `body`, without padding. After [`Self::select`] they have gaps, and any order.
    buffers: Vec<Range<usize>>,
    body: Bytes,
}

/// Which nodes and buffers of a [`BatchMessage`] make up one column.
#[derive(Clone, Debug)]
pub(super) struct ColumnSpan {
    nodes: Range<usize>,
    buffers: Range<usize>,
}

impl ColumnSpan {
    /// A span for each column. A message lists its nodes and buffers column by column, depth first.
    pub fn of_columns(schema: &Schema) -> Vec<Self> {
        let mut spans = Vec::with_capacity(schema.fields().len());
        let mut span = Self { nodes: 0..0, buffers: 0..0 };
        for field in schema.fields() {
            span.nodes.start = span.nodes.end;
            span.buffers.start = span.buffers.end;
            span.extend_by(field.data_type());
            spans.push(span.clone());
        }
        spans
    }

    /// Adds the nodes and buffers of an array of this type, and of the arrays inside it.
    fn extend_by(&mut self, data_type: &DataType) {
        let layout = arrow_data::layout(data_type);
        self.nodes.end += 1;
        self.buffers.end += layout.buffers.len() + usize::from(layout.can_contain_null_mask);
        for child in child_fields(data_type) {
            self.extend_by(child.data_type());
        }
    }
}

impl BatchMessage {
    pub fn encode(batch: &RecordBatch) -> Result<Self> {
        let (_, encoded) = IpcDataGenerator::default().encode(
            batch,
            &mut DictionaryTracker::new(false),
            &write_options()?,
            &mut IpcWriteContext::default(),
        )?;
        Self::new(&encoded.ipc_message, encoded.arrow_data.into())
    }

    /// Takes the bytes of a whole message apart, without copying its body.
    pub(super) fn parse(message: Bytes) -> Result<Self> {
        let header_length = message.get(CONTINUATION_MARK.len()..).and_then(<[u8]>::first_chunk);
        let header_length = u32::from_le_bytes(*header_length.ok_or_else(malformed)?) as usize;
        let body_start = PREFIX_BYTES + header_length;
        let header = message.get(PREFIX_BYTES..body_start).ok_or_else(malformed)?;
        Self::new(header, message.slice(body_start..))
    }

    fn new(header: &[u8], body: Bytes) -> Result<Self> {
        let batch = batch_header(header)?;
        let range_in_body = |buffer: &ipc::Buffer| {
            let start = usize::try_from(buffer.offset()).ok()?;
            let length = usize::try_from(buffer.length()).ok()?;
            let end = start.checked_add(length.checked_next_multiple_of(ALIGNMENT)?)?;
            (end <= body.len()).then_some(start..start + length)
        };
        let buffers: Option<_> = batch.buffers().into_iter().flatten().map(range_in_body).collect();
        Ok(Self {
            row_count: batch.length(),
            compressed: batch.compression().is_some(),
            nodes: batch.nodes().into_iter().flatten().copied().collect(),
            buffers: buffers.ok_or_else(malformed)?,
            body,
        })
    }

    pub(super) fn row_count(&self) -> u64 {
        self.row_count as u64
    }

    /// The length of the body in [`Self::pieces`].
    pub(super) fn body_length(&self) -> usize {
        self.buffers.iter().map(|buffer| padded(buffer).len()).sum()
    }

    /// A message with some of the columns, on the same body.
    pub(super) fn select<'a>(&self, columns: impl Iterator<Item = &'a ColumnSpan>) -> Result<Self> {
        let mut nodes = Vec::new();
        let mut buffers = Vec::new();
        for span in columns {
            nodes.extend_from_slice(self.nodes.get(span.nodes.clone()).ok_or_else(malformed)?);
            buffers
                .extend_from_slice(self.buffers.get(span.buffers.clone()).ok_or_else(malformed)?);
        }
        Ok(Self { nodes, buffers, body: self.body.clone(), ..*self })
    }

    /// Decodes the values. `schema` must have exactly the message's columns.
    pub(super) fn decode(&self, schema: SchemaRef) -> Result<RecordBatch> {
        let header = self.encode_header(self.buffers.iter().cloned(), self.compressed);
        let batch = batch_header(&header[PREFIX_BYTES..])?;
        let body = self.body.clone().into();
        let no_dictionaries = HashMap::new();
        let version = MetadataVersion::V5;
        Ok(ipc::reader::read_record_batch(&body, batch, schema, &no_dictionaries, None, &version)?)
    }

    /// The bytes of the message: a new header, and then slices of the body. Buffers that lie next
    /// to each other share a slice, so a message with all its columns is two pieces.
    pub fn pieces(&self) -> Vec<Bytes> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for buffer in self.buffers.iter().filter(|buffer| !buffer.is_empty()).map(padded) {
            match runs.last_mut() {
                Some(run) if run.end == buffer.start => run.end = buffer.end,
                _ => runs.push(buffer),
            }
        }
        let buffers = consecutive_ranges(self.buffers.iter().map(Range::len));
        let header = self.encode_header(buffers, self.compressed);
        std::iter::once(header).chain(runs.into_iter().map(|run| self.body.slice(run))).collect()
    }

    /// The prefix and the header for a body that has its buffers at these ranges.
    fn encode_header(&self, ranges: impl Iterator<Item = Range<usize>>, compressed: bool) -> Bytes {
        let ranges: Vec<_> = ranges.collect();
        let body_length = ranges.iter().map(|range| padded(range).end).max().unwrap_or(0);
        let buffers =
            ranges.iter().map(|range| ipc::Buffer::new(range.start as i64, range.len() as i64));
        let zstd = ipc::BodyCompressionArgs {
            codec: ipc::CompressionType::ZSTD,
            method: ipc::BodyCompressionMethod::BUFFER,
        };
        let mut builder = FlatBufferBuilder::new();
        let batch = ipc::RecordBatchArgs {
            length: self.row_count,
            nodes: Some(builder.create_vector(&self.nodes)),
            buffers: Some(builder.create_vector_from_iter(buffers)),
            compression: compressed.then(|| ipc::BodyCompression::create(&mut builder, &zstd)),
            variadicBufferCounts: None,
        };
        let message = ipc::MessageArgs {
            version: MetadataVersion::V5,
            header_type: ipc::MessageHeader::RecordBatch,
            header: Some(ipc::RecordBatch::create(&mut builder, &batch).as_union_value()),
            bodyLength: body_length as i64,
            custom_metadata: None,
        };
        let root = ipc::Message::create(&mut builder, &message);
        builder.finish(root, None);
        encapsulate(builder.finished_data())
    }
}

/// The message with which a stream starts.
pub(crate) fn schema_message(schema: &Schema) -> Result<Bytes> {
    let encoded = IpcDataGenerator::default().schema_to_bytes_with_dictionary_tracker(
        schema,
        &mut DictionaryTracker::new(false),
        &write_options()?,
    );
    Ok(encapsulate(&encoded.ipc_message))
}

fn write_options() -> Result<IpcWriteOptions> {
    Ok(IpcWriteOptions::try_new(ALIGNMENT, false, MetadataVersion::V5)?)
}

/// Puts the continuation mark and the length before a header, and padding after the header.
fn encapsulate(header: &[u8]) -> Bytes {
    let length = header.len().next_multiple_of(ALIGNMENT);
    let mut message = [&CONTINUATION_MARK, &(length as u32).to_le_bytes(), header].concat();
    message.resize(PREFIX_BYTES + length, 0);
    message.into()
}

fn batch_header(header: &[u8]) -> Result<ipc::RecordBatch<'_>> {
    let message = ipc::root_as_message(header).ok();
    message.and_then(|message| message.header_as_record_batch()).ok_or_else(malformed)
}

/// A buffer's range together with its padding.
fn padded(buffer: &Range<usize>) -> Range<usize> {
    buffer.start..buffer.start + buffer.len().next_multiple_of(ALIGNMENT)
}

/// The ranges of buffers of these lengths, when each follows the padding of the buffer before.
fn consecutive_ranges(lengths: impl Iterator<Item = usize>) -> impl Iterator<Item = Range<usize>> {
    lengths.scan(0, |start, length| {
        let range = *start..*start + length;
        *start = padded(&range).end;
        Some(range)
    })
}

fn malformed() -> Error {
    Error::Failed("a chunk is not a record batch of its step's schema".into())
}
