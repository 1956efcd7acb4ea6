//! Legacy VTK files of versions 1 to 5.1, in text and binary.

use std::sync::Arc;

use arrow_array::{ArrayRef, UInt8Array, new_empty_array};
use arrow_schema::DataType;

use super::conventions::{POINTS, dataset_time, is_time_name, no_points_error, without_ghosts};
use super::legacy_data::{LegacyArrayReader, cut_off_error, unescape};
use crate::formats::io::decode;
use crate::formats::io::error::{ReadError, ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::check_columns;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::element::group_into_vectors;
use crate::formats::read::common::frame::{FrameColumn, PointFrame};
use crate::formats::read::common::outline::{FileEnd, FileOutline};
use crate::formats::read::common::text::{self, words};
use crate::model::{Progress, to_f64s};

/// What the attributes that follow belong to, with the number of points or cells.
#[derive(Clone, Copy)]
enum AttributeOwner {
    Dataset,
    Points(u64),
    Cells(u64),
}

struct LegacyParser<'a> {
    stream: InputStream,
    input: &'a InputFile,
    progress: &'a Progress,
    binary: bool,
    /// Whether the values of all arrays but the time are passed over.
    only_time: bool,
    owner: AttributeOwner,
    /// The components of the last array, which is how many names its METADATA block may list.
    components: u64,
    frame: PointFrame,
}

/// The words of a line that starts a section or an array.
struct KeywordLine(Vec<Vec<u8>>);

impl KeywordLine {
    fn word(&self, index: usize) -> ReadResult<&[u8]> {
        let line = || format!("{} lacks a word", excerpt(self.0.join(&b' ')));
        Ok(self.0.get(index).ok_or_else(line)?)
    }

    fn lower(&self, index: usize) -> ReadResult<String> {
        Ok(String::from_utf8_lossy(self.word(index)?).to_lowercase())
    }

    fn count(&self, index: usize) -> ReadResult<u64> {
        text::count(self.word(index)?)
    }
}

pub(crate) fn read(input: &InputFile, progress: &Progress) -> ReadResult<PointFrame> {
    without_ghosts(LegacyParser::parse(input, false, progress)?.frame, input)
}

pub(crate) fn outline(input: &InputFile) -> ReadResult<FileOutline> {
    let progress = Progress::default();
    let file = LegacyParser::parse(input, true, &progress)?;
    let end = if file.binary { FileEnd::Unmarked } else { FileEnd::Unchecked };
    Ok(FileOutline::of_times([file.frame.time], end))
}

impl<'a> LegacyParser<'a> {
    fn parse(input: &'a InputFile, only_time: bool, progress: &'a Progress) -> ReadResult<Self> {
        let mut file = Self {
            stream: InputStream::open(input)?,
            input,
            progress,
            binary: false,
            only_time,
            owner: AttributeOwner::Dataset,
            components: 0,
            frame: PointFrame::default(),
        };
        match file.sections().map_err(|error| file.stream.locate(error)) {
            Ok(()) => Ok(file),
            Err(ReadError::BadFile(cause)) if file.ends_within_line() => {
                bail!(CutOff: "{cause}; the file ends there, so it is cut off")
            }
            Err(error) => Err(error),
        }
    }

    fn ends_within_line(&mut self) -> bool {
        !self.stream.is_after_space() && self.stream.peek(1).is_ok_and(<[u8]>::is_empty)
    }

    fn sections(&mut self) -> ReadResult<()> {
        // The first two lines are the version and a title, which may be empty.
        self.stream.non_empty_line()?;
        self.stream.line()?;
        self.binary = match self.keyword_line()?.lower(0)?.as_str() {
            "ascii" => false,
            "binary" => true,
            other => bail!("{} stands where ASCII or BINARY should", excerpt(other)),
        };
        while let Some(line) = self.next_words(false)? {
            self.section(&line)?;
            // Passing over text takes almost as long as reading it, so that ends with the time.
            let is_time_settled =
                self.frame.time.is_some() || !matches!(self.owner, AttributeOwner::Dataset);
            if self.only_time && !self.binary && is_time_settled {
                return Ok(());
            }
        }
        if self.frame.position.is_none() {
            bail!(CutOff: "the file ends without POINTS");
        }
        if !self.binary && !self.only_time {
            text::check_line_end(&self.stream, self.input);
        }
        Ok(())
    }

    /// The next line that is not empty, after any block of METADATA.
    fn next_words(&mut self, needed: bool) -> ReadResult<Option<KeywordLine>> {
        loop {
            match self.stream.non_empty_line()? {
                Some(line) if line.eq_ignore_ascii_case(b"METADATA") => self.skip_metadata()?,
                Some(line) => return Ok(Some(KeywordLine(words(line).map(Vec::from).collect()))),
                None if needed => bail!(CutOff: "the file ends early; it is cut off"),
                None => return Ok(None),
            }
        }
    }

    fn keyword_line(&mut self) -> ReadResult<KeywordLine> {
        Ok(self.next_words(true)?.unwrap_or(KeywordLine(Vec::new())))
    }

    fn skip_metadata(&mut self) -> ReadResult<()> {
        while let Some(line) = self.stream.line()?.filter(|line| !line.is_empty()) {
            // A component without a name has an empty line, which does not end the block.
            if line.eq_ignore_ascii_case(b"COMPONENT_NAMES") {
                for _ in 0..self.components {
                    self.stream.line()?.ok_or_else(cut_off_error)?;
                }
            }
        }
        Ok(())
    }

    fn section(&mut self, line: &KeywordLine) -> ReadResult<()> {
        let keyword = line.lower(0)?;
        match keyword.as_str() {
            "dataset" => match line.lower(1)?.as_str() {
                "polydata" | "unstructured_grid" | "structured_grid" => {}
                other => return Err(no_points_error(&other.to_uppercase())),
            },
            "dimensions" => {}
            "points" => {
                let values = self.array(&line.lower(2)?, line.count(1)?, 3)?;
                self.frame.position = Some(FrameColumn::new(POINTS, values));
            }
            "cells" | "vertices" | "lines" | "polygons" | "triangle_strips" => {
                self.skip_cells(line)?
            }
            "cell_types" => self.data().skip("int", line.count(1)?)?,
            "point_data" => self.owner = AttributeOwner::Points(line.count(1)?),
            "cell_data" => self.owner = AttributeOwner::Cells(line.count(1)?),
            "lookup_table" => {
                let type_name = self.colour_type();
                self.data().skip(type_name, line.count(2)?.saturating_mul(4))?
            }
            "field" => (0..line.count(2)?).try_for_each(|_| self.field_array())?,
            _ => self.attribute(&keyword, line)?,
        }
        Ok(())
    }

    fn colour_type(&self) -> &'static str {
        if self.binary { "unsigned_char" } else { "float" }
    }

    /// Whether this keyword comes next. Binary data may come instead, so no white space is
    /// consumed.
    fn is_next(&mut self, keyword: &str) -> ReadResult<bool> {
        let ahead = self.stream.peek(256)?.trim_ascii_start();
        Ok(ahead
            .get(..keyword.len())
            .is_some_and(|word| word.eq_ignore_ascii_case(keyword.as_bytes())))
    }

    fn skip_cells(&mut self, line: &KeywordLine) -> ReadResult<()> {
        if !self.is_next("OFFSETS")? {
            return self.data().skip("int", line.count(2)?);
        }
        for count in [line.count(1)?, line.count(2)?] {
            let type_name = self.keyword_line()?.lower(1)?;
            self.data().skip(&type_name, count)?;
        }
        Ok(())
    }

    fn attribute(&mut self, keyword: &str, line: &KeywordLine) -> ReadResult<()> {
        let (type_name, components) = match keyword {
            "scalars" => (line.lower(2)?, if line.0.len() > 3 { line.count(3)? } else { 1 }),
            "color_scalars" => (self.colour_type().into(), line.count(2)?),
            "texture_coordinates" => (line.lower(3)?, line.count(2)?),
            "vectors" | "normals" => (line.lower(2)?, 3),
            "tensors" => (line.lower(2)?, 9),
            "tensors6" => (line.lower(2)?, 6),
            "global_ids" | "pedigree_ids" | "edge_flags" => (line.lower(2)?, 1),
            _ => bail!(
                "{} is no keyword of VTK; is the count before it right?",
                excerpt(line.word(0)?)
            ),
        };
        if keyword == "scalars" && self.is_next("LOOKUP_TABLE")? {
            self.keyword_line()?;
        }
        let (AttributeOwner::Points(tuples) | AttributeOwner::Cells(tuples)) = self.owner else {
            bail!("an attribute comes before POINT_DATA or CELL_DATA");
        };
        let mut values = self.array(&type_name, tuples, components)?;
        if keyword == "color_scalars" && !self.binary {
            // Text files have colours from 0 to 1, where binary files and VTK itself have bytes.
            let bytes = to_f64s(&values)?.into_iter().map(|share| (share * 255.0).round() as u8);
            values = group_into_vectors(Arc::new(bytes.collect::<UInt8Array>()), components)?;
        }
        self.keep(line.word(1)?, values)
    }

    fn field_array(&mut self) -> ReadResult<()> {
        let line = self.keyword_line()?;
        if line.word(0)? == b"NULL_ARRAY" {
            return Ok(());
        }
        let (type_name, tuples, components) = (line.lower(3)?, line.count(2)?, line.count(1)?);
        let values = if tuples == 1 && is_time_name(&line.lower(0)?) {
            self.components = components;
            self.data().read(&type_name, tuples, components)?
        } else {
            self.array(&type_name, tuples, components)?
        };
        self.keep(line.word(0)?, values)
    }

    /// Keeps an array of the points as a column, and an array of the dataset if it is the time.
    fn keep(&mut self, name: &[u8], values: ArrayRef) -> ReadResult<()> {
        let name = decode::text(&unescape(name), self.input).into_owned();
        match self.owner {
            AttributeOwner::Points(_) => self.frame.columns.push(FrameColumn::new(name, values)),
            AttributeOwner::Dataset => {
                self.frame.time = self.frame.time.or(dataset_time(&name, &values))
            }
            AttributeOwner::Cells(_) => self.input.note("leaving out the data of the cells"),
        }
        check_columns(self.frame.columns.len())
    }

    /// The values of an array; none if only the time is read.
    fn array(&mut self, type_name: &str, tuples: u64, components: u64) -> ReadResult<ArrayRef> {
        self.components = components;
        if self.only_time {
            self.data().skip(type_name, tuples.saturating_mul(components))?;
            return Ok(new_empty_array(&DataType::Null));
        }
        self.data().read(type_name, tuples, components)
    }

    fn data(&mut self) -> LegacyArrayReader<'_> {
        let Self { input, progress, binary, .. } = *self;
        LegacyArrayReader { stream: &mut self.stream, input, progress, binary }
    }
}
