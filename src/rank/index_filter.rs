//! Lists the indices that pass a test, on all threads. Unlike a parallel filter, this code takes no
//! branch on the test, and has no parts to join on one thread afterwards.

use std::ops::Range;

use rayon::prelude::*;

use crate::spatial::split;

/// How many bits a word has.
pub(super) const WORD: usize = u64::BITS as usize;
/// Threads take this many words at a time.
const BATCH: usize = 256;

/// The indices below `len`, ascending, that pass the test.
pub(super) fn indices_where(len: usize, test: impl Fn(usize) -> bool + Sync) -> Vec<u32> {
    indices_where_bits(len, |indices| bits_of(indices.map(&test)))
}

/// Like [`indices_where`], but `test_word` tests up to 64 indices and returns a bit for each.
pub(super) fn indices_where_bits(
    len: usize,
    test_word: impl Fn(Range<usize>) -> u64 + Sync,
) -> Vec<u32> {
    indices_of_bits(&words_of(len, test_word))
}

/// A bit for each index below `len`. `test_word` tests up to 64 indices and returns their bits.
pub(super) fn words_of(len: usize, test_word: impl Fn(Range<usize>) -> u64 + Sync) -> Vec<u64> {
    let words = (0..len.div_ceil(WORD)).into_par_iter().with_min_len(BATCH);
    words.map(|word| test_word(word * WORD..len.min((word + 1) * WORD))).collect()
}

/// The indices, ascending, whose bits are set.
pub(super) fn indices_of_bits(words: &[u64]) -> Vec<u32> {
    let count = |words: &[u64]| words.iter().map(|word| word.count_ones()).sum();
    let counts: Vec<u32> = words.par_chunks(BATCH).map(count).collect();
    let zeros = rayon::iter::repeat_n(0, counts.iter().sum::<u32>() as usize);
    let mut indices: Vec<u32> = zeros.with_min_len(BATCH * WORD).collect();
    let parts = Vec::from_iter(split(&mut indices, counts));
    words.par_chunks(BATCH).zip(parts).enumerate().for_each(|(batch, (words, part))| {
        let mut part = part.iter_mut();
        for (&word, start) in words.iter().zip((batch * BATCH * WORD..).step_by(WORD)) {
            set_bits(word).zip(&mut part).for_each(|(bit, index)| *index = (start + bit) as u32);
        }
    });
    indices
}

/// Packs up to 64 answers into a word. The first answer is the lowest bit.
#[inline(always)]
pub(super) fn bits_of(answers: impl Iterator<Item = bool>) -> u64 {
    answers.enumerate().fold(0, |bits, (bit, is_set)| bits | u64::from(is_set) << bit)
}

/// The numbers of the bits that are set.
#[inline(always)]
pub(super) fn set_bits(mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize);
        bits &= bits.wrapping_sub(1);
        lowest
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn indices_where_agrees_with_a_filter() {
        for (len, every) in [(0, 1), (1, 1), (64, 1), (65, 64), (50_001, 3), (50_001, 40_000)] {
            let expected = Vec::from_iter((0..len as u32).step_by(every));
            assert!(super::indices_where(len, |index| index % every == 0) == expected, "{len}");
        }
    }
}
