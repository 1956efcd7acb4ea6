//! Formats that are known but not read, so that a message can name them and a way out.

use super::common::frame::PointFrame;
use super::common::position_names::{ColumnOutline, guess_position};
use super::table;
use crate::formats::io::error::{ReadError, ReadResult};
use crate::formats::io::file_names::ending;
use crate::formats::io::input::InputFile;
use crate::formats::io::read_limits::ReadLimits;
use crate::formats::io::stream::InputStream;
use crate::model::Progress;

/// A format's name with its article, and what to do with such a file.
type Unread = (&'static str, &'static str);

const VIA_LAZ: &str = "convert it to LAZ or PLY, as with PDAL or CloudCompare";
const VIA_XYZ: &str = "convert it to XYZ or H5MD, as with MDAnalysis";
const VIA_PLY: &str = "convert it to PLY, as with MeshLab";
const VIA_ARRAYS: &str = "save its arrays as HDF5 or .npz, as with pynbody or yt";
const VIA_CSV: &str = "save the sheet as CSV";
const VIA_GEOPARQUET: &str = "convert it to GeoParquet or CSV, as with ogr2ogr";
const UNPACK: &str = "unpack it first";

const PTX: Unread = ("a PTX scan", VIA_LAZ);
const OBJ: Unread = ("an OBJ mesh", VIA_PLY);
const PCD: Unread = ("a PCD file", "convert it to PLY, as with pcl_pcd2ply");
const STL: Unread = ("an STL mesh", VIA_PLY);
const OFFICE: Unread = ("an Excel workbook or another Office file", VIA_CSV);

fn refusal((name, way_out): Unread) -> ReadError {
    ReadError::Unsupported(format!("this is {name}, which is not read; {way_out}"))
}

/// The error for a file whose first bytes show a binary format that is not read.
pub(super) fn binary_format(head: &[u8], ending: &str) -> Option<ReadError> {
    let has = |at: usize, mark: &[u8]| head.get(at..).is_some_and(|rest| rest.starts_with(mark));
    let is_word =
        |at: usize, word: u32| has(at, &word.to_le_bytes()) || has(at, &word.to_be_bytes());
    let is_binary = head.contains(&0);
    let format = match head {
        [b'P', b'K', 3, 4, ..] => zip_content(head, ending)?,
        _ if has(0, b"SIMPLE  =") => {
            ("a FITS file", "save its table as Parquet or HDF5, as with Astropy")
        }
        _ if !is_binary => return None,
        _ if has(0, b"ASTM-E57") => ("an E57 scan", VIA_LAZ),
        [b'C', b'D', b'F', 1 | 2 | 5, ..] => (
            "a classic NetCDF file",
            "convert it to NetCDF-4, which is HDF5, as with nccopy -k nc4",
        ),
        _ if has(4, b"CORD") || has(8, b"CORD") => ("a DCD trajectory", VIA_XYZ),
        [0, 0, 7, 0xcb | 0xe7, ..] => ("an XTC trajectory", VIA_XYZ),
        [0, 0, 7, 0xc9, ..] => ("a TRR trajectory", VIA_XYZ),
        _ if has(0, &[0xdf, 0x65].repeat(4)) => ("a GSD file of HOOMD", VIA_XYZ),
        _ if is_word(0, 8) && has(4, b"HEAD") || is_word(0, 256) && is_word(260, 256) => {
            ("a binary Gadget snapshot", "write it as HDF5, with SnapFormat 3")
        }
        _ if is_tipsy(head) => ("a Tipsy snapshot", VIA_ARRAYS),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => OFFICE,
        [0, 0, 0x27, 0x0a, ..] => ("a shapefile", VIA_GEOPARQUET),
        _ if has(0, b"SQLite format 3") => {
            ("a GeoPackage or another SQLite database", VIA_GEOPARQUET)
        }
        _ if has(0, b"fgb\x03") => ("a FlatGeobuf file", VIA_GEOPARQUET),
        _ if has(0, b"\x0e\x03\x13\x01") => ("an HDF4 file", "convert it to HDF5, as with h4toh5"),
        _ if has(0, b"MATLAB 5.0") => ("a MATLAB file", "save it with -v7.3, which is HDF5"),
        _ if has(0, b"root\0") => ("a ROOT file", "save its tree as Parquet, as with Uproot"),
        _ if has(0, b"FEA1") => ("a Feather 1 file", "save it as Feather 2"),
        _ if has(0, b"glTF") => ("a glTF model", VIA_PLY),
        _ if has(0, b"II*\0") || has(0, b"MM\0*") => {
            ("a TIFF image", "convert a raster to XYZ, as with gdal_translate")
        }
        _ if has(257, b"ustar") => ("a tar archive", UNPACK),
        _ if has(0, b"7z\xbc\xaf") || has(0, b"Rar!") => ("a 7z or RAR archive", UNPACK),
        _ if has(9, b"DUMPATOM") || has(8, b"DUMPATOM") || has(8, b"DUMPCUSTOM") => {
            ("a binary LAMMPS dump", "convert it to text with LAMMPS's binary2txt")
        }
        _ if ending == "stl" => STL,
        _ if is_pcd(head) => PCD,
        _ => return None,
    };
    Some(refusal(format))
}

/// What a ZIP archive is, unless it may be NumPy's.
fn zip_content(head: &[u8], ending: &str) -> Option<Unread> {
    let has = |word: &str| memchr::memmem::find(head, word.as_bytes()).is_some();
    match ending {
        _ if has(".npy") => None,
        "xlsx" | "xlsm" | "xlsb" | "ods" => Some(("a spreadsheet (xlsx or ods)", VIA_CSV)),
        _ if has("[Content_Types].xml") => Some(OFFICE),
        "zip" | "kmz" => Some(("a ZIP archive", UNPACK)),
        _ => None,
    }
}

/// Tipsy has no signature. After the time come the number of particles, the number of dimensions,
/// and the numbers of particles of three kinds.
fn is_tipsy(head: &[u8]) -> bool {
    let Some(words) = head.get(8..28) else { return false };
    [u32::from_le_bytes, u32::from_be_bytes].into_iter().any(|read| {
        let words: Vec<u64> = words.as_chunks().0.iter().map(|&word| read(word).into()).collect();
        words[1] == 3 && words[0] > 0 && words[0] == words[2..].iter().sum::<u64>()
    })
}

fn is_pcd(head: &[u8]) -> bool {
    let starts =
        |word: &[u8]| head.split(|&byte| byte == b'\n').take(16).any(|line| line.starts_with(word));
    starts(b"FIELDS ") && starts(b"SIZE ") && starts(b"TYPE ")
}

/// Refuses a text in a format that is not read. Some such files are a table below their header, and
/// those pass.
pub(super) fn check_text(input: &InputFile) -> ReadResult<()> {
    let mut stream = InputStream::open(input)?;
    let head = stream.peek(1 << 15)?;
    let text = String::from_utf8_lossy(head);
    let lines: Vec<&str> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let Some(format) = text_format(&text, &lines, &ending(&input.path)) else { return Ok(()) };
    // The rows of PTX are in the scanner's frame, and OBJ has rows of numbers that are no points.
    let is_other_row = |line: &&str| line.starts_with("f ") || line.starts_with("vn ");
    let would_mislead = format == PTX || format == OBJ && lines.iter().any(is_other_row);
    let first_rows = || {
        table::open(input)?.next_piece(ReadLimits::FOR_INSPECTION.for_probe(), &Progress::default())
    };
    let is_usable =
        |frame: PointFrame| input.settings().position.is_some() || may_have_position(&frame);
    if would_mislead || !first_rows().ok().flatten().is_some_and(is_usable) {
        return Err(refusal(format));
    }
    Ok(())
}

fn may_have_position(table: &PointFrame) -> bool {
    let columns = &table.columns;
    let names: Vec<_> = columns
        .iter()
        .map(|column| ColumnOutline { name: &column.name, is_vector: false })
        .collect();
    let starts_with_numbers =
        columns.iter().take(3).all(|column| column.values.data_type().is_numeric());
    !matches!(guess_position(&names), Ok(None))
        || table.unnamed && columns.len() > 1 && starts_with_numbers
}

/// The format that a text's start or its file's ending shows.
fn text_format(text: &str, lines: &[&str], ending: &str) -> Option<Unread> {
    let starts = |word: &str| lines.iter().any(|line| line.starts_with(word));
    let has = |word: &str| text.contains(word);
    let first = lines.first().copied().unwrap_or_default();
    Some(match ending {
        _ if is_pcd(text.as_bytes()) => PCD,
        _ if is_ptx(lines) => PTX,
        _ if first.starts_with("solid") && starts("facet normal") => STL,
        _ if first.starts_with('{') && has("\"coordinates\"") => ("a GeoJSON file", VIA_GEOPARQUET),
        _ if first.starts_with('<') && has("<Xdmf") => {
            ("an XDMF file", "rank the HDF5 file that it points into")
        }
        _ if first.starts_with('<') && (has("<kml") || has("<gpx")) => {
            ("a KML or GPX file", VIA_GEOPARQUET)
        }
        _ if ending == "cif" || first.starts_with("data_") && starts("_atom_site") => {
            ("a CIF structure", VIA_XYZ)
        }
        _ if has("atom types") && has("xlo xhi") => {
            ("a LAMMPS data file", "write a dump of it, with write_dump")
        }
        _ if ending == "pdb" || starts("ATOM  ") || starts("HETATM") => {
            ("a PDB structure", VIA_XYZ)
        }
        _ if first == "$MeshFormat" => ("a Gmsh mesh", "convert it to VTK, as with meshio"),
        "gro" => ("a GRO file of GROMACS", VIA_XYZ),
        "mol2" | "sdf" => ("a MOL2 or SDF molecule", VIA_XYZ),
        "off" => ("an OFF mesh", VIA_PLY),
        "dxf" => ("a DXF drawing", VIA_GEOPARQUET),
        "json" | "jsonl" | "ndjson" => ("JSON", "save it as CSV or Parquet"),
        _ if ending == "obj" || starts("v ") && starts("f ") => OBJ,
        _ => return None,
    })
}

/// PTX starts with the two sides of its grid, the scanner's place and axes, and a matrix of 4 by 4.
fn is_ptx(lines: &[&str]) -> bool {
    let widths = lines.iter().take(10).map(|line| line.split_whitespace().count());
    widths.eq([1, 1, 3, 3, 3, 3, 4, 4, 4, 4])
}
