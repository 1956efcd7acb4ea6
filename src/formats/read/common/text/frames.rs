//! Outlines a text file whose frames are each a header and a stated number of rows.

use memchr::{memchr_iter, memrchr};

use super::rows::COMMENT_MARKS;
use super::words::words;
use crate::formats::io::error::{ReadError, ReadResult, bail, excerpt};
use crate::formats::io::limits::MAX_LINE_BYTES;
use crate::formats::io::stream::{InputStream, StreamPosition};
use crate::formats::read::common::outline::{FileEnd, FileOutline, FrameOutline};

/// A reader of such a file.
pub(crate) trait CountedFrames {
    fn stream(&mut self) -> &mut InputStream;

    /// Goes to the start of a frame, from where at most `length` bytes will be read.
    fn go_to(&mut self, start: StreamPosition, length: u64) -> ReadResult<()>;

    /// Reads a frame's header, puts its time into `frame`, and returns its number of rows.
    fn outline_header(&mut self, frame: &mut FrameOutline) -> ReadResult<u64>;

    /// Whether a line, without the space around it, belongs to a header and cannot be a row.
    fn is_header_line(line: &[u8]) -> bool;

    fn seek_frame(&mut self, frame: &FrameOutline) -> ReadResult<()> {
        let start = frame.start.ok_or("the start of a frame is not known")?;
        self.go_to(start, frame.bytes.unwrap_or(u64::MAX))
    }
}

/// Finds the frames by counting their lines. If the last of the `known` frames is as it was, only
/// what follows it is scanned.
pub(crate) fn outline_frames(
    reader: &mut impl CountedFrames,
    known: &[FrameOutline],
) -> ReadResult<FileOutline> {
    let mut outline = FileOutline { end: FileEnd::Whole, ..FileOutline::default() };
    if let Some(last @ FrameOutline { start: Some(start), .. }) = known.last() {
        let mut again = FrameOutline::default();
        let scanned = reader.go_to(*start, u64::MAX).and_then(|()| scan_frame(reader, &mut again));
        if scanned.is_ok() && again.checksum == last.checksum && again.time == last.time {
            outline.frames = known.to_vec();
        } else {
            reader.go_to(StreamPosition { offset: 0, line: 1 }, u64::MAX)?;
        }
    }
    while reader.stream().has_more()? {
        let mut frame = FrameOutline::default();
        match scan_frame(reader, &mut frame) {
            Ok(()) => outline.frames.push(frame),
            Err(ReadError::CutOff(cause)) => {
                outline.end = FileEnd::CutOff { cause, time: frame.time };
                return Ok(outline);
            }
            Err(error) => return Err(error),
        }
    }
    let stream = reader.stream();
    if let Err(error) = stream.check_not_cut() {
        let cut_frame = outline.frames.pop_if(|_| !stream.is_after_space());
        let time = cut_frame.and_then(|frame| frame.time);
        outline.end = FileEnd::CutOff { cause: error.into_cause(), time };
    } else if !stream.is_after_space() {
        outline.end = FileEnd::Unfinished("its last line has no end".into());
    }
    Ok(outline)
}

fn scan_frame<R: CountedFrames>(reader: &mut R, frame: &mut FrameOutline) -> ReadResult<()> {
    let start = reader.stream().position();
    let rows = match reader.outline_header(frame) {
        Ok(rows) => rows,
        Err(error) => {
            let stream = reader.stream();
            let error = stream.locate(error);
            let is_in_last_line = !stream.is_at_line_start() && stream.peek(1)?.is_empty();
            return Err(if is_in_last_line {
                ReadError::CutOff(error.into_cause())
            } else {
                error
            });
        }
    };
    let stream = reader.stream();
    if !stream.is_at_line_start() && rows > 0 {
        // The time itself may be cut off.
        frame.time = None;
    }
    frame.checksum = Some(skip_rows(stream, rows, R::is_header_line)?.into());
    frame.rows = Some(rows);
    frame.start = Some(start);
    frame.bytes = Some(stream.offset() - start.offset);
    Ok(())
}

/// Passes over `count` rows, and returns their CRC-32.
fn skip_rows(
    stream: &mut InputStream,
    count: u64,
    is_header_line: fn(&[u8]) -> bool,
) -> ReadResult<u32> {
    let mut checksum = flate2::Crc::new();
    let mut done = 0;
    let mut first_row_words = 0;
    let mut lookahead = 1 << 16;
    while done < count {
        let first_line = stream.next_line_number();
        let text = stream.peek(lookahead)?;
        let is_last_block = text.len() < lookahead;
        if !is_last_block && memrchr(b'\n', text).is_none() {
            if lookahead >= MAX_LINE_BYTES {
                bail!("line {first_line}: a row is over {lookahead} bytes long");
            }
            lookahead *= 2;
            continue;
        }
        let line_ends = memchr_iter(b'\n', text).map(|newline| newline + 1);
        let mut start = 0;
        let mut lines = 0;
        for end in line_ends.chain(is_last_block.then_some(text.len())) {
            let has_newline = text[start..end].ends_with(b"\n");
            let row = text[start..end].trim_ascii();
            let is_row = row.first().is_some_and(u8::is_ascii_digit)
                || !row.is_empty() && !COMMENT_MARKS.iter().any(|mark| row.starts_with(mark));
            if is_row && done == 0 {
                first_row_words = words(row).count();
            }
            if !has_newline && (!is_row || words(row).count() < first_row_words) {
                break;
            }
            if has_newline && is_header_line(row) {
                let line = first_line + lines;
                bail!("line {line}: {} stands after only {done} of {count} rows", excerpt(row));
            }
            done += u64::from(is_row);
            lines += u64::from(has_newline);
            start = end;
            if done == count {
                break;
            }
        }
        checksum.update(stream.advance(start, lines));
        if is_last_block && done < count {
            let line = stream.next_line_number();
            bail!(CutOff: "line {line}: the file ends after {done} of {count} rows; it is cut off");
        }
    }
    Ok(checksum.sum())
}
