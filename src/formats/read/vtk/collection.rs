//! Files that list other files: over time (`.pvd`, `.series`), or as the pieces of one dataset
//! (`.pvtu`, `.pvtp`, `.vtm`).

use std::io::Read;
use std::path::PathBuf;

use serde::Deserialize;

use super::xml;
use super::xml_tags::XmlTags;
use crate::formats::io::error::{ReadError, ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::MAX_LINE_BYTES;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::frame::PointFrame;
use crate::formats::read::common::reader::{FrameReader, choose_groups};
use crate::formats::read::common::text::number;
use crate::model::Progress;

/// A series lists blocks, which list parallel files, which list pieces. Deeper nesting is taken for
/// a cycle.
const MAX_NESTING: usize = 3;

/// Opens the reader of a listed file, or returns `None` for a VTK XML file or another list, which
/// this module reads itself to count the nesting. The caller supplies the function because only
/// the caller knows all formats.
pub(crate) type OpenListed = fn(&InputFile) -> ReadResult<Option<Box<dyn FrameReader>>>;

/// One entry of a list.
#[derive(Deserialize)]
struct ListedFile {
    #[serde(rename = "name")]
    file: String,
    time: Option<f64>,
    #[serde(skip)]
    group: String,
}

/// Reads a list of files. The entries that have the same time make one step.
pub(crate) struct CollectionReader {
    input: InputFile,
    open_listed: OpenListed,
    groups: Vec<String>,
    steps: Vec<Vec<ListedFile>>,
    steps_done: usize,
}

impl CollectionReader {
    pub fn open(input: &InputFile, open_listed: OpenListed) -> ReadResult<Self> {
        let mut entries = entries(input)?;
        let mut groups: Vec<String> = entries.iter().map(|entry| entry.group.clone()).collect();
        groups.retain(|group| !group.is_empty());
        groups.sort();
        groups.dedup();
        if input.settings().group.is_some() {
            let chosen = choose_groups(&groups, input)?;
            entries.retain(|entry| chosen.iter().any(|&index| groups[index] == entry.group));
        }
        entries.sort_by(|a, b| a.time.unwrap_or(0.0).total_cmp(&b.time.unwrap_or(0.0)));
        let mut steps: Vec<Vec<ListedFile>> = Vec::new();
        for entry in entries {
            match steps.last_mut() {
                Some(step) if step[0].time == entry.time => step.push(entry),
                _ => steps.push(vec![entry]),
            }
        }
        Ok(Self { input: input.clone(), open_listed, groups, steps, steps_done: 0 })
    }
}

impl FrameReader for CollectionReader {
    fn next_piece(&mut self, _: ReadLimits, progress: &Progress) -> ReadResult<Option<PointFrame>> {
        let Some(step) = self.steps.get(self.steps_done) else { return Ok(None) };
        self.steps_done += 1;
        let nested = NestedRead { open_listed: self.open_listed, progress, depth: 0 };
        let frame = read_and_join(&self.input, step, nested)?;
        Ok(Some(PointFrame { time: step[0].time.or(frame.time), ..frame }))
    }

    fn frame_count(&self) -> Option<usize> {
        Some(self.steps.len())
    }

    fn groups(&self) -> Vec<String> {
        self.groups.clone()
    }
}

/// The files that a file lists directly.
pub(crate) fn listed_files(input: &InputFile) -> ReadResult<Vec<PathBuf>> {
    Ok(entries(input)?.iter().map(|entry| input.sibling_path(&entry.file)).collect())
}

/// What is passed down while one list leads to another.
#[derive(Clone, Copy)]
struct NestedRead<'a> {
    open_listed: OpenListed,
    progress: &'a Progress,
    /// How many lists lie above the current file.
    depth: usize,
}

/// Reads a VTK XML file: its own points, or those of the files that it lists.
pub(crate) fn read_xml(
    input: &InputFile,
    open_listed: OpenListed,
    progress: &Progress,
) -> ReadResult<PointFrame> {
    read_nested_xml(input, NestedRead { open_listed, progress, depth: 0 })
}

fn read_nested_xml(input: &InputFile, nested: NestedRead) -> ReadResult<PointFrame> {
    match xml::read(input, nested.progress)? {
        Some(frame) => Ok(frame),
        None => read_and_join(input, &entries(input)?, nested),
    }
}

/// Reads the files of one step, and joins their rows.
fn read_and_join(
    input: &InputFile,
    entries: &[ListedFile],
    nested: NestedRead,
) -> ReadResult<PointFrame> {
    if nested.depth > MAX_NESTING {
        bail!("the files list one another in a circle");
    }
    let mut seen = std::collections::HashSet::new();
    let mut pieces = Vec::new();
    for entry in entries {
        let piece = input.context.open(&input.sibling_path(&entry.file))?;
        // A restarted run lists a step again.
        if seen.insert(piece.path.canonicalize()?) {
            let frame = read_listed_file(&piece, nested);
            pieces.push(frame.map_err(|error| ReadError::PassThrough(error.in_file(&piece.path)))?);
        }
    }
    if pieces.is_empty() {
        bail!("it lists no files");
    }
    PointFrame::join(pieces)
}

fn read_listed_file(piece: &InputFile, nested: NestedRead) -> ReadResult<PointFrame> {
    let NestedRead { open_listed, progress, depth } = nested;
    let frame = match open_listed(piece)? {
        None => read_nested_xml(piece, NestedRead { depth: depth + 1, ..nested })?,
        Some(mut reader) => {
            let first = reader.next_frame(progress)?.ok_or("the file holds no steps")?;
            if reader.next_frame(progress)?.is_some() {
                bail!("it is listed as one step, but holds several");
            }
            first
        }
    };
    frame.check()?;
    Ok(frame)
}

fn entries(input: &InputFile) -> ReadResult<Vec<ListedFile>> {
    let mut stream = InputStream::open(input)?;
    stream.skip_space()?;
    if stream.peek(1)? == b"{" {
        return parse_series(stream);
    }
    let mut tags = XmlTags::open(input)?;
    parse_xml_list(&mut tags).map_err(|error| tags.stream().locate(error))
}

/// The entries of ParaView's `.series`, which is JSON. An entry without a time gets its index.
fn parse_series(stream: InputStream) -> ReadResult<Vec<ListedFile>> {
    #[derive(Deserialize)]
    struct SeriesJson {
        files: Vec<ListedFile>,
    }
    let mut text = Vec::new();
    stream.take(MAX_LINE_BYTES as u64).read_to_end(&mut text)?;
    // Several writers leave a comma after the last file, and ParaView takes it.
    if let Some(close) = memchr::memrchr(b']', &text)
        && text[..close].trim_ascii_end().ends_with(b",")
    {
        text.remove(text[..close].trim_ascii_end().len() - 1);
    }
    let mut files = serde_json::from_slice::<SeriesJson>(&text)?.files;
    for (index, entry) in files.iter_mut().enumerate() {
        entry.time.get_or_insert(index as f64);
    }
    Ok(files)
}

fn parse_xml_list(tags: &mut XmlTags) -> ReadResult<Vec<ListedFile>> {
    let mut entries = Vec::new();
    while let Some(tag) = tags.next()? {
        let first = |names: &[&str]| names.iter().map(|name| tag.get(name)).find(|v| !v.is_empty());
        let Some(file) = first(&["file", "Source"]) else { continue };
        let time = first(&["timestep"]).map(|time| {
            let value = number::<f64>(time.as_bytes()).filter(|value| value.is_finite());
            value.ok_or_else(|| format!("the timestep {} is not a number", excerpt(time)))
        });
        let group = first(&["name", "group", "part"]).unwrap_or_default().into();
        entries.push(ListedFile { file: file.into(), time: time.transpose()?, group });
    }
    Ok(entries)
}
