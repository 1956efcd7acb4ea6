//! Walks through a VTK XML file. The XML parser sees only the tags: the arrays between them are
//! read straight from the stream, and appended data is no XML at all.

use std::collections::HashMap;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::formats::io::error::{ReadResult, bail};
use crate::formats::io::input::InputFile;
use crate::formats::io::stream::InputStream;
use crate::formats::read::common::text;

/// An opening tag with its attributes.
pub(super) struct XmlTag {
    pub name: String,
    attributes: HashMap<String, String>,
    /// Whether the tag closes itself, as in `<Piece/>`.
    pub is_empty: bool,
}

impl XmlTag {
    fn of(start: &BytesStart, is_empty: bool) -> ReadResult<Self> {
        let mut attributes = HashMap::new();
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.map_err(|error| error.to_string())?;
            // Older versions of VTK do not escape the names of arrays.
            let value = attribute.normalized_value(XmlVersion::Implicit1_0);
            let value = value.unwrap_or(attribute.value.clone()).into_owned();
            attributes.insert(attribute.key.0.to_owned(), value);
        }
        Ok(Self { name: start.name().0.to_owned(), attributes, is_empty })
    }

    /// An attribute's value; empty if the tag lacks the attribute.
    pub fn get(&self, name: &str) -> &str {
        self.attributes.get(name).map_or("", |value| value.trim())
    }

    pub fn count(&self, name: &str) -> ReadResult<u64> {
        text::count(self.get(name).as_bytes()).map_err(|error| error.at(name))
    }
}

/// The opening tags of a file, one after another.
pub(super) struct XmlTags {
    reader: Reader<InputStream>,
    buffer: Vec<u8>,
    /// The elements around the last tag.
    open: Vec<String>,
    /// The last tag, if it opened an element.
    opened: Option<String>,
}

impl XmlTags {
    pub fn open(input: &InputFile) -> ReadResult<Self> {
        let reader = Reader::from_reader(InputStream::open(input)?);
        Ok(Self { reader, buffer: Vec::new(), open: Vec::new(), opened: None })
    }

    pub fn stream(&mut self) -> &mut InputStream {
        self.reader.get_mut()
    }

    pub fn parent(&self) -> &str {
        self.open.last().map_or("", String::as_str)
    }

    /// The next opening tag, or `None` after the outermost element.
    pub fn next(&mut self) -> ReadResult<Option<XmlTag>> {
        self.open.extend(self.opened.take());
        loop {
            self.skip_text()?;
            match read_event(&mut self.reader, &mut self.buffer)? {
                Event::Start(start) => {
                    let tag = XmlTag::of(&start, false)?;
                    self.opened = Some(tag.name.clone());
                    return Ok(Some(tag));
                }
                Event::Empty(start) => return XmlTag::of(&start, true).map(Some),
                Event::End(_) if self.open.len() <= 1 => return Ok(None),
                Event::End(_) => {
                    self.open.pop();
                }
                Event::Eof => {
                    bail!(CutOff: "the file ends inside <{}>; it is cut off", self.parent())
                }
                _ => {}
            }
        }
    }

    fn skip_text(&mut self) -> ReadResult<()> {
        let stream = self.stream();
        loop {
            let ahead = stream.peek(4096)?;
            let text = &ahead[..memchr::memchr(b'<', ahead).unwrap_or(ahead.len())];
            let length = text.len();
            let lines = memchr::memchr_iter(b'\n', text).count();
            stream.advance(length, lines as u64);
            if length < 4096 {
                return Ok(());
            }
        }
    }

    /// Moves to the data of the array that was just opened, past any elements before it.
    pub fn skip_to_data(&mut self) -> ReadResult<()> {
        let mut depth = 0;
        loop {
            match depth {
                0 => self.stream().skip_space()?,
                _ => self.skip_text()?,
            }
            if depth == 0 && !matches!(self.stream().peek(2)?, [b'<', next] if *next != b'/') {
                return Ok(());
            }
            match read_event(&mut self.reader, &mut self.buffer)? {
                Event::Start(_) => depth += 1,
                Event::End(_) => depth -= 1,
                Event::Eof => bail!(CutOff: "the file ends inside an array; it is cut off"),
                _ => {}
            }
        }
    }
}

fn read_event<'a>(
    reader: &mut Reader<InputStream>,
    buffer: &'a mut Vec<u8>,
) -> ReadResult<Event<'a>> {
    buffer.clear();
    match reader.read_event_into(buffer) {
        Err(quick_xml::Error::Syntax(_)) if reader.get_mut().peek(1)?.is_empty() => {
            bail!(CutOff: "the file ends inside a tag; it is cut off")
        }
        event => Ok(event?),
    }
}
