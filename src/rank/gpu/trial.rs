//! A small, awkward case that a GPU has to solve as the CPU does, before it is given real work.
//!
//! Every driver compiles the shaders in its own way. The case has distances from the least to the
//! greatest that local coordinates allow, where a careless compiler's arithmetic breaks down.

use super::device::GpuEngine;
use crate::model::{Progress, Result};
use crate::rank::cpu::CpuEngine;
use crate::rank::density_classes::ClassBounds;
use crate::rank::engine::{RankEngine, ScoreOffsets, TargetDensity};
use crate::rank::first_radii::{FirstRadii, InitialKernels, RadiusEstimate};
use crate::rank::index_filter::WORD;
use crate::rank::kernel::{BlockKernels, PointKernel};
use crate::rank::rng::CounterRng;
use crate::spatial::{CloudSubset, HilbertCurve, LANES, LabelLayout};

/// A whole number of blocks, so that no lane is unused.
const POINTS: usize = 40 * LANES;
const PICKS: usize = POINTS / 4;
/// One in this many points is a sample at the start.
const SAMPLE_STRIDE: usize = 8;
/// A GPU rounds differently, which may tip a comparison for one in this many points.
const POINTS_PER_MISMATCH: usize = 32;
/// A pick matches if it comes at most this many places before or after the CPU's.
const MAX_PICK_SHIFT: usize = PICKS / 8;
/// By what fraction two numbers may differ and still match.
const TOLERANCE: f32 = 1e-3;

/// Fails unless each stage agrees with the CPU's. Each stage starts from the CPU's results, so that
/// differences do not add up.
pub(super) fn run(gpu: &GpuEngine) -> Result<()> {
    let cpu = CpuEngine::new();
    let points = nested_cubes();
    let progress = &Progress::default();
    let curve = cpu.sort(points[..].into(), progress)?;
    require(gpu, "sorted rows", gpu.sort(points[..].into(), progress)?.rows() == curve.rows())?;

    let cloud = &curve.cloud(&Vec::from_iter(0..POINTS as u32)).into();
    require(gpu, "density classes", {
        let pairs = classes(&cpu, cloud)?.into_iter().zip(classes(gpu, cloud)?);
        nearly_all(pairs.map(|(expected, actual)| expected == actual))
    })?;
    let (expected, actual) = (first_kernels(&cpu, cloud)?, first_kernels(gpu, cloud)?);
    require(gpu, "first radii", are_same_kernels(&expected, &actual))?;
    compare_weighing(gpu, cloud)
}

/// The trial of the shaders for one layout of labels, which are compiled apart from the others.
pub(super) fn run_with_labels(gpu: &GpuEngine, layout: LabelLayout) -> Result<()> {
    let points = nested_cubes();
    let cloud = HilbertCurve::new(points[..].into()).cloud(&Vec::from_iter(0..POINTS as u32));
    let label = |point: usize| {
        let quantiles = CounterRng::new(2).numbered_stream(point);
        let parts = 0..layout.components as usize;
        parts.map(|part| layout.place(part, quantiles.bits(part) as u8)).sum()
    };
    let labels = (0..POINTS).map(label).collect();
    compare_weighing(gpu, &CloudSubset::from(cloud).with_labels(layout, labels))
}

fn require(gpu: &GpuEngine, what: &str, agrees: bool) -> Result<()> {
    match agrees {
        true => Ok(()),
        false => Err(gpu.fail(format!("in a trial, its {what} differ from the CPU's"))),
    }
}

/// Compares the stages that weigh neighbours.
fn compare_weighing(gpu: &GpuEngine, cloud: &CloudSubset) -> Result<()> {
    let cpu = CpuEngine::new();
    let progress = &Progress::default();
    let (expected, actual) = (kernels(&cpu, cloud)?, kernels(gpu, cloud)?);
    require(gpu, "radii", are_same_kernels(&expected, &actual))?;

    let kernels = &expected;
    let (expected, actual) = (scores(&cpu, cloud, kernels)?, scores(gpu, cloud, kernels)?);
    let pairs = expected.iter().zip(actual);
    require(gpu, "scores", nearly_all(pairs.map(|(&a, b)| is_close(a as f32, b as f32))))?;

    let picks = |engine: &dyn RankEngine| {
        let mut buffers = engine.level_buffers(cloud, InitialKernels::Given(kernels.clone()));
        buffers.set_scores(&mut (0..).zip(expected.iter().copied()));
        buffers.fill(PICKS, progress)
    };
    let (expected, actual) = (picks(&cpu)?, picks(gpu)?);
    let is_near = |(position, pick): (usize, &u32)| {
        let found = actual.iter().position(|other| other == pick);
        found.is_some_and(|found| found.abs_diff(position) <= MAX_PICK_SHIFT)
    };
    require(gpu, "picks", nearly_all(expected.iter().take(PICKS).enumerate().map(is_near)))
}

/// Cubes around one centre whose sizes span 20 orders of magnitude. Some points are repeated.
fn nested_cubes() -> Vec<[f32; 3]> {
    let rng = CounterRng::new(0);
    let point = |row: usize| {
        let row = if row.is_multiple_of(100) { 0 } else { row };
        let size = [1.0, 1e-12, 1.0, 1e4, 1e8][row % 5];
        [0, 1, 2].map(|axis| size * (rng.uniform(3 * row + axis) - 0.5))
    };
    (0..POINTS).map(point).collect()
}

fn classes(engine: &dyn RankEngine, cloud: &CloudSubset) -> Result<Vec<u8>> {
    let kernels = InitialKernels::Given(vec![BlockKernels::EMPTY; POINTS / LANES]);
    engine.level_buffers(cloud, kernels).density_classes(cloud, ClassBounds::of(cloud))
}

fn first_kernels(engine: &dyn RankEngine, cloud: &CloudSubset) -> Result<Vec<BlockKernels>> {
    let radii = FirstRadii {
        is_needed: &[0x7777_7777_7777_7777; POINTS / WORD],
        estimate: RadiusEstimate::for_density(cloud, 6.0),
        margin_radii_squared: &[3.0; 20],
    };
    Ok(engine.level_buffers(cloud, InitialKernels::Estimated(radii)).kernels()?.into_owned())
}

/// Fits the radii, from a start that is far from most answers.
fn kernels(engine: &dyn RankEngine, cloud: &CloudSubset) -> Result<Vec<BlockKernels>> {
    let start = BlockKernels { radius_squared: [1e15; LANES], ..BlockKernels::EMPTY };
    let mut buffers =
        engine.level_buffers(cloud, InitialKernels::Given(vec![start; POINTS / LANES]));
    buffers.radii(None, TargetDensity { density: 6.0, tolerance: 1.3 }, &Progress::default())?;
    Ok(buffers.kernels()?.into_owned())
}

fn scores(
    engine: &dyn RankEngine,
    cloud: &CloudSubset,
    kernels: &[BlockKernels],
) -> Result<Vec<i32>> {
    let samples = Vec::from_iter((0..POINTS as u32).step_by(SAMPLE_STRIDE));
    let offsets = ScoreOffsets { self_weight: 0.5, noise: 1 << 16, rng: CounterRng::new(1) };
    let mut buffers = engine.level_buffers(cloud, InitialKernels::Given(kernels.to_vec()));
    buffers.score(&cloud.select(&samples), offsets, &Progress::default())?;
    buffers.mark_taken(&samples);
    Ok(buffers.scores()?.into_owned())
}

fn are_same_kernels(expected: &[BlockKernels], actual: &[BlockKernels]) -> bool {
    nearly_all((0..POINTS).map(|point| {
        let [a, b] = [expected, actual].map(|kernels| PointKernel::at(kernels, point));
        is_close(a.radius_squared, b.radius_squared) && is_close(a.gain, b.gain)
    }))
}

fn is_close(expected: f32, actual: f32) -> bool {
    (actual - expected).abs() <= TOLERANCE * expected
}

fn nearly_all(matches: impl ExactSizeIterator<Item = bool>) -> bool {
    let allowed = matches.len() / POINTS_PER_MISMATCH;
    matches.filter(|is_match| !is_match).count() <= allowed
}
