//! Arrow's compression of a message's body: each buffer becomes its length and then a zstd frame.
//! An empty buffer stays empty.

use std::cell::RefCell;
use std::ops::Range;

use arrow_schema::ArrowError;
use bytes::Bytes;
use zstd::bulk::{Compressor, Decompressor};

use super::{ALIGNMENT, BatchMessage, consecutive_ranges, malformed, padded};
use crate::model::Result;

/// Higher levels gain little on measured numbers, and cost much time.
const ZSTD_LEVEL: i32 = 1;
/// A compressed buffer starts with its length before compression, as a 64-bit number.
const LENGTH_PREFIX_BYTES: usize = 8;
/// A stream joins small inflated buffers until a piece has this many bytes.
const MIN_PIECE_BYTES: usize = 32 << 10;

thread_local! {
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

impl BatchMessage {
    /// Compresses every buffer, even if the buffer grows: Polars cannot read the raw buffers that
    /// Arrow allows in a compressed message.
    pub fn compress(&self) -> Result<Self> {
        let mut body = Vec::new();
        let mut buffers = Vec::new();
        for buffer in &self.buffers {
            let start = body.len();
            if !buffer.is_empty() {
                let compressed = COMPRESSOR.with_borrow_mut(|compressor| {
                    compressor.set_compression_level(ZSTD_LEVEL)?;
                    compressor.compress(&self.body[buffer.clone()])
                });
                body.extend((buffer.len() as u64).to_le_bytes());
                body.extend_from_slice(&compressed.map_err(ArrowError::from)?);
            }
            buffers.push(start..body.len());
            body.resize(body.len().next_multiple_of(ALIGNMENT), 0);
        }
        Ok(Self {
            compressed: true,
            nodes: self.nodes.clone(),
            buffers,
            body: body.into(),
            ..*self
        })
    }

    /// The lengths that a compressed message's buffers had before compression.
    pub fn inflated_lengths(&self) -> Result<Vec<usize>> {
        let inflated_length = |buffer: &Range<usize>| {
            if buffer.is_empty() {
                return Some(0);
            }
            let length = u64::from_le_bytes(*self.body[buffer.clone()].first_chunk()?);
            // A chunk is far shorter than 4 GiB, so a greater length must not be allocated.
            Some(u32::try_from(length).ok()? as usize)
        };
        self.buffers.iter().map(inflated_length).collect::<Option<_>>().ok_or_else(malformed)
    }

    /// Inflates a compressed message at once. `wrap_body` turns the new body into [`Bytes`], and
    /// so lets the caller learn when the body is freed.
    pub fn inflate(&self, wrap_body: impl FnOnce(Vec<u8>) -> Bytes) -> Result<Self> {
        let buffers: Vec<_> = consecutive_ranges(self.inflated_lengths()?.into_iter()).collect();
        let mut body = Vec::with_capacity(buffers.last().map_or(0, |last| padded(last).end));
        for (stored, inflated) in self.buffers.iter().zip(&buffers) {
            if !inflated.is_empty() {
                append_inflated(&self.body[stored.clone()], inflated.len(), &mut body)?;
            }
        }
        Ok(Self {
            compressed: false,
            nodes: self.nodes.clone(),
            buffers,
            body: wrap_body(body),
            ..*self
        })
    }

    /// The bytes of the message without compression. Each piece is made when it is asked for, so a
    /// stream that stalls holds one buffer and not the whole batch.
    pub fn inflated(self) -> Result<Box<dyn Iterator<Item = Result<Bytes>> + Send>> {
        if !self.compressed {
            return Ok(Box::new(self.pieces().into_iter().map(Ok)));
        }
        let lengths = self.inflated_lengths()?.into_iter();
        let mut piece = self.encode_header(consecutive_ranges(lengths.clone()), false).to_vec();
        let mut remaining = self.buffers.into_iter().zip(lengths).filter(|(_, length)| *length > 0);
        Ok(Box::new(std::iter::from_fn(move || {
            while piece.len() < MIN_PIECE_BYTES {
                let Some((stored, length)) = remaining.next() else { break };
                if let Err(error) = append_inflated(&self.body[stored], length, &mut piece) {
                    return Some(Err(error));
                }
            }
            if piece.is_empty() {
                return None;
            }
            Some(Ok(std::mem::take(&mut piece).into()))
        })))
    }
}

/// Inflates a stored buffer to `length` bytes, and appends these and their padding to `output`.
fn append_inflated(stored: &[u8], length: usize, output: &mut Vec<u8>) -> Result<()> {
    let start = output.len();
    let padded_length = length.next_multiple_of(ALIGNMENT);
    output.reserve_exact(padded_length);
    let mut cursor = std::io::Cursor::new(&mut *output);
    cursor.set_position(start as u64);
    let compressed = &stored[LENGTH_PREFIX_BYTES..];
    let written =
        DECOMPRESSOR.with_borrow_mut(|zstd| zstd.decompress_to_buffer(compressed, &mut cursor));
    if written.map_err(ArrowError::from)? != length {
        return Err(malformed());
    }
    output.resize(start + padded_length, 0);
    Ok(())
}
