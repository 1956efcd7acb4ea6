//! PLY, in text and in both byte orders. Only the vertices are kept.

mod header;

use std::ops::Range;
use std::sync::Arc;

use arrow_array::{ArrayRef, LargeListArray};
use arrow_buffer::{MutableBuffer, OffsetBuffer};
use arrow_schema::Field;

use self::header::{PlyElement, PlyHeader, PlyProperty};
use super::common::element::{ElementType, RecordMember, RecordSplitter};
use super::common::frame::{FrameColumn, PointFrame};
use super::common::outline::{FileEnd, FileOutline, FrameOutline};
use super::common::reader::FrameReader;
use super::common::text::{self, ColumnBuilder, read_counted_rows};
use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::{ReadLimits, next_piece_rows};
use crate::formats::io::stream::InputStream;
use crate::model::Progress;

pub(super) struct PlyReader {
    stream: InputStream,
    /// The byte order of a binary file; `None` for a text file.
    big_endian: Option<bool>,
    input: InputFile,
    has_started: bool,
    /// Whether no other element follows the vertices, so that further data is worth a warning.
    ends_with_vertices: bool,
    /// The vertices, and the rows of their next piece.
    next: Option<(PlyElement, Range<u64>)>,
}

impl FrameReader for PlyReader {
    fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
        let vertices = self.find_vertices(&Progress::default())?;
        if self.big_endian.is_some() && !vertices.has_lists() {
            let widths = vertices.properties.iter().filter_map(|p| p.data_type.primitive_width());
            let bytes = vertices.count.saturating_mul(widths.sum::<usize>() as u64);
            self.stream.require_bytes(bytes).map_err(|error| self.stream.locate(error))?;
        }
        Ok(FileOutline::of_times([None], FileEnd::Unchecked))
    }

    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        if !self.has_started {
            self.has_started = true;
            let ply_element = self.find_vertices(progress)?;
            let width = |p: &PlyProperty| self.big_endian.and(p.data_type.primitive_width());
            let size: usize = ply_element.properties.iter().map(|p| width(p).unwrap_or(8)).sum();
            let piece_rows = match ply_element.has_lists() || size == 0 {
                true => ply_element.count,
                false => limits.rows_per_piece(
                    ply_element.count,
                    ply_element.count.saturating_mul(size as u64),
                ),
            };
            self.next = Some((ply_element, 0..piece_rows));
        }
        let Some((ply_element, rows)) = self.next.take() else { return Ok(None) };
        let columns = self.read_rows(&ply_element, rows.clone(), progress)?;
        let count = ply_element.count;
        self.next = next_piece_rows(rows, count).map(|next| (ply_element, next));
        if self.next.is_none() {
            if self.ends_with_vertices && self.stream.has_more()? {
                self.input
                    .warn_of_trailing_data(&format!("the {count} vertices that the header states"));
            }
            self.stream.finish()?;
        }
        Ok(Some(PointFrame { continues: self.next.is_some(), ..PointFrame::of(columns) }))
    }

    fn frame_count(&self) -> Option<usize> {
        Some(1)
    }
}

impl PlyReader {
    pub fn new(input: &InputFile) -> ReadResult<Self> {
        Ok(Self {
            stream: InputStream::open(input)?,
            big_endian: None,
            input: input.clone(),
            has_started: false,
            ends_with_vertices: false,
            next: None,
        })
    }

    /// Reads the header, and passes over the elements before the vertices.
    fn find_vertices(&mut self, progress: &Progress) -> ReadResult<PlyElement> {
        let header = PlyHeader::read(&mut self.stream, &self.input);
        let PlyHeader { big_endian, elements } =
            header.map_err(|error| self.stream.locate(error))?;
        self.big_endian = big_endian;
        self.ends_with_vertices =
            elements.iter().rfind(|b| b.count > 0).is_none_or(|b| b.is_vertex);
        for ply_element in elements {
            if ply_element.is_vertex {
                return Ok(ply_element);
            }
            self.read_rows(&ply_element, 0..ply_element.count, progress)?;
        }
        bail!("the header has no element \"vertex\"")
    }

    /// Reads these rows of an element. An element with lists is always read whole.
    fn read_rows(
        &mut self,
        ply_element: &PlyElement,
        rows: Range<u64>,
        progress: &Progress,
    ) -> ReadResult<Vec<FrameColumn>> {
        let columns = match (self.big_endian, ply_element.has_lists()) {
            _ if ply_element.properties.is_empty() => Ok(Vec::new()),
            (None, false) => Ok(self.text_rows(ply_element, rows, progress)?),
            (None, true) => self.text_lists(ply_element, progress),
            (Some(big_endian), false) => self.binary_rows(ply_element, rows, big_endian, progress),
            (Some(big_endian), true) => self.binary_lists(ply_element, big_endian, progress),
        };
        columns.map_err(|error| self.stream.locate(error))
    }

    fn text_rows(
        &mut self,
        ply_element: &PlyElement,
        rows: Range<u64>,
        progress: &Progress,
    ) -> ReadResult<Vec<FrameColumn>> {
        let mut builders: Vec<_> =
            ply_element.properties.iter().map(|p| ColumnBuilder::declared(&p.data_type)).collect();
        read_counted_rows(
            &mut self.stream,
            rows,
            ply_element.count,
            &mut builders,
            &self.input,
            progress,
        )?;
        let lengths = vec![Vec::new(); builders.len()];
        finish_columns(ply_element, builders, lengths, |p, builder| {
            builder.finish_as(&p.data_type, &self.input)
        })
    }

    fn text_lists(
        &mut self,
        ply_element: &PlyElement,
        progress: &Progress,
    ) -> ReadResult<Vec<FrameColumn>> {
        let cut_off = || ReadError::CutOff("the file ends inside an element; it is cut off".into());
        let mut builders: Vec<_> =
            ply_element.properties.iter().map(|p| ColumnBuilder::declared(&p.data_type)).collect();
        let lengths =
            self.for_each_property(ply_element, progress, |stream, index, property| {
                let length = match property.list_length_size {
                    Some(_) => text::count(stream.word()?.ok_or_else(cut_off)?)?,
                    None => 1,
                };
                for _ in 0..length {
                    let line = stream.next_line_number();
                    builders[index].push(stream.word()?.ok_or_else(cut_off)?, || line);
                }
                Ok(length)
            })?;
        finish_columns(ply_element, builders, lengths, |p, builder| {
            builder.finish_as(&p.data_type, &self.input)
        })
    }

    fn binary_rows(
        &mut self,
        ply_element: &PlyElement,
        rows: Range<u64>,
        big_endian: bool,
        progress: &Progress,
    ) -> ReadResult<Vec<FrameColumn>> {
        let mut members = Vec::new();
        let mut size = 0;
        for PlyProperty { name, data_type, .. } in &ply_element.properties {
            let element = ElementType::plain(data_type.clone(), big_endian);
            members.push(RecordMember { name: name.clone(), offset: size, element, components: 1 });
            size += members[members.len() - 1].size();
        }
        let count = rows.end - rows.start;
        self.stream.require_bytes((ply_element.count - rows.start).saturating_mul(size as u64))?;
        self.input.budget().reserve(count, size)?;
        let mut records = RecordSplitter::new(&members, size, count as usize)?;
        self.stream.read_blocks(count, size, |bytes| {
            records.extend(bytes);
            Ok(progress.advance((bytes.len() / size) as f64 / ply_element.count as f64)?)
        })?;
        records.finish(&self.input)
    }

    fn binary_lists(
        &mut self,
        ply_element: &PlyElement,
        big_endian: bool,
        progress: &Progress,
    ) -> ReadResult<Vec<FrameColumn>> {
        let element =
            |property: &PlyProperty| ElementType::plain(property.data_type.clone(), big_endian);
        let mut buffers: Vec<_> =
            ply_element.properties.iter().map(|_| MutableBuffer::new(0)).collect();
        let lengths =
            self.for_each_property(ply_element, progress, |stream, index, property| {
                let length = property
                    .list_length_size
                    .map_or(Ok(1), |size| stream.integer(size, big_endian))?;
                stream.read_blocks(length, element(property).size(), |bytes| {
                    buffers[index].extend_from_slice(bytes);
                    Ok(())
                })?;
                Ok(length)
            })?;
        finish_columns(ply_element, buffers, lengths, |property, bytes| {
            element(property).decode(bytes, &self.input)
        })
    }

    /// Calls `read` for each property of each row; `read` returns how many values it read. Returns
    /// the lengths of each property's lists.
    fn for_each_property(
        &mut self,
        ply_element: &PlyElement,
        progress: &Progress,
        mut read: impl FnMut(&mut InputStream, usize, &PlyProperty) -> ReadResult<u64>,
    ) -> ReadResult<Vec<Vec<usize>>> {
        let mut lengths = vec![Vec::new(); ply_element.properties.len()];
        for _ in 0..ply_element.count {
            progress.check()?;
            for (index, property) in ply_element.properties.iter().enumerate() {
                let length = read(&mut self.stream, index, property)?;
                self.input.context.quota.take(8 * length)?;
                if property.list_length_size.is_some() {
                    lengths[index].push(length as usize);
                }
            }
        }
        Ok(lengths)
    }
}

/// Turns the values collected for each property into a column, of lists where the property is a
/// list.
fn finish_columns<T>(
    ply_element: &PlyElement,
    collected: Vec<T>,
    lengths: Vec<Vec<usize>>,
    finish: impl Fn(&PlyProperty, T) -> ReadResult<ArrayRef>,
) -> ReadResult<Vec<FrameColumn>> {
    let column = |((property, collected), lengths): ((&PlyProperty, T), Vec<usize>)| {
        let name = &property.name;
        let mut values =
            finish(property, collected).map_err(|f| f.at(format_args!("the property {name:?}")))?;
        if property.list_length_size.is_some() {
            let item = Arc::new(Field::new_list_field(property.data_type.clone(), true));
            values = Arc::new(LargeListArray::try_new(
                item,
                OffsetBuffer::from_lengths(lengths),
                values,
                None,
            )?);
        }
        Ok(FrameColumn::new(name, values))
    };
    ply_element.properties.iter().zip(collected).zip(lengths).map(column).collect()
}
