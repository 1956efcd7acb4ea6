//! Takes the place of the `gpu` module in a build without the feature `gpu`.

use super::engine::{LevelBuffers, RankEngine};
use super::first_radii::InitialKernels;
use crate::model::{Error, Positions, Progress, Result};
use crate::spatial::{CloudSubset, HilbertCurve};

/// The type has no values, because opening a GPU always fails.
pub(super) enum GpuEngine {}

impl GpuEngine {
    pub fn any() -> Result<Self> {
        Err(Error::Gpu("bluerank was built without the Cargo feature `gpu`".into()))
    }

    pub fn hardware() -> Result<Option<Self>> {
        Ok(None)
    }

    pub fn release_cloud(&self) {
        match *self {}
    }

    pub fn shares_memory(&self) -> bool {
        match *self {}
    }
}

impl RankEngine for GpuEngine {
    fn sort<'a>(&self, _: Positions<'a>, _: &Progress) -> Result<HilbertCurve<'a>> {
        match *self {}
    }

    fn level_buffers(&self, _: &CloudSubset, _: InitialKernels) -> Box<dyn LevelBuffers + '_> {
        match *self {}
    }
}
