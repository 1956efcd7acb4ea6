//! Writes rows in the formats that other tools open.

mod common;
mod csv;
mod fixed_width;
mod npy;
mod parquet;
mod ply;
mod vtp;

use std::io::{BufWriter, Write};
use std::path::Path;
use std::str::FromStr;

use arrow_schema::{Schema, SchemaRef};

use self::common::{all_columns, write_error};
use crate::model::{Error, Result};

pub(crate) use self::common::{BatchSource, check_answer_size};

/// The formats that are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum OutputFormat {
    /// The IPC file format.
    Arrow,
    Parquet,
    Csv,
    Npy,
    Ply,
    Vtp,
}

impl OutputFormat {
    pub const ALL: [Self; 6] =
        [Self::Arrow, Self::Parquet, Self::Csv, Self::Npy, Self::Ply, Self::Vtp];

    /// The format that a file's ending stands for.
    pub fn from_path(path: &Path) -> Result<Self> {
        path.extension().unwrap_or_default().to_string_lossy().parse().map_err(|_| {
            let endings = Self::ALL.map(Self::extension).join(", .");
            Error::Invalid(format!("{}: the file must end in one of .{endings}", path.display()))
        })
    }

    /// The format's name, which is also the ending of its files.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Arrow => "arrow",
            Self::Parquet => "parquet",
            Self::Csv => "csv",
            Self::Npy => "npy",
            Self::Ply => "ply",
            Self::Vtp => "vtp",
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Arrow => "application/vnd.apache.arrow.file",
            Self::Parquet => "application/vnd.apache.parquet",
            Self::Csv => "text/csv; charset=utf-8",
            Self::Npy | Self::Ply | Self::Vtp => "application/octet-stream",
        }
    }
}

impl FromStr for OutputFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found =
            Self::ALL.into_iter().find(|format| name.eq_ignore_ascii_case(format.extension()));
        found.ok_or_else(|| {
            let known = Self::ALL.map(Self::extension).join(", ");
            Error::Invalid(format!("there is no format {name:?}; the formats are: {known}"))
        })
    }
}

/// Writes `rows` rows, in memory that does not grow with their number. NumPy, PLY and VTK state
/// types and sizes up front, so they go through the batches more than once; the others ignore
/// `rows`.
pub(crate) fn write(
    format: OutputFormat,
    schema: SchemaRef,
    rows: u64,
    batches: BatchSource,
    out: &mut (dyn Write + Send),
) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, out);
    match format {
        OutputFormat::Arrow => write_arrow(&schema, batches, &mut out),
        OutputFormat::Parquet => parquet::write(&schema, batches, &mut out),
        OutputFormat::Csv => csv::write(&schema, batches, &mut out),
        OutputFormat::Npy => npy::write(&schema, rows, batches, &mut out),
        OutputFormat::Ply => ply::write(&schema, rows, batches, &mut out),
        OutputFormat::Vtp => vtp::write(&schema, rows, batches, &mut out),
    }?;
    out.flush().map_err(write_error)
}

fn write_arrow(schema: &Schema, batches: BatchSource, out: impl Write) -> Result<()> {
    let mut writer = arrow_ipc::writer::FileWriter::try_new(out, schema)?;
    for batch in batches(&all_columns(schema))? {
        writer.write(&batch?)?;
    }
    Ok(writer.finish()?)
}
