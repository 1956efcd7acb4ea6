//! Warns of steps whose coordinate system, units or metric differ from their dataset's.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use crate::model::{DatasetName, FieldInfo};
use crate::store::format::{Manifest, StepRecord};

/// How many differences a warning names.
const MAX_NAMED: usize = 5;
/// A coordinate system in WKT takes thousands of characters.
const MAX_QUOTED_CHARACTERS: usize = 60;

/// The datasets and differences that this process has warned of. A growing run has a commit for
/// each step, and would otherwise repeat the warning with each.
static WARNED: Mutex<BTreeSet<(String, Vec<String>)>> = Mutex::new(BTreeSet::new());

/// Logs one warning for the [`differences`] of all steps that have just been committed.
pub(super) fn warn_of_differences(name: &DatasetName, mut differing: Vec<Vec<String>>) {
    differing.retain(|differences| !differences.is_empty());
    let subject = match differing.len() {
        0 => return,
        1 => "1 step differs".into(),
        count => format!("{count} steps differ"),
    };
    let all: BTreeSet<String> = differing.into_iter().flatten().collect();
    let more = (all.len() > MAX_NAMED).then(|| format!("{} more", all.len() - MAX_NAMED));
    let named: Vec<_> = all.into_iter().take(MAX_NAMED).chain(more).collect();
    let mut warned = WARNED.lock().unwrap_or_else(PoisonError::into_inner);
    if !warned.insert((name.to_string(), named.clone())) {
        return;
    }
    tracing::warn!(
        "{name}: {subject} from the dataset, and no values are converted: {}",
        named.join("; ")
    );
}

pub(super) fn differences(step: &StepRecord, dataset: &Manifest) -> Vec<String> {
    let texts = step.metadata.texts().into_iter().zip(dataset.metadata.texts());
    let of_space = texts.filter(|(own, usual)| own != usual).map(|((name, own), (_, usual))| {
        format!("the {name} is {}, not {}", quote(own), quote(usual))
    });
    let (own, usual) = (step.metadata.distances(), dataset.metadata.distances());
    let of_space =
        of_space.chain((own != usual).then(|| format!("the metric is {own}, not {usual}")));
    let of_fields = FieldInfo::with_other_units(&dataset.fields, &step.fields).into_iter().map(
        |(own, usual)| {
            let (own_unit, usual_unit) = (quote(own.unit.as_deref()), quote(usual.unit.as_deref()));
            format!("the unit of {:?} is {own_unit}, not {usual_unit}", own.name)
        },
    );
    of_space.chain(of_fields).collect()
}

fn quote(text: Option<&str>) -> String {
    let Some(text) = text else { return "unstated".into() };
    match text.char_indices().nth(MAX_QUOTED_CHARACTERS) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
