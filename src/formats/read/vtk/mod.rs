//! VTK's formats: legacy, XML, and the files that list other files.

mod collection;
mod conventions;
mod legacy;
mod legacy_data;
mod xml;
mod xml_payload;
mod xml_tags;

pub(crate) use self::collection::listed_files;
pub(super) use self::collection::{CollectionReader, read_xml};
pub(super) use self::conventions::{POINTS, no_points_error};
pub(super) use self::legacy::read as read_legacy;
