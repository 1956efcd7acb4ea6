//! `bluerank inspect`

use std::path::{Path, PathBuf};

use super::terminal::{print, print_json};
use crate::bucket::{self, CopyScope, LocalCopies};
use crate::formats::{self, Inspection};
use crate::model::{FieldInfo, NameList, Progress, Result, Settings};

/// Show what a file holds, and how it would be read
#[derive(clap::Args)]
pub(super) struct InspectArgs {
    /// A file, or an s3:// or https:// URL; of a folder or glob, the first is shown
    file: PathBuf,

    /// The coordinates: columns by name or by number from 0, or one array [default: guessed]
    #[arg(long, value_name = "A,B[,C]")]
    position: Option<NameList>,

    /// Cut one table into steps by this column
    #[arg(long, value_name = "FIELD")]
    time: Option<String>,

    /// Read only this particle type or group
    #[arg(long, value_name = "NAME")]
    group: Option<String>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: InspectArgs) -> Result<()> {
    let InspectArgs { file, position, time, group, json } = args;
    let settings = Settings { position, time, group, ..Settings::default() };
    let inspect = if bucket::is_url(&file) { inspect_objects } else { formats::inspect };
    let inspection = inspect(&file, &settings)?;
    if json { print_json(&inspection) } else { print(&describe(&inspection)) }
}

/// Inspects a local copy of the first object that a URL matches.
fn inspect_objects(url: &Path, settings: &Settings) -> Result<Inspection> {
    let folder = std::env::temp_dir();
    let copies =
        LocalCopies::fetch(&[url.into()], CopyScope::First, None, &folder, &Progress::default())?;
    let first = copies.paths.first().map_or(copies.folder(), PathBuf::as_path);
    let inspection = formats::inspect(first, settings).map_err(|error| copies.explain(error))?;
    let is_alike = |other: &&PathBuf| formats::ending(other) == formats::ending(&inspection.file);
    Ok(Inspection {
        files: inspection.files + copies.left_out.iter().filter(is_alike).count(),
        file: bucket::url_of_copy(&inspection.file).unwrap_or_default(),
        ..inspection
    })
}

fn describe(inspection: &Inspection) -> String {
    let non_empty = |text: String| Some(text).filter(|text| !text.is_empty());
    let format = [Some(inspection.format), inspection.layout, inspection.compression];
    let Inspection { bounds, metadata, .. } = inspection;
    let was_read = inspection.steps > 0;
    let crs = metadata.crs.as_ref().map(|crs| match crs.char_indices().nth(70) {
        Some((end, _)) => format!("{}...", &crs[..end]),
        None => crs.clone(),
    });
    let facts = [
        ("file", Some(inspection.file.display().to_string())),
        (
            "files",
            (inspection.files > 1)
                .then(|| format!("{}, of which this is the first", inspection.files)),
        ),
        ("format", Some(format.into_iter().flatten().collect::<Vec<_>>().join(", "))),
        ("steps", was_read.then(|| inspection.steps.to_string())),
        ("groups", non_empty(inspection.groups.join(", "))),
        ("points", was_read.then(|| format!("{} in the first step", inspection.points))),
        (
            "position",
            inspection
                .position
                .as_ref()
                .map(|names| names.join(","))
                .or(inspection.problem.clone()),
        ),
        (
            "bounds",
            (!bounds.min.is_empty()).then(|| format!("{:?} to {:?}", bounds.min, bounds.max)),
        ),
        ("unit", metadata.position_unit.clone()),
        ("crs", crs),
        ("metric", metadata.metric.as_ref().map(|_| metadata.distances())),
        ("periodic", metadata.periodic_box.as_ref().map(|cell| format!("{:?}", cell.vectors))),
    ];
    let mut lines: Vec<String> = facts
        .into_iter()
        .filter_map(|(label, fact)| Some(format!("{label:9} {}", fact?)))
        .collect();
    let widest = inspection.columns.iter().map(|column| column.name.chars().count()).max();
    if let Some(width) = widest.map(|width| width.min(40)) {
        lines.push("columns".into());
        lines.extend(inspection.columns.iter().map(|column| column_line(column, width)));
    }
    lines.join("\n")
}

fn column_line(column: &FieldInfo, width: usize) -> String {
    let data_type = match column.components {
        1 => column.type_name.clone(),
        components => format!("{}[{components}]", column.type_name),
    };
    let least = column.min.iter().flatten().copied().reduce(f64::min);
    let greatest = column.max.iter().flatten().copied().reduce(f64::max);
    let spell = |value: f64| match column.type_name.as_str() {
        "float32" => format!("{:?}", value as f32),
        "float64" => format!("{value:?}"),
        _ => value.to_string(),
    };
    let range = least.zip(greatest).map(|(min, max)| format!("{} to {}", spell(min), spell(max)));
    let range = range.unwrap_or_default();
    let unit = column.unit.as_deref().unwrap_or_default();
    format!("  {:width$}  {data_type:11} {range} {unit}", column.name).trim_end().into()
}
