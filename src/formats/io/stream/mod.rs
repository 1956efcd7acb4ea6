//! Reads a file's content from front to back, with a look-ahead, and keeps the line and offset for
//! messages.

mod bytes;
mod lines;

use std::io::{self, BufRead, Read};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::decode::{self, ByteSource};
use super::error::{ReadError, ReadResult};
use super::input::InputFile;

const MIN_READ_BYTES: usize = 1 << 16;

/// A place in a file's content.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct StreamPosition {
    pub offset: u64,
    pub line: u64,
}

/// A buffered reader for files that mix lines of text with binary data.
pub(crate) struct InputStream {
    source: ByteSource,
    buffer: Vec<u8>,
    /// The part of `buffer` that is read from the source, and not yet consumed.
    ready: Range<usize>,
    /// Whether `source` has given its last byte.
    ended: bool,
    /// The most bytes that `source` can give, if that is known.
    size: Option<u64>,
    /// Where the content starts in the file, if it is the file's own bytes from there on.
    start_in_file: Option<u64>,
    /// The number of bytes consumed.
    offset: u64,
    /// The number of the line that comes next, counted from 1.
    line: u64,
    /// The line of the last word or line that was returned, which errors name.
    reported_line: u64,
    /// Whether binary data has been read, after which line numbers mean nothing.
    binary: bool,
    last_byte: u8,
    /// Whether compressed data that is cut off gives what it holds, and no error.
    ends_at_cut: bool,
    /// Why such data has ended.
    cut: Option<String>,
    /// How many bytes are read from `source` at the least.
    min_read_bytes: usize,
}

impl InputStream {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        let content = decode::content(&input.bytes)?;
        Ok(Self { start_in_file: content.start_in_file, ..Self::new(content.source, content.size) })
    }

    /// `size` is the most that `source` can give, if that is known for certain.
    pub fn new(source: ByteSource, size: Option<u64>) -> Self {
        Self {
            source,
            buffer: Vec::new(),
            ready: 0..0,
            ended: false,
            size,
            start_in_file: None,
            offset: 0,
            line: 1,
            reported_line: 1,
            binary: false,
            last_byte: b'\n',
            ends_at_cut: false,
            cut: None,
            min_read_bytes: MIN_READ_BYTES,
        }
    }

    /// Opens a file of frames, whose whole frames can be used even if its compressed data is cut
    /// off. The caller must ask for [`Self::check_not_cut`] at the end.
    pub fn open_up_to_cut(input: &InputFile) -> ReadResult<Self> {
        Ok(Self { ends_at_cut: true, ..Self::open(input)? })
    }

    pub fn check_not_cut(&self) -> ReadResult<()> {
        self.cut.clone().map_or(Ok(()), |cause| Err(ReadError::CutOff(cause)))
    }

    pub fn position(&self) -> StreamPosition {
        StreamPosition { offset: self.offset, line: self.line }
    }

    /// Goes to a position in the text of `input`, from where at most `length` bytes will be read.
    pub fn seek(&mut self, input: &InputFile, to: StreamPosition, length: u64) -> ReadResult<()> {
        let ends_at_cut = self.ends_at_cut;
        if let Some(start_in_file) = self.start_in_file {
            let start = start_in_file + to.offset;
            let length = length.min(input.bytes.len().saturating_sub(start));
            let source = Box::new(input.bytes.slice(start, length)?);
            *self = Self::new(source, Some(to.offset + length));
            self.start_in_file = Some(start_in_file);
            self.offset = to.offset;
        } else {
            if self.offset > to.offset {
                *self = Self { ends_at_cut, ..Self::open(input)? };
            }
            self.skip(to.offset - self.offset)?;
            self.binary = false;
        }
        self.line = to.line;
        Ok(())
    }

    /// Reads little further ahead than it is asked to, for a stream that is one of thousands.
    pub fn with_small_buffer(self) -> Self {
        Self { min_read_bytes: 256, ..self }
    }

    pub fn offset(&self) -> u64 {
        self.offset
    }

    pub fn next_line_number(&self) -> u64 {
        self.line
    }

    /// Whether the last byte consumed was white space. If a file ends straight after a number, the
    /// number may be cut off.
    pub fn is_after_space(&self) -> bool {
        self.last_byte.is_ascii_whitespace()
    }

    pub fn is_at_line_start(&self) -> bool {
        self.last_byte == b'\n'
    }

    /// `bytes` as a fraction of the whole content, for progress; 0 if the size is unknown.
    pub fn share(&self, bytes: usize) -> f64 {
        self.size.map_or(0.0, |size| bytes as f64 / size.max(1) as f64)
    }

    /// Adds the current line, or in binary data the offset, to an error.
    pub fn locate(&self, error: ReadError) -> ReadError {
        match self.binary {
            false => error.at(format_args!("line {}", self.reported_line)),
            true => error.at(format_args!("byte {}", self.offset)),
        }
    }

    /// The next `length` bytes, without consuming them. Fewer come only at the end of the content.
    pub fn peek(&mut self, length: usize) -> io::Result<&[u8]> {
        if self.ready.len() < length && !self.ended {
            self.refill(length)?;
        }
        Ok(&self.buffer[self.ready.start..][..length.min(self.ready.len())])
    }

    fn refill(&mut self, length: usize) -> io::Result<()> {
        self.buffer.copy_within(self.ready.clone(), 0);
        self.ready = 0..self.ready.len();
        // Reading ahead by half keeps the copying above linear.
        let target_length = (length + length / 2).max(self.min_read_bytes);
        while self.ready.end < target_length && !self.ended {
            if self.ready.end == self.buffer.len() {
                self.buffer
                    .resize((2 * self.ready.end).clamp(self.min_read_bytes, target_length), 0);
            }
            let count = match self.source.read(&mut self.buffer[self.ready.end..]) {
                Err(error) if self.ends_at_cut && error.kind() == io::ErrorKind::UnexpectedEof => {
                    self.cut = Some(error.to_string());
                    0
                }
                count => count?,
            };
            self.ready.end += count;
            self.ended = count == 0;
        }
        Ok(())
    }

    /// Consumes and returns peeked bytes. `lines` is the number of line ends among them.
    pub fn advance(&mut self, bytes: usize, lines: u64) -> &[u8] {
        let start = self.ready.start;
        self.ready.start += bytes;
        self.offset += bytes as u64;
        self.line += lines;
        let passed = &self.buffer[start..start + bytes];
        self.last_byte = passed.last().copied().unwrap_or(self.last_byte);
        passed
    }

    /// Reads on to the end, where compressed data has its checksum.
    pub fn finish(&mut self) -> ReadResult<()> {
        if self.size.is_none() {
            io::copy(&mut self.source, &mut io::sink())?;
        }
        Ok(())
    }
}

impl Read for InputStream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

impl BufRead for InputStream {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(self.ready.len().max(1))
    }

    fn consume(&mut self, count: usize) {
        let passed = &self.buffer[self.ready.start..][..count];
        let lines = memchr::memchr_iter(b'\n', passed).count();
        self.advance(count, lines as u64);
        self.reported_line = self.line;
    }
}

/// An unsigned integer of up to 8 bytes.
pub(crate) fn integer(bytes: &[u8], big_endian: bool) -> u64 {
    let push = |sum: u64, byte: &u8| sum << 8 | u64::from(*byte);
    if big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) }
}
