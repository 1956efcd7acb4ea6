//! Wasserstein distances between the histogram of a neighbourhood and the histograms of its
//! prefixes.
//!
//! The bins are even steps over the neighbourhood's own range, and a value's weight is shared
//! between the two nearest bins. The distance is then exact wherever the two distributions do not
//! cross.

use super::weighting::PrefixWeights;

/// How the histograms lie in one buffer: first the source's, and then what each prefix adds to the
/// prefix before. With an importance, a prefix has a second histogram for the rows that it is not
/// certain to hold, whose weights fall as the prefix grows.
#[derive(Clone, Copy)]
pub(super) struct HistogramLayout<'a> {
    pub bins: usize,
    /// Each prefix's weights, if there is an importance.
    pub prefix_weights: Option<&'a [PrefixWeights]>,
}

/// The value of the first bin, and the step to the next.
#[derive(Clone, Copy)]
pub(super) struct BinAxis {
    low: f64,
    step: f64,
}

impl HistogramLayout<'_> {
    /// The length of one histogram. The greatest value lies at bin `bins`, and also writes the next
    /// bin.
    fn width(self) -> usize {
        self.bins + 2
    }

    /// Where one of a prefix's histograms starts.
    pub fn offset(self, prefix: usize, is_uncertain: bool) -> usize {
        (1 + prefix * (1 + usize::from(self.prefix_weights.is_some())) + usize::from(is_uncertain))
            * self.width()
    }

    /// Turns values into fractional positions among the bins. Returns `None` if all values are NaN.
    pub fn to_bin_positions(self, values: &mut [f32]) -> Option<BinAxis> {
        // Values are not negative, so their bits sort as they do, and those of NaN come last.
        let low = values.iter().map(|value| value.to_bits()).min().map(f32::from_bits)?;
        let bits = values.iter().map(|value| if value.is_nan() { 0 } else { value.to_bits() });
        let high = f32::from_bits(bits.max()?);
        let scale = self.bins as f32 / (high - low).max(1e-30);
        values.iter_mut().for_each(|value| *value = (*value - low) * scale);
        let step = f64::from(high - low) / self.bins as f64;
        (low <= high).then_some(BinAxis { low: f64::from(low), step })
    }

    /// Each prefix's distance from the source.
    pub fn distances(self, histograms: &[f64], axis: BinAxis) -> impl Iterator<Item = f64> {
        let width = self.width();
        let (source, added) = histograms.split_at(width);
        let total: f64 = source.iter().sum();
        let source: Vec<f64> = source.iter().map(|weight| weight / total).collect();
        let mean_bin: f64 = source.iter().zip(0..).map(|(share, bin)| share * f64::from(bin)).sum();
        let mean = axis.low + axis.step * mean_bin;
        let (mut sums, mut sample) = (vec![0.0; self.offset(1, false) - width], vec![0.0; width]);
        added.chunks(sums.len()).enumerate().map(move |(prefix, added)| {
            sums.iter_mut().zip(added).for_each(|(sum, added)| *sum += added);
            sample.copy_from_slice(&sums[..width]);
            if let Some(prefix_weights) = self.prefix_weights {
                let uncertain = sample.iter_mut().zip(&sums[width..]);
                uncertain.for_each(|(weight, sum)| *weight += sum / prefix_weights[prefix].scale);
            }
            let inverse = 1.0 / sample.iter().sum::<f64>();
            if !inverse.is_finite() {
                // With no sample in the kernel, any value of the field's range could be assumed.
                return mean.max(1.0 - mean);
            }
            let mut excess = 0.0;
            let mut distance = 0.0;
            for (weight, share) in sample.iter().zip(&source) {
                excess += weight * inverse - share;
                distance += f64::abs(excess);
            }
            distance * axis.step
        })
    }
}

/// Shares a weight between the two bins around a position. A missing value adds nothing.
#[inline(always)]
pub(super) fn add_to_histogram(histogram: &mut [f64], bin_position: f32, weight: f64) {
    if !bin_position.is_nan() {
        let bin = bin_position as u32;
        let upper = weight * f64::from(bin_position - bin as f32);
        let pair = &mut histogram[bin as usize..bin as usize + 2];
        pair[0] += weight - upper;
        pair[1] += upper;
    }
}
