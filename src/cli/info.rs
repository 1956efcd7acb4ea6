//! `bluerank info`

use serde_json::json;

use super::StoreFlag;
use super::server_flags::ServerFlags;
use super::terminal::{print, print_json, table};
use crate::model::{DatasetInfo, DatasetSummary, FieldInfo, Result, SpaceMetadata, StepInfo};
use crate::store::Curves;

/// Of a longer series, the text shows only the first and the last steps.
const MAX_SHOWN_STEPS: usize = 20;

#[derive(clap::Args)]
pub(super) struct InfoArgs {
    /// The dataset to describe [default: list them all]
    name: Option<String>,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    store: StoreFlag,

    #[command(flatten)]
    server: ServerFlags,
}

pub(super) fn run(args: InfoArgs) -> Result<()> {
    let client = args.server.client()?;
    let Some(name) = &args.name else {
        let datasets = match client {
            Some(client) => client.summaries()?,
            None => args.store.open()?.summaries()?,
        };
        return match args.json {
            true => print_json(&json!({ "datasets": datasets })),
            false => print(&list(&datasets)),
        };
    };
    let name = name.parse()?;
    let curves = if args.json { Curves::With } else { Curves::Without };
    let info = match client {
        Some(client) => client.describe(&name, args.json)?,
        None => args.store.open()?.with(&name, |dataset| dataset.describe(curves))?,
    };
    if args.json { print_json(&info) } else { print(&describe(&info)) }
}

fn list(datasets: &[DatasetSummary]) -> String {
    if datasets.is_empty() {
        return "no datasets; `bluerank rank FILE` makes one".into();
    }
    let row = |d: &DatasetSummary| {
        [d.name.clone(), d.dims.to_string(), d.step_count.to_string(), d.points.to_string()]
    };
    table(["name", "dims", "steps", "points"], datasets.iter().map(row))
}

fn describe(info: &DatasetInfo) -> String {
    let settings = serde_json::to_value(&info.settings).unwrap_or_default();
    let settings = settings.as_object().into_iter().flatten().map(|(key, value)| {
        format!("{key} {}", value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    });
    let mut text = format!(
        "{}: {}D, version {}\nsettings: {}",
        info.name,
        info.dims,
        info.version,
        settings.collect::<Vec<_>>().join(", ")
    );
    for (name, value) in space_facts(&info.metadata) {
        text += &format!("\n{name}: {value}");
    }
    if !info.fields.is_empty() {
        let headings = ["field", "type", "min", "max", "unit"];
        text += &format!("\n\n{}", table(headings, info.fields.iter().map(field_row)));
    }
    let hidden = MAX_SHOWN_STEPS / 2..info.steps.len().saturating_sub(MAX_SHOWN_STEPS / 2);
    let rows = info.steps.iter().filter_map(|step| match hidden.contains(&step.index) {
        true => (step.index == hidden.start).then(|| [(); 7].map(|()| "...".to_owned())),
        false => Some(step_row(step)),
    });
    let headings = ["step", "time", "points", "source", "skipped", "min", "max"];
    text += &format!("\n\n{}", table(headings, rows));
    let mut own_facts = Vec::new();
    for step in &info.steps {
        let fields = step.fields.as_deref().unwrap_or_default();
        let units =
            FieldInfo::with_other_units(&info.fields, fields).into_iter().map(|(field, _)| {
                format!("{} in {}", field.name, field.unit.as_deref().unwrap_or("no stated unit"))
            });
        let facts = space_facts(&step.metadata).map(|(name, value)| format!("{name} {value}"));
        let facts: Vec<_> = facts.chain(units).collect();
        if !facts.is_empty() && info.steps.len() > 1 {
            own_facts.push([step.index.to_string(), facts.join(", ")]);
        }
    }
    if own_facts.len() > MAX_SHOWN_STEPS {
        let hidden = MAX_SHOWN_STEPS / 2..own_facts.len() - MAX_SHOWN_STEPS / 2;
        own_facts.splice(hidden, [["...".into(), "...".into()]]);
    }
    if !own_facts.is_empty() {
        text += &format!("\n\n{}", table(["step", "has"], own_facts.into_iter()));
    }
    text
}

/// The coordinate system, the units, the metric, the redshift and the scale factor, as far as they
/// are stated.
fn space_facts(metadata: &SpaceMetadata) -> impl Iterator<Item = (&'static str, String)> {
    const MAX_CHARACTERS: usize = 60;
    let shorten = |text: &str| match text.char_indices().nth(MAX_CHARACTERS) {
        _ if text.is_empty() => "none".into(),
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    };
    let texts = metadata
        .texts()
        .map(|(name, text)| (name, text.map(|text| shorten(text).replace(char::is_control, " "))));
    let numbers = [("redshift", metadata.redshift), ("scale factor", metadata.scale_factor)];
    let numbers = numbers.map(|(name, number)| (name, number.map(format_number)));
    let metric = [("metric", metadata.metric.as_ref().map(|_| metadata.distances()))];
    texts.into_iter().chain(metric).chain(numbers).filter_map(|(name, value)| Some((name, value?)))
}

fn field_row(field: &FieldInfo) -> [String; 5] {
    let size =
        if field.components == 1 { String::new() } else { format!("[{}]", field.components) };
    [
        field.name.clone(),
        format!("{}{size}", field.type_name),
        format_components(field.min.iter().copied()),
        format_components(field.max.iter().copied()),
        field.unit.clone().unwrap_or_default(),
    ]
}

fn step_row(step: &StepInfo) -> [String; 7] {
    [
        step.index.to_string(),
        format_number(step.time),
        step.points.to_string(),
        step.source_points.to_string(),
        step.skipped_points.to_string(),
        format_components(step.bounds.min.iter().copied().map(Some)),
        format_components(step.bounds.max.iter().copied().map(Some)),
    ]
}

/// Shows the first few components of a vector.
fn format_components(values: impl ExactSizeIterator<Item = Option<f64>>) -> String {
    const MAX_SHOWN: usize = 4;
    let more = (values.len() > MAX_SHOWN).then(|| "...".to_owned());
    let words =
        values.take(MAX_SHOWN).map(|value| value.map_or_else(|| "-".to_owned(), format_number));
    words.chain(more).collect::<Vec<_>>().join(", ")
}

/// Shows six digits, but at least two decimals, which survey coordinates need.
fn format_number(value: f64) -> String {
    let size = value.abs();
    if size != 0.0 && !(1e-4..1e15).contains(&size) {
        return format!("{value:.5e}");
    }
    let decimals = (5.0 - size.log10().floor()).clamp(2.0, 9.0) as usize;
    format!("{value:.decimals$}").trim_end_matches('0').trim_end_matches('.').to_owned()
}
