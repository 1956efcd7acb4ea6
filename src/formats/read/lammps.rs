//! LAMMPS text dumps, of the styles `atom` and `custom`.

use std::ops::Range;
use std::sync::Arc;

use arrow_array::Float64Array;

use super::common::element::group_into_vectors;
use super::common::frame::{FrameColumn, PointFrame};
use super::common::outline::{FileOutline, FrameOutline};
use super::common::position::{coordinates, take_columns};
use super::common::reader::FrameReader;
use super::common::text::frames::{CountedFrames, outline_frames};
use super::common::text::{self, ColumnBuilder, number, peek_words, read_counted_rows, words};
use crate::formats::io::decode;
use crate::formats::io::error::{ReadError, ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::{ReadLimits, next_piece_rows};
use crate::formats::io::stream::{InputStream, StreamPosition};
use crate::model::{PeriodicBox, Progress, column, find_name, to_f64s};

pub(super) struct LammpsReader {
    input: InputFile,
    stream: InputStream,
    /// A dump states its units before its first step only.
    units: Option<LammpsUnits>,
    /// The header of a step that comes in pieces, and the rows of its next piece.
    unfinished_step: Option<(DumpHeader, Range<u64>)>,
}

#[derive(Clone, Copy)]
struct LammpsUnits {
    length: &'static str,
    time: &'static str,
}

/// The items before a step's atoms.
#[derive(Default)]
struct DumpHeader {
    timestep: Option<f64>,
    time: Option<f64>,
    atoms: Option<u64>,
    cell: Option<PeriodicBox>,
    names: Vec<String>,
    /// The words of the first row.
    first_row: Vec<Vec<u8>>,
}

/// Whether a line starts with `ITEM:`, as every section of a dump does.
pub(super) fn is_item(line: &[u8]) -> bool {
    line.get(..5).is_some_and(|start| start.eq_ignore_ascii_case(b"ITEM:"))
}

impl LammpsReader {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        Ok(Self {
            input: input.clone(),
            stream: InputStream::open_up_to_cut(input)?,
            units: None,
            unfinished_step: None,
        })
    }

    fn value_line(&mut self) -> ReadResult<&[u8]> {
        let cut_off = || ReadError::CutOff("the file ends inside a step; it is cut off".into());
        self.stream.non_empty_line()?.ok_or_else(cut_off)
    }

    fn number(&mut self) -> ReadResult<Option<f64>> {
        Ok(text::parse_numbers(self.value_line()?)?.first().copied())
    }

    fn header(&mut self) -> ReadResult<DumpHeader> {
        let mut header = DumpHeader::default();
        loop {
            let line = self.value_line()?.to_vec();
            if !is_item(&line) {
                bail!(
                    "{} stands where an ITEM should; is the number of atoms right?",
                    excerpt(line)
                );
            }
            let item = String::from_utf8_lossy(&line[5..]).to_lowercase();
            match item.split_whitespace().collect::<Vec<_>>()[..] {
                ["timestep"] => header.timestep = self.number()?,
                ["time"] => header.time = self.number()?,
                ["units"] => self.units = units_of_style(self.value_line()?),
                ["number", "of", "atoms"] => header.atoms = Some(text::count(self.value_line()?)?),
                ["number", "of", what] => bail!("this is a dump of {what}, not of atoms"),
                ["box", "bounds", ref flags @ ..] => header.cell = Some(self.read_box(flags)?),
                ["atoms", ..] => {
                    let names = words(&line[5..]).skip(1);
                    header.names =
                        names.map(|name| decode::text(name, &self.input).into()).collect();
                    return Ok(header);
                }
                _ => {
                    while peek_words(&mut self.stream)?.first().is_some_and(|word| !is_item(word)) {
                        self.stream.line()?;
                    }
                }
            }
        }
    }

    /// Reads the three lines of `ITEM: BOX BOUNDS`. `flags` are the words that follow on the item's
    /// line.
    fn read_box(&mut self, flags: &[&str]) -> ReadResult<PeriodicBox> {
        let width = if flags.contains(&"abc") { 4 } else { 2 + usize::from(flags.contains(&"xy")) };
        let mut rows = [[0.0; 4]; 3];
        for row in &mut rows {
            let found = text::parse_numbers(self.value_line()?)?;
            if found.len() < width || found.len() > 4 {
                bail!("a line of the box has {} numbers, and needs {width}", found.len());
            }
            row[..found.len()].copy_from_slice(&found);
        }
        let bounds = flags.iter().filter(|flag| flag.chars().all(|c| "pfsm".contains(c)));
        let mut periodic: Vec<bool> = bounds.map(|&flag| flag == "pp").collect();
        periodic.resize(3, true);
        if width == 4 {
            let (origin, vectors) = rows.iter().map(|row| (row[3], row[..3].to_vec())).unzip();
            return Ok(PeriodicBox { origin, vectors, periodic });
        }
        // The file has the bounds around the sheared cell, not the cell's own.
        let [[x0, x1, xy, _], [y0, y1, xz, _], [z0, z1, yz, _]] = rows;
        let (x0, x1) = (x0 - xy.min(0.0) - xz.min(0.0), x1 - xy.max(0.0) - xz.max(0.0));
        let (y0, y1) = (y0 - yz.min(0.0), y1 - yz.max(0.0));
        let vectors = vec![vec![x1 - x0, 0.0, 0.0], vec![xy, y1 - y0, 0.0], vec![xz, yz, z1 - z0]];
        Ok(PeriodicBox { origin: vec![x0, y0, z0], vectors, periodic })
    }

    /// Reads a step's header, and returns it with the rows of the first piece.
    fn begin_step(&mut self, limits: ReadLimits) -> ReadResult<(DumpHeader, Range<u64>)> {
        let mut header = self.header()?;
        let count = header.atoms.ok_or("ITEM: NUMBER OF ATOMS is missing")?;
        if header.names.is_empty() {
            header.names = ["id", "type", "xs", "ys", "zs"].map(String::from).into();
        }
        if count > 0 {
            header.first_row = peek_words(&mut self.stream)?;
        }
        // A column of text takes more than the 8 bytes of a number.
        let bytes = count.saturating_mul(8 * header.names.len() as u64 + 16);
        Ok((header, 0..limits.rows_per_piece(count, bytes)))
    }

    fn read_atoms(
        &mut self,
        header: &DumpHeader,
        rows: Range<u64>,
        progress: &Progress,
    ) -> ReadResult<Vec<FrameColumn>> {
        let DumpHeader { names, first_row, .. } = header;
        let count = header.atoms.unwrap_or(0);
        let begin = |(index, name): (usize, &String)| match first_row.get(index) {
            _ if matches!(name.as_str(), "element" | "typelabel") => ColumnBuilder::text(),
            Some(label) if name == "type" && number::<f64>(label).is_none() => {
                ColumnBuilder::text()
            }
            _ if is_integer_column(&name.to_lowercase()) => ColumnBuilder::numbers(),
            // A velocity that is 0 throughout the first step is a float all the same.
            _ => ColumnBuilder::doubles(),
        };
        let mut columns: Vec<ColumnBuilder> = names.iter().enumerate().map(begin).collect();
        read_counted_rows(&mut self.stream, rows, count, &mut columns, &self.input, progress)?;
        let finish = |(name, column): (&String, ColumnBuilder)| {
            Ok(FrameColumn::new(name, column.finish(&self.input)?))
        };
        names.iter().zip(columns).map(finish).collect()
    }
}

impl CountedFrames for LammpsReader {
    fn stream(&mut self) -> &mut InputStream {
        &mut self.stream
    }

    fn go_to(&mut self, start: StreamPosition, length: u64) -> ReadResult<()> {
        if self.stream.offset() == 0 && start.offset > 0 {
            // Only the first header states the units.
            self.header()?;
        }
        self.unfinished_step = None;
        self.stream.seek(&self.input, start, length)
    }

    fn outline_header(&mut self, frame: &mut FrameOutline) -> ReadResult<u64> {
        let header = self.header()?;
        frame.time = header.time.or(header.timestep);
        frame.iteration = header.timestep;
        Ok(header.atoms.ok_or("ITEM: NUMBER OF ATOMS is missing")?)
    }

    fn is_header_line(line: &[u8]) -> bool {
        is_item(line)
    }
}

impl FrameReader for LammpsReader {
    fn outline(&mut self, known: &[FrameOutline]) -> ReadResult<FileOutline> {
        outline_frames(self, known)
    }

    fn seek(&mut self, _: usize, frame: &FrameOutline) -> ReadResult<()> {
        self.seek_frame(frame)
    }

    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        let (header, rows) = match self.unfinished_step.take() {
            Some(unfinished_step) => unfinished_step,
            None if peek_words(&mut self.stream)?.is_empty() => {
                return self.stream.check_not_cut().map(|()| None);
            }
            None => self.begin_step(limits).map_err(|error| self.stream.locate(error))?,
        };
        let mut frame = PointFrame::of(self.read_atoms(&header, rows.clone(), progress)?);
        if self.input.settings().position.is_none() {
            frame.position = take_position(&mut frame.columns, header.cell.as_ref())?;
        }
        frame.time = header.time.or(header.timestep);
        frame.metadata.position_unit = self.units.map(|units| units.length.into());
        frame.metadata.time_unit = header.time.and(self.units).map(|units| units.time.into());
        frame.metadata.periodic_box =
            header.cell.clone().filter(|cell| cell.periodic.contains(&true));
        self.unfinished_step =
            next_piece_rows(rows, header.atoms.unwrap_or(0)).map(|next| (header, next));
        frame.continues = self.unfinished_step.is_some();
        Ok(Some(frame))
    }
}

/// Whether LAMMPS writes integers in a column of this name.
fn is_integer_column(name: &str) -> bool {
    matches!(name, "id" | "mol" | "type" | "proc" | "procp1" | "ix" | "iy" | "iz")
        || name.starts_with("i_")
        || name.starts_with("i2_")
}

/// Takes the wrapped, unwrapped or scaled coordinates out of the columns, in that preference.
fn take_position(
    columns: &mut Vec<FrameColumn>,
    cell: Option<&PeriodicBox>,
) -> ReadResult<Option<FrameColumn>> {
    let names: Vec<String> = columns.iter().map(|column| column.name.clone()).collect();
    let axes = |style: &'static str| {
        let find = |axis| find_name(names.iter().map(String::as_str), &format!("{axis}{style}"));
        (style, ['x', 'y', 'z'].into_iter().map_while(find).collect::<Vec<_>>())
    };
    let styles = ["su", "s", "u", ""].map(axes).into_iter().filter(|(_, axes)| axes.len() >= 2);
    let Some((style, axes)) = styles.max_by_key(|(_, axes)| axes.len()) else { return Ok(None) };
    let mut values = coordinates(&take_columns(columns, &axes))?;
    if style.starts_with('s') {
        let cell = cell.ok_or("the coordinates are scaled, but ITEM: BOX BOUNDS is missing")?;
        let mut points = to_f64s(&values)?;
        for point in points.chunks_exact_mut(axes.len()) {
            let along = |axis: usize| {
                point.iter().zip(&cell.vectors).map(|(s, edge)| s * edge[axis]).sum::<f64>()
            };
            let placed: [f64; 3] = std::array::from_fn(|axis| cell.origin[axis] + along(axis));
            point.copy_from_slice(&placed[..axes.len()]);
        }
        values = group_into_vectors(Arc::new(Float64Array::from(points)), axes.len() as u64)?;
    }
    Ok(Some(FrameColumn::new(column::POSITION, values)))
}

/// The units of a style of the `units` command; `None` for reduced units.
fn units_of_style(style: &[u8]) -> Option<LammpsUnits> {
    let (length, time) = match &style.to_ascii_lowercase()[..] {
        b"real" => ("Å", "fs"),
        b"metal" => ("Å", "ps"),
        b"si" => ("m", "s"),
        b"cgs" => ("cm", "s"),
        b"electron" => ("bohr", "fs"),
        b"micro" => ("µm", "µs"),
        b"nano" => ("nm", "ns"),
        _ => return None,
    };
    Some(LammpsUnits { length, time })
}
