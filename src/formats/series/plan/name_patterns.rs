//! Finds pieces of steps, or a second series, in the names of files, and the pattern that reads them.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use super::hints::{Alternative, Hint};
use crate::formats::series::find::pattern::{GROUP_PLACEHOLDER, STEP_PLACEHOLDER};

/// The words before a number that counts processes or regions.
const PIECE_WORDS: [&str; 11] = [
    "rank",
    "proc",
    "process",
    "processor",
    "cpu",
    "pe",
    "node",
    "piece",
    "tile",
    "block",
    "domain",
];
/// The words before a number that counts steps.
const STEP_WORDS: [&str; 9] = ["step", "t", "ts", "time", "iter", "it", "snap", "frame", "cycle"];

/// The paths that differ only in their runs of digits.
struct NameSeries<'a> {
    /// The texts around the numbers, so one more than there are numbers.
    texts: Vec<&'a str>,
    /// The numbers of each path.
    numbers: Vec<Vec<&'a str>>,
}

pub(super) fn hint_of_names(paths: &[impl AsRef<str>]) -> Option<Hint> {
    let mut by_texts: BTreeMap<Vec<&str>, Vec<Vec<&str>>> = BTreeMap::new();
    for path in paths {
        let (texts, numbers) = split_at_numbers(path.as_ref());
        by_texts.entry(texts).or_default().push(numbers);
    }
    let all = by_texts.into_iter().map(|(texts, numbers)| NameSeries { texts, numbers });
    let series: Vec<_> = all.filter(|series| series.numbers.len() > 1).collect();
    match &series[..] {
        [] => None,
        [one] => one.hint_of_pieces(),
        several => hint_of_series(several),
    }
}

fn split_at_numbers(path: &str) -> (Vec<&str>, Vec<&str>) {
    let (mut texts, mut numbers) = (Vec::new(), Vec::new());
    let mut rest = path;
    while let Some(start) = rest.find(|c: char| c.is_ascii_digit()) {
        let length = rest[start..].bytes().take_while(u8::is_ascii_digit).count();
        texts.push(&rest[..start]);
        numbers.push(&rest[start..start + length]);
        rest = &rest[start + length..];
    }
    texts.push(rest);
    (texts, numbers)
}

impl NameSeries<'_> {
    fn values(&self, place: usize) -> BTreeSet<u128> {
        self.numbers.iter().map(|numbers| numbers[place].parse().unwrap_or(u128::MAX)).collect()
    }

    /// The places of the numbers that differ from file to file.
    fn running_places(&self) -> Vec<usize> {
        (0..self.texts.len() - 1).filter(|&place| self.values(place).len() > 1).collect()
    }

    fn word_before(&self, place: usize) -> String {
        let text = self.texts[place].trim_end_matches(|c: char| !c.is_alphabetic());
        text.rsplit(|c: char| !c.is_alphabetic()).next().unwrap_or_default().to_lowercase()
    }

    /// Whether a number runs from 0 or 1 without a gap.
    fn is_count(&self, place: usize) -> bool {
        let values = self.values(place);
        let first = values.first().copied().unwrap_or(0);
        first <= 1 && values.last() == Some(&(first + values.len() as u128 - 1))
    }

    /// Whether a number is the fraction of a decimal, or part of a date or a time of day.
    fn continues_a_number(&self, place: usize) -> bool {
        let first = &self.numbers[0];
        let is_year = |digits: &str| {
            matches!(digits.len(), 4 | 6 | 8) && ["19", "20"].iter().any(|c| digits.starts_with(c))
        };
        let is_in_date = (0..place).any(|year| {
            self.numbers.iter().all(|numbers| is_year(numbers[year]))
                && (year + 1..=place).all(|at| self.texts[at].len() == 1 && first[at].len() >= 2)
        });
        let is_fraction = place > 0
            && self.texts[place] == "."
            && (!self.is_count(place) || self.values(place).len() == 10);
        is_in_date || is_fraction
    }

    /// Whether most pairs of the two numbers' values occur.
    fn run_independently(&self, a: usize, b: usize) -> bool {
        let pairs: HashSet<_> =
            self.numbers.iter().map(|numbers| (numbers[a], numbers[b])).collect();
        let is_one_number = self.continues_a_number(a.max(b));
        !is_one_number && 10 * pairs.len() > 6 * self.values(a).len() * self.values(b).len()
    }

    /// The paths as a pattern, with `{step}` for the number at `step`.
    fn pattern(&self, step: Option<usize>) -> String {
        let mut pattern = glob::Pattern::escape(self.texts[0]);
        for (place, text) in self.texts[1..].iter().enumerate() {
            let first = self.numbers[0][place];
            pattern += match self.numbers.iter().all(|numbers| numbers[place] == first) {
                _ if step == Some(place) => STEP_PLACEHOLDER,
                true => first,
                false => "*",
            };
            pattern += &glob::Pattern::escape(text);
        }
        pattern
    }

    fn hint_of_pieces(&self) -> Option<Hint> {
        let running = self.running_places();
        let counts_pieces = |place: usize| PIECE_WORDS.contains(&self.word_before(place).as_str());
        // `Part_0001.vtk` is a step, but `part-0.parquet` a piece of a table.
        let is_table_part = |place: usize| {
            ["/part-", "/part."]
                .iter()
                .any(|word| format!("/{}", self.texts[place]).ends_with(word))
        };
        if !running.is_empty() && running.iter().all(|&at| counts_pieces(at) || is_table_part(at)) {
            let doubt = "the files are named like the pieces of one step, but each is made a step";
            return Some(Hint { doubt: doubt.into(), alternatives: vec![Alternative::merge()] });
        }
        let is_independent =
            |&a: &usize| running.iter().any(|&b| a != b && self.run_independently(a, b));
        let unlikeliness = |&place: &usize| {
            let counts_steps = STEP_WORDS.contains(&self.word_before(place).as_str());
            (counts_pieces(place), !counts_steps, self.is_count(place), place)
        };
        let step = running.iter().copied().filter(is_independent).min_by_key(unlikeliness)?;
        Some(Hint {
            doubt: "the names hold two running numbers, as if each step lay in several files, but \
                    each file is made a step"
                .into(),
            alternatives: vec![Alternative::with_input(
                "steps made of their pieces",
                self.pattern(Some(step)),
            )],
        })
    }
}

fn hint_of_series(series: &[NameSeries]) -> Option<Hint> {
    let step_of = |series: &NameSeries| series.running_places().first().copied();
    // `t1.csv` and `t1.5.csv`, or `t-1.csv` and `t1.csv`, are of one series.
    let letters =
        |series: &NameSeries| series.texts.concat().replace(|c: char| !c.is_alphabetic(), "");
    if series.iter().all(|other| letters(other) == letters(&series[0])) {
        return None;
    }
    let globs: Vec<String> = series.iter().map(|series| series.pattern(None)).collect();
    let mut alternatives = vec![Alternative::with_input("one of them", globs[0].clone())];
    let patterns: Vec<String> =
        series.iter().map(|series| series.pattern(step_of(series))).collect();
    if let Some(pattern) = with_group(&patterns) {
        alternatives.push(Alternative::with_input("all as the groups of each step", pattern));
    }
    let doubt = format!(
        "the names make {} series, such as {} and {}, which are stored one after the other",
        series.len(),
        globs[0],
        globs[1]
    );
    Some(Hint { doubt, alternatives })
}

/// One pattern for all of these, if they differ in one part of a name.
fn with_group(patterns: &[String]) -> Option<String> {
    let first = patterns[0].as_str();
    let mut start = first;
    while !patterns.iter().all(|pattern| pattern.starts_with(start)) {
        start = &start[..start.floor_char_boundary(start.len() - 1)];
    }
    let start = start.trim_end_matches(char::is_alphabetic);
    let mut end = &first[start.len()..];
    while !patterns.iter().all(|pattern| pattern[start.len()..].ends_with(end)) {
        end = &end[end.ceil_char_boundary(1)..];
    }
    let end = end.trim_start_matches(char::is_alphabetic);
    let is_name = |pattern: &String| {
        let group = &pattern[start.len()..pattern.len() - end.len()];
        !group.is_empty() && !group.contains(['/', '*', '[', '{', '}'])
    };
    patterns.iter().all(is_name).then(|| format!("{start}{GROUP_PLACEHOLDER}{end}"))
}
