//! Chooses between the GPU and the CPU.

use std::sync::OnceLock;

use super::cpu::CpuEngine;
use super::engine::{LevelBuffers, RankEngine};
use super::first_radii::InitialKernels;
use super::gpu::GpuEngine;
use super::request::{RankRequest, Ranking};
use super::whole::rank_whole;
use crate::model::{Backend, Error, Positions, Progress, Result};
use crate::spatial::{CloudSubset, HilbertCurve};

/// `auto` sorts fewer points than this on the CPU. Such a sort takes two cores under a tenth of a
/// second, which is about what it takes to open a GPU.
const MIN_GPU_SORT_POINTS: usize = 1 << 22;
/// `auto` ranks a level of fewer points than this on the CPU, for the same reason.
const MIN_GPU_LEVEL_POINTS: usize = 1 << 18;

/// Ranks step after step on one back end, and keeps a GPU open between the steps.
pub(crate) struct Ranker {
    /// Holds `None` if there is no GPU to use. `auto` leaves the cell empty until there is enough
    /// work to look for a GPU.
    gpu: OnceLock<Option<GpuEngine>>,
    cpu: CpuEngine,
    is_auto: bool,
    /// Whether any work has been done. The choice of the CPU is logged only the first time.
    has_ranked: bool,
}

impl Ranker {
    pub fn new(backend: Backend) -> Result<Self> {
        let gpu = match backend {
            Backend::Cpu => None.into(),
            Backend::Gpu => Some(GpuEngine::any().map_err(with_backend_hint)?).into(),
            Backend::Auto => OnceLock::new(),
        };
        Ok(Self {
            gpu,
            cpu: CpuEngine::new(),
            is_auto: backend == Backend::Auto,
            has_ranked: false,
        })
    }

    /// The back end in use: the GPU if one is open, and else the CPU.
    pub fn backend(&self) -> Backend {
        if matches!(self.gpu.get(), Some(Some(_))) { Backend::Gpu } else { Backend::Cpu }
    }

    /// Whether large work runs on a GPU whose buffers take the host's memory. To answer, `auto`
    /// has to open the GPU.
    pub fn shares_memory_with_gpu(&self) -> bool {
        self.gpu().is_some_and(GpuEngine::shares_memory)
    }

    pub fn rank(&mut self, request: &RankRequest, progress: &Progress) -> Result<Ranking> {
        self.run(|engine| rank_whole(engine, request, progress))
    }

    /// Does some work. With `auto`, work that fails on the GPU is done again on the CPU.
    pub(super) fn run<T>(&mut self, work: impl Fn(&dyn RankEngine) -> Result<T>) -> Result<T> {
        let outcome = work(self);
        if let Some(Some(gpu)) = self.gpu.get() {
            gpu.release_cloud();
        }
        let result = match outcome {
            Err(error @ Error::Gpu(_)) if self.is_auto => {
                warn_of_failure(&error);
                self.gpu = None.into();
                work(self)?
            }
            outcome => outcome.map_err(with_backend_hint)?,
        };
        if !self.has_ranked && self.gpu.get().is_none() {
            log_fallback("this is too little work for a GPU");
        }
        self.has_ranked = true;
        Ok(result)
    }

    fn engine(&self, is_large: bool) -> &dyn RankEngine {
        if self.is_auto && !is_large {
            return &self.cpu;
        }
        match self.gpu() {
            Some(gpu) => gpu,
            None => &self.cpu,
        }
    }

    fn gpu(&self) -> Option<&GpuEngine> {
        let open = || match GpuEngine::hardware() {
            Ok(Some(gpu)) => Some(gpu),
            Ok(None) => {
                log_fallback("there is no hardware GPU");
                None
            }
            Err(error) => {
                warn_of_failure(&error);
                None
            }
        };
        self.gpu.get_or_init(open).as_ref()
    }
}

impl RankEngine for Ranker {
    fn sort<'a>(&self, positions: Positions<'a>, progress: &Progress) -> Result<HilbertCurve<'a>> {
        self.engine(positions.len() >= MIN_GPU_SORT_POINTS).sort(positions, progress)
    }

    fn level_buffers(
        &self,
        points: &CloudSubset,
        kernels: InitialKernels,
    ) -> Box<dyn LevelBuffers + '_> {
        self.engine(points.len() >= MIN_GPU_LEVEL_POINTS).level_buffers(points, kernels)
    }
}

fn warn_of_failure(error: &Error) {
    tracing::warn!("{error}; ranking on the CPU");
}

fn log_fallback(cause: &str) {
    tracing::info!("{cause}; ranking on the CPU");
}

/// Adds to a GPU's error how the user can do without the GPU.
fn with_backend_hint(error: Error) -> Error {
    match error {
        Error::Gpu(cause) => Error::Gpu(format!("{cause}; use --backend cpu or auto")),
        other => other,
    }
}

#[cfg(all(test, not(feature = "gpu")))]
mod tests_without_gpu {
    use super::*;

    #[test]
    fn the_gpu_is_refused_by_the_feature_s_name_and_auto_is_the_cpu() {
        let refusal = Ranker::new(Backend::Gpu);
        assert!(matches!(refusal, Err(Error::Gpu(text)) if text.contains("feature `gpu`")));
        let auto = Ranker::new(Backend::Auto).unwrap();
        let points = [[1.0f32, 0.0], [0.0, 0.0]];
        let curve = auto.engine(true).sort(points[..].into(), &Progress::default()).unwrap();
        assert_eq!((curve.len(), auto.backend()), (2, Backend::Cpu));
    }
}

#[cfg(all(test, feature = "gpu"))]
mod tests {
    use super::*;
    use crate::model::Settings;

    /// Ranks `count` of `len` points with a GPU that has failed. Returns the order, and the back
    /// end that is in use afterwards.
    fn beside_lost_gpu(backend: Backend, len: usize, count: u64) -> Result<(Vec<u32>, Backend)> {
        let points = Vec::from_iter((0..len).map(|i| [(i % 499) as f32, (i / 499) as f32]));
        let settings = Settings { count: Some(count), ..Settings::default() };
        let mut ranker = Ranker::new(backend)?;
        if backend != Backend::Cpu {
            let gpu = GpuEngine::any()?;
            gpu.destroy();
            ranker.gpu = Some(gpu).into();
        }
        let request = RankRequest::new(points[..].into(), &settings);
        Ok((ranker.rank(&request, &Progress::default())?.order, ranker.backend()))
    }

    #[test]
    fn a_failing_gpu_is_an_error_or_is_left_for_the_cpu() {
        let failed = beside_lost_gpu(Backend::Gpu, 500, 500);
        assert!(matches!(failed, Err(Error::Gpu(text)) if text.ends_with("--backend cpu or auto")));
        for (len, count) in
            [(MIN_GPU_LEVEL_POINTS, MIN_GPU_LEVEL_POINTS as u64 / 4), (MIN_GPU_SORT_POINTS, 10)]
        {
            let expected = beside_lost_gpu(Backend::Cpu, len, count).unwrap();
            assert!(beside_lost_gpu(Backend::Auto, len, count).unwrap() == expected, "{len}");
        }
    }

    #[test]
    fn auto_leaves_the_gpu_alone_for_small_work() {
        let (order, backend) = beside_lost_gpu(Backend::Auto, MIN_GPU_LEVEL_POINTS, 1000).unwrap();
        assert_eq!((order.len(), backend), (1000, Backend::Gpu));
    }
}
