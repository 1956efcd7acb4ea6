//! The rows as an Arrow IPC stream. Stored chunks go out as they are wherever that is possible.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow_array::RecordBatch;
use bytes::Bytes;

use super::rows::WholeChunk;
use super::{PacedIterator, Packing, RowReader, Selection, encode_within_limit};
use crate::model::Result;
use crate::store::{BatchMessage, END_OF_STREAM, schema_message};

/// A chunk with a larger buffer is cut into batches, so that a client that stalls holds less.
const MAX_INFLATED_BUFFER_BYTES: usize = 256 << 10;

/// The bytes of an IPC stream, in pieces, some of which may be empty. Each message starts a new
/// piece, which holds the message's whole header.
pub(crate) struct ArrowStream {
    rows: RowReader,
    /// Whether the client reads compressed buffers.
    accepts_zstd: bool,
    packing: Option<Packing>,

    max_message_bytes: usize,
    /// The pieces that wait to be sent.
    ready: VecDeque<Bytes>,
    /// The rest of a stored chunk that is inflated buffer by buffer, as the client takes it.
    inflating: Option<Box<dyn Iterator<Item = Result<Bytes>> + Send>>,
    ended: bool,
}

impl ArrowStream {
    pub fn new(selection: Arc<Selection>, accepts_zstd: bool) -> Result<Self> {
        let ready = [schema_message(&selection.sent_schema())?].into();
        let packing = selection.query.pack;
        let rows = RowReader::for_network(selection);
        Ok(Self {
            rows,
            accepts_zstd,
            packing,
            max_message_bytes: usize::MAX,
            ready,
            inflating: None,
            ended: false,
        })
    }

    /// Splits any batch whose message would be longer than the limit.
    pub fn with_message_limit(self, max_message_bytes: usize) -> Self {
        Self { max_message_bytes, ..self }
    }

    fn encode(&self, batch: &RecordBatch) -> Result<Vec<Bytes>> {
        let packed = self.packing.map(|packing| packing.batch(batch)).transpose()?;
        let frame = BatchMessage::encode(packed.as_ref().unwrap_or(batch))?;
        Ok(if self.accepts_zstd { frame.compress()? } else { frame }.pieces())
    }

    /// Adds the next pieces to `ready`. It adds none for a batch without rows.
    fn refill(&mut self) -> Result<()> {
        if let Some(piece) = self.inflating.as_mut().and_then(Iterator::next) {
            self.ready.push_back(piece?);
            return Ok(());
        }
        self.inflating = None;
        self.rows.advance()?;
        if self.forward_chunk()? {
            return Ok(());
        }
        match self.rows.next().transpose()? {
            Some(batch) if batch.num_rows() == 0 => {}
            Some(batch) => {
                let length = |pieces: &Vec<Bytes>| pieces.iter().map(Bytes::len).sum();
                let messages = encode_within_limit(
                    &batch,
                    self.max_message_bytes,
                    &|rows| self.encode(rows),
                    length,
                )?;
                self.ready.extend(messages.into_iter().flatten());
            }
            None => {
                self.ready.push_back(Bytes::from_static(END_OF_STREAM));
                self.ended = true;
            }
        }
        Ok(())
    }

    /// Queues the next chunk without decoding its values. Returns false if that cannot be done.
    fn forward_chunk(&mut self) -> Result<bool> {
        let Some(whole) = self.rows.whole_chunk() else { return Ok(false) };
        let WholeChunk { file, chunk, columns } = whole;
        if file.message_length(chunk) > self.max_message_bytes {
            return Ok(false);
        } else if self.is_stored_message(&whole) {
            self.ready.push_back(file.message(chunk)?);
        } else if self.accepts_zstd || !file.is_compressed() {
            self.ready.extend(file.frame(chunk, columns)?.pieces());
        } else {
            let lengths = file.frame(chunk, columns)?.inflated_lengths()?;
            // The stored message is longer than the header, and than all padding.
            let length_bound = lengths.iter().sum::<usize>() + file.message_length(chunk);
            if length_bound > self.max_message_bytes
                || lengths.iter().any(|&length| length > MAX_INFLATED_BUFFER_BYTES)
            {
                return Ok(false);
            }
            let Some(frame) = self.rows.next_frame() else { return Ok(false) };
            let mut pieces = frame?.inflated()?;
            self.ready.extend(pieces.next().transpose()?);
            self.inflating = Some(pieces);
        }
        self.rows.skip_chunk(chunk);
        Ok(true)
    }

    /// Whether the chunk's stored bytes are the very message that the client needs.
    fn is_stored_message(&self, WholeChunk { file, columns, .. }: &WholeChunk) -> bool {
        (self.accepts_zstd || !file.is_compressed())
            && columns.iter().copied().eq(0..file.schema().fields().len())
    }
}

impl Iterator for ArrowStream {
    type Item = Result<Bytes>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() {
            if self.ended {
                return None;
            }
            if let Err(error) = self.refill() {
                self.ended = true;
                return Some(Err(error));
            }
        }
        Some(Ok(self.ready.pop_front().unwrap_or_default()))
    }
}

impl PacedIterator for ArrowStream {
    fn is_quick(&self) -> bool {
        let is_mapped_and_checked = |whole: WholeChunk| {
            let WholeChunk { file, chunk, .. } = whole;
            let fits = file.message_length(chunk) <= self.max_message_bytes;
            fits && file.is_checked(chunk) && (self.accepts_zstd || !file.is_compressed())
        };
        !self.ready.is_empty()
            || (self.inflating.is_none()
                && self
                    .rows
                    .whole_chunk()
                    .map_or_else(|| self.rows.is_quick(), is_mapped_and_checked))
    }
}
