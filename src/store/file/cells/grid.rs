//! Floats that lie on an even grid, as a scan's coordinates and rounded numbers do. Their places on
//! the grid take far fewer bytes than their bits.

use serde::{Deserialize, Serialize};

/// Fewer different values than this may lie on a grid by chance.
const MIN_DIFFERENT_VALUES: usize = 32;
/// A value may miss its grid by this many units in the last place.
const MAX_ROUNDING: f64 = 4.0;
/// A finer grid would save few bits, and fit any values.
const MIN_STEP_IN_ROUNDINGS: f64 = 8.0;
/// Places are exact as doubles, which is all that JavaScript has.
const MAX_PLACE: f64 = (1u64 << 52) as f64;

/// The value at a place is `place · multiplier / divisor + origin`. The difference between its bits
/// and a stored value's is kept too, so any value is stored exactly, on the grid or not.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Grid {
    multiplier: f64,
    divisor: f64,
    origin: f64,
}

/// A float as wide as a column has it.
pub(super) trait GridFloat: Copy + Into<f64> {
    const EPSILON: f64;
    fn nearest(value: f64) -> Self;
    fn bits_after(self, other: Self) -> i64;
    fn plus_bits(self, bits: i64) -> Self;
}

impl GridFloat for f32 {
    const EPSILON: f64 = f32::EPSILON as f64;

    fn nearest(value: f64) -> Self {
        value as f32
    }

    fn bits_after(self, other: Self) -> i64 {
        self.to_bits().wrapping_sub(other.to_bits()).cast_signed().into()
    }

    fn plus_bits(self, bits: i64) -> Self {
        Self::from_bits(self.to_bits().wrapping_add(bits as u32))
    }
}

impl GridFloat for f64 {
    const EPSILON: f64 = f64::EPSILON;

    fn nearest(value: f64) -> Self {
        value
    }

    fn bits_after(self, other: Self) -> i64 {
        self.to_bits().wrapping_sub(other.to_bits()).cast_signed()
    }

    fn plus_bits(self, bits: i64) -> Self {
        Self::from_bits(self.to_bits().wrapping_add_signed(bits))
    }
}

impl Grid {
    /// The coarsest grid that some of a column's values lie on. Its step is a round decimal number
    /// or a power of two.
    pub fn detect<T: GridFloat>(sample: &[T]) -> Option<Self> {
        let mut values = Vec::from_iter(sample.iter().map(|&value| value.into()));
        values.retain(|value: &f64| value.is_finite());
        values.sort_by(f64::total_cmp);
        values.dedup();
        if values.len() < MIN_DIFFERENT_VALUES {
            return None;
        }
        let largest = values[0].abs().max(values[values.len() - 1].abs());
        let rounding = MAX_ROUNDING * T::EPSILON * largest;
        let least_gap = values.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::MAX, f64::min);
        let mut steps = round_steps(MIN_STEP_IN_ROUNDINGS * rounding, least_gap + 2.0 * rounding);
        let (step, origin) = steps.find_map(|step| {
            let is_on_grid =
                |offset: f64| (offset - (offset / step).round() * step).abs() <= rounding;
            let fits = |origin: &f64| values.iter().all(|value| is_on_grid(value - origin));
            [0.0, values[0]].into_iter().find(fits).map(|origin| (step, origin))
        })?;
        // A product is what a LAS reader computes, and a quotient what parsing digits gives.
        let product = Self { multiplier: step, divisor: 1.0, origin };
        let quotient = Self { multiplier: 1.0, divisor: (1.0 / step).round().max(1.0), origin };
        let misses = |grid: &Self| sample.iter().filter(|&&value| grid.split(value).1 != 0).count();
        let is_inverse = (quotient.divisor * step - 1.0).abs() < 1e-12;
        Some(if is_inverse && misses(&quotient) < misses(&product) { quotient } else { product })
    }

    /// A value's place, and the correction of the bits.
    #[inline(always)]
    pub fn split<T: GridFloat>(self, value: T) -> (i64, i64) {
        let place = (value.into() - self.origin) * (self.divisor / self.multiplier);
        // A cast cuts the fraction off, and turns NaN into 0.
        let place = (place + 0.5f64.copysign(place)).clamp(-MAX_PLACE, MAX_PLACE) as i64;
        (place, value.bits_after(self.value_at(place)))
    }

    #[inline(always)]
    pub fn join<T: GridFloat>(self, place: i64, correction: i64) -> T {
        self.value_at::<T>(place).plus_bits(correction)
    }

    #[inline(always)]
    fn value_at<T: GridFloat>(self, place: i64) -> T {
        T::nearest(place as f64 * self.multiplier / self.divisor + self.origin)
    }
}

/// The steps that are tried between two bounds, from the largest.
fn round_steps(min: f64, max: f64) -> impl Iterator<Item = f64> {
    let decimal = |power: i32| {
        ["1", "2", "2.5", "5"]
            .into_iter()
            .flat_map(move |digits| format!("{digits}e{power}").parse())
    };
    let binary = (-60..=40).map(|power: i64| f64::from_bits(((power + 1023) as u64) << 52));
    let mut steps: Vec<f64> = (-12..=6).flat_map(decimal).chain(binary).collect();
    steps.retain(|step| (min..=max).contains(step));
    steps.sort_by(|a, b| b.total_cmp(a));
    steps.into_iter()
}
