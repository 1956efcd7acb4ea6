//! The engine on the CPU: the stages on all cores, in the widest vector instructions that the
//! processor has.

mod fill;
mod radii;
mod scores;
mod simd_kernels;

use std::borrow::Cow;
use std::sync::Arc;

use fearless_simd::Level;

use super::density_classes::ClassBounds;
use super::engine::{LevelBuffers, RankEngine, ScoreOffsets, TargetDensity};
use super::first_radii::InitialKernels;
use super::kernel::BlockKernels;
use crate::model::{Positions, Progress, Result};
use crate::spatial::{CloudSubset, HilbertCurve, LANES, Lanes, SortedCloud};

/// The engine, with the instruction set that it uses.
#[derive(Clone, Copy)]
pub(super) struct CpuEngine(pub Level);

impl CpuEngine {
    pub fn new() -> Self {
        Self(Level::new())
    }
}

impl RankEngine for CpuEngine {
    fn sort<'a>(&self, positions: Positions<'a>, _: &Progress) -> Result<HilbertCurve<'a>> {
        Ok(HilbertCurve::new(positions))
    }

    fn level_buffers(
        &self,
        points: &CloudSubset,
        kernels: InitialKernels,
    ) -> Box<dyn LevelBuffers + '_> {
        let cloud = points.to_cloud();
        let kernels = kernels.into_blocks(&cloud.clone().into());
        Box::new(CpuBuffers { simd_level: self.0, cloud, kernels, scores: Vec::new() })
    }
}

struct CpuBuffers {
    simd_level: Level,
    cloud: Arc<SortedCloud>,
    kernels: Vec<BlockKernels>,
    /// The list is empty until the scores are set.
    scores: Vec<i32>,
}

impl LevelBuffers for CpuBuffers {
    fn density_classes(&self, _: &CloudSubset, bounds: ClassBounds) -> Result<Vec<u8>> {
        Ok(bounds.classify(self.simd_level, &self.cloud))
    }

    fn radii(
        &mut self,
        masses: Option<&[Lanes]>,
        target: TargetDensity,
        progress: &Progress,
    ) -> Result<()> {
        radii::run(self.simd_level, &self.cloud, masses, target, &mut self.kernels, progress)
    }

    fn score(
        &mut self,
        samples: &CloudSubset,
        offsets: ScoreOffsets,
        progress: &Progress,
    ) -> Result<()> {
        let samples = &*samples.to_cloud();
        self.scores =
            scores::run(self.simd_level, &self.cloud, &self.kernels, samples, offsets, progress)?;
        Ok(())
    }

    fn set_scores(&mut self, scores: &mut dyn Iterator<Item = (u32, i32)>) {
        self.scores.resize(self.kernels.len() * LANES, 0);
        scores.for_each(|(index, score)| self.scores[index as usize] = score);
    }

    fn fill(&mut self, wanted: usize, progress: &Progress) -> Result<Vec<u32>> {
        fill::run(self.simd_level, &self.cloud, &self.kernels, &mut self.scores, wanted, progress)
    }

    fn kernels(&self) -> Result<Cow<'_, [BlockKernels]>> {
        Ok(Cow::Borrowed(&self.kernels))
    }

    fn scores(&self) -> Result<Cow<'_, [i32]>> {
        Ok(Cow::Borrowed(&self.scores))
    }
}
