//! A step's points along a Hilbert curve. A point's number along the curve is its *curve index*.

use std::sync::Arc;

use super::SortedCloud;
use super::frame::LocalFrame;
use super::sorter::{ExternalSort, sorted_rows, sorted_rows_by};
use super::subset::{CloudSubset, DuplicateCache};
use crate::model::{Positions, Result, with_positions};

/// The order of some positions along the curve, from which subsets are fetched as clouds.
pub(crate) struct HilbertCurve<'a> {
    positions: Positions<'a>,
    frame: LocalFrame,
    /// The row of each curve index.
    rows: Vec<u32>,
    /// All points in the order of the curve, once they have been copied.
    cached: Option<Arc<SortedCloud>>,
    duplicates: DuplicateCache,
}

impl<'a> HilbertCurve<'a> {
    /// Sorts fewer than 2³² finite points. Points with equal local coordinates end up together.
    pub fn new(positions: Positions<'a>) -> Self {
        Self::in_frame(positions, with_positions!(positions, points => LocalFrame::around(points)))
    }

    /// Like [`Self::new`], in given local coordinates. All tiles of a step use one frame.
    pub fn in_frame(positions: Positions<'a>, frame: LocalFrame) -> Self {
        let rows = with_positions!(positions, points => sorted_rows(points, frame));
        Self { positions, frame, rows, cached: None, duplicates: DuplicateCache::new() }
    }

    /// The curve of [`Self::new`], with the first round of the sort done elsewhere, as on a GPU.
    pub fn sorted_by(positions: Positions<'a>, external_sort: ExternalSort) -> Result<Self> {
        let frame = with_positions!(positions, points => LocalFrame::around(points));
        let rows =
            with_positions!(positions, points => sorted_rows_by(points, frame, external_sort))?;
        Ok(Self { positions, frame, rows, cached: None, duplicates: DuplicateCache::new() })
    }

    /// Takes a cloud's order for the curve's. `rows` may be empty where nothing asks for the rows.
    pub fn presorted(cloud: SortedCloud, rows: Vec<u32>, frame: LocalFrame) -> Self {
        Self {
            positions: Positions::F32x3(&[]),
            frame,
            rows,
            cached: Some(Arc::new(cloud)),
            duplicates: DuplicateCache::new(),
        }
    }

    pub fn len(&self) -> usize {
        self.cached.as_ref().map_or(self.rows.len(), |cached| cached.len())
    }

    pub fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// Local units per unit of the source.
    pub fn scale(&self) -> f64 {
        self.frame.scale()
    }

    /// The points at these curve indices, which ascend.
    pub fn subset<'b>(&'b self, curve_indices: &'b [u32]) -> CloudSubset<'b> {
        match &self.cached {
            Some(cached) => CloudSubset::new(cached.clone(), curve_indices, &self.duplicates),
            None => self.fetch(curve_indices.len(), |index| curve_indices[index] as usize).into(),
        }
    }

    /// The points of [`Self::subset`], side by side.
    pub fn cloud(&self, curve_indices: &[u32]) -> Arc<SortedCloud> {
        self.subset(curve_indices).to_cloud()
    }

    /// Copies all points into the order of the curve. That pays if most of them will be needed.
    pub fn cache_cloud(&mut self) -> Arc<SortedCloud> {
        let cached = self.fetch(self.len(), |curve_index| curve_index);
        self.cached.insert(cached).clone()
    }

    fn fetch(&self, len: usize, curve_index: impl Fn(usize) -> usize + Sync) -> Arc<SortedCloud> {
        Arc::new(with_positions!(self.positions, points => SortedCloud::converted(
            len,
            |index| points[self.rows[curve_index(index)] as usize],
            |point| self.frame.local(point),
        )))
    }
}
