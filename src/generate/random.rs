//! Random numbers that depend only on a seed and a point's number, so not on the threads.

/// Steele, Lea and Flood's SplitMix64.
pub(super) struct SplitMix64(u64);

impl SplitMix64 {
    /// A generator for one combination of keys, such as the seed, the step and a point's index.
    pub fn new(keys: [u64; 3]) -> Self {
        keys.into_iter().fold(Self(0), |random, key| Self(Self(random.0 ^ key).bits()))
    }

    fn bits(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ z >> 31
    }

    /// Uniform from `low` to just below `high`.
    pub fn between(&mut self, low: f64, high: f64) -> f64 {
        low + (high - low) * (self.bits() >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn point<const D: usize>(&mut self, low: f64, high: f64) -> [f64; D] {
        std::array::from_fn(|_| self.between(low, high))
    }
}
