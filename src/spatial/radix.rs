//! Radix sorts of 64-bit keys.

use rayon::prelude::*;

/// Up to this many keys are sorted by comparing.
const MAX_COMPARISON_SORT: usize = 48;
/// From this many keys, threads share the work.
const MIN_PARALLEL_KEYS: usize = 1 << 17;
/// More buckets than 2¹¹ do not stay in the cache.
const MAX_DIGIT_BITS: u32 = 11;

/// Sorts in parallel, from the highest bits that differ.
pub(crate) fn sort(keys: &mut [u64]) {
    if keys.len() <= MAX_COMPARISON_SORT {
        return keys.sort_unstable();
    }
    sort_with(keys, &mut vec![0; keys.len()]);
}

/// Sorts keys whose highest 9 bits are equal and whose lowest 28 bits ascend. The three passes over
/// the bits in between take no branch that depends on a key.
pub(super) fn sort_middle(mut keys: Vec<u64>) -> Vec<u64> {
    if !(256..2 * MIN_PARALLEL_KEYS).contains(&keys.len()) {
        sort(&mut keys);
        return keys;
    }
    let mut spare = vec![0; keys.len()];
    let [low, middle, high] = [28, 37, 46].map(|shift| RadixDigit { shift, bits: 9 });
    low.scatter(&keys, &mut spare);
    middle.scatter(&spare, &mut keys);
    high.scatter(&keys, &mut spare);
    spare
}

/// Sorts `keys`, with `spare` as working space of the same length.
fn sort_with(keys: &mut [u64], spare: &mut [u64]) {
    if keys.len() <= MAX_COMPARISON_SORT {
        return keys.sort_unstable();
    }
    let Some(digit) = RadixDigit::differing(keys) else { return };
    let is_long = keys.len() >= MIN_PARALLEL_KEYS;
    let sizes = if is_long {
        digit.scatter_in_parallel(keys, spare)
    } else {
        digit.scatter(keys, spare).windows(2).map(|ends| ends[1] - ends[0]).collect()
    };
    let buckets = split(spare, sizes.iter().copied()).zip(split(keys, sizes.iter().copied()));
    let finish = |(bucket, destination): (&mut [u64], &mut [u64])| {
        sort_with(bucket, destination);
        destination.copy_from_slice(bucket);
    };
    if is_long {
        Vec::from_iter(buckets).into_par_iter().with_max_len(16).for_each(finish);
    } else {
        buckets.for_each(finish);
    }
}

/// The bits by which one pass sorts.
#[derive(Clone, Copy)]
pub(super) struct RadixDigit {
    shift: u32,
    bits: u32,
}

impl RadixDigit {
    pub fn highest(bits: u32) -> Self {
        Self { shift: u64::BITS - bits, bits }
    }

    /// The digit that starts at the highest bit in which keys differ. Returns `None` if all are
    /// equal.
    fn differing(keys: &[u64]) -> Option<Self> {
        let highest = keys.iter().fold(0, |bits, key| bits | (key ^ keys[0])).checked_ilog2()?;
        let bits = (keys.len().ilog2() - 3).min(MAX_DIGIT_BITS);
        Some(Self { shift: (highest + 1).saturating_sub(bits), bits })
    }

    #[inline(always)]
    pub fn buckets(self) -> usize {
        1 << self.bits
    }

    #[inline(always)]
    fn bucket(self, key: u64) -> usize {
        (key >> self.shift) as usize & (self.buckets() - 1)
    }

    #[inline(always)]
    fn count(self, keys: &[u64]) -> Vec<u32> {
        let mut sizes = vec![0; self.buckets()];
        keys.iter().for_each(|&key| sizes[self.bucket(key)] += 1);
        sizes
    }

    /// Copies keys into their buckets, in their order. Returns 0, and then each bucket's end.
    #[inline(always)]
    pub fn scatter(self, keys: &[u64], out: &mut [u64]) -> Vec<u32> {
        let mut next = self.count(keys);
        let mut end = 0;
        // Turns each bucket's size into its start.
        for entry in &mut next {
            let size = *entry;
            *entry = end;
            end += size;
        }
        for &key in keys {
            let position = &mut next[self.bucket(key)];
            out[*position as usize] = key;
            *position += 1;
        }
        [&[0], &next[..]].concat()
    }

    /// Copies keys into their buckets on all threads. Returns the buckets' sizes.
    fn scatter_in_parallel(self, keys: &[u64], mut out: &mut [u64]) -> Vec<u32> {
        let chunk_len =
            keys.len().div_ceil(2 * rayon::current_num_threads()).max(MIN_PARALLEL_KEYS / 4);
        let counts: Vec<_> = keys.par_chunks(chunk_len).map(|keys| self.count(keys)).collect();
        let mut slots: Vec<Vec<_>> = counts.iter().map(|_| Vec::new()).collect();
        for bucket in 0..self.buckets() {
            for (slots, counts) in slots.iter_mut().zip(&counts) {
                let part = out.split_off_mut(..counts[bucket] as usize);
                slots.push(part.unwrap_or_default().iter_mut());
            }
        }
        keys.par_chunks(chunk_len).zip(slots).for_each(|(keys, mut slots)| {
            for &key in keys {
                if let Some(slot) = slots[self.bucket(key)].next() {
                    *slot = key;
                }
            }
        });
        (0..self.buckets()).map(|bucket| counts.iter().map(|counts| counts[bucket]).sum()).collect()
    }
}

/// Cuts a slice into consecutive runs of these sizes.
pub(crate) fn split<T>(
    mut items: &mut [T],
    sizes: impl IntoIterator<Item = u32>,
) -> impl Iterator<Item = &mut [T]> {
    sizes.into_iter().filter_map(move |size| items.split_off_mut(..size as usize))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_radix_sort_agrees_with_a_comparison_sort() {
        for (len, mask) in [(0, 1), (49, !0), (5000, 7), (5000, 0), (300_000, 0xf000_0000_ffff)] {
            let scattered = (0..len).map(|i: u64| i.wrapping_mul(0x9e37_79b9_7f4a_7c15) & mask);
            let mut keys: Vec<u64> = scattered.collect();
            let mut expected = keys.clone();
            expected.sort();
            super::sort(&mut keys);
            assert!(keys == expected, "{len} keys under {mask:x}");
        }
    }
}
