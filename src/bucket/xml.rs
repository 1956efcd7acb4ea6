//! Finds elements in the XML of S3's responses.

use std::ops::Range;

use quick_xml::events::Event;

pub(super) struct XmlElement<'a> {
    /// The element's bytes in the document, with its tags.
    pub range: Range<usize>,
    /// What stands between the tags, still escaped.
    pub content: &'a str,
}

/// The text of the first element with one of these names. It is empty if there is no such element.
pub(super) fn first_text(xml: &str, names: &[&str]) -> String {
    let raw = elements(xml, names).next().map_or("", |element| element.content);
    // The parser refuses the reference to a zero byte, which a key may hold all the same.
    let raw = raw.replace("&#x0;", "\0").replace("&#0;", "\0");
    quick_xml::escape::unescape(&raw).map_or_else(|_| raw.clone(), Into::into)
}

/// The elements with one of these names, up to the end of the document or its first syntax error.
pub(super) fn elements<'a>(xml: &'a str, names: &[&str]) -> impl Iterator<Item = XmlElement<'a>> {
    // The reader's positions would not count a byte-order mark.
    let bom_length = xml.len() - xml.trim_start_matches('\u{feff}').len();
    let mut reader = quick_xml::Reader::from_str(&xml[bom_length..]);
    let offset_of = move |position: u64| bom_length + position as usize;
    std::iter::from_fn(move || {
        loop {
            let start = offset_of(reader.buffer_position());
            match reader.read_event().ok()? {
                Event::Start(tag) if names.contains(&tag.name().as_ref()) => {
                    let content = reader.read_to_end(tag.name()).ok()?;
                    let content = xml.get(offset_of(content.start)..offset_of(content.end))?;
                    let end = offset_of(reader.buffer_position());
                    return Some(XmlElement { range: start..end, content });
                }
                Event::Eof => return None,
                _ => {}
            }
        }
    })
}
