//! Ranks and stores steps that come from memory, as in a program that embeds bluerank.

use super::budget::MemoryBudget;
use super::executor::LocalExecutor;
use super::step::{StepPiece, no_more_pieces};
use super::writer::DatasetWriter;
use crate::model::{Backend, DatasetInfo, Points, Progress, Result, Settings, WriteMode};
use crate::store::{StepFields, Store, Transaction};

impl Store {
    /// Ranks points and adds them to a dataset as its next step. It creates the dataset if need be.
    ///
    /// The settings `position`, `time`, `group` and `merge` say how files are read, and have no
    /// effect on points that are given.
    ///
    /// ```
    /// use std::sync::Arc;
    ///
    /// use arrow_array::Float32Array;
    /// use bluerank::{Backend, Bbox, Importance, NameList, Points, Settings, Store};
    ///
    /// let folder = tempfile::tempdir().unwrap();
    /// let store = Store::open(folder.path())?;
    /// let points = Points::new(&[[0.0, 0.0], [1.0, 0.5], [0.2, 9.0]][..])
    ///     .with_field("mass", Arc::new(Float32Array::from(vec![1.0, 2.0, 4.0])))?
    ///     .with_time(0.25);
    ///
    /// let mut settings = Settings::default();
    /// settings.importance = Importance::Field("mass".into());
    /// settings.error_fields = Some(NameList::from_iter(["mass"]));
    /// settings.bbox = Some(Bbox::new([0.0, 0.0], [1.0, 1.0])?);
    /// let dataset = store.append("run", points, &settings, Backend::Cpu)?;
    /// assert_eq!(dataset.steps[0].points, 2);
    /// assert_eq!(dataset.settings, settings);
    /// # Ok::<(), bluerank::Error>(())
    /// ```
    pub fn append(
        &self,
        dataset: &str,
        points: Points,
        settings: &Settings,
        backend: Backend,
    ) -> Result<DatasetInfo> {
        settings.check()?;
        let transaction = self.begin(&dataset.parse()?, WriteMode::Append, settings)?;
        write_steps(transaction, [points], settings, backend, &Progress::default())
    }
}

/// Ranks steps that come from no file, and commits them together.
pub(crate) fn write_steps(
    mut transaction: Transaction,
    steps: impl IntoIterator<Item = Points>,
    settings: &Settings,
    backend: Backend,
    progress: &Progress,
) -> Result<DatasetInfo> {
    transaction.step_fields = StepFields::InEachStep;
    let budget = MemoryBudget::new(None, settings)?;
    let mut writer = DatasetWriter::new(transaction, settings, budget, || {
        Ok(Box::new(LocalExecutor::new(backend)?))
    })?;
    for points in steps {
        let step = StepPiece::whole(points).keep_chosen_points(settings)?;
        writer.add(step, &mut no_more_pieces, progress)?;
    }
    writer.commit(progress)?.dataset.into_description()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Error, Importance, NameList};

    #[test]
    fn an_importance_that_names_no_field_is_refused_before_it_is_stored() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open(folder.path()).unwrap();
        let unnamed =
            [Importance::Entropy(Some(NameList::default())), Importance::Field("".into())];
        for importance in unnamed {
            let settings = Settings { importance, ..Settings::default() };
            let points = Points::new(&[[0f32, 0.0]][..]);
            let result = store.append("run", points, &settings, Backend::Cpu);
            assert!(matches!(result, Err(Error::Invalid(text)) if text.contains("no importance")));
        }
    }
}
