//! `bluerank evaluate`

use std::path::PathBuf;

use super::StoreFlag;
use super::output_file::OutputFile;
use super::progress_bar::with_progress_bar;
use super::terminal::{print, print_json, table};
use crate::model::{NameList, Result};
use crate::pipeline::{self, EvaluationReport, EvaluationRequest};

#[derive(clap::Args)]
pub(super) struct EvaluateArgs {
    /// The dataset
    name: String,

    /// The step, from 0
    #[arg(long, value_name = "N", default_value_t = 0)]
    step: usize,

    /// A prefix's length; give it again for more [default: 1000, 10000, ...]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    count: Vec<usize>,

    /// The kernel's radius [default: at each place, it holds the nearest 1/256 of the points]
    #[arg(long, value_name = "R")]
    radius: Option<f64>,

    /// The fields whose error counts [default: those of the step's error curve]
    #[arg(long, value_name = "A,B")]
    error_fields: Option<NameList>,

    /// Write the error at each stored point: .arrow, .parquet, .csv, .npy, .ply or .vtp
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    store: StoreFlag,
}

pub(super) fn run(args: EvaluateArgs) -> Result<()> {
    let output = args.output.as_deref().map(OutputFile::new).transpose()?;
    let store = args.store.open()?;
    let question = EvaluationRequest {
        name: args.name.parse()?,
        step: args.step,
        counts: args.count,
        radius: args.radius,
        fields: args.error_fields,
        with_map: output.is_some(),
    };
    let result =
        with_progress_bar("measuring", |progress| pipeline::evaluate(&store, &question, progress))?;
    if result.partial {
        tracing::warn!(
            "the store holds only {} of the source's {} points. Errors are measured against that \
             part, so they are too low for long prefixes; the step's error_curve was measured \
             against the source",
            result.points,
            result.source_points
        );
    }
    if let (Some(output), Some(map)) = (output, &result.map) {
        output.write(map.schema(), map.num_rows() as u64, &|columns| {
            Ok(Box::new([Ok(map.project(columns)?)].into_iter()))
        })?;
        tracing::info!(
            "wrote the errors at {} points to {}",
            map.num_rows(),
            output.path.display()
        );
    }
    if args.json { print_json(&result) } else { print(&describe(&result)) }
}

fn describe(result: &EvaluationReport) -> String {
    let rows = result.prefixes.iter().map(|prefix| {
        let worst = prefix.fields.iter().max_by(|a, b| a.1.total_cmp(b.1));
        [
            prefix.count.to_string(),
            format!("{:.3e}", prefix.error),
            format!("{:.3e}", prefix.random),
            if prefix.random > 1e-12 {
                format!("{:.2}", prefix.error / prefix.random)
            } else {
                "-".into()
            },
            worst.map(|(name, _)| name.clone()).unwrap_or_default(),
        ]
    });
    let against = match result.partial {
        true => format!("the stored part, {} of {} points", result.points, result.source_points),
        false => format!("all {} points", result.points),
    };
    let table = table(["count", "error", "random", "ratio", "worst field"], rows);
    format!("{}, step {}: mean local error against {against}\n\n{table}", result.name, result.step)
}
