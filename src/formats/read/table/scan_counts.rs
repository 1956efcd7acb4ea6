//! A PTS file has the number of points before each of its scans. This blanks those lines, except
//! for the first, so that the scans make one table.

use std::io::{self, BufRead, BufReader, Read};

use crate::formats::io::decode::{self, ByteSource};
use crate::formats::io::error::ReadResult;
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::MAX_LINE_BYTES;
use crate::formats::io::stream::InputStream;

/// The text of a table, without the counts of any later scans.
pub(super) fn open_text(input: &InputFile) -> ReadResult<InputStream> {
    let mut stream = InputStream::open(input)?;
    let first_line = stream.peek(64)?.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let Some(count) = lone_count(first_line) else { return Ok(stream) };
    let content = decode::content(&input.bytes)?;
    let source = BufReader::new(content.source);
    let scans = LaterCountsBlanked {
        source,
        line: Vec::new(),
        given: 0,
        lines_left: Some(count.saturating_add(1)),
    };
    Ok(InputStream::new(Box::new(scans), content.size))
}

fn lone_count(line: &[u8]) -> Option<u64> {
    str::from_utf8(line.trim_ascii()).ok()?.parse().ok()
}

struct LaterCountsBlanked {
    source: BufReader<ByteSource>,
    line: Vec<u8>,
    /// How many bytes of `line` have been passed on.
    given: usize,
    /// The lines until the next count; `None` once the counts have turned out not to hold.
    lines_left: Option<u64>,
}

impl LaterCountsBlanked {
    fn next_line(&mut self) -> io::Result<()> {
        self.line.clear();
        self.given = 0;
        self.source.by_ref().take(MAX_LINE_BYTES as u64).read_until(b'\n', &mut self.line)?;
        match self.lines_left {
            _ if self.line.trim_ascii().is_empty() => {}
            Some(0) => {
                self.lines_left = lone_count(&self.line);
                if self.lines_left.is_some() {
                    self.line
                        .iter_mut()
                        .filter(|byte| byte.is_ascii_graphic())
                        .for_each(|byte| *byte = b' ');
                }
            }
            left => self.lines_left = left.map(|left| left - 1),
        }
        Ok(())
    }
}

impl Read for LaterCountsBlanked {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.given == self.line.len() {
            self.next_line()?;
        }
        let count = (&self.line[self.given..]).read(out)?;
        self.given += count;
        Ok(count)
    }
}
