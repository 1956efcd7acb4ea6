//! The values of the arrays in a legacy VTK file, as text or big-endian bytes.

use arrow_array::ArrayRef;
use arrow_schema::DataType::{self, *};

use super::conventions::unpack_bits;
use crate::formats::io::decode;
use crate::formats::io::error::{ReadError, ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::element::{ElementType, group_into_vectors, string_array};
use crate::formats::read::common::text::ColumnBuilder;
use crate::model::Progress;

pub(super) fn cut_off_error() -> ReadError {
    ReadError::CutOff("the file ends inside an array; it is cut off".into())
}

/// Reads or skips the values that follow a keyword line.
pub(super) struct LegacyArrayReader<'a> {
    pub stream: &'a mut InputStream,
    pub input: &'a InputFile,
    pub progress: &'a Progress,
    pub binary: bool,
}

impl LegacyArrayReader<'_> {
    pub fn read(&mut self, type_name: &str, tuples: u64, components: u64) -> ReadResult<ArrayRef> {
        let data_type = data_type(type_name)?;
        let count = tuples.saturating_mul(components);
        let start = self.stream.offset();
        let width = data_type.primitive_width().filter(|_| self.binary);
        self.input.reserve_memory(count, width.unwrap_or(8))?;
        let values = match data_type {
            Utf8 => string_array(
                (0..count).map(|_| self.string()).collect::<ReadResult<Vec<_>>>()?.into_iter(),
            )?,
            Boolean if self.binary => {
                unpack_bits(&self.stream.read_bytes(count.div_ceil(8))?, count)
            }
            _ if self.binary => {
                let element = ElementType::plain(data_type, true);
                element.decode(
                    self.stream.read_bytes(count.saturating_mul(element.size() as u64))?,
                    self.input,
                )?
            }
            _ => {
                let mut builder = ColumnBuilder::declared(&data_type);
                self.each_word(count, |word, line| builder.push(word, || line))?;
                builder.finish_as(&data_type, self.input)?
            }
        };
        self.progress.advance(self.stream.share((self.stream.offset() - start) as usize))?;
        group_into_vectors(values, components)
    }

    pub fn skip(&mut self, type_name: &str, count: u64) -> ReadResult<()> {
        match data_type(type_name) {
            Ok(Utf8) => (0..count).try_for_each(|_| self.string().map(drop)),
            _ if !self.binary => self.each_word(count, |_, _| {}),
            Ok(Boolean) => self.stream.skip(count.div_ceil(8)),
            number => {
                let size = ElementType::plain(number?, true).size();
                self.stream.skip(count.saturating_mul(size as u64))
            }
        }
    }

    fn each_word(&mut self, count: u64, mut take: impl FnMut(&[u8], u64)) -> ReadResult<()> {
        for _ in 0..count {
            self.progress.check()?;
            self.stream.skip_space()?;
            let line = self.stream.next_line_number();
            take(self.stream.word()?.ok_or_else(cut_off_error)?, line);
        }
        Ok(())
    }

    fn string(&mut self) -> ReadResult<String> {
        if !self.binary {
            let line = unescape(self.stream.line()?.ok_or_else(cut_off_error)?);
            return Ok(decode::text(&line, self.input).into());
        }
        // The two highest bits of a string's length say how many bytes the length itself takes.
        let size = 8 >> (self.stream.peek(1)?.first().ok_or_else(cut_off_error)? >> 6);
        let length = self.stream.integer(size, true)? & u64::MAX >> (66 - 8 * size);
        Ok(decode::text(&self.stream.read_bytes(length)?, self.input).into())
    }
}

/// Undoes `%20` and its like.
pub(super) fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    while let [first, rest @ ..] = text {
        let digits = rest.get(..2).filter(|_| *first == b'%').and_then(|d| str::from_utf8(d).ok());
        let code = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        plain.push(code.unwrap_or(*first));
        text = &rest[code.map_or(0, |_| 2)..];
    }
    plain
}

fn data_type(type_name: &str) -> ReadResult<DataType> {
    Ok(match type_name {
        "bit" => Boolean,
        "char" | "signed_char" | "vtktypeint8" => Int8,
        "unsigned_char" | "vtktypeuint8" => UInt8,
        "short" | "vtktypeint16" => Int16,
        "unsigned_short" | "vtktypeuint16" => UInt16,
        "int" | "vtkidtype" | "vtktypeint32" => Int32,
        "unsigned_int" | "vtktypeuint32" => UInt32,
        "long" | "vtktypeint64" => Int64,
        "unsigned_long" | "vtktypeuint64" => UInt64,
        "float" | "vtktypefloat32" => Float32,
        "double" | "vtktypefloat64" => Float64,
        "string" | "utf8_string" => Utf8,
        _ => bail!("arrays of the type {} are not read", excerpt(type_name)),
    })
}
