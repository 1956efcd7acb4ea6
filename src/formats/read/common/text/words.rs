//! The words, counts and numbers in the lines of a header.

use super::number::number;
use crate::formats::io::error::{ReadResult, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::stream::InputStream;

pub(crate) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// Parses a word as a whole number that is not negative.
pub(crate) fn count(word: &[u8]) -> ReadResult<u64> {
    let count = str::from_utf8(word).ok().and_then(|word| word.trim().parse().ok());
    Ok(count.ok_or_else(|| format!("{} is not a count", excerpt(word)))?)
}

/// The numbers of a line in a header.
pub(crate) fn parse_numbers(line: &[u8]) -> ReadResult<Vec<f64>> {
    let finite = |word| number::<f64>(word).filter(|value| value.is_finite());
    let parse =
        |word| Ok(finite(word).ok_or_else(|| format!("{} is not a number", excerpt(word)))?);
    words(line).map(parse).collect()
}

/// The words of the next row, without consuming them.
pub(crate) fn peek_words(stream: &mut InputStream) -> ReadResult<Vec<Vec<u8>>> {
    stream.skip_space()?;
    let line = stream.peek(1 << 18)?.split(|&byte| byte == b'\n').next().unwrap_or_default();
    Ok(words(line).map(Vec::from).collect())
}

/// Warns if the file's end came straight after a number.
pub(crate) fn check_line_end(stream: &InputStream, input: &InputFile) {
    if !stream.is_after_space() {
        input.warn("the last line has no end, so its last number may be cut off");
    }
}
