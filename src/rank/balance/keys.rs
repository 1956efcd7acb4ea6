//! The balanced values of the points, as whole numbers that sort like the values.

use rayon::prelude::*;

use crate::rank::rng::CounterRng;
use crate::rank::values::ScaledField;

/// A label has 32 bits, and a quantile needs 2.
pub(crate) const MAX_BALANCED_COMPONENTS: usize = 16;
const POINTS_PER_TASK: usize = 1024;

/// Where a ranking's balanced values come from.
#[derive(Clone, Copy)]
pub(crate) enum BalanceSource<'a> {
    /// These fields, of which there may be none.
    Fields(&'a [ScaledField<'a>]),
    /// The keys of the rows, which tiles have worked out.
    Keys(&'a BalanceKeys),
}

impl BalanceSource<'_> {
    /// The keys of all rows, in the order of `rows`.
    pub(in crate::rank) fn keys(self, rows: &[u32], rng: CounterRng) -> BalanceKeys {
        match self {
            Self::Fields(fields) => {
                BalanceKeys::new(fields, rows.len(), rng.named_stream("balance")).select(rows)
            }
            Self::Keys(keys) => keys.select(rows),
        }
    }
}

/// A key for each point and each balanced component. A key's lowest byte is random, which spreads
/// equal values over their share of the quantiles. So a class is balanced like any range of values.
#[derive(Clone, Default)]
pub(crate) struct BalanceKeys {
    /// The keys of each point's components, point after point.
    pub keys: Vec<i32>,
    /// 0 if nothing is balanced.
    pub components: usize,
}

impl BalanceKeys {
    /// The keys of the first `len` rows, in their order.
    fn new(fields: &[ScaledField], len: usize, rng: CounterRng) -> Self {
        let sources = Vec::from_iter(
            fields.iter().flat_map(|field| (0..field.components()).map(move |part| (field, part))),
        );
        let components = sources.len();
        let mut keys = vec![0; len * components];
        let tasks = keys.par_chunks_mut(POINTS_PER_TASK * components.max(1)).enumerate();
        tasks.for_each_init(Vec::new, |values, (task, keys)| {
            let start = (task * POINTS_PER_TASK) as u32;
            let rows = Vec::from_iter((start..).take(keys.len() / components));
            for (component, (field, part)) in sources.iter().enumerate() {
                field.fetch_sortable(&rows, *part, values);
                for (keys, &value) in keys.chunks_exact_mut(components).zip(&*values) {
                    keys[component] = sortable_bits(value) << u8::BITS;
                }
            }
            let rng = rng.numbered_stream(task);
            for (index, keys) in keys.chunks_mut(size_of::<u64>()).enumerate() {
                let random_bytes = rng.bits(index).to_le_bytes();
                keys.iter_mut().zip(random_bytes).for_each(|(key, byte)| *key |= i32::from(byte));
            }
        });
        Self { keys, components }
    }

    /// The keys of some of the points.
    pub(in crate::rank) fn select(&self, points: &[u32]) -> Self {
        let components = self.components;
        let mut keys = vec![0; points.len() * components];
        let tasks = keys.par_chunks_mut(POINTS_PER_TASK * components.max(1));
        tasks.zip(points.par_chunks(POINTS_PER_TASK)).for_each(|(keys, points)| {
            // A loop that only fetches lets many cache misses overlap. It also fetches the other
            // components into the cache.
            for component in 0..components {
                for (key, &point) in keys[component..].iter_mut().step_by(components).zip(points) {
                    *key = self.keys[point as usize * components + component];
                }
            }
        });
        Self { keys, components }
    }

    pub(in crate::rank) fn if_any(&self) -> Option<&Self> {
        (self.components > 0).then_some(self)
    }

    #[inline(always)]
    pub(super) fn of(&self, point: u32) -> &[i32] {
        &self.keys[point as usize * self.components..][..self.components]
    }
}

/// A number of 24 bits that sorts like the value. A missing value comes before all others.
#[inline(always)]
fn sortable_bits(value: f32) -> i32 {
    let magnitude = (value.abs().to_bits() >> u8::BITS) as i32;
    let signed = if value < 0.0 { -magnitude } else { magnitude };
    if value.is_nan() { i32::MIN >> u8::BITS } else { signed }
}
