//! The bytes of a Parquet file as the decoder takes them. A page is decoded whole, so one that is
//! too large for the memory is refused here, when its header is asked for.

use std::io::{BufRead, BufReader};

use bytes::Bytes;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use crate::formats::io::error::ReadError;
use crate::formats::io::file_slice::FileSlice;
use crate::formats::io::input::InputFile;

/// A smaller page is read whatever the limit.
const MIN_CHECKED_PAGE_BYTES: u64 = 8 << 20;

impl Length for InputFile {
    fn len(&self) -> u64 {
        self.bytes.len()
    }
}

impl ChunkReader for InputFile {
    type T = BufReader<FileSlice>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let rest = self.bytes.slice(start, self.bytes.len().saturating_sub(start));
        let mut rest = BufReader::new(rest.map_err(as_parquet_error)?);
        let page_bytes = stated_page_bytes(rest.fill_buf()?).unwrap_or(0);
        // A page is in memory as it is stored and decompressed, beside a dictionary of its size.
        if page_bytes > MIN_CHECKED_PAGE_BYTES && self.context.quota.check(2 * page_bytes).is_err()
        {
            return Err(ParquetError::General(format!(
                "a page of {} MiB is too large for the memory; raise --memory, or save the file \
                 with smaller pages, in pyarrow by a small write_batch_size",
                page_bytes >> 20
            )));
        }
        Ok(rest)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.bytes.read_at(start, length as u64).map(Bytes::from).map_err(as_parquet_error)
    }
}

/// The decompressed size in a page's header, if these bytes start with one. In Thrift's compact
/// protocol that is the page's type and then its size, each as a mark and a zigzag varint.
fn stated_page_bytes(header: &[u8]) -> Option<u64> {
    const NEXT_FIELD_IS_I32: u8 = 0x15;
    let [NEXT_FIELD_IS_I32, _page_type, NEXT_FIELD_IS_I32, rest @ ..] = header else { return None };
    let last = rest.iter().take(5).position(|byte| byte & 0x80 == 0)?;
    Some(rest[..=last].iter().rev().fold(0, |sum, byte| sum << 7 | u64::from(byte & 0x7f)) / 2)
}

fn as_parquet_error(error: ReadError) -> ParquetError {
    ParquetError::General(error.into_cause())
}
