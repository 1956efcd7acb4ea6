//! Tasks whose inputs lie in a bucket or on a web server.

use crate::bucket::{self, CopyScope, LocalCopies, WebUrl};
use crate::expression::Expression;
use crate::model::{Progress, Result};
use crate::pipeline::task::{RankTask, TaskInput};
use crate::store::Store;

/// Does the work on local copies of the task's URLs.
pub(in crate::pipeline) fn with_downloads<T>(
    store: &Store,
    task: &RankTask,
    progress: &Progress,
    work: impl FnOnce(&RankTask) -> Result<T>,
) -> Result<T> {
    let inputs = match &task.input {
        TaskInput::Paths(paths) if paths.iter().any(|path| bucket::is_url(path)) => paths,
        _ => return work(task),
    };
    task.settings.check()?;
    Expression::check_setting(&task.settings)?;
    let parse = |root: &String| WebUrl::parse(root.as_ref());
    let web_roots = task.roots.as_ref().map(|_| task.web_roots.iter().map(parse).collect());
    let web_roots: Option<Vec<_>> = web_roots.transpose()?;
    let scratch = store.scratch()?;
    let copies = LocalCopies::fetch(
        inputs,
        CopyScope::All,
        web_roots.as_deref(),
        &scratch.path(""),
        progress,
    )?;
    let mut task = RankTask { input: TaskInput::Paths(copies.paths.clone()), ..task.clone() };
    if let Some(roots) = &mut task.roots {
        roots.push(copies.folder().to_owned());
    }
    work(&task).map_err(|error| copies.explain(error))
}
