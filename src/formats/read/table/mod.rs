//! Tables of text: CSV, TSV, and columns between spaces.

mod columns;
mod header;
mod locale;
mod pieces;
mod sample;
mod scan_counts;

use self::columns::TextTable;
use self::header::TableHeader;
use self::pieces::TablePieces;
use super::common::frame::PointFrame;
use super::common::outline::{FileEnd, FileOutline, FrameOutline};
use super::common::reader::FrameReader;
use super::common::text::COMMENT_MARKS;
use crate::formats::io::decode;
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::MAX_LINE_BYTES;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::model::Progress;

struct TableReader {
    input: InputFile,
    table: TextTable,
    has_started: bool,
    /// Set while a table that is too large is read in pieces.
    pieces: Option<TablePieces>,
}

pub(super) fn open(input: &InputFile) -> ReadResult<Box<dyn FrameReader>> {
    let header = TableHeader::find(&first_lines(&mut scan_counts::open_text(input)?)?, input)?;
    let table = TextTable::new(input, header);
    Ok(Box::new(TableReader { input: input.clone(), table, has_started: false, pieces: None }))
}

impl FrameReader for TableReader {
    fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
        let bytes = &self.input.bytes;
        let end = if decode::content(bytes)?.start_in_file.is_none() {
            FileEnd::Unchecked
        } else if bytes.read_at(bytes.len().saturating_sub(1), 1)? == b"\n" {
            FileEnd::Unmarked
        } else {
            FileEnd::Unfinished("its last line has no end".into())
        };
        Ok(FileOutline::of_times([None], end))
    }

    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        if !self.has_started {
            self.has_started = true;
            if let Some(frame) = self.table.read_whole(limits, progress)? {
                return Ok(Some(frame));
            }
            self.pieces = Some(TablePieces::scan_types(
                &mut self.table,
                limits,
                &progress.cancellation_only(),
            )?);
        }
        let Some(mut pieces) = self.pieces.take() else { return Ok(None) };
        let frame = pieces.next(&self.table, limits, progress)?;
        self.pieces = frame.continues.then_some(pieces);
        Ok(Some(frame))
    }

    fn frame_count(&self) -> Option<usize> {
        Some(1)
    }
}

/// Whole lines from the start, enough to see some rows after any comments.
fn first_lines(stream: &mut InputStream) -> ReadResult<Vec<u8>> {
    let mut lookahead = 1 << 15;
    loop {
        let text = stream.peek(lookahead)?;
        let whole = &text[..memchr::memrchr(b'\n', text).map_or(0, |last| last + 1)];
        let lines = whole.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii);
        let is_comment = |line: &[u8]| COMMENT_MARKS.iter().any(|mark| line.starts_with(mark));
        let rows = lines.filter(|line| line.iter().any(u8::is_ascii_digit) && !is_comment(line));
        if text.len() < lookahead {
            return Ok(text.to_vec());
        }
        if rows.count() >= 8 || lookahead >= MAX_LINE_BYTES / 8 {
            return Ok(whole.to_vec());
        }
        lookahead *= 4;
    }
}
