//! The points and point data of a serial VTK XML file.

use arrow_array::ArrayRef;
use arrow_buffer::MutableBuffer;
use arrow_schema::DataType::{self, *};

use super::conventions::{
    POINTS, dataset_time, is_time_name, no_points_error, unpack_bits, without_ghosts,
};
use super::xml_payload::{ArrayCoding, BlockCompressor, PayloadReader};
use super::xml_tags::{XmlTag, XmlTags};
use crate::formats::io::decode;
use crate::formats::io::error::{ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::{DecodeBudget, check_columns};
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::element::{ElementType, group_into_vectors, string_array};
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::outline::FileEnd;
use crate::formats::read::common::text::{self, ColumnBuilder};
use crate::model::Progress;

/// Reads the points of a VTK XML file. Returns `None` if the file lists other files instead.
pub(super) fn read(input: &InputFile, progress: &Progress) -> ReadResult<Option<PointFrame>> {
    let Some((root, mut tags)) = open_serial(input)? else { return Ok(None) };
    let dataset = XmlDataset::read(&root, &mut tags, input, ReadScope::All, progress);
    dataset.map_err(|error| tags.stream().locate(error))?.into_frame().map(Some)
}

/// The time of a VTK XML file, if it is needed, and how the file ends. Returns `None` if the file
/// lists other files instead.
pub(super) fn outline(
    input: &InputFile,
    needs_time: bool,
) -> ReadResult<Option<(Option<f64>, FileEnd)>> {
    let Some((root, mut tags)) = open_serial(input)? else { return Ok(None) };
    let tail_length = input.bytes.len().min(4096);
    let tail = input.bytes.read_at(input.bytes.len() - tail_length, tail_length)?;
    let (scope, end) = match memchr::memmem::find(&tail, b"</VTKFile") {
        Some(_) => (ReadScope::Time, FileEnd::Whole),
        None if decode::content(&input.bytes)?.size.is_none() => {
            (ReadScope::Time, FileEnd::Unchecked)
        }
        None => (ReadScope::TimeAndEnd, FileEnd::Unfinished("it lacks its end tag".into())),
    };
    if scope == ReadScope::Time && !needs_time {
        return Ok(Some((None, end)));
    }
    let progress = Progress::default();
    let dataset = XmlDataset::read(&root, &mut tags, input, scope, &progress);
    Ok(Some((dataset.map_err(|error| tags.stream().locate(error))?.time(), end)))
}

/// The outermost tag of a file that has points of its own, and the tags that follow.
fn open_serial(input: &InputFile) -> ReadResult<Option<(XmlTag, XmlTags)>> {
    let mut tags = XmlTags::open(input)?;
    let root = tags.next().map_err(|error| tags.stream().locate(error))?;
    let root =
        root.filter(|root| root.name == "VTKFile").ok_or("this XML file is not one of VTK")?;
    match root.get("type") {
        "PolyData" | "UnstructuredGrid" | "StructuredGrid" => Ok(Some((root, tags))),
        kind if kind.contains("Image") || kind.contains("Rectilinear") || kind.contains("Tree") => {
            Err(no_points_error(kind))
        }
        _ => Ok(None),
    }
}

/// Which arrays of a file are decoded.
#[derive(Clone, Copy, PartialEq)]
enum ReadScope {
    All,
    Time,
    /// The time and the last of the appended arrays, which shows whether the others are there.
    TimeAndEnd,
}

/// What an array of the file is read for.
#[derive(Clone, Copy, PartialEq)]
enum ArrayRole {
    Position,
    Field,
    Time,
}

/// An array of the file, whose values may come later, in the appended data.
struct XmlArray {
    name: String,
    role: ArrayRole,
    /// The number of the array's `<Piece>`, counted from 1.
    piece: usize,
    data_type: DataType,
    components: u64,
    /// The number of values: tuples times components.
    count: u64,
    /// The array's offset in the appended data, if the array is stored there.
    offset: Option<u64>,
    values: Option<ArrayRef>,
}

/// The pieces and arrays of one file.
struct XmlDataset<'a> {
    input: &'a InputFile,
    progress: &'a Progress,
    scope: ReadScope,
    coding: ArrayCoding,
    budget: DecodeBudget,
    /// Each piece's number of points.
    pieces: Vec<u64>,
    arrays: Vec<XmlArray>,
}

impl<'a> XmlDataset<'a> {
    fn read(
        root: &XmlTag,
        tags: &mut XmlTags,
        input: &'a InputFile,
        scope: ReadScope,
        progress: &'a Progress,
    ) -> ReadResult<Self> {
        let coding = ArrayCoding {
            big_endian: root.get("byte_order") == "BigEndian",
            has_64_bit_sizes: root.get("header_type").ends_with("64"),
            compressor: BlockCompressor::named(root.get("compressor"))?,
        };

        let mut dataset = Self {
            input,
            progress,
            scope,
            coding,
            budget: input.budget(),
            pieces: Vec::new(),
            arrays: Vec::new(),
        };
        while let Some(tag) = tags.next()? {
            match (tags.parent(), tag.name.as_str()) {
                (_, "Piece") => dataset.pieces.push(point_count(&tag)?),
                (_, "AppendedData") => {
                    dataset.read_appended(tags.stream(), tag.get("encoding") == "base64")?;
                    break;
                }
                ("Points", "DataArray") => dataset.add_array(ArrayRole::Position, &tag, tags)?,
                ("PointData", "DataArray" | "Array") => {
                    dataset.add_array(ArrayRole::Field, &tag, tags)?
                }
                ("CellData", _) if scope == ReadScope::All => {
                    input.note("leaving out the data of the cells")
                }
                ("FieldData", "DataArray") if holds_time(&tag) => {
                    dataset.add_array(ArrayRole::Time, &tag, tags)?;
                    if scope == ReadScope::Time && dataset.time().is_some() {
                        break;
                    }
                }
                _ => {}
            }
        }
        if scope == ReadScope::All {
            tags.stream().finish()?;
        }
        Ok(dataset)
    }

    fn add_array(&mut self, role: ArrayRole, tag: &XmlTag, tags: &mut XmlTags) -> ReadResult<()> {
        let components = match tag.get("NumberOfComponents") {
            "" => 1,
            _ => tag.count("NumberOfComponents")?,
        };
        let tuples = match role {
            ArrayRole::Time => 1,
            _ => *self.pieces.last().ok_or("an array stands outside any piece")?,
        };
        if !matches!(tag.get("TimeStep"), "" | "0") {
            bail!("several time steps in one file are not read; save a file per step");
        }
        let mut array = XmlArray {
            name: if role == ArrayRole::Position { POINTS } else { tag.get("Name") }.into(),
            role,
            piece: self.pieces.len(),
            data_type: data_type(tag.get("type"))?,
            components,
            count: tuples.saturating_mul(components),
            offset: None,
            values: None,
        };
        match tag.get("format").to_ascii_lowercase().as_str() {
            _ if array.count == 0 => {
                array.values = Some(arrow_array::new_empty_array(&array.data_type))
            }
            "appended" => array.offset = Some(tag.count("offset")?),
            _ if tag.is_empty => bail!("the array {:?} is empty", array.name),
            _ if self.scope != ReadScope::All && role != ArrayRole::Time => {}
            format => {
                tags.skip_to_data()?;
                array.values = Some(self.read_values(&array, tags.stream(), format)?);
            }
        }
        self.arrays.push(array);
        Ok(())
    }

    fn read_appended(&mut self, stream: &mut InputStream, base64: bool) -> ReadResult<()> {
        stream.skip_space()?;
        if stream.integer(1, false)? != u64::from(b'_') {
            bail!("the appended data does not start with _");
        }
        let start = stream.offset();
        let waiting =
            self.arrays.iter().enumerate().filter_map(|(i, array)| Some((array.offset?, i)));
        let mut waiting: Vec<_> = waiting.collect();
        waiting.sort_unstable();
        if self.scope != ReadScope::All {
            let last = waiting.last().copied().filter(|_| self.scope == ReadScope::TimeAndEnd);
            waiting.retain(|&entry| {
                self.arrays[entry.1].role == ArrayRole::Time || Some(entry) == last
            });
        }
        for (offset, index) in waiting {
            let gap = offset.checked_sub(stream.offset() - start);
            stream.skip(gap.ok_or("two arrays overlap; the file is damaged")?)?;
            let values = self.read_values(
                &self.arrays[index],
                stream,
                if base64 { "binary" } else { "raw" },
            )?;
            self.arrays[index].values = Some(values);
        }
        Ok(())
    }

    fn read_values(
        &self,
        array: &XmlArray,
        stream: &mut InputStream,
        format: &str,
    ) -> ReadResult<ArrayRef> {
        let start = stream.offset();
        let values = match format {
            "binary" | "raw" => PayloadReader::new(stream, format == "binary")
                .read(self.coding, &self.budget)
                .and_then(|bytes| self.decode(array, bytes)),
            _ => self.parse(array, stream),
        };
        let values =
            values.map_err(|error| error.at(format_args!("the array {:?}", array.name)))?;
        self.progress.advance(stream.share((stream.offset() - start) as usize))?;
        if (values.len() as u64) < array.count {
            bail!("the array {:?} has {} of {} values", array.name, values.len(), array.count);
        }
        if values.len() as u64 > array.count && array.role != ArrayRole::Time {
            self.input.warn(&format!("{:?} has more values than there are points", array.name));
        }
        Ok(values.slice(0, array.count as usize))
    }

    fn decode(&self, array: &XmlArray, bytes: MutableBuffer) -> ReadResult<ArrayRef> {
        match &array.data_type {
            Utf8 => self.strings(&bytes),
            Boolean => Ok(unpack_bits(&bytes, array.count)),
            number => {
                ElementType::plain(number.clone(), self.coding.big_endian).decode(bytes, self.input)
            }
        }
    }

    /// Each text ends in a zero byte.
    fn strings(&self, bytes: &[u8]) -> ReadResult<ArrayRef> {
        let cells = bytes.split_inclusive(|&byte| byte == 0);
        string_array(
            cells.map(|cell| decode::text(cell.strip_suffix(&[0]).unwrap_or(cell), self.input)),
        )
    }

    fn parse(&self, array: &XmlArray, stream: &mut InputStream) -> ReadResult<ArrayRef> {
        self.input.reserve_memory(array.count, 8)?;
        let mut builder = ColumnBuilder::declared(&array.data_type);
        loop {
            self.progress.check()?;
            stream.skip_space()?;
            let line = stream.next_line_number();
            match stream.word_before(b'<')? {
                Some(word) => builder.push(word, || line),
                None => break,
            }
        }
        if stream.peek(1)?.is_empty() {
            bail!(CutOff: "the file ends inside it; it is cut off");
        }
        if array.data_type != Utf8 {
            return builder.finish_as(&array.data_type, self.input);
        }
        let codes = crate::model::to_f64s(&builder.finish(self.input)?)?;
        self.strings(&codes.into_iter().map(|code| code as i64 as u8).collect::<Vec<_>>())
    }

    /// The time that the first array of that name states.
    fn time(&self) -> Option<f64> {
        let array = self.arrays.iter().find(|array| array.role == ArrayRole::Time)?;
        dataset_time(&array.name, array.values.as_ref()?)
    }

    fn into_frame(self) -> ReadResult<PointFrame> {
        let mut frames = vec![PointFrame::default(); self.pieces.len()];
        let time = self.time();
        for XmlArray { name, role, piece, components, values, .. } in self.arrays {
            let values =
                values.ok_or_else(|| format!("the appended data of {name:?} is missing"))?;
            let values = group_into_vectors(values, components)?;
            match role {
                ArrayRole::Time => {}
                ArrayRole::Position => {
                    frames[piece - 1].position = Some(FrameColumn::new(name, values))
                }
                ArrayRole::Field => frames[piece - 1].columns.push(FrameColumn::new(name, values)),
            }
        }
        for (frame, &points) in frames.iter().zip(&self.pieces) {
            check_columns(frame.columns.len())?;
            if points > 0 && frame.position.is_none() {
                bail!("a piece of {points} points has no <Points>");
            }
        }
        let frame = PointFrame::join(frames)?;
        let frame = if frame.position.is_some() { frame } else { PointFrame::empty() };
        without_ghosts(PointFrame { time, ..frame }, self.input)
    }
}

fn holds_time(array: &XmlTag) -> bool {
    is_time_name(array.get("Name"))
        && matches!(array.get("NumberOfTuples"), "" | "1")
        && array.get("type") != "String"
}

fn point_count(piece: &XmlTag) -> ReadResult<u64> {
    if piece.get("Extent").is_empty() {
        return piece.count("NumberOfPoints");
    }
    let extent = text::parse_numbers(piece.get("Extent").as_bytes())?;
    Ok(extent.chunks_exact(2).map(|axis| (axis[1] - axis[0] + 1.0).max(0.0)).product::<f64>()
        as u64)
}

fn data_type(name: &str) -> ReadResult<DataType> {
    let all = [Int8, UInt8, Int16, UInt16, Int32, UInt32, Int64, UInt64, Float32, Float64];
    Ok(match name {
        "String" => Utf8,
        "Bit" => Boolean,
        _ => match all.into_iter().find(|known| known.to_string().eq_ignore_ascii_case(name)) {
            Some(number) => number,
            None => bail!("arrays of the type {} are not read", excerpt(name)),
        },
    })
}
