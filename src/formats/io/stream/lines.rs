//! A stream as lines and words.

use std::io::BufRead;

use super::InputStream;
use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::limits::MAX_LINE_BYTES;

impl InputStream {
    /// How many bytes come before the first for which `stop` holds, or before the end.
    fn length_until(&mut self, stop: impl Fn(&u8) -> bool) -> ReadResult<usize> {
        let mut lookahead = 256;
        loop {
            let ahead = self.peek(lookahead)?;
            match ahead.iter().position(&stop) {
                Some(length) => return Ok(length),
                None if ahead.len() < lookahead => return Ok(ahead.len()),
                None if lookahead >= MAX_LINE_BYTES => {
                    bail!("a line is over {MAX_LINE_BYTES} bytes long")
                }
                None => lookahead *= 4,
            }
        }
    }

    /// The next line, without the white space around it.
    pub fn line(&mut self) -> ReadResult<Option<&[u8]>> {
        self.reported_line = self.line;
        let length = self.length_until(|&byte| byte == b'\n')?;
        Ok(match self.peek(length + 1)?.len() {
            0 => None,
            whole => Some(self.advance(whole, 1).trim_ascii()),
        })
    }

    /// The next line that is not empty.
    pub fn non_empty_line(&mut self) -> ReadResult<Option<&[u8]>> {
        self.skip_space()?;
        self.line()
    }

    pub fn skip_space(&mut self) -> ReadResult<()> {
        loop {
            let ahead = self.fill_buf()?;
            let space = &ahead[..ahead.len() - ahead.trim_ascii_start().len()];
            let bytes = space.len();
            let lines = space.iter().filter(|&&byte| byte == b'\n').count();
            let done = bytes < ahead.len() || ahead.is_empty();
            self.advance(bytes, lines as u64);
            if done {
                return Ok(());
            }
        }
    }

    /// Whether anything but white space is left.
    pub fn has_more(&mut self) -> ReadResult<bool> {
        self.skip_space()?;
        Ok(!self.peek(1)?.is_empty())
    }

    /// The next word, on whichever line.
    pub fn word(&mut self) -> ReadResult<Option<&[u8]>> {
        self.word_before(b' ')
    }

    /// The next word, which ends at white space or at `stop`; `None` if `stop` comes first.
    pub fn word_before(&mut self, stop: u8) -> ReadResult<Option<&[u8]>> {
        self.skip_space()?;
        self.reported_line = self.line;
        let length = self.length_until(|byte| byte.is_ascii_whitespace() || *byte == stop)?;
        Ok(Some(self.advance(length, 0)).filter(|word| !word.is_empty()))
    }
}
