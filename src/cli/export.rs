//! `bluerank export`

use std::fs::File;
use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use arrow_ipc::reader::StreamReader;

use super::StoreFlag;
use super::output_file::OutputFile;
use super::progress_bar::with_progress_bar;
use super::server_flags::ServerFlags;
use super::terminal::print;
use crate::client::{AnswerNotes, ServerClient};
use crate::expression::Expression;
use crate::model::{Bbox, Error, NameList, Result, column};
use crate::query::{Query, QuerySteps, RowReader, Selection};
use crate::store::Store;

#[derive(clap::Args)]
pub(super) struct ExportArgs {
    /// The dataset
    name: String,

    /// The file to write: .arrow, .parquet, .csv, .npy, .ply or .vtp
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// The step, from 0
    #[arg(long, value_name = "N", default_value_t = 0)]
    step: usize,

    /// Write every step, with _step and _trajectory, for pathlines
    #[arg(long, conflicts_with = "step")]
    trajectories: bool,

    /// The length of the prefix [default: all]
    #[arg(long, value_name = "N")]
    count: Option<u64>,

    /// In place of --count: the shortest prefix whose error is at most this
    #[arg(long, value_name = "E", conflicts_with = "count")]
    max_error: Option<f64>,

    /// The columns beside position and _index; also _rank and _weight [default: all stored]
    #[arg(long, value_name = "A,B")]
    fields: Option<NameList>,

    /// Only the prefix's points in this box: all minima, then all maxima
    #[arg(long, value_name = "MIN..,MAX..", allow_hyphen_values = true)]
    bbox: Option<Bbox>,

    /// Only the prefix's points for which this is true, such as "classification = 2 AND z < 430"
    #[arg(long = "where", value_name = "EXPR", allow_hyphen_values = true)]
    r#where: Option<String>,

    /// At most this many rows of a step
    #[arg(long, value_name = "N")]
    limit: Option<u64>,

    #[command(flatten)]
    store: StoreFlag,

    #[command(flatten)]
    server: ServerFlags,
}

pub(super) fn run(args: ExportArgs) -> Result<()> {
    let output = OutputFile::new(&args.output)?;
    let query = args.query()?;
    let ExportSummary { rows, notes } = match args.server.client()? {
        Some(client) => export_from_server(&client, &query, &output)?,
        None => export_from_store(&args.store.open()?, query, &output)?,
    };
    if notes.skipped_steps > 0 {
        let skipped = notes.skipped_steps;
        tracing::warn!("leaving out {skipped} of the steps, ranked without --trajectories");
    }
    if !notes.reached {
        tracing::warn!("no stored prefix has so small an error, so all points were written");
    }
    print(&format!("wrote {rows} rows to {}", args.output.display()))
}

impl ExportArgs {
    fn query(&self) -> Result<Query> {
        let steps = if self.trajectories { QuerySteps::ALL } else { QuerySteps::One(self.step) };
        let with_index =
            |list: &NameList| NameList([&list.0[..], &[column::INDEX.into()]].concat());
        Ok(Query {
            to: self.count,
            max_error: self.max_error,
            fields: self.fields.as_ref().map(with_index),
            bbox: self.bbox.clone(),
            r#where: self.r#where.as_deref().map(Expression::parse),
            limit: self.limit,
            ..Query::new(self.name.parse()?, steps)
        })
    }
}

struct ExportSummary {
    rows: u64,
    notes: AnswerNotes,
}

fn export_from_store(store: &Store, query: Query, output: &OutputFile) -> Result<ExportSummary> {
    let selection = Arc::new(Selection::new(store, query)?);
    let rows = RowReader::count_rows(&selection)?;
    output.write(selection.schema.clone(), rows, &|columns| {
        let rows = RowReader::for_file(selection.clone(), columns)?;
        Ok(Box::new(rows.releasing_pages()))
    })?;
    let reached = selection.prefix().reached != Some(false);
    Ok(ExportSummary {
        rows,
        notes: AnswerNotes { reached, skipped_steps: selection.skipped_steps },
    })
}

/// Downloads the stream into a temporary file first, because some formats read their rows more than
/// once.
fn export_from_server(
    client: &ServerClient,
    query: &Query,
    output: &OutputFile,
) -> Result<ExportSummary> {
    let stream = output.temporary_file()?;
    let open = |columns: Option<&[usize]>| {
        let file = File::open(stream.path()).map_err(Error::io("read", stream.path()))?;
        Result::<_>::Ok(StreamReader::try_new_buffered(file, columns.map(Vec::from))?)
    };
    let (rows, notes) = with_progress_bar("reading", |progress| {
        progress.begin_step(0, Some(1));
        let notes = client.download(query, |piece| {
            progress.check()?;
            stream.as_file().write_all(piece).map_err(Error::io("write", output.path))
        })?;
        let counts =
            open(Some(&[0]))?.map(|batch| progress.check().and(Ok(batch?.num_rows() as u64)));
        Ok((counts.sum::<Result<u64>>()?, notes))
    })?;
    output.write(open(None)?.schema(), rows, &|columns| {
        Ok(Box::new(open(Some(columns))?.map(|batch| Ok(batch?))))
    })?;
    Ok(ExportSummary { rows, notes })
}
