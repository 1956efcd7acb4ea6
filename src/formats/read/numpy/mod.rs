//! NumPy: one array in a `.npy`, or several in a `.npz`.

mod entry;
mod header;

use std::io::{self, Cursor};
use std::ops::Range;

use zip::{CompressionMethod, ZipArchive};

use self::entry::{ArchiveEntry, OpenEntryLimit};
use self::header::NpyHeader;
use super::common::arrays::{NamedArrays, StoredArray};
use super::common::element::{RecordMember, RecordSplitter};
use super::common::frame::{FrameColumn, PointFrame};
use super::common::outline::{FileEnd, FileOutline, FrameOutline};
use super::common::reader::FrameReader;
use crate::formats::io::error::{ReadError, ReadResult, bail, catch_decoder_panic};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::MemoryQuota;
use crate::formats::io::limits::{DecodeBudget, check_columns, element_count};
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::model::{Progress, column};

pub(crate) use self::header::MAGIC;

pub(super) struct NumPyReader {
    arrays: NamedArrays,
    /// Whether the file is one plain table, whose columns have only numbers for names.
    unnamed: bool,
    steps_done: usize,
    quota: MemoryQuota,
    open_entries: OpenEntryLimit,
}

impl NumPyReader {
    pub fn open_array(input: &InputFile) -> ReadResult<Self> {
        let mut stream = InputStream::open(input)?;
        let header = NpyHeader::read(&mut stream).map_err(|error| stream.locate(error))?;
        Self::of_single_array(NpyArray::new(column::POSITION.into(), header, stream, input))
    }

    pub fn open_archive(input: &InputFile) -> ReadResult<Self> {
        let open_entries = OpenEntryLimit::default();
        let mut arrays = catch_decoder_panic(|| archive_arrays(input, &open_entries))?;
        if arrays.len() == 1 {
            return Ok(Self { open_entries, ..Self::of_single_array(arrays.remove(0))? });
        }
        let arrays = arrays.into_iter().map(|array| Box::new(array) as _).collect();
        let arrays = NamedArrays::new(arrays, None, input)?;
        Ok(Self {
            arrays,
            unnamed: false,
            steps_done: 0,
            open_entries,
            quota: input.context.quota.clone(),
        })
    }

    /// A file's only array is the position, or else a table whose columns have numbers for names.
    fn of_single_array(mut array: NpyArray) -> ReadResult<Self> {
        let input = array.input.clone();
        let is_plain = array.members().is_empty();
        let unnamed = is_plain && matches!(array.shape(), [0 | 1 | (4..), (4..)] | [_, _, (4..)]);
        if unnamed {
            array.last_axis_as_members()?;
        }
        let own_position = (is_plain && !unnamed).then(|| array.name.clone());
        let arrays = NamedArrays::new(
            vec![Box::new(array)],
            own_position.as_deref().or(unnamed.then_some("0")),
            &input,
        )?;
        Ok(Self {
            arrays,
            unnamed,
            steps_done: 0,
            open_entries: OpenEntryLimit::default(),
            quota: input.context.quota.clone(),
        })
    }
}

impl FrameReader for NumPyReader {
    fn outline(&mut self, _: &[FrameOutline]) -> ReadResult<FileOutline> {
        let times = (0..self.arrays.step_count()).map(|step| self.arrays.time(step));
        Ok(FileOutline::of_times(times, FileEnd::Unchecked))
    }

    /// The arrays may be compressed, so the steps before `index` are read and dropped.
    fn seek(&mut self, index: usize, _: &FrameOutline) -> ReadResult<()> {
        while self.steps_done < index.min(self.arrays.step_count()) {
            self.quota.reset(ReadLimits::FOR_SKIPPING);
            self.next_piece(ReadLimits::FOR_SKIPPING, &Progress::default())?;
        }
        Ok(())
    }

    fn next_piece(
        &mut self,
        limits: ReadLimits,
        progress: &Progress,
    ) -> ReadResult<Option<PointFrame>> {
        if self.steps_done == self.arrays.step_count() {
            return Ok(None);
        }
        self.open_entries.set(limits);
        let mut frame = self.arrays.next_piece(self.steps_done, limits, progress)?;
        self.steps_done += usize::from(!frame.continues);
        if self.unnamed {
            frame.columns.splice(0..0, frame.position.take());
        }
        Ok(Some(PointFrame { unnamed: self.unnamed, ..frame }))
    }

    fn frame_count(&self) -> Option<usize> {
        Some(self.arrays.step_count())
    }
}

/// The arrays of a `.npz`. Each gets a stream of its own, so that all can go from step to step
/// together.
fn archive_arrays(input: &InputFile, limit: &OpenEntryLimit) -> ReadResult<Vec<NpyArray>> {
    let mut zip = ZipArchive::new(input.bytes.clone()).map_err(|error| {
        ReadError::CutOff(format!("the zip archive is cut off or damaged ({error})"))
    })?;
    check_columns(zip.len())?;
    let mut arrays = Vec::new();
    for index in 0..zip.len() {
        let entry = zip.by_index_raw(index)?;
        let Some(name) = entry.name()?.strip_suffix(".npy").map(String::from) else { continue };
        let start = entry.data_start().ok_or("an entry of the archive has no data")?;
        let stored = input.bytes.slice(start, entry.compressed_size())?;
        let is_deflated = match entry.compression() {
            CompressionMethod::Stored => false,
            CompressionMethod::Deflated => true,
            other => bail!("{name:?} is compressed with {other}, which is not read"),
        };
        let (number, crc, limit) = (index as u64, entry.crc32(), limit.clone());
        let entry = ArchiveEntry { number, stored, is_deflated, crc, limit };
        let mut stream = entry.open();
        match NpyHeader::read(&mut stream) {
            Ok(header) => {
                let mut array = NpyArray::new(name, header, stream, input);
                array.entry = Some(entry);
                array.close_if_due();
                arrays.push(array);
            }
            Err(ReadError::Unsupported(cause)) => {
                input.warn(&format!("leaving out {name:?}: {cause}"))
            }
            Err(error) => return Err(error.at(format_args!("the array {name:?}"))),
        }
    }
    if arrays.is_empty() {
        bail!("the zip archive holds no NumPy arrays; unpack it, or save the table as CSV");
    }
    Ok(arrays)
}

fn closed_stream() -> InputStream {
    InputStream::new(Box::new(io::empty()), None)
}

/// One array, with a stream at its next unread element.
struct NpyArray {
    name: String,
    header: NpyHeader,
    stream: InputStream,
    input: InputFile,
    /// Where the stream comes from, if that is an archive.
    entry: Option<ArchiveEntry>,
    /// While the stream is closed to save memory: the offset that it had reached.
    closed_at: Option<u64>,
}

impl NpyArray {
    fn new(name: String, header: NpyHeader, stream: InputStream, input: &InputFile) -> Self {
        Self { name, header, stream, input: input.clone(), entry: None, closed_at: None }
    }

    fn close_if_due(&mut self) {
        if self.entry.as_ref().is_some_and(|entry| !entry.may_stay_open()) {
            self.closed_at = Some(self.stream.offset());
            self.stream = closed_stream();
        }
    }

    fn reopen(&mut self) -> ReadResult<()> {
        let (Some(entry), Some(offset)) = (&self.entry, self.closed_at.take()) else {
            return Ok(());
        };
        self.stream = entry.open();
        self.stream.skip(offset)
    }

    /// Treats the last axis as the members of a record, named by their indices.
    fn last_axis_as_members(&mut self) -> ReadResult<()> {
        self.make_row_major()?;
        let header = &mut self.header;
        let count = header.shape.pop().unwrap_or(1) as usize;
        check_columns(count)?;
        let member = |index: usize| RecordMember {
            name: index.to_string(),
            offset: index * header.item_size,
            ..header.members[0].clone()
        };
        header.members = (0..count).map(member).collect();
        header.item_size *= count;
        Ok(())
    }

    /// Reorders an array in Fortran's order. Such an array has its steps interleaved, so the whole
    /// array is held in memory.
    fn make_row_major(&mut self) -> ReadResult<()> {
        self.reopen()?;
        let NpyHeader { shape, item_size, fortran_order, .. } = &mut self.header;
        if !std::mem::take(fortran_order) || shape.len() < 2 {
            return Ok(());
        }
        let length = self.input.budget().reserve(element_count(shape), *item_size)?;
        let stored = self.stream.read_bytes(length as u64)?;
        self.stream.finish()?;
        let mut ordered = Vec::with_capacity(length);
        for index in 0..element_count(shape) {
            let unravel = |(rest, at), &length| (rest / length, at * length + rest % length);
            let (_, at) = shape.iter().rev().fold((index, 0), unravel);
            ordered.extend_from_slice(&stored[at as usize * *item_size..][..*item_size]);
        }
        self.stream = InputStream::new(Box::new(Cursor::new(ordered)), Some(length as u64));
        self.entry = None;
        Ok(())
    }
}

impl StoredArray for NpyArray {
    fn name(&self) -> &str {
        &self.name
    }

    fn shape(&self) -> &[u64] {
        &self.header.shape
    }

    fn members(&self) -> &[RecordMember] {
        match &self.header.members[..] {
            [plain] if plain.name.is_empty() => &[],
            members => members,
        }
    }

    fn read(&mut self, index: Option<u64>, budget: &DecodeBudget) -> ReadResult<Vec<FrameColumn>> {
        let rows = self.shape().first().copied().unwrap_or(1);
        self.read_rows(index.map_or(0..rows, |index| index..index + 1), budget)
    }

    fn element_size_if_divisible(&self) -> Option<usize> {
        (!self.header.fortran_order || self.shape().len() < 2).then_some(self.header.item_size)
    }

    fn read_rows(
        &mut self,
        rows: Range<u64>,
        budget: &DecodeBudget,
    ) -> ReadResult<Vec<FrameColumn>> {
        self.make_row_major()?;
        let NpyHeader { shape, members, item_size, .. } = &self.header;
        let count = (rows.end - rows.start)
            .saturating_mul(element_count(shape.get(1..).unwrap_or_default()));
        let stream = &mut self.stream;
        stream
            .require_bytes(count.saturating_mul(*item_size as u64))
            .map_err(|f| stream.locate(f))?;
        budget.reserve(count, *item_size)?;
        let mut records = RecordSplitter::new(members, *item_size, count as usize)?;
        let read = stream.read_blocks(count, *item_size, |block| {
            records.extend(block);
            Ok(())
        });
        read.map_err(|error| stream.locate(error))?;
        if shape.first().is_none_or(|&all| rows.end == all) {
            if stream.has_more()? {
                self.input.warn_of_trailing_data("the first array; save several with numpy.savez");
            }
            stream.finish()?;
            // The reader lives on while the step is ranked, which needs the memory.
            self.stream = closed_stream();
            self.entry = None;
        }
        let mut columns = records.finish(&self.input)?;
        if self.members().is_empty() {
            columns[0].name.clone_from(&self.name);
        }
        self.close_if_due();
        Ok(columns)
    }
}
