//! How the labels of two points change a kernel's weight, in a ranking that balances values.
//!
//! Two quantiles are alike by `max(0, 1 − d / reach)`, where `d` is their distance *on a circle*.
//! On a line, or with raw values, a point with few like neighbours would hardly ever be picked, and
//! rare classes and long tails would be lost. On a circle no value is special.
//!
//! A weight `w`, in a kernel whose peak is 1, becomes `w · (s · w + (1 − s) · likeness)`, with the
//! mean likeness of the components. The first term is a narrower bell, which keeps all samples
//! apart.

use crate::spatial::LabelLayout;

/// Quantiles this many 256ths apart are not alike at all.
pub(super) const LIKENESS_REACH: u32 = 77;
/// `s`, the share of a kernel's peak that does not depend on the labels.
pub(super) const SPATIAL_SHARE: f32 = 0.22;
/// About what fraction of its sum a kernel keeps, among points with unrelated labels.
pub(super) const MEAN_LABEL_FACTOR: f32 = 1.0 / 3.0;

/// What a kernel's factor loses for each 256th that two labels' quantiles are apart.
pub(super) fn loss_per_step(layout: LabelLayout) -> f32 {
    (1.0 - SPATIAL_SHARE) / (layout.components * LIKENESS_REACH) as f32
}

/// The factor for a weight. This is the definition that the engines' vector code is held to.
#[cfg(test)]
pub(super) fn label_factor(layout: LabelLayout, labels: [u32; 2], unit_weight: f32) -> f32 {
    let steps = (0..layout.layers).flat_map(|layer| {
        let [a, b] = labels
            .map(|label| (label << (layer * layout.bits()) & layout.layer_mask()).to_le_bytes());
        (0..4).map(move |byte| {
            u32::from((a[byte].wrapping_sub(b[byte]) as i8).unsigned_abs()).min(LIKENESS_REACH)
        })
    });
    SPATIAL_SHARE * unit_weight
        + ((1.0 - SPATIAL_SHARE) - steps.sum::<u32>() as f32 * loss_per_step(layout))
}
