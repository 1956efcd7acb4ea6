//! Sorts rows along the Hilbert curve. A *key* is a number that holds a cell above a row.
//!
//! Each piece of the input is first grouped by the cells' highest bits, within the cache. Each such
//! bucket is then gathered from all pieces and finished, again within the cache. So the keys cross
//! the memory bus only twice, in long runs, however many there are.

use fearless_simd::{Level, dispatch};
use rayon::prelude::*;

use super::frame::LocalFrame;
use super::hilbert::{HilbertCube, KEY_BITS};
use super::radix::{self, RadixDigit};
use crate::model::{Coordinate, Extent, Result};

/// Work is shared between threads in pieces of at least this many points.
const PIECE: usize = 1 << 14;
/// Keys are made for this many points at a time, in vector code.
const BATCH: usize = 64;
/// The order of up to this many points in one cell does not matter. A cell with more is *crowded*.
pub(crate) const MAX_UNSORTED_IN_CELL: usize = 3;
/// A key has at least this many bits for its row.
pub(crate) const ROW_BITS: u32 = u64::BITS - KEY_BITS;

/// Fills a buffer with the keys of consecutive rows, from the given row on.
pub(crate) type KeyWriter<'a> = &'a dyn Fn(usize, &mut [u64]);
/// Sorts the keys of all rows, or declines with `None`. The function must decline more rows than
/// `ROW_BITS` can count.
pub(super) type ExternalSort<'a> = &'a dyn Fn(KeyWriter) -> Result<Option<SortedCells>>;

/// The result of a [`ExternalSort`].
pub(crate) struct SortedCells {
    /// The rows, in the order of their keys.
    pub rows: Vec<u32>,
    /// Where each cell of more than `MAX_UNSORTED_IN_CELL` rows starts and ends, ascending.
    pub crowded: Vec<[u32; 2]>,
}

/// The rows in the order of the curve.
pub(super) fn sorted_rows<P: Coordinate>(points: &[P], frame: LocalFrame) -> Vec<u32> {
    let len = points.len();
    let row_bits = len.next_power_of_two().ilog2().max(ROW_BITS);
    let sorter = CurveSorter { points, frame, row_bits };
    let Some(cube) = sorter.cube(points, |&point| point) else { return (0..len as u32).collect() };
    let digit = RadixDigit::highest((len >> 14).clamp(1 << 9, 1 << 12).ilog2());
    let piece = (len / 256).clamp(PIECE, 8 * PIECE);

    let mut keys = vec![0; len];
    let pieces = keys.par_chunks_mut(piece).enumerate();
    let group = |buffer: &mut Vec<u64>, (number, grouped): (usize, &mut [u64])| {
        buffer.resize(grouped.len(), 0);
        sorter.write_keys(&cube, number * piece, buffer);
        digit.scatter(buffer, grouped)
    };
    let bounds: Vec<Vec<u32>> = pieces.map_init(Vec::new, group).collect();
    let mut sizes = vec![0; digit.buckets()];
    for bounds in &bounds {
        sizes.iter_mut().zip(bounds.windows(2)).for_each(|(size, ends)| *size += ends[1] - ends[0]);
    }

    let mut rows = vec![0; len];
    let buckets: Vec<_> = radix::split(&mut rows, sizes).enumerate().collect();
    buckets.into_par_iter().with_max_len(4).for_each(|(bucket, rows)| {
        let mut buffer = Vec::with_capacity(rows.len());
        for (keys, ends) in keys.chunks(piece).zip(&bounds) {
            buffer.extend_from_slice(&keys[ends[bucket] as usize..ends[bucket + 1] as usize]);
        }
        let mut buffer = radix::sort_middle(buffer);
        sorter.refine(&mut buffer);
        rows.iter_mut().zip(buffer).for_each(|(row, key)| *row = sorter.row(key) as u32);
    });
    rows
}

/// The rows of [`sorted_rows`], with the first round of the sort left to `external_sort`.
pub(super) fn sorted_rows_by<P: Coordinate>(
    points: &[P],
    frame: LocalFrame,
    external_sort: ExternalSort,
) -> Result<Vec<u32>> {
    let sorter = CurveSorter { points, frame, row_bits: ROW_BITS };
    let Some(cube) = sorter.cube(points, |&point| point) else {
        return Ok(sorted_rows(points, frame));
    };
    let keys_from = |start: usize, keys: &mut [u64]| {
        let pieces = keys.par_chunks_mut(PIECE).enumerate();
        pieces.for_each(|(number, keys)| sorter.write_keys(&cube, start + number * PIECE, keys));
    };
    let Some(SortedCells { mut rows, crowded }) = external_sort(&keys_from)? else {
        return Ok(sorted_rows(points, frame));
    };
    // The cells' starts and ends cut the rows into runs, of which every second is a crowded cell.
    let mut last = 0;
    let ends = crowded.as_flattened().iter();
    let sizes = ends.map(|&end| end - std::mem::replace(&mut last, end));
    let cells: Vec<_> = radix::split(&mut rows, sizes).skip(1).step_by(2).collect();
    cells.into_par_iter().for_each_init(Vec::new, |keys, rows| {
        keys.extend(rows.iter().map(|&row| u64::from(row)));
        sorter.sort(keys);
        rows.iter_mut().zip(keys.drain(..)).for_each(|(row, key)| *row = sorter.row(key) as u32);
    });
    Ok(rows)
}

/// Makes and sorts the keys of some points.
struct CurveSorter<'a, P> {
    points: &'a [P],
    frame: LocalFrame,
    /// How many of a key's low bits hold the row.
    row_bits: u32,
}

impl<P: Coordinate> CurveSorter<'_, P> {
    #[inline(always)]
    fn row(&self, key: u64) -> usize {
        (key & ((1 << self.row_bits) - 1)) as usize
    }

    #[inline(always)]
    fn keys<const N: usize>(
        &self,
        cube: &HilbertCube,
        points: &[P; N],
        rows: [u64; N],
    ) -> [u64; N] {
        let mut axes = [[0.0; N]; 3];
        for (index, &point) in points.iter().enumerate() {
            [axes[0][index], axes[1][index], axes[2][index]] = self.frame.local(point);
        }
        let mut keys = cube.keys(&axes);
        for (key, row) in keys.iter_mut().zip(rows) {
            *key = (*key >> self.row_bits << self.row_bits) | row;
        }
        keys
    }

    fn key(&self, cube: &HilbertCube, row: usize) -> u64 {
        self.keys(cube, &[self.points[row]], [row as u64])[0]
    }

    /// Fills `keys` with the keys of the rows from `start` on.
    fn write_keys(&self, cube: &HilbertCube, start: usize, keys: &mut [u64]) {
        let (batches, rest) = keys.as_chunks_mut::<BATCH>();
        let end = start + batches.len() * BATCH;
        let batches = batches.iter_mut().zip(self.points[start..].as_chunks().0);
        dispatch!(Level::new(), _ => {
            for (first, (keys, points)) in (start..).step_by(BATCH).zip(batches) {
                let rows = std::array::from_fn(|index| (first + index) as u64);
                *keys = self.keys(cube, points, rows);
            }
        });
        rest.iter_mut().zip(end..).for_each(|(key, row)| *key = self.key(cube, row));
    }

    /// Sorts each crowded cell of sorted keys again, along the curve through its points' own cube.
    /// So an outlier or a dense core costs another round, and no detail.
    fn refine(&self, mut keys: &mut [u64]) {
        let same_cell = |a: u64, b: u64| (a ^ b) >> self.row_bits == 0;
        if keys.len() > 4 * PIECE && !same_cell(keys[0], keys[keys.len() - 1]) {
            let cell = |key: u64| key >> self.row_bits;
            let middle = cell(keys[keys.len() / 2]).max(cell(keys[0]) + 1);
            let (low, high) = keys.split_at_mut(keys.partition_point(|&key| cell(key) < middle));
            rayon::join(|| self.refine(low), || self.refine(high));
            return;
        }
        let is_crowded = |run: &[u64]| same_cell(run[0], run[MAX_UNSORTED_IN_CELL]);
        while let Some(start) = keys.windows(MAX_UNSORTED_IN_CELL + 1).position(is_crowded) {
            let size = keys[start..].iter().take_while(|&&key| same_cell(key, keys[start])).count();
            let (cell, rest) = keys[start..].split_at_mut(size);
            self.sort(cell);
            keys = rest;
        }
    }

    /// Sorts keys along the curve through their points' own cube. Only the keys' rows are read.
    fn sort(&self, keys: &mut [u64]) {
        let Some(cube) = self.cube(keys, |&key| self.points[self.row(key)]) else { return };
        let rekey = |keys: &mut [u64]| {
            keys.iter_mut().for_each(|key| *key = self.key(&cube, self.row(*key)));
        };
        if keys.len() <= PIECE {
            rekey(keys)
        } else {
            keys.par_chunks_mut(PIECE).for_each(rekey)
        }
        radix::sort(keys);
        self.refine(keys);
    }

    /// The cube around the items' points. Returns `None` if they are all equal in local
    /// coordinates.
    fn cube<T: Sync>(&self, items: &[T], point: impl Fn(&T) -> P + Sync) -> Option<HilbertCube> {
        let around = |items: &[T]| Extent::around(items.iter().map(|item| point(item).xyz()));
        let Extent { min, max } = if items.len() <= PIECE {
            around(items)
        } else {
            items.par_chunks(PIECE).map(around).reduce(|| Extent::EMPTY, Extent::union)
        };
        HilbertCube::around(self.frame.local(min), self.frame.local(max))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sort_in_pieces_agrees_with_one_sort_of_all_keys() {
        let uniform =
            |i: usize| ((i as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40) as f32 / 2e7;
        // Evenly spread; nested clumps; one crowded bucket, with repeated positions.
        for (len, scales) in [(200_003, [1.0; 3]), (70_000, [1.0, 1e-2, 1e-5]), (300_000, [0.0; 3])]
        {
            let point = |i: usize| match scales[i % 3] {
                0.0 if i == 0 => [1e3; 3],
                0.0 => [1, 2, 3].map(|power| uniform((i / 5).pow(power))),
                scale => [1, 2, 3].map(|power| uniform(i.pow(power)) * scale),
            };
            let points: Vec<_> = (0..len).map(point).collect();
            let frame = LocalFrame::around(&points);
            let mut keys = Vec::from_iter(0..len as u64);
            let sorter = CurveSorter { points: &points, frame, row_bits: ROW_BITS };
            sorter.sort(&mut keys);
            let expected = Vec::from_iter(keys.iter().map(|&key| sorter.row(key) as u32));
            assert!(sorted_rows(&points, frame) == expected, "{len} points");
        }
    }
}
