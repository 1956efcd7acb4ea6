//! Points in the order of a space-filling curve, and the search for their neighbours.

mod block_search;
mod cloud;
mod curve;
mod frame;
mod hilbert;
mod labels;
mod partition;
mod radix;
mod search;
mod sorter;
mod subset;

pub(crate) use block_search::{BlockSearch, CandidatePoints, SimdSpheres};
pub(crate) use cloud::{LANES, Lanes, NodeBoxes, NodeRadii, PointBlock, SortedCloud};
pub(crate) use curve::HilbertCurve;
pub(crate) use frame::LocalFrame;
pub(crate) use labels::{CloudLabels, LabelLayout};
pub(crate) use partition::SpacePartition;
pub(crate) use radix::{sort, split};
pub(crate) use search::{SearchScratch, SimdPoints, pack};
pub(crate) use subset::CloudSubset;
#[cfg(feature = "gpu")]
pub(crate) use {
    cloud::UNUSED_COORDINATE,
    sorter::{KeyWriter, MAX_UNSORTED_IN_CELL, ROW_BITS, SortedCells},
};
