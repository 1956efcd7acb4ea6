//! Random numbers that depend on the seed alone, and not on threads or on the order of calls.

use rayon::prelude::*;

use super::index_filter::indices_where;

/// A counter-based generator: a stream of random numbers that can be read at any index.
#[derive(Clone, Copy)]
pub(super) struct CounterRng(u64);

/// A hash of a text that is the same in every process and every build.
pub(crate) fn hash_bytes(bytes: &[u8]) -> u64 {
    let fold_word = |hash: u64, word: &[u8]| {
        mix(word.iter().fold(0, |bits, &byte| bits << u8::BITS | u64::from(byte)) ^ hash)
    };
    bytes.chunks(size_of::<u64>()).fold(mix(bytes.len() as u64), fold_word)
}

impl CounterRng {
    pub fn new(seed: u64) -> Self {
        Self(mix(seed))
    }

    /// An independent stream for a purpose. The purpose's text seeds the stream, so a change of the
    /// text changes every order that is stored from then on.
    pub fn named_stream(self, purpose: &str) -> Self {
        purpose.bytes().fold(self, |rng, byte| rng.numbered_stream(usize::from(byte)))
    }

    /// An independent stream for each number.
    pub fn numbered_stream(self, number: usize) -> Self {
        Self(mix(self.bits(number)))
    }

    /// The 64 random bits at an index.
    #[inline(always)]
    pub fn bits(self, index: usize) -> u64 {
        mix(self.0.wrapping_add((index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)))
    }

    /// A uniform number from 0 up to, but never, 1.
    #[inline(always)]
    pub fn uniform(self, index: usize) -> f32 {
        (self.bits(index) >> 40) as f32 / (1 << 24) as f32
    }

    /// Cuts `0..len` into strata of `stride` numbers, and draws one number from each, ascending.
    pub fn one_per_stratum(
        self,
        len: usize,
        stride: usize,
    ) -> impl IndexedParallelIterator<Item = usize> {
        let strata = (0..len.div_ceil(stride)).into_par_iter().with_min_len(4096);
        strata.map(move |stratum| self.one_in_stratum(len, stride, stratum))
    }

    /// The number that [`Self::one_per_stratum`] draws from one stratum.
    #[inline(always)]
    pub fn one_in_stratum(self, len: usize, stride: usize, stratum: usize) -> usize {
        let size = stride.min(len - stratum * stride) as u64;
        stratum * stride + (((self.bits(stratum) >> 32) * size) >> 32) as usize
    }

    /// The items in a random order, every prefix of which is spread evenly over the list.
    ///
    /// The order is the van der Corput sequence under a scramble in which each bit depends on the
    /// lower bits alone (Laine and Karras, "Stratified Sampling for Stochastic Transparency",
    /// 2011).
    pub fn stratified_shuffle(self, items: &[u32]) -> Vec<u32> {
        let bits = items.len().next_power_of_two().ilog2();
        let keys = [0, 1, 2, 3].map(|round| self.bits(round));
        let index = |position: u32| {
            let scramble = |x: u32, key: u64| {
                let x = x.wrapping_add(key as u32);
                x ^ x.wrapping_mul((key >> 32) as u32 & !1 | 2)
            };
            let scrambled = keys.into_iter().fold(position, scramble);
            (u64::from(scrambled.reverse_bits()) >> (32 - bits)) as usize
        };
        let mut order = indices_where(1 << bits, |position| index(position as u32) < items.len());
        order.par_chunks_mut(1 << 12).for_each(|positions| {
            // A loop that only fetches lets many cache misses overlap.
            positions.iter_mut().for_each(|position| *position = index(*position) as u32);
            positions.iter_mut().for_each(|index| *index = items[*index as usize]);
        });
        order
    }

    /// Chooses each of `len` items with its probability, and from every run of items about the
    /// expected number: ordered pivotal sampling (Deville and Tillé, Biometrika 85, 1998).
    pub fn pivotal_sample(
        self,
        len: usize,
        probability: impl Fn(usize) -> f32 + Sync,
    ) -> Vec<bool> {
        const CHUNK: usize = 1 << 14;
        let mut chosen = vec![false; len];
        chosen.par_chunks_mut(CHUNK).enumerate().for_each(|(chunk, chosen)| {
            // The pivot is the one undecided item so far. It holds the probability that is left
            // over.
            let mut pivot = 0;
            let mut pivot_probability = 0.0;
            for item in 0..chosen.len() {
                let index = chunk * CHUNK + item;
                let item_probability = probability(index);
                let draw = self.uniform(index);
                let sum = pivot_probability + item_probability;
                if item_probability >= 1.0 {
                    chosen[item] = true;
                } else if sum < 1.0 {
                    if draw * sum < item_probability {
                        pivot = item;
                    }
                    pivot_probability = sum;
                } else {
                    let pivot_wins = draw * (2.0 - sum) < 1.0 - item_probability;
                    let (winner, loser) = if pivot_wins { (pivot, item) } else { (item, pivot) };
                    chosen[winner] = true;
                    pivot = loser;
                    pivot_probability = sum - 1.0;
                }
            }
            chosen[pivot] |= self.uniform(len + chunk) < pivot_probability;
        });
        chosen
    }
}

/// The finaliser of SplitMix64.
#[inline(always)]
fn mix(x: u64) -> u64 {
    let x = (x ^ (x >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ (x >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ (x >> 31)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_of_a_stratified_shuffle_has_one_item_of_each_stratum() {
        let items: Vec<u32> = (0..1024).collect();
        let order = CounterRng::new(3).stratified_shuffle(&items);
        for count in [2, 64, 1024] {
            let mut strata: Vec<_> =
                order[..count].iter().map(|i| i / (1024 / count as u32)).collect();
            strata.sort();
            assert_eq!(strata, items[..count]);
        }
        assert_eq!(CounterRng::new(3).stratified_shuffle(&items[..777]).len(), 777);
        assert_eq!(CounterRng::new(3).stratified_shuffle(&[]), [0; 0]);
    }

    #[test]
    fn items_are_chosen_with_their_probability() {
        let probabilities = [0.0, 0.1, 0.9, 1.0, 0.35];
        let chosen = CounterRng::new(1).pivotal_sample(100_000, |index| probabilities[index % 5]);
        for (kind, probability) in probabilities.into_iter().enumerate() {
            let count = chosen.iter().skip(kind).step_by(5).filter(|&&is_chosen| is_chosen).count();
            assert!(
                (count as f32 / 20_000.0 - probability).abs() < 0.01,
                "{count} for {probability}"
            );
        }
    }
}
