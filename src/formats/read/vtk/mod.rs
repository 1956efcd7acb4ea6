//! VTK's formats: legacy, XML, and the files that list other files.

mod collection;
mod conventions;
mod legacy;
mod legacy_data;
mod list;
mod listed;
mod xml;
mod xml_payload;
mod xml_tags;

pub(super) use self::collection::CollectionReader;
pub(super) use self::conventions::{POINTS, no_points_error, without_ghosts};
pub(super) use self::legacy::{outline as outline_legacy, read as read_legacy};
pub(crate) use self::list::listed_files;
pub(super) use self::listed::{outline_xml, read_xml};
