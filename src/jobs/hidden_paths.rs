//! Takes the server's own folders out of what clients read of a job. The log keeps them.

use std::cmp::Reverse;
use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use super::inputs::UPLOADS_FOLDER;
use super::state::QueueState;

impl QueueState {
    /// The text with each input named as a client would name it, and each stored file by its path
    /// within the store.
    pub(super) fn hide_paths(&self, id: &str, text: &str) -> String {
        let work_dir = self.queue_dir.work_dir(id);
        let mut folders = vec![work_dir.join(UPLOADS_FOLDER), work_dir, self.store.root().into()];
        folders.extend(self.limits.sources.iter().cloned());
        let spellings = |folder: &PathBuf| [std::path::absolute(folder), folder.canonicalize()];
        let mut spelled: Vec<_> = folders.iter().flat_map(spellings).flatten().collect();
        if self.store.is_remote() {
            spelled.push(self.store.address().store.clone());
        }
        // An inner folder comes before the one that holds it.
        spelled.sort_by_key(|folder| Reverse(folder.as_os_str().len()));
        spelled.iter().fold(text.to_owned(), |text, folder| hide_folder(&text, folder))
    }
}

/// Makes the paths under a folder relative to it, and names the folder itself `.`.
fn hide_folder(text: &str, folder: &Path) -> String {
    let folder = folder.to_string_lossy();
    let folder = folder.trim_end_matches(MAIN_SEPARATOR);
    if folder.is_empty() {
        return text.to_owned();
    }
    let is_in_name = |c: char| c.is_alphanumeric() || "-_.".contains(c);
    let mut hidden = String::new();
    let mut rest = text;
    while let Some((before, after)) = rest.split_once(folder) {
        hidden += before;
        let starts_path = !hidden.ends_with(|c| is_in_name(c) || c == MAIN_SEPARATOR);
        rest = after;
        match after.strip_prefix(MAIN_SEPARATOR) {
            Some(inner) if starts_path && inner.starts_with(|c| c != ':' && c != ' ') => {
                rest = inner
            }
            _ if starts_path && !after.starts_with(is_in_name) => hidden.push('.'),
            _ => hidden += folder,
        }
    }
    hidden + rest
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn only_paths_under_the_folder_change() {
        for (text, expected) in [
            ("/data/in/a.csv and \"/data/in/b/c.csv\"", "a.csv and \"b/c.csv\""),
            ("/data/in: it has no files", ".: it has no files"),
            ("/data/in/: it has no files", "./: it has no files"),
            ("/data/input/a.csv", "/data/input/a.csv"),
            ("s3://lab/data/in/a.csv", "s3://lab/data/in/a.csv"),
            ("/data/in/data/in/a.csv", "data/in/a.csv"),
        ] {
            assert_eq!(hide_folder(text, Path::new("/data/in/")), expected);
        }
    }
}
