//! The bytes of an array in a VTK XML file: raw or base64, whole or in compressed blocks.

use std::io::Read;

use arrow_buffer::MutableBuffer;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rayon::prelude::*;

use crate::formats::io::decode::XZ_MAX_DICTIONARY_KIB;
use crate::formats::io::error::{ReadResult, bail, excerpt};
use crate::formats::io::limits::{DecodeBudget, saturating_sum};
use crate::formats::io::stream::{InputStream, integer};

#[derive(Clone, Copy)]
pub(super) enum BlockCompressor {
    Zlib,
    Lz4,
    Lzma,
}

impl BlockCompressor {
    pub fn named(name: &str) -> ReadResult<Option<Self>> {
        Ok(match name {
            "" => None,
            "vtkZLibDataCompressor" => Some(Self::Zlib),
            "vtkLZ4DataCompressor" => Some(Self::Lz4),
            "vtkLZMADataCompressor" => Some(Self::Lzma),
            _ => bail!("the compressor {} is not known", excerpt(name)),
        })
    }

    fn expand(self, stored: &[u8], block: &mut [u8]) -> ReadResult<()> {
        // Reading on to the end makes the decoder compare its checksum.
        let mut fill = |source: &mut dyn Read| {
            source.read_exact(block).is_ok() && source.read(&mut [0]).is_ok_and(|more| more == 0)
        };
        let whole = match self {
            Self::Zlib => fill(&mut flate2::bufread::ZlibDecoder::new(stored)),
            Self::Lzma => {
                fill(&mut lzma_rust2::XzReader::new_mem_limit(stored, false, XZ_MAX_DICTIONARY_KIB))
            }
            Self::Lz4 => {
                lz4_flex::block::decompress_into(stored, block).is_ok_and(|n| n == block.len())
            }
        };
        if whole { Ok(()) } else { Err("a compressed block is damaged".into()) }
    }
}

/// How all the arrays of one file are stored.
#[derive(Clone, Copy, Default)]
pub(super) struct ArrayCoding {
    pub big_endian: bool,
    /// Whether sizes have 8 bytes, not 4.
    pub has_64_bit_sizes: bool,
    pub compressor: Option<BlockCompressor>,
}

/// Reads the bytes of one array.
pub(super) struct PayloadReader<'a> {
    stream: &'a mut InputStream,
    base64: bool,
    /// Bytes that were decoded ahead.
    decoded_ahead: Vec<u8>,
}

impl<'a> PayloadReader<'a> {
    pub fn new(stream: &'a mut InputStream, base64: bool) -> Self {
        Self { stream, base64, decoded_ahead: Vec::new() }
    }

    pub fn read(mut self, coding: ArrayCoding, budget: &DecodeBudget) -> ReadResult<MutableBuffer> {
        let Some(compressor) = coding.compressor else {
            let length = self.sizes(1, coding)?[0];
            self.stream.require_bytes(length.saturating_sub(self.decoded_ahead.len() as u64))?;
            budget.reserve(length, 1)?;
            return self.take(length);
        };
        // The header has the number of blocks, the size of a block, and the size of the last block,
        // which is 0 if that block is full.
        let head = self.sizes(3, coding)?;
        let blocks = head[0];
        let block_size = head[1];
        let last = if head[2] == 0 { block_size } else { head[2] };
        let sizes = self.sizes(blocks, coding)?;
        if blocks == 0 || block_size == 0 {
            return Ok(MutableBuffer::new(0));
        }
        if last > block_size && blocks > 1 {
            bail!("the last block is larger than the others; the file is damaged");
        }
        let stored = self.take(saturating_sum(sizes.iter().copied()))?;
        let length =
            budget.reserve((blocks - 1).saturating_mul(block_size).saturating_add(last), 1)?;
        let mut bytes = MutableBuffer::from_len_zeroed(length);
        let mut rest = &stored[..];
        let parts: Vec<_> =
            sizes.iter().flat_map(|&size| rest.split_off(..size as usize)).collect();
        let blocks = bytes.par_chunks_mut(block_size.max(last) as usize).zip(parts);
        blocks.try_for_each(|(block, part)| compressor.expand(part, block))?;
        Ok(bytes)
    }

    fn sizes(&mut self, count: u64, coding: ArrayCoding) -> ReadResult<Vec<u64>> {
        let width = if coding.has_64_bit_sizes { 8 } else { 4 };
        let bytes = self.take(count.saturating_mul(width as u64))?;
        Ok(bytes.chunks_exact(width).map(|size| integer(size, coding.big_endian)).collect())
    }

    fn take(&mut self, length: u64) -> ReadResult<MutableBuffer> {
        if !self.base64 {
            return self.stream.read_bytes(length);
        }
        self.stream.require_bytes(length.saturating_sub(self.decoded_ahead.len() as u64))?;
        let mut bytes = MutableBuffer::new(0);
        loop {
            let used = (length - bytes.len() as u64).min(self.decoded_ahead.len() as u64) as usize;
            bytes.extend_from_slice(self.decoded_ahead.drain(..used).as_slice());
            match length - bytes.len() as u64 {
                0 => return Ok(bytes),
                left => self.decode_some(left.div_ceil(3).min(1 << 16) as usize * 4)?,
            }
        }
    }

    /// Decodes up to this many characters of base64. Writers encode the sizes with the data or on
    /// their own, so padding may come in the middle, and some writers break their lines.
    fn decode_some(&mut self, max_characters: usize) -> ReadResult<()> {
        const DAMAGED: &str = "the base64 data is cut off or damaged";
        let ahead = self.stream.peek(max_characters)?;
        let run =
            ahead.iter().position(|&byte| byte <= b' ' || byte == b'=').unwrap_or(ahead.len());
        if run >= 4 {
            let text = self.stream.advance(run / 4 * 4, 0);
            return Ok(STANDARD.decode_vec(text, &mut self.decoded_ahead).map_err(|_| DAMAGED)?);
        }
        let mut group = [0; 4];
        for character in &mut group {
            self.stream.skip_space()?;
            *character = self.stream.integer(1, false)? as u8;
        }
        Ok(STANDARD.decode_vec(group, &mut self.decoded_ahead).map_err(|_| DAMAGED)?)
    }
}
