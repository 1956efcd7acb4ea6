//! `bluerank generate`

use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, Float64Array, RecordBatch};
use arrow_schema::Schema;
use clap::value_parser;

use super::output_file::OutputFile;
use super::terminal::print;
use crate::formats::TIME_COLUMN_KEY;
use crate::formats::write::OutputFormat;
use crate::generate::{self, SyntheticSet};
use crate::model::{Points, Result, column};

const TIME_COLUMN: &str = "time";
const BATCH_ROWS: usize = 1 << 16;

/// Write a test set to a file
#[derive(clap::Args)]
pub(super) struct GenerateArgs {
    /// Which set
    kind: SyntheticSet,

    /// The file: .parquet, .arrow, .csv, .npy, .ply or .vtp
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,

    /// Points per step
    #[arg(long, value_name = "N", default_value_t = 100_000, value_parser = value_parser!(u32).range(1..=1_000_000_000))]
    points: u32,

    /// Time steps; with several, the file has a column `time`
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..))]
    steps: u32,

    /// The same seed gives the same points
    #[arg(long, value_name = "N", default_value_t)]
    seed: u64,
}

pub(super) fn run(args: GenerateArgs) -> Result<()> {
    let path = &args.output;
    let has_time_column = args.steps > 1;
    let output = OutputFile::new(path)?;
    let GenerateArgs { kind, steps, seed, .. } = args;
    let batches = move |points: u32| {
        let steps = generate::steps(kind, points as usize, steps as usize, seed);
        steps.flat_map(move |step| {
            let starts = (0..step.len()).step_by(BATCH_ROWS);
            starts.map(move |start| batch(&step, start, has_time_column))
        })
    };
    let schema = batches(1).next().expect("there is a step with a point")?.schema();
    let rows = u64::from(args.points) * u64::from(args.steps);
    output.write(schema, rows, &|columns| {
        let columns = columns.to_vec();
        Ok(Box::new(batches(args.points).map(move |batch| Ok(batch?.project(&columns)?))))
    })?;
    if has_time_column && !matches!(output.format, OutputFormat::Parquet | OutputFormat::Arrow) {
        tracing::info!("rank it with --time {TIME_COLUMN}");
    }
    let steps = if has_time_column { format!("{} steps of ", args.steps) } else { String::new() };
    print(&format!("wrote {steps}{} points to {}", args.points, path.display()))
}

/// The rows of a step from `start`, up to [`BATCH_ROWS`] of them.
fn batch(step: &Points, start: usize, has_time_column: bool) -> Result<RecordBatch> {
    let rows = BATCH_ROWS.min(step.len() - start);
    let position: ArrayRef = Arc::new(step.position().slice(start, rows));
    let mut columns = vec![(column::POSITION, position)];
    columns.extend(step.fields().iter().map(|(f, v)| (f.name().as_str(), v.slice(start, rows))));
    let mut metadata = arrow_schema::Metadata::default();
    if let Some(time) = step.time.filter(|_| has_time_column) {
        columns.push((TIME_COLUMN, Arc::new(Float64Array::from_value(time, rows))));
        metadata.insert(TIME_COLUMN_KEY, TIME_COLUMN);
    }
    let batch = RecordBatch::try_from_iter(columns)?;
    let schema = Schema::new_with_metadata(batch.schema().fields().clone(), metadata);
    Ok(batch.with_schema(Arc::new(schema))?)
}
