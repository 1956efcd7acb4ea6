//! A stream as binary data, whose stated lengths are not trusted.

use arrow_buffer::MutableBuffer;

use super::{InputStream, integer};
use crate::formats::io::error::{ReadError, ReadResult};

impl InputStream {
    /// Refuses a claim of more bytes than the file has left.
    pub fn require_bytes(&self, length: u64) -> ReadResult<()> {
        match self.size.map(|size| size.saturating_sub(self.offset)) {
            Some(left) if left < length => Err(cut_off_error(length, left)),
            _ => Ok(()),
        }
    }

    /// The next `length` bytes. Memory is taken only for bytes that are there.
    pub fn read_bytes(&mut self, length: u64) -> ReadResult<MutableBuffer> {
        self.require_bytes(length)?;
        let mut bytes = MutableBuffer::new(if self.size.is_some() { length as usize } else { 0 });
        self.read_blocks(length, 1, |block| {
            bytes.extend_from_slice(block);
            Ok(())
        })?;
        Ok(bytes)
    }

    /// Reads an unsigned integer of `size` bytes, at most 8.
    pub fn integer(&mut self, size: usize, big_endian: bool) -> ReadResult<u64> {
        let mut value = 0;
        self.read_blocks(1, size, |bytes| {
            value = integer(bytes, big_endian);
            Ok(())
        })?;
        Ok(value)
    }

    pub fn skip(&mut self, length: u64) -> ReadResult<()> {
        self.read_blocks(length, 1, |_| Ok(()))
    }

    /// Passes the next `count` records of `size` bytes to `take`, in blocks of whole records.
    pub fn read_blocks(
        &mut self,
        count: u64,
        size: usize,
        mut take: impl FnMut(&[u8]) -> ReadResult<()>,
    ) -> ReadResult<()> {
        self.binary = true;
        let length = count.saturating_mul(size as u64);
        self.require_bytes(length)?;
        let mut left = length;
        while left > 0 {
            let wanted = left.min((1usize << 18).next_multiple_of(size) as u64) as usize;
            let found = self.peek(wanted)?.len();
            if found < wanted {
                return Err(cut_off_error(length, length - left + found as u64));
            }
            take(self.advance(wanted, 0))?;
            left -= wanted as u64;
        }
        Ok(())
    }
}

fn cut_off_error(wanted: u64, found: u64) -> ReadError {
    ReadError::CutOff(format!(
        "{wanted} bytes should follow, but only {found} do; the file is cut off or damaged"
    ))
}
