//! Tells a file's format from its content, and opens the format's reader.
//!
//! To add a format, implement `FrameReader` in a module beside the others, and give the format a
//! variant of [`InputFormat`], a signature, a name and a reader in this file.

mod arrow;
pub(super) mod common;
mod hdf5;
mod lammps;
mod las;
mod numpy;
mod parquet;
mod ply;
mod table;
mod unread;
mod vtk;
mod xyz;

use memchr::memmem;
use serde::{Deserialize, Serialize};

use self::common::reader::{FrameReader, single_frame_reader};
use crate::formats::io::decode;
use crate::formats::io::error::{ReadError, ReadResult, bail};
use crate::formats::io::file_names::ending;
use crate::formats::io::input::InputFile;

pub(super) use self::numpy::MAGIC as NPY_MAGIC;
pub(super) use self::vtk::listed_files;

/// The formats that are read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum InputFormat {
    Parquet,
    Arrow,
    Npy,
    Npz,
    Las,
    Hdf5,
    Ply,
    VtkLegacy,
    VtkXml,
    /// A file of VTK or ParaView that lists other files.
    VtkList,
    Lammps,
    Xyz,
    Table,
}

/// The endings of formats that start with a signature. A file with such an ending but no signature
/// is damaged, and is not tried as a table.
const ENDINGS_WITH_SIGNATURE: [&str; 20] = [
    "parquet",
    "arrow",
    "arrows",
    "feather",
    "npy",
    "npz",
    "las",
    "laz",
    "h5",
    "hdf5",
    "vtkhdf",
    "ply",
    "vtk",
    "vtp",
    "vtu",
    "pvtp",
    "pvtu",
    "pvd",
    "series",
    "lammpstrj",
];

impl InputFormat {
    /// Tells the format from the first 64 KiB of the content, and only in doubt from the ending.
    pub fn detect(input: &InputFile) -> ReadResult<Self> {
        let mut content = decode::content(&input.bytes)?;
        let head = decode::read_head(&mut content.source, 1 << 16)?;
        let binary = Self::detect_binary(&head, input);
        if matches!(binary, None | Some(Self::Npz))
            && let Some(refusal) = unread::binary_format(&head, &ending(&input.path))
        {
            return Err(refusal);
        }
        let format = match binary {
            Some(format) => format,
            None => Self::detect_text(head.trim_ascii_start(), &ending(&input.path))?,
        };
        let needs_seeking =
            matches!(format, Self::Parquet | Self::Arrow | Self::Npz | Self::Las | Self::Hdf5);
        if let Some(compression) = content.compression.filter(|_| needs_seeking) {
            bail!("this is {} inside {compression}; decompress it first", format.name());
        }
        Ok(format)
    }

    fn detect_binary(head: &[u8], input: &InputFile) -> Option<Self> {
        Some(match head {
            [b'P', b'A', b'R', b'1', ..=0x1f, ..] => Self::Parquet,
            [0xff, 0xff, 0xff, 0xff, ..] => Self::Arrow,
            [b'P', b'K', 3, 4, ..] => Self::Npz,
            [b'L', b'A', b'S', b'F', ..] => Self::Las,
            _ if head.starts_with(arrow::FILE_MAGIC) => Self::Arrow,
            _ if head.starts_with(numpy::MAGIC) => Self::Npy,
            _ if head.starts_with(hdf5::MAGIC) || hdf5::has_signature(&input.bytes) => Self::Hdf5,
            _ => return None,
        })
    }

    fn detect_text(head: &[u8], ending: &str) -> ReadResult<Self> {
        let first_line = head.split(|&byte| byte == b'\n').next().unwrap_or_default();
        let first_line = first_line.trim_ascii().to_ascii_lowercase();
        let find = |word: &str| memmem::find(head, word.as_bytes());
        Ok(match head {
            [] => bail!(CutOff: "the file is empty"),
            _ if first_line == b"ply" => Self::Ply,
            [b'#', ..] if first_line[1..].trim_ascii().starts_with(b"vtk datafile") => {
                Self::VtkLegacy
            }
            [b'<', ..] if find("<VTKFile").is_some() => {
                let list_tags =
                    ["<Collection", "<PUnstr", "<PPoly", "<PStruct", "<vtkMulti", "<vtkPartit"];
                let first_piece = find("<Piece").unwrap_or(usize::MAX);
                let is_list = list_tags.into_iter().filter_map(find).any(|at| at < first_piece);
                if is_list { Self::VtkList } else { Self::VtkXml }
            }
            [b'{', ..] if ending == "series" || find("\"file-series-version\"").is_some() => {
                Self::VtkList
            }
            _ if lammps::is_item(head) => Self::Lammps,
            _ if ENDINGS_WITH_SIGNATURE.contains(&ending) => {
                let cause = format!(
                    "byte 0: it does not start as a .{ending} file does; it is damaged, or in another format"
                );
                // A writer may not have got to the end of the signature, or may write it last.
                let is_unwritten = head.len() < 8 || head.iter().take(8).all(|&byte| byte == 0);
                return Err(if is_unwritten { ReadError::CutOff(cause) } else { cause.into() });
            }
            _ if xyz::is_xyz(head) => Self::Xyz,
            // ParaView writes small integers to CSV as raw bytes, so a zero alone proves nothing.
            _ if first_line.contains(&0) || head.windows(4).any(|bytes| bytes == [0; 4]) => {
                bail!(
                    "this binary format is not known; Parquet, Arrow, NumPy, LAS, LAZ, HDF5, VTK, \
                     PLY, LAMMPS dumps, XYZ and text tables are read"
                )
            }
            _ => Self::Table,
        })
    }

    /// The format's name in messages and in the output of `inspect`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Parquet => "Parquet",
            Self::Arrow => "Arrow",
            Self::Npy => "NumPy",
            Self::Npz => "NumPy archive",
            Self::Las => "LAS",
            Self::Hdf5 => "HDF5",
            Self::Ply => "PLY",
            Self::VtkLegacy => "legacy VTK",
            Self::VtkXml => "VTK XML",
            Self::VtkList => "VTK collection",
            Self::Lammps => "LAMMPS dump",
            Self::Xyz => "XYZ",
            Self::Table => "table",
        }
    }

    /// Opens the reader of a file that the user named, and refuses `--group` for a format without
    /// groups.
    pub fn open(self, input: &InputFile) -> ReadResult<Box<dyn FrameReader>> {
        if input.settings().group.is_some() && !matches!(self, Self::Hdf5 | Self::VtkList) {
            let cause = format!("this is {}, which has no groups; leave out --group", self.name());
            return Err(ReadError::BadSetting(cause));
        }
        self.open_reader(input)
    }

    fn open_reader(self, input: &InputFile) -> ReadResult<Box<dyn FrameReader>> {
        Ok(match self {
            Self::Parquet => Box::new(parquet::ParquetReader::open(input)?),
            Self::Arrow => Box::new(arrow::ArrowReader::open(input)?),
            Self::Npy => Box::new(numpy::NumPyReader::open_array(input)?),
            Self::Npz => Box::new(numpy::NumPyReader::open_archive(input)?),
            Self::Las => Box::new(las::LasReader::open(input)?),
            Self::Hdf5 => hdf5::open(input)?,
            Self::Ply => Box::new(ply::PlyReader::new(input)?),
            Self::VtkLegacy => single_frame_reader(input, vtk::read_legacy, vtk::outline_legacy),
            Self::VtkXml => single_frame_reader(
                input,
                |input, progress| vtk::read_xml(input, open_listed, progress),
                |input| vtk::outline_xml(input, open_listed),
            ),
            Self::VtkList => Box::new(vtk::CollectionReader::open(input, open_listed)?),
            Self::Lammps => Box::new(lammps::LammpsReader::open(input)?),
            Self::Xyz => Box::new(xyz::XyzReader::open(input)?),
            Self::Table => unread::check_text(input).and_then(|()| table::open(input))?,
        })
    }
}

/// The [`vtk::OpenListed`] of this crate: a VTK collection may list files of any format.
fn open_listed(input: &InputFile) -> ReadResult<Option<Box<dyn FrameReader>>> {
    match InputFormat::detect(input)? {
        InputFormat::VtkXml | InputFormat::VtkList => Ok(None),
        format => format.open_reader(input).map(Some),
    }
}
