//! Measures the local errors of many prefixes in one pass over a neighbourhood.

use std::sync::Arc;

use rayon::prelude::*;

use super::histograms::{HistogramLayout, add_to_histogram};
use super::weighting::{ImportanceWeighting, relative_importance};
use crate::model::{ErrorEntry, Progress, Result};
use crate::rank::neighbours::{NeighbourSearch, NeighbourhoodSize};
use crate::rank::values::ScaledField;
use crate::spatial::SortedCloud;

/// Errors are averaged over this many kernels, each of which holds one in this many of the source's
/// points.
pub(super) const KERNEL_CENTRES: usize = 256;
/// A kernel holds at least this many points.
const MIN_KERNEL_POINTS: usize = 64;
/// How many errors, of any centre, prefix and field, are in memory before they are added up.
const MAX_HELD_ERRORS: usize = 1 << 19;
/// Stands for the first prefix of a point that is in no prefix.
pub(super) const NO_PREFIX: u8 = u8::MAX;

/// How many of a source's `len` points a kernel holds. One kernel size serves every prefix, so that
/// errors fall as a prefix grows.
pub(super) fn kernel_points(len: usize) -> usize {
    (len / KERNEL_CENTRES).max(MIN_KERNEL_POINTS)
}

/// Nested samples of an estimator's points.
pub(super) struct NestedPrefixes<'a> {
    /// The prefixes' lengths, ascending. There are fewer prefixes than `NO_PREFIX`.
    pub counts: &'a [usize],
    /// For each point, the number of the first prefix that holds it.
    pub first_prefix: Vec<u8>,
    pub weighting: Option<ImportanceWeighting<'a>>,
    /// What each row weighs before it is sampled, where the rows are themselves a sample.
    pub row_weights: Option<&'a [f32]>,
}

/// The points and fields on which local errors are measured.
pub(super) struct ErrorEstimator<'a> {
    pub cloud: Arc<SortedCloud>,
    /// For each point, its row.
    pub rows: Vec<u32>,
    /// For each point, how many of the source's points it stands for; 0 if it is only a sample.
    pub masses: Vec<f32>,
    pub fields: &'a [ScaledField<'a>],
    pub size: NeighbourhoodSize,
    /// Over how many kernels the errors are averaged.
    pub centre_count: usize,
    /// How many bins a neighbourhood's histogram has.
    pub bins: usize,
}

/// A neighbour's weight, added to the histograms of one prefix and so of all longer prefixes.
struct HistogramUpdate {
    /// The neighbour's position in the list of the neighbourhood.
    neighbour: u32,
    /// Where that prefix's histogram starts.
    offset: u32,
    weight: f64,
}

/// Working space that one thread keeps.
#[derive(Default)]
pub(super) struct EstimatorScratch {
    neighbours: NeighbourSearch,
    updates: Vec<HistogramUpdate>,
    rows: Vec<u32>,
    /// Each neighbour's value, which is then turned into its position among the bins.
    values: Vec<f32>,
    histograms: Vec<f64>,
}

impl ErrorEstimator<'_> {
    /// Each prefix's mean errors, over kernels that are spread evenly among the source's points.
    pub fn mean_errors(
        &self,
        prefixes: &NestedPrefixes,
        progress: &Progress,
    ) -> Result<Vec<ErrorEntry>> {
        let errors_at = |scratch: &mut EstimatorScratch, centre| {
            progress.check().map(|()| self.errors(scratch, centre, prefixes))
        };
        // With thousands of fields, the errors at all centres together would fill the memory.
        let value_count = prefixes.counts.len() * self.fields.len();
        let threads = rayon::current_num_threads();
        let centres_at_once = (MAX_HELD_ERRORS / value_count.max(1)).max(threads);
        let mut sums = vec![(0.0, 0usize); value_count];
        for centres in self.centres().chunks(centres_at_once) {
            let errors = centres
                .par_iter()
                .copied()
                .with_min_len((centres_at_once / threads).min(8))
                .map_init(EstimatorScratch::default, errors_at);
            for errors in errors.collect::<Result<Vec<_>>>()? {
                for ((sum, count), error) in sums.iter_mut().zip(errors) {
                    if !error.is_nan() {
                        *sum += error;
                        *count += 1;
                    }
                }
            }
        }
        let mean = |index: usize| sums[index].0 / sums[index].1.max(1) as f64;
        let entry = |(prefix, &count): (usize, &usize)| {
            let fields = self.fields.iter().zip(prefix * self.fields.len()..);
            ErrorEntry::new(
                count as u64,
                fields.map(|(field, index)| (field.name.clone(), mean(index))),
            )
        };
        Ok(prefixes.counts.iter().enumerate().map(entry).collect())
    }

    /// The kernels' centres: the points at equal steps of mass along the curve.
    fn centres(&self) -> Vec<usize> {
        const RUN: usize = 256;
        let sum = |masses: &[f32]| masses.iter().map(|&mass| f64::from(mass)).sum();
        let sums: Vec<f64> = self.masses.par_chunks(RUN).with_min_len(64).map(sum).collect();
        let mass_per_centre = sums.iter().sum::<f64>() / self.centre_count as f64;
        let mut centres = Vec::new();
        let mut mass_to_next_centre = mass_per_centre / 2.0;
        for (run, (masses, sum)) in self.masses.chunks(RUN).zip(sums).enumerate() {
            if sum <= mass_to_next_centre {
                mass_to_next_centre -= sum;
                continue;
            }
            for (index, &mass) in (run * RUN..).zip(masses) {
                mass_to_next_centre -= f64::from(mass);
                while mass_to_next_centre < 0.0 && centres.len() < self.centre_count {
                    centres.push(index);
                    mass_to_next_centre += mass_per_centre;
                }
            }
        }
        centres
    }

    /// Each field's error around one point, prefix after prefix. A vector's error is the largest of
    /// its components' errors. An error is NaN where the field has no values.
    pub fn errors(
        &self,
        scratch: &mut EstimatorScratch,
        centre: usize,
        prefixes: &NestedPrefixes,
    ) -> Vec<f64> {
        let EstimatorScratch { neighbours, updates, rows, values, histograms } = scratch;
        let near =
            neighbours.around(&self.cloud, centre, self.size, |index| self.masses[index] > 0.0);
        let prefix_weights = prefixes.weighting.map(|weighting| {
            Vec::from_iter(prefixes.counts.iter().map(|&count| weighting.prefix_weights(count)))
        });
        let layout = HistogramLayout { bins: self.bins, prefix_weights: prefix_weights.as_deref() };
        self.list_updates(near, prefixes, layout, updates);

        rows.clear();
        rows.extend(near.iter().map(|&(index, _)| self.rows[index as usize]));

        let mut errors = vec![f64::NAN; prefixes.counts.len() * self.fields.len()];
        for (number, field) in self.fields.iter().enumerate() {
            for component in
                (0..field.components()).filter(|&component| !field.is_constant(component))
            {
                field.fetch(rows, component, values);
                let Some(axis) = layout.to_bin_positions(values) else { continue };
                histograms.clear();
                histograms.resize(layout.offset(prefixes.counts.len(), false), 0.0);
                for (&(index, weight), &bin_position) in near.iter().zip(&*values) {
                    add_to_histogram(
                        histograms,
                        bin_position,
                        f64::from(weight * self.masses[index as usize]),
                    );
                }
                for update in updates.iter() {
                    add_to_histogram(
                        &mut histograms[update.offset as usize..],
                        values[update.neighbour as usize],
                        update.weight,
                    );
                }
                let of_field = errors.iter_mut().skip(number).step_by(self.fields.len());
                for (error, distance) in of_field.zip(layout.distances(histograms, axis)) {
                    *error = error.max(distance);
                }
            }
        }
        errors
    }

    /// Lists how each neighbour enters the prefixes' histograms. With an importance, a neighbour
    /// moves from the uncertain to the certain histogram at the first prefix that is certain to
    /// hold it.
    fn list_updates(
        &self,
        near: &[(u32, f32)],
        prefixes: &NestedPrefixes,
        layout: HistogramLayout,
        updates: &mut Vec<HistogramUpdate>,
    ) {
        updates.clear();
        for (neighbour, &(index, weight)) in (0..).zip(near) {
            let index = index as usize;
            let row_weight = prefixes.row_weights.map(|weights| weights[self.rows[index] as usize]);
            let weight = f64::from(weight) * f64::from(row_weight.unwrap_or(1.0));
            let first_prefix = usize::from(prefixes.first_prefix[index]);
            let mut update = |prefix: usize, is_uncertain: bool, weight: f64| {
                if prefix < prefixes.counts.len() {
                    updates.push(HistogramUpdate {
                        neighbour,
                        offset: layout.offset(prefix, is_uncertain) as u32,
                        weight,
                    });
                }
            };
            let (Some(weighting), Some(prefix_weights)) =
                (prefixes.weighting, layout.prefix_weights)
            else {
                let mass = if row_weight.is_some() { 1.0 } else { self.masses[index].max(1.0) };
                update(first_prefix, false, weight * f64::from(mass));
                continue;
            };
            let importance = f64::from(weighting.importance[self.rows[index] as usize]);
            let certain = prefix_weights
                .partition_point(|weights| importance < weights.min_certain_importance)
                .max(first_prefix);
            if certain > first_prefix {
                update(first_prefix, true, weight / relative_importance(importance));
                update(certain, true, -weight / relative_importance(importance));
            }
            update(certain, false, weight);
        }
    }
}
