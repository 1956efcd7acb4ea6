//! Paths with the wildcards of a glob, and with `{step}` and `{group}`.

use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};

use super::PathLabels;
use crate::model::{Error, Result};

pub(crate) const STEP_PLACEHOLDER: &str = "{step}";
pub(crate) const GROUP_PLACEHOLDER: &str = "{group}";
/// `**` goes no deeper, so that a link to a folder above cannot lead it on for ever.
const MAX_DEPTH: usize = 32;

pub(crate) fn has_placeholder(path: &Path) -> bool {
    let text = path.to_string_lossy();
    text.contains(STEP_PLACEHOLDER) || text.contains(GROUP_PLACEHOLDER)
}

/// A glob that matches all that a pattern matches.
pub(crate) fn as_glob(pattern: &str) -> String {
    let with_stars =
        |glob: String, word: &str| glob.replace(&format!("{word}*"), word).replace(word, "?*");
    [STEP_PLACEHOLDER, GROUP_PLACEHOLDER].into_iter().fold(pattern.into(), with_stars)
}

pub(crate) fn is_pattern(path: &Path) -> bool {
    path.to_string_lossy().contains(['*', '?', '[']) || has_placeholder(path)
}

/// Gives the paths in a folder.
type ListFolder<'a> = &'a mut dyn FnMut(&Path) -> Result<Vec<PathBuf>>;

pub(crate) struct PathPattern {
    segments: Vec<Segment>,
}

/// What one component of a path must be.
enum Segment {
    Exactly(OsString),
    /// `**`, which is any number of folders.
    AnyFolders,
    Matching(NamePattern),
}

impl PathPattern {
    pub fn parse(path: &Path) -> Result<Self> {
        let mut segments = Vec::new();
        for component in path.components() {
            let name = component.as_os_str();
            let is_after_wildcard = segments.iter().any(|s| !matches!(s, Segment::Exactly(_)));
            if component == Component::ParentDir && is_after_wildcard {
                return Err(Error::input(path, "a pattern cannot have .. after a wildcard"));
            }
            segments.push(match component {
                _ if name == "**" => Segment::AnyFolders,
                Component::Normal(_) if is_pattern(name.as_ref()) => {
                    let pattern = NamePattern::parse(&name.to_string_lossy());
                    Segment::Matching(pattern.map_err(|error| Error::input(path, error))?)
                }
                _ => Segment::Exactly(name.to_owned()),
            });
        }
        Ok(Self { segments })
    }

    /// The files and folders that match, each with what the placeholders stand for in it.
    pub fn matches(&self, list: ListFolder) -> Result<Vec<(PathBuf, PathLabels)>> {
        let spelled = self.segments.iter().take_while(|s| matches!(s, Segment::Exactly(_)));
        let labels = PathLabels { spelled_components: spelled.count(), ..PathLabels::default() };
        let mut found = vec![(PathBuf::new(), labels)];
        for segment in &self.segments {
            let mut next = Vec::new();
            for (folder, labels) in found {
                match segment {
                    Segment::Exactly(name) => next.push((folder.join(name), labels)),
                    _ if !folder.join(".").is_dir() => {}
                    Segment::AnyFolders => {
                        let below = folders_from(folder, MAX_DEPTH, list)?;
                        next.extend(below.into_iter().map(|folder| (folder, labels.clone())));
                    }
                    Segment::Matching(pattern) => {
                        next.extend(list(&folder)?.into_iter().filter_map(|path| {
                            let name = path.file_name()?.to_string_lossy();
                            pattern.labels_of(&name, &labels).map(|labels| (path.clone(), labels))
                        }));
                    }
                }
            }
            found = next;
        }
        found.retain(|(path, _)| path.symlink_metadata().is_ok());
        Ok(found)
    }
}

/// A folder, and all folders below it that are neither hidden nor links to a folder above.
fn folders_from(folder: PathBuf, depth: usize, list: ListFolder) -> Result<Vec<PathBuf>> {
    let real = folder.join(".").canonicalize().unwrap_or_default();
    let paths = if depth > 0 { list(&folder)? } else { Vec::new() };
    let mut all = vec![folder];
    for path in paths {
        let is_hidden = path.file_name().is_some_and(|n| n.as_encoded_bytes().starts_with(b"."));
        let leads_up = || path.canonicalize().is_ok_and(|target| real.starts_with(target));
        if !is_hidden && path.is_dir() && !leads_up() {
            all.extend(folders_from(path, depth - 1, list)?);
        }
    }
    Ok(all)
}

/// A pattern for one name.
struct NamePattern {
    parts: Vec<NamePart>,
    matches_hidden: bool,
}

enum NamePart {
    Glob(glob::Pattern),
    Step,
    Group,
}

impl NamePattern {
    fn parse(text: &str) -> Result<Self, glob::PatternError> {
        let mut parts = Vec::new();
        let mut rest = text;
        while !rest.is_empty() {
            let (part, length) = if rest.starts_with(STEP_PLACEHOLDER) {
                (NamePart::Step, STEP_PLACEHOLDER.len())
            } else if rest.starts_with(GROUP_PLACEHOLDER) {
                (NamePart::Group, GROUP_PLACEHOLDER.len())
            } else {
                let next = [STEP_PLACEHOLDER, GROUP_PLACEHOLDER].map(|word| rest.find(word));
                let length = next.into_iter().flatten().min().unwrap_or(rest.len());
                (NamePart::Glob(glob::Pattern::new(&rest[..length])?), length)
            };
            parts.push(part);
            rest = &rest[length..];
        }
        Ok(Self { parts, matches_hidden: text.starts_with('.') })
    }

    /// The labels of a matching name, in a folder with the labels `outer`.
    fn labels_of(&self, name: &str, outer: &PathLabels) -> Option<PathLabels> {
        if name.starts_with('.') && !self.matches_hidden {
            return None;
        }
        match_parts(&self.parts, name, outer, true)
    }
}

/// Matches the rest of a name. A placeholder that comes twice must stand for the same both times.
/// `may_have_sign` is false after a `*`, where a `-` is rather a separator.
fn match_parts(
    parts: &[NamePart],
    text: &str,
    labels: &PathLabels,
    may_have_sign: bool,
) -> Option<PathLabels> {
    let Some((part, later)) = parts.split_first() else {
        return text.is_empty().then(|| labels.clone());
    };
    let mut splits = (0..=text.len()).filter_map(|at| text.split_at_checked(at));
    match part {
        NamePart::Glob(glob) if later.is_empty() => glob.matches(text).then(|| labels.clone()),
        NamePart::Glob(glob) => {
            let is_open = glob.as_str().ends_with('*');
            let is_boundary = |head: &str, tail: &str| !is_open || !splits_digits(head, tail);
            splits
                .filter(|(head, tail)| is_boundary(head, tail) && glob.matches(head))
                .find_map(|(_, tail)| match_parts(later, tail, labels, !is_open))
        }
        NamePart::Group => splits.find_map(|(group, tail)| {
            let agrees = labels.group.as_ref().is_none_or(|earlier| earlier == group);
            if group.is_empty() || !agrees || splits_digits(group, tail) {
                return None;
            }
            match_parts(
                later,
                tail,
                &PathLabels { group: Some(group.into()), ..labels.clone() },
                false,
            )
        }),
        NamePart::Step => {
            let number = |(head, tail): (&str, _)| {
                let digits = head.strip_prefix('-').filter(|_| may_have_sign).unwrap_or(head);
                let is_digit = |c: char| c.is_ascii_digit();
                let is_whole = digits.starts_with(is_digit) && digits.ends_with(is_digit);
                let step: f64 =
                    head.parse().ok().filter(|_| is_whole && !splits_digits(head, tail))?;
                (step.is_finite() && labels.step.is_none_or(|earlier| earlier == step))
                    .then_some((step, tail))
            };
            let mut numbers: Vec<_> = splits.filter_map(number).collect();
            // `{step}.*` takes 100 out of `100.3.csv`, and `{step}*` takes 100.3.
            if !matches!(later.first(), Some(NamePart::Glob(next)) if next.as_str().starts_with('.'))
            {
                numbers.reverse();
            }
            numbers.into_iter().find_map(|(step, tail)| {
                match_parts(later, tail, &PathLabels { step: Some(step), ..labels.clone() }, false)
            })
        }
    }
}

fn splits_digits(head: &str, tail: &str) -> bool {
    head.ends_with(|c: char| c.is_ascii_digit()) && tail.starts_with(|c: char| c.is_ascii_digit())
}
