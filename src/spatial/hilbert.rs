//! Positions along the Hilbert curve, by a table that takes several bits of each axis at a time.
//!
//! The states and their transitions are those of Hamilton, "Compact Hilbert Indices", 2006.

use std::sync::LazyLock;

/// A cell's position along the curve has this many bits.
pub(super) const KEY_BITS: u32 = LOOKUPS * DIGIT_BITS;
/// How many lookups in the table give one position.
const LOOKUPS: u32 = 4;
/// How many bits one lookup's digit has, in a key and in the table.
const DIGIT_BITS: u32 = 9;
const DIGIT_MASK: u32 = (1 << DIGIT_BITS) - 1;
const TABLE_SIZE: usize = 32 << DIGIT_BITS;

/// Maps a state and a cell to the next state and a digit. The state is in the high bits.
type HilbertTable = [u16; TABLE_SIZE];

static PLANE: LazyLock<Box<HilbertTable>> = LazyLock::new(|| table(2, 4));
static SPACE: LazyLock<Box<HilbertTable>> = LazyLock::new(|| table(3, 3));

/// The curve through a cube. If the points are flat along an axis, the curve is that of a square.
pub(super) struct HilbertCube {
    corner: [f32; 3],
    /// The factor that takes the cube's side to just under 1.
    scale: f32,
    /// The flat axis, if there is one.
    flat: Option<usize>,
    table: &'static HilbertTable,
}

impl HilbertCube {
    /// The cube around a box. Returns `None` if the box is a single point, or empty.
    pub fn around(min: [f32; 3], max: [f32; 3]) -> Option<Self> {
        let sides = [0, 1, 2].map(|axis| max[axis] - min[axis]);
        let side = sides.into_iter().fold(0.0, f32::max);
        let flat = sides.iter().rposition(|&side| side == 0.0);
        let table = if flat.is_some() { &PLANE } else { &SPACE };
        (side > 0.0).then(|| Self { corner: min, scale: 0.999_999 / side, flat, table })
    }

    /// Each point's position along the curve, in the highest bits of a number. The points come by
    /// axis.
    #[inline(always)]
    pub fn keys<const N: usize>(&self, points: &[[f32; N]; 3]) -> [u64; N] {
        // From 1 to 2, the bits of a float's fraction count cells.
        let mut cells = [[0; N]; 3];
        for axis in 0..3 {
            for (cell, value) in cells[axis].iter_mut().zip(points[axis]) {
                *cell = ((value - self.corner[axis]) * self.scale + 1.0).to_bits() << 9;
            }
        }
        let [x, y, z] = &cells;
        match self.flat {
            None => walk::<3, 3, N>(self.table, [x, y, z]),
            Some(0) => walk::<2, 4, N>(self.table, [y, z]),
            Some(1) => walk::<2, 4, N>(self.table, [x, z]),
            Some(_) => walk::<2, 4, N>(self.table, [x, y]),
        }
    }
}

/// Turns cells into positions along the curve, both in the highest bits. Each loop but the lookup's
/// is vector code.
#[inline(always)]
fn walk<const DIMS: usize, const BITS: u32, const N: usize>(
    table: &HilbertTable,
    cells: [&[u32; N]; DIMS],
) -> [u64; N] {
    let mut keys = [0; N];
    let mut entries = [0u32; N];
    for lookup in 1..=LOOKUPS {
        for index in 0..N {
            entries[index] &= !DIGIT_MASK;
            for (axis, cells) in cells.iter().enumerate() {
                let bits = (cells[index] >> (u32::BITS - lookup * BITS)) & ((1 << BITS) - 1);
                entries[index] |= bits << (axis as u32 * BITS);
            }
        }
        entries.iter_mut().for_each(|entry| *entry = table[*entry as usize % TABLE_SIZE].into());
        for (key, entry) in keys.iter_mut().zip(entries) {
            *key |= u64::from(entry & DIGIT_MASK) << (u64::BITS - lookup * DIMS as u32 * BITS);
        }
    }
    keys
}

/// The table for `dims` axes that takes `bits` bits of each axis at a time.
fn table(dims: u32, bits: u32) -> Box<HilbertTable> {
    let mut table = Box::new([0; TABLE_SIZE]);
    for start in 0..dims << dims {
        for cell in 0..1 << (dims * bits) {
            let mut state = start;
            let mut digit = 0;
            for bit in (0..bits).rev() {
                let corner =
                    (0..dims).map(|axis| ((cell >> (axis * bits + bit)) & 1) << axis).sum();
                let (next, position) = descend(dims, state, corner);
                state = next;
                digit = (digit << dims) | position;
            }
            table[((start << DIGIT_BITS) | cell) as usize] = ((state << DIGIT_BITS) | digit) as u16;
        }
    }
    table
}

/// One halving of a cube: returns the state inside a corner, and that corner's position among the
/// corners along the curve. A state's low bits are the corner at which the curve enters, and its
/// high bits are the axis along which the curve leaves.
fn descend(dims: u32, state: u32, corner: u32) -> (u32, u32) {
    let all = (1 << dims) - 1;
    let rotate_left = |bits: u32, by: u32| ((bits << by) | (bits >> (dims - by))) & all;
    let entry = state & all;
    let axis = state >> dims;
    let gray = rotate_left(corner ^ entry, dims - axis - 1);
    let position = gray ^ (gray >> 1) ^ (gray >> 2);
    let before = position.saturating_sub(1);
    let inner_entry = (before & !1) ^ (before >> 1);
    let inner_axis = if position % 2 == 0 { before } else { position }.trailing_ones();
    let entry = entry ^ rotate_left(inner_entry, axis + 1);
    ((((axis + inner_axis + 1) % dims) << dims) | entry, position)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_continuous(mut cells: Vec<[u32; 3]>, key: impl Fn([u32; 3]) -> u64) {
        cells.sort_by_key(|&cell| key(cell));
        for pair in cells.windows(2) {
            assert_eq!((0..3).map(|a| pair[0][a].abs_diff(pair[1][a])).sum::<u32>(), 1, "{pair:?}");
        }
    }

    #[test]
    fn cells_that_follow_each_other_share_a_face() {
        let space = (0..1 << 15).map(|i| [2048 + i % 32, 96 + i / 32 % 32, i / 1024]).collect();
        assert_continuous(space, |cell| {
            walk::<3, 3, 1>(&SPACE, cell.map(|value| [value << 20]).each_ref())[0]
        });
        let plane = (0..1 << 12).map(|i| [4096 + i % 64, 192 + i / 64, 0]).collect();
        assert_continuous(plane, |[x, y, _]| walk::<2, 4, 1>(&PLANE, [&[x << 16], &[y << 16]])[0]);
    }
}
