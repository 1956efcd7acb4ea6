//! Compares the steps of a run with those of its dataset.

use std::collections::{HashMap, HashSet};

use crate::model::StepOrigin;

/// What brings a dataset up to date.
#[derive(Debug, PartialEq)]
pub(super) struct Changes {
    /// How many of the dataset's steps stay. The others are ranked again.
    pub kept_steps: usize,
    /// The indices of the run's steps that follow those.
    pub new_steps: Vec<usize>,
    /// How many steps have changed, or have come late, but cannot be put in their place. That would
    /// take back later steps, whose files are gone.
    pub blocked_steps: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum MatchKey<'a> {
    Content(&'a str),
    Place { folder: &'a str, frame: &'a str },
    Time(u64),
}

#[derive(Clone, Copy)]
struct StoredMatch {
    index: usize,
    has_changed: bool,
}

/// `stored` has the time and origin of the dataset's steps, and `run` those of the run's.
pub(super) fn compare(
    stored: &[(f64, Option<StepOrigin>)],
    run: &[(Option<f64>, StepOrigin)],
) -> Changes {
    let mut matches = match_steps(stored, run);
    // A second stored step at one of the run's times has turned out to be a piece or a repeat.
    let matched: HashSet<usize> = matches.iter().flatten().map(|found| found.index).collect();
    let by_time: HashMap<u64, usize> = run
        .iter()
        .enumerate()
        .filter_map(|(number, (time, _))| Some((time.as_ref()?.to_bits(), number)))
        .collect();
    let mut outdated = Vec::new();
    for index in (0..stored.len()).filter(|index| !matched.contains(index)) {
        if let Some(found) =
            by_time.get(&stored[index].0.to_bits()).and_then(|&number| matches[number].as_mut())
        {
            found.has_changed = true;
            outdated.push(index);
        }
    }

    let mut previous = None;
    let is_out_of_place = |found: &Option<StoredMatch>| {
        found.is_none_or(|found| {
            found.has_changed || previous.replace(found.index) > Some(found.index)
        })
    };
    let mut first = matches.iter().position(is_out_of_place).unwrap_or(run.len());
    let indices_from = |first: usize| {
        matches[first..].iter().flatten().map(|found| found.index).chain(outdated.iter().copied())
    };
    let kept_steps = indices_from(first).min().unwrap_or(stored.len());
    let is_taken_back =
        |found: &Option<StoredMatch>| found.is_some_and(|found| found.index >= kept_steps);
    first = matches[..first].iter().position(is_taken_back).unwrap_or(first);
    if indices_from(first).count() == stored.len() - kept_steps {
        return Changes { kept_steps, new_steps: (first..run.len()).collect(), blocked_steps: 0 };
    }
    let after_last = matches.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
    let is_blocked = |found: &&Option<StoredMatch>| found.is_none_or(|found| found.has_changed);
    Changes {
        kept_steps: stored.len(),
        new_steps: (after_last..run.len()).collect(),
        blocked_steps: matches[..after_last].iter().filter(is_blocked).count(),
    }
}

/// Finds each step of the run among the stored ones: by its content, or else by its place, or else
/// by its time. No stored step is found twice.
fn match_steps(
    stored: &[(f64, Option<StepOrigin>)],
    run: &[(Option<f64>, StepOrigin)],
) -> Vec<Option<StoredMatch>> {
    let mut indices: HashMap<MatchKey, Vec<usize>> = HashMap::new();
    for (index, (time, origin)) in stored.iter().enumerate() {
        let content = origin.as_ref().and_then(|origin| origin.content.as_deref());
        let place = origin
            .as_ref()
            .map(|origin| MatchKey::Place { folder: &origin.folder, frame: &origin.frame });
        let keys = [content.map(MatchKey::Content), place, Some(MatchKey::Time(time.to_bits()))];
        for key in keys.into_iter().flatten() {
            indices.entry(key).or_default().push(index);
        }
    }
    let mut is_taken = vec![false; stored.len()];
    let mut matches = vec![None; run.len()];
    // The folders in which files that are found by their content used to lie.
    let mut moved_from: HashMap<&str, &str> = HashMap::new();
    for round in 0..3 {
        for (number, (time, origin)) in run.iter().enumerate() {
            let folder = origin.folder.as_str();
            let keys = [
                origin.content.as_deref().map(MatchKey::Content),
                Some(MatchKey::Place {
                    folder: moved_from.get(folder).unwrap_or(&folder),
                    frame: &origin.frame,
                }),
                // A step without a time was stored with its index.
                Some(MatchKey::Time(time.unwrap_or(number as f64).to_bits())),
            ];
            let Some(key) = keys[round].filter(|_| matches[number].is_none()) else { continue };
            let fits = |&index: &usize| {
                let (stored_time, stored_origin) = &stored[index];
                !is_taken[index]
                    && match key {
                        MatchKey::Content(_) => true,
                        // A file that is written anew with a later time is a new step.
                        MatchKey::Place { .. } => time.is_none_or(|time| time == *stored_time),
                        MatchKey::Time(_) => time.is_some() || stored_origin.is_none(),
                    }
            };
            let Some(index) = indices.get(&key).and_then(|found| found.iter().copied().find(fits))
            else {
                continue;
            };
            is_taken[index] = true;
            if let (MatchKey::Content(_), Some(earlier)) = (key, &stored[index].1) {
                moved_from.insert(folder, &earlier.folder);
            }
            let stored_content =
                stored[index].1.as_ref().and_then(|origin| origin.content.as_ref());
            let differs = stored_content.zip(origin.content.as_ref()).is_some_and(|(a, b)| a != b);
            matches[number] = Some(StoredMatch { index, has_changed: differs });
        }
    }
    matches
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The step at this time, whose file has been written `edition` times.
    fn step(time: u64, edition: u64, has_time: bool) -> (Option<f64>, StepOrigin) {
        let content = Some(format!("{time} {edition}"));
        let origin = StepOrigin { folder: "run".into(), frame: time.to_string(), content };
        (has_time.then_some(time as f64), origin)
    }

    #[test]
    fn the_changes_lead_to_the_run_and_keep_all_steps_before_the_first_that_differs() {
        let mut state = 1u64;
        let mut below = |limit: u64| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            (state >> 33) % limit
        };
        for has_time in [true, false].repeat(50) {
            let mut editions = std::collections::BTreeMap::new();
            let mut stored: Vec<(f64, Option<StepOrigin>)> = Vec::new();
            for _ in 0..12 {
                // Files come in any order, and some are written again.
                for _ in 0..below(3) {
                    *editions.entry(below(10)).or_insert(0) += 1;
                }
                let run: Vec<_> = editions.iter().map(|(&t, &n)| step(t, n, has_time)).collect();
                let as_stored = |index: usize| {
                    (run[index].0.unwrap_or(index as f64), Some(run[index].1.clone()))
                };
                let wanted: Vec<_> = (0..run.len()).map(as_stored).collect();
                let same = stored.iter().zip(&wanted).take_while(|(a, b)| a == b).count();

                let changes = compare(&stored, &run);
                assert_eq!((changes.kept_steps, changes.blocked_steps), (same, 0));
                stored.truncate(changes.kept_steps);
                stored.extend(changes.new_steps.into_iter().map(as_stored));
                assert_eq!(stored, wanted);
            }
        }
    }
}
