//! Undoes what wraps a file as a whole: its compression, UTF-16, and lone carriage returns.

use std::io::{self, BufReader, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::{ReadResult, bail};
use super::file_slice::FileSlice;
use super::input::InputFile;
use super::limits::{FREE_STREAM_BYTES, check_expansion};

pub(crate) type ByteSource = Box<dyn Read + Send>;

/// The file endings of the compressors that [`content`] undoes.
pub(crate) const COMPRESSED_ENDINGS: [&str; 5] = ["gz", "bz2", "xz", "zst", "zstd"];
/// The largest dictionary of an xz stream, in KiB. `xz -9` takes a quarter of it.
pub(crate) const XZ_MAX_DICTIONARY_KIB: u32 = 256 << 10;

/// A file's bytes after decompression, with text in UTF-16 turned into UTF-8.
pub(crate) struct DecodedContent {
    pub source: ByteSource,
    /// The most bytes that `source` can give, where that is known beforehand.
    pub size: Option<u64>,
    pub compression: Option<&'static str>,
    /// Where the content starts in the file, if it is the file's own bytes from there on.
    pub start_in_file: Option<u64>,
}

/// Opens a file's content, and tells its compression and encoding from its first bytes.
pub(crate) fn content(bytes: &FileSlice) -> ReadResult<DecodedContent> {
    let DecodedContent { mut source, mut size, compression, mut start_in_file } =
        decompressed(bytes)?;
    let mut head = read_head(&mut source, 4096)?;
    let utf16 = match head[..] {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            bail!("the text is in UTF-32; save it as UTF-8")
        }
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    };
    while head.starts_with(b"\xef\xbb\xbf") {
        head.drain(..3);
        start_in_file = start_in_file.map(|start| start + 3);
    }
    let is_text = utf16.is_some() || !head.contains(&0);
    // Only the first line's end decides, since a quoted cell may hold a line break of the other
    // kind.
    let mut line_end = head.iter().skip_while(|byte| !b"\r\n".contains(byte));
    let lone_returns =
        is_text && line_end.find(|byte| !b"\r\0".contains(byte)).is_some_and(|&byte| byte != b'\n');
    source = Box::new(Cursor::new(head).chain(source));
    if utf16.is_some() {
        let mut builder = DecodeReaderBytesBuilder::new();
        source = Box::new(builder.encoding(utf16).strip_bom(true).build(source));
        size = None;
    }
    if lone_returns {
        source = Box::new(ReturnsAsNewlines(source));
    }
    let start_in_file = start_in_file.filter(|_| utf16.is_none() && !lone_returns);
    Ok(DecodedContent { source, size, compression, start_in_file })
}

/// The first `length` bytes, or as many as there are. If compressed data is cut off among them, the
/// next read reports that.
pub(crate) fn read_head(source: &mut ByteSource, length: u64) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    match source.take(length).read_to_end(&mut head) {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof || head.is_empty() => Err(error),
        _ => Ok(head),
    }
}

fn decompressed(bytes: &FileSlice) -> ReadResult<DecodedContent> {
    let stored = Arc::new(AtomicU64::new(0));
    let raw = BufReader::new(CountingReader { source: bytes.clone(), count: stored.clone() });
    let (name, source): (_, ByteSource) = match bytes.read_at(0, bytes.len().min(6))?[..] {
        [0x1f, 0x8b, ..] => ("gzip", Box::new(flate2::bufread::MultiGzDecoder::new(raw))),
        [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
            ("bzip2", Box::new(bzip2::bufread::MultiBzDecoder::new(raw)))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            ("xz", Box::new(lzma_rust2::XzReader::new_mem_limit(raw, true, XZ_MAX_DICTIONARY_KIB)))
        }
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            ("zstd", Box::new(zstd::Decoder::with_buffer(raw)?))
        }
        _ => {
            let source = Box::new(bytes.clone());
            return Ok(DecodedContent {
                source,
                size: Some(bytes.len()),
                compression: None,
                start_in_file: Some(0),
            });
        }
    };
    let source = Box::new(ExpansionGuard { source, name, stored, decoded: 0, failure: None });
    Ok(DecodedContent { source, size: None, compression: Some(name), start_in_file: None })
}

/// Counts the compressed bytes that a decompressor has read.
struct CountingReader {
    source: FileSlice,
    count: Arc<AtomicU64>,
}

impl Read for CountingReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(out)?;
        self.count.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

/// A decompressor that stops as soon as its output is out of proportion to its input.
struct ExpansionGuard {
    source: ByteSource,
    name: &'static str,
    stored: Arc<AtomicU64>,
    decoded: u64,
    /// The first error. It is repeated, as a decompressor may go on as if its data had ended.
    failure: Option<(io::ErrorKind, String)>,
}

impl Read for ExpansionGuard {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if let Some((kind, cause)) = &self.failure {
            return Err(io::Error::new(*kind, cause.clone()));
        }
        let result = self.source.read(out);
        let name = self.name;
        let stored = self.stored.load(Ordering::Relaxed);
        let count = result.map_err(|error| {
            let cause =
                format!("the {name} data is cut off or damaged before byte {stored} ({error})");
            self.failure = Some((error.kind(), cause.clone()));
            io::Error::new(error.kind(), cause)
        })?;
        self.decoded += count as u64;
        check_expansion(self.decoded, stored, FREE_STREAM_BYTES).map_err(io::Error::other)?;
        Ok(count)
    }
}

/// Turns the carriage returns that end the lines of old Mac files into line feeds.
struct ReturnsAsNewlines(ByteSource);

impl Read for ReturnsAsNewlines {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(out)?;
        out[..count].iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        Ok(count)
    }
}

/// Decodes text from a file that does not state its encoding: as UTF-8, and stray bytes as
/// Windows-1252.
pub(crate) fn text<'a>(bytes: &'a [u8], input: &InputFile) -> std::borrow::Cow<'a, str> {
    str::from_utf8(bytes).map(Into::into).unwrap_or_else(|_| {
        input
            .warn("text that is not UTF-8 is read as Windows-1252; if it is not, save it as UTF-8");
        let as_windows_1252 = |stray| WINDOWS_1252.decode_without_bom_handling(stray).0;
        let parts = bytes
            .utf8_chunks()
            .flat_map(|part| [part.valid().into(), as_windows_1252(part.invalid())]);
        parts.collect::<String>().into()
    })
}
