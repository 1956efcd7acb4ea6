//! Cuts space into boxes that hold equally many points.

use serde::{Deserialize, Serialize};

use crate::rank::rng::CounterRng;
use crate::spatial::LocalFrame;

/// The outer tiles end here, beyond every local coordinate.
const UNBOUNDED: f32 = (1u64 << 61) as f32;

/// A kd-tree. The node over the tiles `low..high` is split before the tile halfway between.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TileLayout {
    pub(super) frame: LocalFrame,
    /// Each split, at the index of the first tile above it. The first entry is not used.
    splits: Vec<KdSplit>,
    /// Each tile's box.
    cells: Vec<TileBox>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct KdSplit {
    axis: usize,
    /// A coordinate, and a random key that shares out the points that have exactly this coordinate.
    /// Points with a lower pair lie below the split.
    key: (f32, u32),
}

/// A point of the sample from which the splits are chosen.
#[derive(Clone, Copy)]
struct SampledPoint {
    position: [f32; 3],
    /// The low bits of the point's random key.
    tie_break: u32,
}

/// A tile's box, in local coordinates.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct TileBox {
    min: [f32; 3],
    max: [f32; 3],
}

impl TileLayout {
    /// How many points a sample needs for tiles that are equal within a few percent.
    pub const SAMPLE: usize = 1 << 18;

    /// A random key for the point with this `_index`. The points with the lowest keys are a fair
    /// sample.
    pub fn lot(index: u64) -> u64 {
        CounterRng::new(0).bits(index as usize)
    }

    /// Cuts space into `tiles` boxes, from a sample of the points, each with its random key.
    pub fn new(sample: &[(u64, [f64; 3])], tiles: usize) -> Self {
        let frame = LocalFrame::around(&Vec::from_iter(sample.iter().map(|&(_, point)| point)));
        let mut points: Vec<_> = sample
            .iter()
            .map(|&(key, point)| SampledPoint {
                position: frame.local(point),
                tie_break: key as u32,
            })
            .collect();
        let all = TileBox { min: [-UNBOUNDED; 3], max: [UNBOUNDED; 3] };
        let mut layout =
            Self { frame, splits: vec![KdSplit::default(); tiles], cells: vec![all; tiles] };
        layout.split(&mut points, 0, tiles);
        layout
    }

    /// Shares out a node's points among the tiles `low..high`. The node is split along the axis on
    /// which its middle 80% of points extend farthest.
    fn split(&mut self, points: &mut [SampledPoint], low: usize, high: usize) {
        if high - low < 2 {
            return;
        }
        let len = points.len();
        let middle = low.midpoint(high);
        let mut nth_key = |axis: usize, nth: usize| {
            let order = |a: &SampledPoint, b: &SampledPoint| {
                a.position[axis].total_cmp(&b.position[axis]).then(a.tie_break.cmp(&b.tie_break))
            };
            if nth >= points.len() {
                return (self.cells[low].min[axis], 0);
            }
            let point = *points.select_nth_unstable_by(nth, order).1;
            (point.position[axis], point.tie_break)
        };
        let widths =
            [0, 1, 2].map(|axis| nth_key(axis, len * 9 / 10).0 - nth_key(axis, len / 10).0);
        let axis = (0..3).max_by(|&a, &b| widths[a].total_cmp(&widths[b])).unwrap_or(0);
        let below = len * (middle - low) / (high - low);
        let key = nth_key(axis, below);
        self.splits[middle] = KdSplit { axis, key };
        self.cells[low..middle].iter_mut().for_each(|tile_box| tile_box.max[axis] = key.0);
        self.cells[middle..high].iter_mut().for_each(|tile_box| tile_box.min[axis] = key.0);
        let (below, above) = points.split_at_mut(below);
        self.split(below, low, middle);
        self.split(above, middle, high);
    }

    pub fn tiles(&self) -> usize {
        self.cells.len()
    }

    /// The tile of the point with this position and `_index`.
    pub fn tile_of(&self, point: [f64; 3], index: u64) -> usize {
        let point = self.frame.local(point);
        let tie_break = Self::lot(index) as u32;
        let mut low = 0;
        let mut high = self.tiles();
        while high - low > 1 {
            let middle = low.midpoint(high);
            let KdSplit { axis, key } = self.splits[middle];
            if (point[axis], tie_break) < key {
                high = middle;
            } else {
                low = middle;
            }
        }
        low
    }

    /// Adds to a list all tiles that may have a point within a distance of this position.
    pub fn tiles_near(&self, point: [f64; 3], distance: f64, tiles: &mut Vec<usize>) {
        // Local coordinates are rounded, but never out of order, so no tile is missed.
        let corner = |side: f64| self.frame.local(point.map(|x| x + side * distance * 1.001));
        self.tiles_in(TileBox { min: corner(-1.0), max: corner(1.0) }, 0, self.tiles(), tiles);
    }

    fn tiles_in(&self, region: TileBox, low: usize, high: usize, tiles: &mut Vec<usize>) {
        if high - low == 1 {
            return tiles.push(low);
        }
        let middle = low.midpoint(high);
        let KdSplit { axis, key: (split, _) } = self.splits[middle];
        if region.min[axis] <= split {
            self.tiles_in(region, low, middle, tiles);
        }
        if region.max[axis] >= split {
            self.tiles_in(region, middle, high, tiles);
        }
    }

    pub(super) fn tile_box(&self, tile: usize) -> TileBox {
        self.cells[tile]
    }
}

impl TileBox {
    pub fn point(point: [f32; 3]) -> Self {
        Self { min: point, max: point }
    }

    /// The squared distance between two boxes.
    pub fn squared_distance(self, other: Self) -> f32 {
        let gap = |axis: usize| {
            (self.min[axis] - other.max[axis]).max(other.min[axis] - self.max[axis]).max(0.0)
        };
        (0..3).map(|axis| gap(axis).powi(2)).sum()
    }

    /// The squared distance from a point inside to the nearest face.
    pub fn squared_depth(self, point: [f32; 3]) -> f32 {
        let along = |axis: usize| (point[axis] - self.min[axis]).min(self.max[axis] - point[axis]);
        along(0).min(along(1)).min(along(2)).powi(2)
    }
}
