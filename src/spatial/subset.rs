//! Some points of a cloud, which are copied only by whoever needs them side by side.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::cloud::UNUSED_COORDINATE;
use super::{CloudLabels, LANES, LabelLayout, PointBlock, SortedCloud};

/// A [`DuplicateCache`] lists the runs of more than this many equal points.
const MAX_UNCACHED_DUPLICATES: usize = 4;

/// Keeps a cloud's runs of equal points for all its subsets.
pub(super) type DuplicateCache = OnceLock<Vec<Range<usize>>>;

/// A cloud, and a list of its points. An *index* counts along that list.
#[derive(Clone)]
pub(crate) struct CloudSubset<'a> {
    source: Arc<SortedCloud>,
    /// The source's points that belong to the subset, ascending. `None` stands for all.
    members: Option<Cow<'a, [u32]>>,
    source_duplicates: Option<&'a DuplicateCache>,
    labels: Option<Arc<CloudLabels>>,
}

impl From<Arc<SortedCloud>> for CloudSubset<'_> {
    fn from(source: Arc<SortedCloud>) -> Self {
        Self { source, members: None, source_duplicates: None, labels: None }
    }
}

impl<'a> CloudSubset<'a> {
    /// One of many subsets of a cloud.
    pub(super) fn new(
        source: Arc<SortedCloud>,
        members: &'a [u32],
        duplicates: &'a DuplicateCache,
    ) -> Self {
        let members = (members.len() < source.len()).then_some(members.into());
        Self { source, members, source_duplicates: Some(duplicates), labels: None }
    }

    /// Gives each of the subset's points a label.
    pub fn with_labels(self, layout: LabelLayout, labels: Vec<u32>) -> Self {
        Self { labels: Some(Arc::new(CloudLabels::new(layout, labels))), ..self }
    }

    pub fn labels(&self) -> Option<&CloudLabels> {
        self.labels.as_deref()
    }

    pub fn source(&self) -> &Arc<SortedCloud> {
        &self.source
    }

    /// The source's points that belong to the subset, unless all do.
    pub fn members(&self) -> Option<&[u32]> {
        self.members.as_deref()
    }

    pub fn len(&self) -> usize {
        self.members().map_or(self.source.len(), <[u32]>::len)
    }

    /// How many blocks the subset's own cloud has.
    pub fn block_count(&self) -> usize {
        self.len().div_ceil(LANES).max(1)
    }

    /// The indices of the last block's lanes that hold no point.
    pub fn unused_lanes(&self) -> Range<u32> {
        self.len() as u32..(self.block_count() * LANES) as u32
    }

    #[inline(always)]
    pub fn point(&self, index: usize) -> [f32; 3] {
        self.source.point(self.members().map_or(index, |members| members[index] as usize))
    }

    /// A block of the subset's own cloud.
    pub fn block(&self, block: usize) -> PointBlock {
        let point = |lane| match block * LANES + lane {
            index if index < self.len() => self.point(index),
            _ => [UNUSED_COORDINATE; 3],
        };
        let points: [[f32; 3]; LANES] = std::array::from_fn(point);
        PointBlock([0, 1, 2].map(|axis| points.map(|point| point[axis])))
    }

    /// The points of these indices, which ascend.
    pub fn select<'b>(&'b self, indices: &'b [u32]) -> CloudSubset<'b> {
        let members = self.members().map_or(indices.into(), |members| {
            let indices = indices.par_iter().with_min_len(1 << 14);
            indices.map(|&index| members[index as usize]).collect::<Vec<_>>().into()
        });
        let labels = self.labels().map(|CloudLabels { layout, blocks }| {
            let labels = indices.iter().map(|&index| blocks.as_flattened()[index as usize]);
            Arc::new(CloudLabels::new(*layout, labels.collect()))
        });
        let source = self.source.clone();
        CloudSubset { source, members: Some(members), source_duplicates: None, labels }
    }

    /// The points as a cloud of their own.
    pub fn to_cloud(&self) -> Arc<SortedCloud> {
        let cloud = match self.members() {
            Some(members) => self.source.select(members),
            None if self.labels.is_none() => return self.source.clone(),
            None => SortedCloud::clone(&self.source),
        };
        Arc::new(cloud.with_labels(self.labels.clone()))
    }

    /// The runs of more than `max_duplicates` equal points.
    pub fn duplicate_runs(&self, max_duplicates: usize) -> Vec<Range<usize>> {
        let cache = self.source_duplicates.filter(|_| max_duplicates >= MAX_UNCACHED_DUPLICATES);
        let Some(cache) = cache else { return self.search_duplicate_runs(max_duplicates) };
        let of_source = cache.get_or_init(|| {
            Self::from(self.source.clone()).search_duplicate_runs(MAX_UNCACHED_DUPLICATES)
        });
        let members_before = |point: usize| match self.members() {
            Some(members) => members.partition_point(|&member| (member as usize) < point),
            None => point,
        };
        let is_long = |run: &Range<usize>| run.len() > max_duplicates;
        let runs = of_source.par_iter().with_min_len(1 << 10).cloned().filter(is_long);
        runs.map(|run| members_before(run.start)..members_before(run.end)).filter(is_long).collect()
    }

    fn search_duplicate_runs(&self, max_duplicates: usize) -> Vec<Range<usize>> {
        // Such a run holds two successive points of those that are sampled at this stride.
        let stride = max_duplicates.div_ceil(2).max(1);
        let run_from = |pair: usize| {
            let at = pair * stride;
            let point = self.point(at);
            let is_same = |index: &usize| self.point(*index) == point;
            if !is_same(&(at + stride)) || (pair > 0 && is_same(&(at - stride))) {
                return None;
            }
            let start = at - (0..at).rev().take_while(is_same).count();
            let end = at + (at..self.len()).take_while(is_same).count();
            (end - start > max_duplicates).then_some(start..end)
        };
        // Most pairs differ in their first coordinate, which a short loop can tell.
        let may_be_equal =
            |&pair: &usize| self.point(pair * stride)[0] == self.point((pair + 1) * stride)[0];
        const BATCH: usize = 1 << 12;
        let pairs = self.len().saturating_sub(1) / stride;
        let in_batch = |batch: usize| {
            (batch * BATCH..pairs.min((batch + 1) * BATCH))
                .filter(may_be_equal)
                .filter_map(run_from)
        };
        (0..pairs.div_ceil(BATCH)).into_par_iter().flat_map_iter(in_batch).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_subset_has_the_runs_of_its_own_points_with_and_without_the_cache() {
        // The runs have 1, 3, 5, … points.
        let source = Arc::new(SortedCloud::new(900, |index| [0.0, index.isqrt() as f32, 0.0]));
        let cache = DuplicateCache::new();
        for (step, max_duplicates) in [(1, 1), (1, 5), (2, 4), (3, 9), (7, 2), (7, 30)] {
            let members = Vec::from_iter((0..900u32).step_by(step));
            let mut end = 0;
            let runs = members.chunk_by(|a, b| a.isqrt() == b.isqrt()).map(|run| {
                end += run.len();
                end - run.len()..end
            });
            let expected = Vec::from_iter(runs.filter(|run| run.len() > max_duplicates));
            let subset = CloudSubset::new(source.clone(), &members, &cache);
            assert_eq!(subset.duplicate_runs(max_duplicates), expected);
            assert_eq!(subset.search_duplicate_runs(max_duplicates), expected);
        }
    }
}
