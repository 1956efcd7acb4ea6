//! Warns of steps whose coordinate system or units differ from their dataset's.

use std::collections::BTreeSet;

use crate::model::{DatasetInfo, FieldInfo, StepInfo};

/// How many differences a warning names.
const MAX_NAMED: usize = 5;
/// A coordinate system in WKT takes thousands of characters.
const MAX_QUOTED_CHARACTERS: usize = 60;

/// Logs one warning for all that differ among the dataset's last `new_steps` steps.
pub(super) fn warn_of_differences(dataset: &DatasetInfo, new_steps: usize) {
    let steps = &dataset.steps[dataset.steps.len().saturating_sub(new_steps)..];
    let differing: Vec<_> = steps
        .iter()
        .map(|step| (step.index, differences(step, dataset)))
        .filter(|(_, differences)| !differences.is_empty())
        .collect();
    let subject = match differing[..] {
        [] => return,
        [(index, _)] => format!("1 step ({index}) differs"),
        [(index, _), ..] => format!("{} steps (from {index} on) differ", differing.len()),
    };
    let all: BTreeSet<String> = differing.into_iter().flat_map(|(_, texts)| texts).collect();
    let more = (all.len() > MAX_NAMED).then(|| format!("{} more", all.len() - MAX_NAMED));
    let named: Vec<_> = all.into_iter().take(MAX_NAMED).chain(more).collect();
    tracing::warn!(
        "{}: {subject} from the dataset, and no values are converted: {}",
        dataset.name,
        named.join("; ")
    );
}

fn differences(step: &StepInfo, dataset: &DatasetInfo) -> Vec<String> {
    let texts = step.metadata.texts().into_iter().zip(dataset.metadata.texts());
    let of_space = texts.filter(|((_, own), _)| own.is_some()).map(|((name, own), (_, usual))| {
        format!("the {name} is {}, not {}", quote(own), quote(usual))
    });
    let fields = step.fields.as_deref().filter(|_| step.source_points > 0).unwrap_or_default();
    let of_fields =
        FieldInfo::with_other_units(&dataset.fields, fields).into_iter().map(|(own, usual)| {
            let (own_unit, usual_unit) = (quote(own.unit.as_deref()), quote(usual.unit.as_deref()));
            format!("the unit of {:?} is {own_unit}, not {usual_unit}", own.name)
        });
    of_space.chain(of_fields).collect()
}

fn quote(text: Option<&str>) -> String {
    let Some(text) = text.filter(|text| !text.is_empty()) else { return "unstated".into() };
    match text.char_indices().nth(MAX_QUOTED_CHARACTERS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
