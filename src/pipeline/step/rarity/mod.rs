//! The importance `rare`, which is high for the points whose class or value few others share.
//!
//! The frequencies are those of the whole step, and are counted piece by piece in bounded memory.
//! The result does not depend on where the pieces end.

mod classes;
mod counts;

use arrow_array::ArrayRef;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::model::Result;
use classes::Classifier;
use counts::{ClassCounts, ClassRarities};

/// About so many classes are counted exactly, in all of a field's groupings together.
const COUNTED_CLASSES: usize = 1 << 14;
const MIN_CLASSES_PER_GROUPING: usize = 128;
/// So many values are classified at a time.
const BATCH_VALUES: usize = 1 << 16;

/// A step's column, in pieces that are read when they are needed.
pub(in crate::pipeline) struct ColumnPieces<'a> {
    pub name: &'a str,
    /// How many rows all pieces have together.
    pub rows: usize,
    /// How many pieces there are, which is at least one.
    pub count: usize,
    pub read: &'a dyn Fn(usize) -> Result<ArrayRef>,
}

/// How rare each value of one field is in a step.
#[derive(Clone, Serialize, Deserialize)]
pub(in crate::pipeline) struct FieldRarity {
    classifier: Classifier,
    /// An entry for each of the classifier's groupings.
    rarities: Vec<ClassRarities>,
}

impl FieldRarity {
    pub fn measure(pieces: &ColumnPieces) -> Result<Self> {
        let classifier = Classifier::fit(pieces)?;
        let capacity = (COUNTED_CLASSES / classifier.groupings()).max(MIN_CLASSES_PER_GROUPING);
        let mut counts = vec![ClassCounts::new(capacity); classifier.groupings()];
        for values in (0..pieces.count).map(pieces.read) {
            for batch in batches(&values?, &classifier) {
                let groupings = counts.par_iter_mut().zip(classifier.classes(&batch)?);
                groupings.for_each(|(counts, classes)| counts.add(&classes));
            }
        }
        Ok(Self { classifier, rarities: counts.into_iter().map(ClassCounts::rarities).collect() })
    }

    /// The importance of some of the step's values: the largest rarity among the groupings.
    pub fn importance(&self, values: &ArrayRef) -> Result<Vec<f32>> {
        let of_batch = |batch: ArrayRef| {
            let mut importance = vec![1.0f32; batch.len()];
            for (rarities, classes) in self.rarities.iter().zip(self.classifier.classes(&batch)?) {
                for (importance, class) in importance.iter_mut().zip(classes) {
                    *importance = importance.max(rarities.of(class));
                }
            }
            Ok(importance)
        };
        let batches = batches(values, &self.classifier).into_par_iter();
        Ok(batches.map(of_batch).collect::<Result<Vec<_>>>()?.concat())
    }
}

fn batches(values: &ArrayRef, classifier: &Classifier) -> Vec<ArrayRef> {
    let rows = BATCH_VALUES.div_ceil(classifier.groupings());
    let batch = |start: usize| values.slice(start, rows.min(values.len() - start));
    (0..values.len()).step_by(rows).map(batch).collect()
}
