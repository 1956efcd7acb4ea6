//! XYZ and extended XYZ: frames of a count, a comment and a row per atom.

use std::collections::HashMap;
use std::sync::Arc;

use arrow_array::{ArrayRef, BooleanArray};
use arrow_schema::DataType;

use super::common::element::stack_components;
use super::common::frame::{FrameColumn, PointFrame};
use super::common::outline::{FileOutline, FrameOutline};
use super::common::reader::FrameReader;
use super::common::text::frames::{CountedFrames, outline_frames};
use super::common::text::{self, ColumnBuilder, number, peek_words, read_counted_rows, words};
use crate::formats::io::error::{ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::check_columns;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::{InputStream, StreamPosition};
use crate::model::{PeriodicBox, Progress};

pub(super) struct XyzReader {
    input: InputFile,
    stream: InputStream,
}

/// An entry of `Properties`: a field, which may span several columns.
struct XyzProperty {
    name: String,
    /// `S`, `R`, `I` or `L`: text, real, integer or logical.
    kind: u8,
    columns: usize,
}

/// What the two lines before a frame's atoms state.
struct XyzHeader {
    count: u64,
    properties: Vec<XyzProperty>,
    /// The time and the box, still without columns.
    frame: PointFrame,
}

/// Whether a file starts like XYZ. A scanner's table may start with a count too, but then has rows
/// from its second line on.
pub(super) fn is_xyz(head: &[u8]) -> bool {
    let mut lines = head.trim_ascii_start().split(|&byte| byte == b'\n');
    let (Some(Ok(count)), Some(comment)) = (lines.next().map(text::count), lines.next()) else {
        return false;
    };
    let row: Vec<_> = lines
        .map(|line| words(line).collect())
        .find(|row: &Vec<_>| !row.is_empty())
        .unwrap_or_default();
    let is_number = |word: &[u8]| number::<f64>(word).is_some();
    let comment_is_row =
        words(comment).count() >= row.len().max(3) && words(comment).all(is_number);
    let is_species = |word: &[u8]| !is_number(word) || text::count(word).is_ok() && !comment_is_row;
    count == 0
        || parse_key_values(&String::from_utf8_lossy(comment)).contains_key("properties")
        || row.len() >= 4 && is_species(row[0])
}

impl XyzReader {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        Ok(Self { input: input.clone(), stream: InputStream::open_up_to_cut(input)? })
    }

    /// Reads the header of the next frame, if there is a next frame.
    fn read_header(&mut self) -> ReadResult<Option<XyzHeader>> {
        let Some(line) = self.stream.non_empty_line()? else {
            return self.stream.check_not_cut().map(|()| None);
        };
        let count = text::count(line).map_err(|_| {
            format!("{} stands where a frame's number of atoms should", excerpt(line))
        })?;
        let Some(comment) = self.stream.line()? else {
            bail!(CutOff: "the file ends inside a frame; it is cut off");
        };
        let keys = parse_key_values(&String::from_utf8_lossy(comment));
        let time = keys.get("time").and_then(|time| number(time.as_bytes()));
        let mut frame = PointFrame { time, ..PointFrame::default() };
        frame.metadata.periodic_box = periodic_box(&keys)?;
        let properties = match keys.get("properties") {
            Some(list) => parse_properties(list)?,
            None => self.plain_properties(count)?,
        };
        Ok(Some(XyzHeader { count, properties, frame }))
    }

    /// The properties of plain XYZ: the species, the position, and any further columns, which are
    /// named by their numbers.
    fn plain_properties(&mut self, count: u64) -> ReadResult<Vec<XyzProperty>> {
        let mut all = parse_properties("species:S:1:pos:R:3")?;
        let row = if count > 0 { peek_words(&mut self.stream)? } else { Vec::new() };
        for (index, word) in row.iter().enumerate().skip(4).take_while(|(_, word)| word[0] != b'#')
        {
            let kind = if number::<f64>(word).is_some() { b'R' } else { b'S' };
            all.push(XyzProperty { name: index.to_string(), kind, columns: 1 });
        }
        Ok(all)
    }

    fn finish(&self, kind: u8, column: ColumnBuilder) -> ReadResult<ArrayRef> {
        match kind {
            b'L' => {
                let known = |cell| {
                    Ok(Some(
                        parse_boolean(cell)
                            .ok_or_else(|| format!("{} is not T or F", excerpt(cell)))?,
                    ))
                };
                Ok(Arc::new(column.cells().map(known).collect::<ReadResult<BooleanArray>>()?))
            }
            b'I' => column.finish_as(&DataType::Int64, &self.input),
            _ => column.finish(&self.input),
        }
    }
}

impl CountedFrames for XyzReader {
    fn stream(&mut self) -> &mut InputStream {
        &mut self.stream
    }

    fn go_to(&mut self, start: StreamPosition, length: u64) -> ReadResult<()> {
        self.stream.seek(&self.input, start, length)
    }

    fn outline_header(&mut self, frame: &mut FrameOutline) -> ReadResult<u64> {
        let header = self.read_header()?.ok_or("a frame is missing")?;
        frame.time = header.frame.time;
        Ok(header.count)
    }

    fn is_header_line(line: &[u8]) -> bool {
        !line.is_empty() && line.iter().all(u8::is_ascii_digit)
    }
}

impl FrameReader for XyzReader {
    fn outline(&mut self, known: &[FrameOutline]) -> ReadResult<FileOutline> {
        outline_frames(self, known)
    }

    fn seek(&mut self, _: usize, frame: &FrameOutline) -> ReadResult<()> {
        self.seek_frame(frame)
    }

    fn next_piece(&mut self, _: ReadLimits, progress: &Progress) -> ReadResult<Option<PointFrame>> {
        let header = self.read_header().map_err(|error| self.stream.locate(error))?;
        let Some(XyzHeader { count, properties, mut frame }) = header else { return Ok(None) };
        let begin = |property: &XyzProperty| match property.kind {
            b'R' => vec![ColumnBuilder::doubles(); property.columns],
            b'I' => vec![ColumnBuilder::numbers(); property.columns],
            _ => vec![ColumnBuilder::text(); property.columns],
        };
        let mut columns: Vec<ColumnBuilder> = properties.iter().flat_map(begin).collect();
        let line = self.stream.next_line_number() - 2;
        read_counted_rows(&mut self.stream, 0..count, count, &mut columns, &self.input, progress)?;
        let mut columns = columns.into_iter();
        for XyzProperty { name, kind, columns: width } in properties {
            let parts = columns.by_ref().take(width).map(|column| self.finish(kind, column));
            let parts = parts.collect::<ReadResult<Vec<_>>>();
            let parts =
                parts.map_err(|error| error.at(format_args!("the frame at line {line}")))?;
            frame.columns.push(FrameColumn::new(name, stack_components(&parts)?));
        }
        Ok(Some(frame.with_position("pos")))
    }
}

fn parse_boolean(word: &[u8]) -> Option<bool> {
    match &word.to_ascii_lowercase()[..] {
        b"t" | b"true" | b"1" => Some(true),
        b"f" | b"false" | b"0" => Some(false),
        _ => None,
    }
}

/// The `key=value` pairs of a comment, with the keys in lower case.
fn parse_key_values(comment: &str) -> HashMap<String, String> {
    let mut pairs = HashMap::new();
    let mut rest = comment;
    while let Some((before, after)) = rest.split_once('=') {
        let key = before.split_whitespace().next_back().unwrap_or_default().trim_matches('"');
        let after = after.trim_start();
        let (skipped, end) = match after.chars().next() {
            Some(quote @ ('"' | '\'')) => {
                let mut escaped = false;
                let closes = |c: char| {
                    let was_escaped = escaped;
                    escaped = !was_escaped && c == '\\';
                    !was_escaped && c == quote
                };
                (1, after[1..].find(closes))
            }
            Some('{') => (1, after[1..].find('}')),
            Some('[') if after.starts_with("[[") => (1, after[1..].find("]]")),
            Some('[') => (1, after[1..].find(']')),
            _ => (0, after.find(char::is_whitespace)),
        };
        let (value, tail) = after[skipped..].split_at(end.unwrap_or(after.len() - skipped));
        pairs.entry(key.to_lowercase()).or_insert_with(|| value.trim_end_matches(',').to_owned());
        rest = tail;
    }
    pairs
}

fn parse_properties(list: &str) -> ReadResult<Vec<XyzProperty>> {
    let parts: Vec<_> = list.split(':').collect();
    let mut all = Vec::new();
    let mut total = 0;
    for triple in parts.chunks(3) {
        let kind = triple.get(1).map(|kind| kind.to_ascii_uppercase());
        let columns = triple.get(2).and_then(|count| count.parse::<u16>().ok());
        let (Some(&[kind @ (b'S' | b'R' | b'I' | b'L')]), Some(columns @ 1..)) =
            (kind.as_ref().map(String::as_bytes), columns)
        else {
            bail!("{} in Properties is not NAME:TYPE:COUNT", excerpt(triple.join(":")));
        };
        total += usize::from(columns);
        check_columns(total)?;
        all.push(XyzProperty { name: triple[0].into(), kind, columns: columns.into() });
    }
    Ok(all)
}

fn periodic_box(keys: &HashMap<String, String>) -> ReadResult<Option<PeriodicBox>> {
    let value = |key: &str| keys.get(key).map(|value| value.replace([',', '[', ']'], " "));
    let Some(lattice) = value("lattice") else { return Ok(None) };
    let edges = text::parse_numbers(lattice.as_bytes()).map_err(|error| error.at("Lattice"))?;
    let origin = text::parse_numbers(value("origin").unwrap_or("0 0 0".into()).as_bytes())?;
    let flags = value("pbc").unwrap_or("T T T".into());
    let periodic: Vec<bool> = words(flags.as_bytes()).filter_map(parse_boolean).collect();
    if (edges.len(), origin.len(), periodic.len()) != (9, 3, 3) {
        bail!("Lattice needs 9 numbers, and Origin and pbc 3 values each");
    }
    let vectors = edges.chunks(3).map(Vec::from).collect();
    Ok(periodic.contains(&true).then_some(PeriodicBox { origin, vectors, periodic }))
}
