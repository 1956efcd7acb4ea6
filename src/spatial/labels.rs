//! A point's *label*: a word that holds a quantile for each of some values.

use super::{LANES, Lanes};

/// The labels of a cloud's points, in a ranking that balances values.
pub(crate) struct CloudLabels {
    pub layout: LabelLayout,
    /// The labels, laid out like the cloud's blocks.
    pub blocks: Vec<Lanes<u32>>,
}

impl CloudLabels {
    pub fn new(layout: LabelLayout, mut labels: Vec<u32>) -> Self {
        labels.resize(labels.len().max(1).next_multiple_of(LANES), 0);
        Self { layout, blocks: labels.as_chunks().0.to_vec() }
    }
}

/// Where a label keeps its quantiles. Each byte holds 1, 2 or 4 of them, which makes as many
/// *layers*. Shifted to the top of their bytes, a layer's four quantiles are compared at once.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct LabelLayout {
    pub components: u32,
    pub layers: u32,
}

impl LabelLayout {
    /// The layout of 1 to 16 quantiles.
    pub fn new(components: usize) -> Self {
        let components = components as u32;
        Self { components, layers: components.div_ceil(4).next_power_of_two() }
    }

    /// How many bits a quantile has.
    #[inline(always)]
    pub fn bits(self) -> u32 {
        u8::BITS >> self.layers.trailing_zeros()
    }

    /// The highest bits of each byte, which hold the first layer.
    #[inline(always)]
    pub fn layer_mask(self) -> u32 {
        u32::from_ne_bytes([(0xff00u32 >> self.bits()) as u8; 4])
    }

    /// A label that has only this component's quantile, which is given in 256ths.
    #[inline(always)]
    pub fn place(self, component: usize, quantile: u8) -> u32 {
        let (layer, byte) = (component as u32 / 4, component as u32 % 4);
        (u32::from(quantile) & self.layer_mask()) >> (layer * self.bits()) << (byte * u8::BITS)
    }
}
