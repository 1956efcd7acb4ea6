//! The entries of a file that lists other files: over time (`.pvd`, `.series`), or as the pieces of
//! one dataset (`.pvtu`, `.pvtp`, `.vtm`).

use std::io::Read;
use std::path::PathBuf;

use serde::Deserialize;

use super::xml_tags::XmlTags;
use crate::formats::io::error::{ReadError, ReadResult, bail, excerpt};
use crate::formats::io::input::InputFile;
use crate::formats::io::limits::MAX_LINE_BYTES;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::text::number;

/// One entry of a list.
#[derive(Clone, Deserialize)]
pub(super) struct ListedFile {
    #[serde(rename = "name")]
    pub file: String,
    pub time: Option<f64>,
    #[serde(skip)]
    pub group: String,
}

pub(super) struct FileList {
    pub entries: Vec<ListedFile>,
    /// What shows that a list over time ends early. Its whole entries still count.
    pub cut_off: Option<String>,
}

impl FileList {
    pub fn read(input: &InputFile) -> ReadResult<Self> {
        let mut stream = InputStream::open(input)?;
        stream.skip_space()?;
        if stream.peek(1)? == b"{" {
            return parse_series(stream);
        }
        let mut tags = XmlTags::open(input)?;
        let mut entries = Vec::new();
        match parse_xml_list(&mut tags, &mut entries).map_err(|error| tags.stream().locate(error)) {
            Ok(()) => Ok(Self { entries, cut_off: None }),
            Err(ReadError::CutOff(cause))
                if entries.last().is_some_and(|last| last.time.is_some()) =>
            {
                Ok(Self { entries, cut_off: Some(cause) })
            }
            Err(error) => Err(error),
        }
    }

    /// The entries of a list that must be whole.
    pub fn into_whole(self) -> ReadResult<Vec<ListedFile>> {
        self.cut_off.map_or(Ok(self.entries), |cause| Err(ReadError::CutOff(cause)))
    }
}

/// The files that a file lists directly.
pub(crate) fn listed_files(input: &InputFile) -> ReadResult<Vec<PathBuf>> {
    let entries = FileList::read(input)?.entries;
    Ok(entries.iter().map(|entry| input.sibling_path(&entry.file)).collect())
}

/// The entries of ParaView's `.series`, which is JSON. An entry without a time gets its index.
fn parse_series(stream: InputStream) -> ReadResult<FileList> {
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
    let (series, cut_off) = match serde_json::from_slice::<SeriesJson>(&text) {
        Err(error) if error.is_eof() && text.len() < MAX_LINE_BYTES => {
            let cause = format!("line {}: the list is cut off", error.line());
            text.truncate(memchr::memrchr(b'}', &text).map_or(0, |close| close + 1));
            text.extend(b"]}");
            let Ok(series) = serde_json::from_slice(&text) else { bail!(CutOff: "{cause}") };
            (series, Some(cause))
        }
        series => (series?, None),
    };
    let mut entries = series.files;
    for (index, entry) in entries.iter_mut().enumerate() {
        entry.time.get_or_insert(index as f64);
    }
    Ok(FileList { entries, cut_off })
}

fn parse_xml_list(tags: &mut XmlTags, entries: &mut Vec<ListedFile>) -> ReadResult<()> {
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
    Ok(())
}
