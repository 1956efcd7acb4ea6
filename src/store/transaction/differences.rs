//! Warns of steps whose coordinate system or units differ from their dataset's.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use super::staged::StagedStep;
use crate::model::{DatasetInfo, FieldInfo};

/// How many differences a warning names.
const MAX_NAMED: usize = 5;
/// A coordinate system in WKT takes thousands of characters.
const MAX_QUOTED_CHARACTERS: usize = 60;

/// The datasets and differences that this process has warned of. A growing run has a commit for
/// each step, and would otherwise repeat the warning with each.
static WARNED: Mutex<BTreeSet<(String, Vec<String>)>> = Mutex::new(BTreeSet::new());

/// Logs one warning for all that differ among the steps that have just been committed.
pub(super) fn warn_of_differences(dataset: &DatasetInfo, steps: &[StagedStep]) {
    let with_points = steps.iter().filter(|step| step.info.source_points > 0);
    let differing: Vec<_> = with_points
        .map(|step| differences(step, dataset))
        .filter(|differences| !differences.is_empty())
        .collect();
    let subject = match differing.len() {
        0 => return,
        1 => "1 step differs".into(),
        count => format!("{count} steps differ"),
    };
    let all: BTreeSet<String> = differing.into_iter().flatten().collect();
    let more = (all.len() > MAX_NAMED).then(|| format!("{} more", all.len() - MAX_NAMED));
    let named: Vec<_> = all.into_iter().take(MAX_NAMED).chain(more).collect();
    let mut warned = WARNED.lock().unwrap_or_else(PoisonError::into_inner);
    if !warned.insert((dataset.name.clone(), named.clone())) {
        return;
    }
    tracing::warn!(
        "{}: {subject} from the dataset, and no values are converted: {}",
        dataset.name,
        named.join("; ")
    );
}

fn differences(step: &StagedStep, dataset: &DatasetInfo) -> Vec<String> {
    let texts = step.metadata.texts().into_iter().zip(dataset.metadata.texts());
    let of_space = texts.filter(|(own, usual)| own != usual).map(|((name, own), (_, usual))| {
        format!("the {name} is {}, not {}", quote(own), quote(usual))
    });
    let fields = step.info.fields.as_deref().unwrap_or_default();
    let of_fields =
        FieldInfo::with_other_units(&dataset.fields, fields).into_iter().map(|(own, usual)| {
            let (own_unit, usual_unit) = (quote(own.unit.as_deref()), quote(usual.unit.as_deref()));
            format!("the unit of {:?} is {own_unit}, not {usual_unit}", own.name)
        });
    of_space.chain(of_fields).collect()
}

fn quote(text: Option<&str>) -> String {
    let Some(text) = text else { return "unstated".into() };
    match text.char_indices().nth(MAX_QUOTED_CHARACTERS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
