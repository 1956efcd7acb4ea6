//! Takes the place of the `gpu` module in a build without the feature `gpu`.

use std::sync::Arc;

use super::engine::{LevelBuffers, RankEngine};
use super::kernel::BlockKernels;
use crate::model::{Error, Positions, Progress, Result};
use crate::spatial::{HilbertCurve, SortedCloud};

/// The type has no values, because opening a GPU always fails.
pub(super) enum GpuEngine {}

impl GpuEngine {
    pub fn any() -> Result<Self> {
        Err(Error::Gpu("bluerank was built without the Cargo feature `gpu`".into()))
    }

    pub fn hardware() -> Result<Option<Self>> {
        Ok(None)
    }

    pub fn shares_memory(&self) -> bool {
        match *self {}
    }
}

impl RankEngine for GpuEngine {
    fn sort<'a>(&self, _: Positions<'a>, _: &Progress) -> Result<HilbertCurve<'a>> {
        match *self {}
    }

    fn level_buffers(
        &self,
        _: Arc<SortedCloud>,
        _: Vec<BlockKernels>,
    ) -> Box<dyn LevelBuffers + '_> {
        match *self {}
    }
}
