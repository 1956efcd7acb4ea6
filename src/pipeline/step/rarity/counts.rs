//! Counts the points of each class in bounded memory, and says how rare each class is.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

/// The counts of the most frequent classes (Misra and Gries, "Finding Repeated Elements", 1982).
/// They are exact as long as there are fewer than twice `capacity` classes.
#[derive(Clone)]
pub(super) struct ClassCounts {
    capacity: usize,
    counts: HashMap<u64, u64>,
    /// No count is too low by more than this, which is below `points / capacity`.
    max_shortfall: u64,
    points: u64,
}

impl ClassCounts {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, counts: HashMap::new(), max_shortfall: 0, points: 0 }
    }

    pub fn add(&mut self, classes: &[u64]) {
        self.points += classes.len() as u64;
        for &class in classes {
            *self.counts.entry(class).or_default() += 1;
            if self.counts.len() == 2 * self.capacity {
                self.forget_rarest();
            }
        }
    }

    /// Lowers all counts by so much that at most `capacity` of them stay positive.
    fn forget_rarest(&mut self) {
        let mut counts = Vec::from_iter(self.counts.values().copied());
        let median = *counts.select_nth_unstable(self.capacity).1;
        self.max_shortfall += median;
        self.counts.retain(|_, count| {
            *count = count.saturating_sub(median);
            *count > 0
        });
    }

    /// The rarity of a class of `n` points is the number of all points, divided by the number that
    /// would be left if every class were cut down to `n`. So it is 1 for the largest class, and for
    /// all if they are equally large, as the values of an id are. A few classes get shares of the
    /// samples that are alike, and a host of tiny ones together get about as much as one.
    pub fn rarities(self) -> ClassRarities {
        let mut counts = Vec::from_iter(self.counts.values().copied());
        counts.sort_unstable();
        let mut sums = vec![0];
        for count in &counts {
            sums.push(sums[sums.len() - 1] + count);
        }
        let uncounted = self.points - sums[counts.len()];
        let rarity = |count: u64| {
            let size = count + self.max_shortfall;
            let smaller = counts.partition_point(|&other| other < size);
            let left = uncounted + sums[smaller] + size * (counts.len() - smaller) as u64;
            (self.points as f64 / left.max(1) as f64) as f32
        };
        let of_others = rarity(0);
        let counted = self.counts.iter().map(|(&class, &count)| (class, rarity(count)));
        ClassRarities { counted: counted.filter(|(_, r)| *r != of_others).collect(), of_others }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct ClassRarities {
    counted: HashMap<u64, f32>,
    of_others: f32,
}

impl ClassRarities {
    pub fn of(&self, class: u64) -> f32 {
        self.counted.get(&class).copied().unwrap_or(self.of_others)
    }
}
