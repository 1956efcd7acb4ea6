//! One look at a growing run after another, and the commits that each leads to.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use super::comparison::{Changes, compare};
use super::{input_paths, pause};
use crate::formats::{Plan, RunState, Survey};
use crate::model::{DatasetName, Error, Progress, Result, StepOrigin, WriteMode};
use crate::pipeline::advice::describe_hint;
use crate::pipeline::budget::MemoryBudget;
use crate::pipeline::feed::StepFeed;
use crate::pipeline::report::{RankReport, StageSeconds};
use crate::pipeline::source::{StepSource, new_survey};
use crate::pipeline::task::RankTask;
use crate::pipeline::writer::DatasetWriter;
use crate::store::{Curves, Dataset, Store};

/// A watch logs why a step waits once it has waited this long.
const LONG_WAIT: Duration = Duration::from_secs(10);

pub(super) struct Updater<'a> {
    store: &'a Store,
    task: &'a RankTask,
    name: &'a DatasetName,
    budget: MemoryBudget,
    threads: usize,
    survey: Survey,
    /// The writer of the latest steps. It is kept for its GPU and its trajectories.
    writer: Option<DatasetWriter<'a>>,
    /// Why the run's next step has not been added.
    wait_cause: Option<String>,
    /// Since when that cause holds, if it has not been logged.
    untold_since: Option<Instant>,
    hints_told: HashSet<String>,
    read_seconds: f64,
}

pub(super) struct Look {
    /// The time that it took to find out what there is to do.
    pub planning_time: Duration,
    /// After this time another look may find more to do, even if no file changes.
    pub retry_after: Option<Duration>,
}

impl<'a> Updater<'a> {
    /// The task must have a name.
    pub fn new(store: &'a Store, task: &'a RankTask) -> Result<Self> {
        let name = task.name.as_ref().ok_or_else(|| Error::Invalid("give a --name".into()))?;
        let budget = task.budget()?;
        let mut survey = new_survey(input_paths(task)?, task)?;
        if let Some(saved) = store.saved_survey(name) {
            survey.recall(&saved);
        }
        let threads = budget.threads(task.threads)?;
        Ok(Self {
            store,
            task,
            name,
            budget,
            threads,
            survey,
            writer: None,
            wait_cause: None,
            untold_since: None,
            hints_told: HashSet::new(),
            read_seconds: 0.0,
        })
    }

    pub fn may_have_changed(&self) -> bool {
        self.survey.may_have_changed()
    }

    pub fn save_survey(&self) {
        if let (Ok(Some(_)), Some(bytes)) = (self.store.find(self.name), self.survey.to_bytes()) {
            self.store.save_survey(self.name, &bytes);
        }
    }

    /// Brings the dataset up to date. A step that will be ready within `patience` is waited for.
    pub fn look(&mut self, patience: Duration, progress: &Progress) -> Result<Look> {
        let span = tracing::Span::current();
        let (budget, threads) = (self.budget, self.threads);
        let look = budget
            .run_within(threads, || span.in_scope(|| self.plan_and_add(patience, progress)))?;
        if look.is_err() {
            // The writer may hold a step that was not committed.
            self.writer = None;
        }
        look
    }

    /// What the looks so far have done. It fails if there is no dataset yet.
    pub fn report(&mut self) -> Result<RankReport> {
        let Some(dataset) = self.store.find(self.name)? else {
            let cause = self.wait_cause.as_deref().unwrap_or("there is none of the chosen steps");
            return Err(Error::Failed(format!("no step of {} is whole yet: {cause}", self.name)));
        };
        let dataset = dataset.describe(Curves::Without)?.into();
        let mut report = match &mut self.writer {
            Some(writer) => writer.report(dataset),
            None => RankReport {
                dataset,
                backend: self.task.backend,
                seconds: StageSeconds::default(),
                reused_steps: 0,
            },
        };
        report.seconds.read += self.read_seconds;
        Ok(report)
    }

    fn plan_and_add(&mut self, patience: Duration, progress: &Progress) -> Result<Look> {
        let mut start = Instant::now();
        let mut plan = self.survey.plan(RunState::Growing, progress)?;
        let mut wait = plan.take_wait();
        let is_soon = |after: &Duration| *after < patience;
        if wait.as_ref().and_then(|wait| wait.retry_after).filter(is_soon).is_some() {
            // Another file of the step may have changed later than the one that the wait names.
            pause(plan.time_to_settle(), progress)?;
            start = Instant::now();
            plan = self.survey.plan(RunState::Growing, progress)?;
            wait = plan.take_wait();
        }
        for hint in plan.hints() {
            if self.hints_told.insert(hint.kind()) {
                tracing::warn!("{}", describe_hint(hint, self.task, self.name));
            }
        }
        let dataset = self.store.find(self.name)?;
        let stored = dataset.as_deref().map(Dataset::origins).transpose()?.unwrap_or_default();
        let run = plan.steps();
        let changes = compare(&stored, &run);
        self.warn_of(&changes, &stored, &run, wait.is_some());
        let look = Look {
            planning_time: start.elapsed(),
            retry_after: wait.as_ref().and_then(|w| w.retry_after),
        };
        self.read_seconds += look.planning_time.as_secs_f64();
        if !changes.new_steps.is_empty() {
            plan.keep_steps(&changes.new_steps);
            self.add(plan, dataset.as_deref(), changes.kept_steps, progress)?;
        }
        self.note_wait(wait.map(|wait| wait.cause), !patience.is_zero());
        Ok(look)
    }

    /// A watch does not tell of each file that it catches in the middle of being written.
    fn note_wait(&mut self, cause: Option<String>, is_urgent: bool) {
        if cause != self.wait_cause {
            self.wait_cause = cause;
            self.untold_since = Some(Instant::now());
        }
        let is_due = |since: &mut Instant| is_urgent || since.elapsed() >= LONG_WAIT;
        if let (Some(cause), Some(_)) = (&self.wait_cause, self.untold_since.take_if(is_due)) {
            tracing::info!("the next step has to wait: {cause}");
        }
    }

    fn warn_of(
        &self,
        changes: &Changes,
        stored: &[(f64, Option<StepOrigin>)],
        run: &[(Option<f64>, StepOrigin)],
        is_waiting: bool,
    ) {
        let name = self.name;
        if changes.kept_steps < stored.len() {
            tracing::warn!(
                "the files of step {} of {name} have changed, so it is ranked again from there on",
                changes.kept_steps
            );
        }
        // A later step that waits looks as if its files were gone.
        if changes.blocked_steps > 0 && !is_waiting {
            self.survey.warn_once(&format!(
                "{} earlier steps have changed or come late, but {name} stays as it is there, \
                 since the files of some of its later steps are gone; --replace ranks what there is",
                changes.blocked_steps
            ));
        }
        // None of the run's steps is in the dataset.
        let is_all_new = changes.kept_steps == stored.len() && changes.new_steps.len() == run.len();
        if let (true, Some((last, _)), Some((first, _))) = (is_all_new, stored.last(), run.first())
            && first.is_none_or(|first| first <= *last)
        {
            self.survey.warn_once(&format!(
                "no step of {name} comes from these files, whose steps are all added after its \
                 own; if this is another run, give it another --name, or --replace"
            ));
        }
    }

    /// Ranks and commits the plan's steps, after the first `kept_steps` of the dataset.
    fn add(
        &mut self,
        plan: Plan,
        dataset: Option<&Dataset>,
        kept_steps: usize,
        progress: &Progress,
    ) -> Result<()> {
        let task = self.task;
        let summary = dataset.map(Dataset::summary);
        let version_of =
            |dataset: Option<&Dataset>| dataset.map(|dataset| dataset.summary().version);
        let is_current = |writer: &mut DatasetWriter| {
            let transaction = writer.transaction();
            version_of(transaction.previous()) == version_of(dataset)
                && transaction.next_index() == kept_steps
        };
        let mut writer = match self.writer.take_if(is_current) {
            Some(writer) => writer,
            None => {
                self.writer = None;
                let mut transaction =
                    self.store.begin(self.name, WriteMode::Update, &task.settings)?;
                if version_of(transaction.previous()) != version_of(dataset) {
                    return Err(Error::Conflict(format!(
                        "another writer has changed {}",
                        self.name
                    )));
                }
                transaction.builds_cells = task.builds_cells;
                transaction.keep_first(kept_steps);
                DatasetWriter::new(transaction, &task.settings, self.budget, || task.executor())?
            }
        };
        let mut source = StepSource::of_plan(&self.survey, plan, &task.settings);
        if let Some(summary) = summary.filter(|summary| kept_steps > 0 && summary.points > 0) {
            source.follow_stored_steps(summary.dims);
            writer.follow_stored_steps();
        }
        let feed = StepFeed {
            budget: self.budget,
            reused_steps: 0,
            commits_each_step: true,
            on_step: &mut |_, _| {},
        };
        let result = feed.run(&mut source, &mut writer, progress);
        writer.warn_of_shortfalls();
        self.read_seconds += result?;
        match writer.transaction().next_index() - 1 {
            last if last == kept_steps => tracing::info!("added step {last} to {}", self.name),
            last => tracing::info!("added the steps {kept_steps} to {last} to {}", self.name),
        }
        self.writer = Some(writer);
        Ok(())
    }
}
