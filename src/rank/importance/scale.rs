//! The scale of an importance, as a function of the prefix's length.

use serde::{Deserialize, Serialize};

use crate::model::ImportanceEntry;

/// Values that differ only in this many low bits, and so by under 0.8%, form a group and become
/// certain together.
const FINE_BITS: u32 = 16;
const GROUPS: usize = 1 << (31 - FINE_BITS);
/// By what fraction the table may miss a scale.
const TOLERANCE: f64 = 0.002;

/// A histogram of the positive importance values of a step or of a tile.
#[derive(Serialize, Deserialize)]
pub(crate) struct ImportanceHistogram {
    #[serde(rename = "least")]
    min_value: f32,
    /// Each group's high bits, count and sum.
    groups: Vec<(usize, u64, f64)>,
}

impl ImportanceHistogram {
    pub fn of(values: &[f32]) -> Self {
        let mut groups: Vec<_> = (0..GROUPS).map(|bits| (bits, 0, 0.0)).collect();
        let mut min_value = f32::MAX;
        for &value in values.iter().filter(|&&value| value > 0.0) {
            let (_, count, sum) = &mut groups[(value.to_bits() >> FINE_BITS) as usize];
            *count += 1;
            *sum += f64::from(value);
            min_value = min_value.min(value);
        }
        groups.retain(|&(_, count, _)| count > 0);
        Self { min_value, groups }
    }
}

/// The scale as a rising, piecewise linear function of the count. Each corner is a count and its
/// scale.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ImportanceScales(Vec<(f64, f64)>);

impl ImportanceScales {
    /// Joins the histograms of all parts of a step.
    pub fn new(parts: impl IntoIterator<Item = ImportanceHistogram>) -> Self {
        // Each group's count and sum, by its high bits.
        let mut groups = vec![(0, 0.0); GROUPS];
        let mut min_value = f32::MAX;
        for part in parts {
            min_value = min_value.min(part.min_value);
            for (bits, count, sum) in part.groups {
                let (total_count, total_sum) = &mut groups[bits];
                *total_count += count;
                *total_sum += sum;
            }
        }
        groups.retain(|&(count, _)| count > 0);
        // Each group gives a corner, at the scale that makes the group certain. At that scale, the
        // larger values count 1 each, and the smaller values count in proportion to their sum.
        let mut certain: u64 = groups.iter().map(|&(count, _)| count).sum();
        let mut corners = Vec::new();
        let mut sum_below = 0.0;
        for (count, sum) in groups {
            let scale =
                if corners.is_empty() { 1.0 / f64::from(min_value) } else { count as f64 / sum };
            corners.push((certain as f64 + scale * sum_below, scale));
            certain -= count;
            sum_below += sum;
        }
        corners.push((0.0, 0.0));
        corners.reverse();
        Self(corners)
    }

    /// The scale of the prefix of `count` points.
    pub fn at(&self, count: f64) -> f64 {
        if let Some(&(last_count, last_scale)) = self.0.last()
            && count >= last_count
        {
            return last_scale;
        }
        let next = self.0.partition_point(|&(corner_count, _)| corner_count < count).max(1);
        interpolate(self.0[next - 1], self.0[next], count)
    }

    /// The inverse of [`Self::at`].
    pub fn count_at(&self, scale: f64) -> f64 {
        let next = self.0.partition_point(|&(_, corner_scale)| corner_scale < scale).max(1);
        let transposed = |(count, scale)| (scale, count);
        self.0.get(next).map_or(self.positive_count() as f64, |&high| {
            interpolate(transposed(self.0[next - 1]), transposed(high), scale)
        })
    }

    /// How many values are positive.
    pub fn positive_count(&self) -> usize {
        self.0.last().map_or(0, |&(count, _)| count as usize)
    }

    /// Entries for counts from 1 to the number of positive values. The scale is nearly linear
    /// between two entries.
    pub fn table(&self) -> Vec<ImportanceEntry> {
        let entry = |count: f64| (count, self.at(count));
        let last = self.positive_count() as f64;
        // The table grows from the left. `pending` is a stack of the entries still to come, and an
        // interval that is not linear enough is halved.
        let mut done = vec![entry(1.0)];
        let mut pending = Vec::from_iter((last > 1.0).then(|| entry(last)));
        while let (Some(&low), Some(&high)) = (done.last(), pending.last()) {
            let (low_count, _) = low;
            let (high_count, _) = high;
            // The function is convex, so a chord misses it most, for its size, near the low end.
            let checks =
                [(low_count * high_count).sqrt(), (low_count + high_count) / 2.0, low_count + 1.0];
            let misses = |&(count, scale): &(f64, f64)| {
                interpolate(low, high, count) > scale * (1.0 + TOLERANCE)
            };
            if checks.map(|count| entry(count.floor())).iter().any(misses)
                && high_count - low_count > 1.0
            {
                pending.push(entry(((low_count + high_count) / 2.0).floor()));
            } else {
                done.extend(pending.pop());
            }
        }
        done.into_iter()
            .map(|(count, scale)| ImportanceEntry { count: count as u64, scale })
            .collect()
    }
}

/// The value at `x` of the line through two points.
fn interpolate(low: (f64, f64), high: (f64, f64), x: f64) -> f64 {
    low.1 + (high.1 - low.1) * ((x - low.0) / (high.0 - low.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rank::rng::CounterRng;

    #[test]
    fn the_probabilities_of_the_table_sum_to_the_count() {
        let rng = CounterRng::new(5);
        let value = |i| if i % 10 == 0 { 0.0 } else { (20.0 * rng.uniform(i) - 10.0).exp() };
        let values: Vec<f32> = (0..50_000).map(value).collect();
        let table = ImportanceScales::new([ImportanceHistogram::of(&values)]).table();
        assert!(table.len() < 600 && table[table.len() - 1].count == 45_000, "{}", table.len());
        for count in [1, 2, 77, 1000, 9999, 30_000, 44_990, 45_000] {
            let next = table.partition_point(|entry| entry.count < count).max(1);
            let [low, high] = [table[next - 1], table[next]].map(|e| (e.count as f64, e.scale));
            let scale = interpolate(low, high, count as f64);
            let sum: f64 = values.iter().map(|&value| (scale * f64::from(value)).min(1.0)).sum();
            assert!((sum / count as f64 - 1.0).abs() < 0.005, "{sum} for {count}");
        }
    }
}
