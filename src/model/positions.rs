//! Borrowed coordinates, in the four shapes that bluerank ranks.

use rayon::prelude::*;

use super::Bounds;

/// The coordinates of some points. Make one with `into()` from a slice of `[f32; 2]`, `[f32; 3]`,
/// `[f64; 2]` or `[f64; 3]`.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Positions<'a> {
    /// 2D, single precision.
    F32x2(&'a [[f32; 2]]),
    /// 3D, single precision.
    F32x3(&'a [[f32; 3]]),
    /// 2D, double precision.
    F64x2(&'a [[f64; 2]]),
    /// 3D, double precision.
    F64x3(&'a [[f64; 3]]),
}

/// One point of a [`Positions`].
pub(crate) trait Coordinate: Copy + Send + Sync {
    /// The point in double precision, with `z = 0` in 2D.
    fn xyz(self) -> [f64; 3];
}

macro_rules! impl_position_shapes {
    ($($variant:ident: [$scalar:ty; $dims:literal]),*) => {$(
        impl<'a> From<&'a [[$scalar; $dims]]> for Positions<'a> {
            fn from(points: &'a [[$scalar; $dims]]) -> Self {
                Self::$variant(points)
            }
        }

        impl Coordinate for [$scalar; $dims] {
            #[inline(always)]
            fn xyz(self) -> [f64; 3] {
                std::array::from_fn(|axis| self.get(axis).map_or(0.0, |&value| f64::from(value)))
            }
        }
    )*};
}
impl_position_shapes!(F32x2: [f32; 2], F32x3: [f32; 3], F64x2: [f64; 2], F64x3: [f64; 3]);

/// Evaluates `$body` with `$points` bound to the slice inside a [`Positions`].
macro_rules! with_positions {
    ($positions:expr, $points:ident => $body:expr) => {
        match $positions {
            $crate::model::Positions::F32x2($points) => $body,
            $crate::model::Positions::F32x3($points) => $body,
            $crate::model::Positions::F64x2($points) => $body,
            $crate::model::Positions::F64x3($points) => $body,
        }
    };
}
pub(crate) use with_positions;

impl Positions<'_> {
    pub(crate) fn len(self) -> usize {
        with_positions!(self, points => points.len())
    }

    pub(crate) fn dims(self) -> usize {
        match self {
            Self::F32x2(_) | Self::F64x2(_) => 2,
            Self::F32x3(_) | Self::F64x3(_) => 3,
        }
    }

    /// One point in double precision, with `z = 0` in 2D.
    #[inline]
    pub(crate) fn xyz(self, row: usize) -> [f64; 3] {
        with_positions!(self, points => points[row].xyz())
    }

    /// The box around all points, which must be finite.
    pub(crate) fn bounds(self) -> Bounds {
        if self.len() == 0 {
            return Bounds::default();
        }
        let Extent { min, max } = with_positions!(self, points => points
            .par_chunks(1 << 16)
            .map(|chunk| Extent::around(chunk.iter().map(|point| point.xyz())))
            .reduce(|| Extent::EMPTY, Extent::union));
        Bounds { min: min[..self.dims()].to_vec(), max: max[..self.dims()].to_vec() }
    }
}

/// A box around points in double precision.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Extent {
    pub min: [f64; 3],
    pub max: [f64; 3],
}

impl Extent {
    pub const EMPTY: Self = Self { min: [f64::INFINITY; 3], max: [f64::NEG_INFINITY; 3] };

    #[inline]
    pub fn around(points: impl Iterator<Item = [f64; 3]>) -> Self {
        points.fold(Self::EMPTY, |extent, p| extent.union(Self { min: p, max: p }))
    }

    #[inline]
    pub fn union(self, other: Self) -> Self {
        // Comparisons compile to one instruction each; `f64::min` also has to care for NaN.
        let least = |a: f64, b: f64| if b < a { b } else { a };
        let greatest = |a: f64, b: f64| if b > a { b } else { a };
        Self {
            min: std::array::from_fn(|axis| least(self.min[axis], other.min[axis])),
            max: std::array::from_fn(|axis| greatest(self.max[axis], other.max[axis])),
        }
    }
}
