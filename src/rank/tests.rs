//! Holds the engines to the definitions of their stages. The tests that need a GPU are in
//! [`on_gpu`].

#[cfg(feature = "gpu")]
mod on_gpu;

use std::sync::Arc;

use super::cpu::CpuEngine;
use super::engine::{RankEngine, ScoreOffsets, TargetDensity};
use super::first_radii::InitialKernels;
use super::kernel::{
    BlockKernels, KERNEL_WIDTH, MAX_SCORE, PointKernel, SCORE_UNIT, TAKEN, squared_distance,
};
use super::likeness::label_factor;
use super::request::RankRequest;
use super::rng::CounterRng;
use super::whole::rank_whole;
use crate::model::{Progress, Settings};
use crate::spatial::{CloudSubset, HilbertCurve, LANES, LabelLayout, SortedCloud};

const TARGET: TargetDensity = TargetDensity { density: 6.0, tolerance: 1.3 };
const SHAPES: u64 = 6;
const NOISE: i32 = 1024;

/// By seed: a cube, a plane, a line, a lattice, nested clumps, and a clump with far outliers.
fn points(seed: u64, len: usize) -> Vec<[f32; 3]> {
    let rng = CounterRng::new(seed);
    let point = |i: usize| {
        let [x, y, z] = [0, 1, 2].map(|axis| rng.uniform(3 * i + axis));
        match seed % SHAPES {
            0 => [x, y, z],
            1 => [x, 2.0, z],
            2 => [x, x, -x],
            3 => [i % 12, i / 12 % 12, i / 144].map(|cell| cell as f32),
            4 => [x, y, z].map(|v| v * 0.1f32.powi(i as i32 % 4) + (i % 3) as f32),
            _ => [x, y, z].map(|v| if i.is_multiple_of(500) { v * 1e12 } else { v }),
        }
    };
    (0..len).map(point).collect()
}

fn cloud(seed: u64, len: usize) -> Arc<SortedCloud> {
    HilbertCurve::new(points(seed, len)[..].into()).cloud(&Vec::from_iter(0..len as u32))
}

/// A cloud with random labels, whose layout goes by the seed.
fn labelled_cloud(seed: u64, len: usize) -> Arc<SortedCloud> {
    let components = [1, 4, 5, 8, 9, 16][seed as usize % 6];
    let layout = LabelLayout::new(components);
    let label = |point: usize| {
        let quantiles = CounterRng::new(seed).numbered_stream(point);
        (0..components).map(|part| layout.place(part, quantiles.bits(part) as u8)).sum()
    };
    CloudSubset::from(cloud(seed, len))
        .with_labels(layout, (0..len).map(label).collect())
        .to_cloud()
}

/// All points of a cloud, with their labels.
fn all_of(cloud: &Arc<SortedCloud>) -> CloudSubset<'static> {
    let points = CloudSubset::from(cloud.clone());
    match cloud.labels() {
        Some(labels) => points.with_labels(labels.layout, labels.blocks.concat()),
        None => points,
    }
}

/// Fits the radii, from a start far from the answer.
fn radii(
    engine: &dyn RankEngine,
    cloud: &Arc<SortedCloud>,
    masses: Option<&[[f32; LANES]]>,
) -> Vec<BlockKernels> {
    let mut kernels = vec![BlockKernels::EMPTY; cloud.blocks().len()];
    (0..cloud.len()).for_each(|i| kernels[i / LANES].radius_squared[i % LANES] = 1e15);
    let mut level_buffers = engine.level_buffers(&all_of(cloud), InitialKernels::Given(kernels));
    level_buffers.radii(masses, TARGET, &Progress::default()).unwrap();
    level_buffers.kernels().unwrap().into_owned()
}

fn contribution(cloud: &SortedCloud, kernels: &[BlockKernels], point: usize, sample: usize) -> i32 {
    let kernel = PointKernel::at(kernels, point);
    let distance = squared_distance(cloud.point(point), cloud.point(sample));
    let Some(labels) = cloud.labels().filter(|_| distance < kernel.radius_squared) else {
        return kernel.contribution(distance);
    };
    let width = KERNEL_WIDTH * kernel.radius_squared;
    let fourth_power = |root: f32| (root * root) * (root * root);
    let pair = [point, sample].map(|index| labels.blocks.as_flattened()[index]);
    let factor =
        label_factor(labels.layout, pair, fourth_power((width - distance) * (1.0 / width)));
    (fourth_power((width - distance) * kernel.gain) * factor) as i32
}

/// The scores where every eighth point is a sample.
fn first_scores(
    engine: &dyn RankEngine,
    cloud: &Arc<SortedCloud>,
    kernels: &[BlockKernels],
) -> Vec<i32> {
    let samples = Vec::from_iter((0..cloud.len() as u32).step_by(8));
    let offsets = ScoreOffsets { self_weight: 0.5, noise: NOISE as u32, rng: CounterRng::new(1) };
    let cloud = &all_of(cloud);
    let mut level_buffers = engine.level_buffers(cloud, InitialKernels::Given(kernels.to_vec()));
    level_buffers.score(&cloud.select(&samples), offsets, &Progress::default()).unwrap();
    level_buffers.mark_taken(&Vec::from_iter(samples.into_iter().chain(cloud.unused_lanes())));
    level_buffers.scores().unwrap().into_owned()
}

fn fill(
    engine: &dyn RankEngine,
    cloud: &Arc<SortedCloud>,
    kernels: &[BlockKernels],
    scores: &[i32],
    wanted: usize,
) -> Vec<u32> {
    let cloud = &all_of(cloud);
    let mut level_buffers = engine.level_buffers(cloud, InitialKernels::Given(kernels.to_vec()));
    level_buffers.set_scores(&mut (0..).zip(scores.iter().copied()));
    // The second fill has to go on where the first has ended.
    let mut picks = level_buffers.fill(wanted / 3, &Progress::default()).unwrap();
    picks.extend(level_buffers.fill(wanted - wanted / 3, &Progress::default()).unwrap());
    picks.truncate(wanted);
    picks
}

/// The fill as it is defined: one pick at a time, by brute force.
fn fill_one_by_one(
    cloud: &SortedCloud,
    kernels: &[BlockKernels],
    mut scores: Vec<i32>,
    wanted: usize,
) -> Vec<u32> {
    let pick = |_| {
        let lowest = (0..cloud.len())
            .min_by_key(|&point| scores[point])
            .filter(|&point| scores[point] < TAKEN)?;
        scores[lowest] = TAKEN;
        for (point, score) in
            scores[..cloud.len()].iter_mut().enumerate().filter(|(_, score)| **score < TAKEN)
        {
            *score = (*score + contribution(cloud, kernels, point, lowest)).min(MAX_SCORE);
        }
        Some(lowest as u32)
    };
    (0..wanted).map_while(pick).collect()
}

fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}

fn order_of(engine: &dyn RankEngine, points: &[[f32; 3]]) -> Vec<u32> {
    let request = RankRequest::new(points.into(), &Settings::default());
    rank_whole(engine, &request, &Progress::default()).unwrap().order
}

#[test]
fn radii_meet_their_target_and_gains_divide_by_the_density() {
    check_radii(&CpuEngine::new());
}

fn check_radii(engine: &dyn RankEngine) {
    for seed in 0..SHAPES {
        let cloud = cloud(seed, 1203);
        let masses = vec![
            std::array::from_fn(|lane| (1 + lane % 2 * (seed as usize % 2)) as f32);
            cloud.blocks().len()
        ];
        let kernels = radii(engine, &cloud, (seed % 2 == 1).then_some(&masses));
        let mut too_sparse = 0;
        for point in 0..cloud.len() {
            let weighted = |other| {
                contribution(&cloud, &kernels, point, other) as f32 * masses.as_flattened()[other]
            };
            let all: f32 = (0..cloud.len()).map(weighted).sum();
            assert!((all / SCORE_UNIT - 1.0).abs() < 1e-3, "shape {seed}, point {point}: {all}");
            let density = SCORE_UNIT / contribution(&cloud, &kernels, point, point) as f32;
            assert!(density < 1.001 * TARGET.density * TARGET.tolerance, "shape {seed}: {density}");
            too_sparse += usize::from(density * TARGET.tolerance * 1.001 < TARGET.density);
        }
        // An outlier sees a whole clump or none of it.
        assert!(too_sparse <= if seed == 5 { 3 } else { 0 }, "shape {seed}: {too_sparse}");
    }
}

#[test]
fn a_score_is_the_samples_contributions_and_half_the_own_and_noise() {
    for seed in 0..SHAPES {
        let cloud = cloud(seed, 2001);
        let kernels = radii(&CpuEngine::new(), &cloud, None);
        let scores = first_scores(&CpuEngine::new(), &cloud, &kernels);
        let noise = |point| {
            let contributions = (0..cloud.len())
                .step_by(8)
                .map(|sample| contribution(&cloud, &kernels, point, sample));
            scores[point]
                - contributions.sum::<i32>()
                - contribution(&cloud, &kernels, point, point) / 2
        };
        let noise = Vec::from_iter((0..cloud.len()).filter(|point| point % 8 != 0).map(noise));
        let mean = noise.iter().sum::<i32>() / noise.len() as i32;
        assert!(noise.iter().all(|noise| (0..NOISE).contains(noise)), "shape {seed}");
        assert!(mean.abs_diff(NOISE / 2) < 32, "shape {seed}: {mean}");
    }
}

#[test]
fn the_parallel_fill_is_the_sequential_one() {
    for seed in 0..3 * SHAPES {
        // The large cases have several runs, and the small ones run out of points.
        let (len, wanted) = if seed < SHAPES {
            (9000, 900)
        } else {
            (1 + CounterRng::new(seed).bits(0) as usize % 700, 500)
        };
        let cloud = cloud(seed, len);
        let kernels = radii(&CpuEngine::new(), &cloud, None);
        let scores = first_scores(&CpuEngine::new(), &cloud, &kernels);
        let expected = fill_one_by_one(&cloud, &kernels, scores.clone(), wanted);
        for threads in [1, 3] {
            let fill = || fill(&CpuEngine::new(), &cloud, &kernels, &scores, wanted);
            assert_eq!(on_threads(threads, fill), expected, "seed {seed}, {threads} threads");
        }
    }
}

#[test]
fn labels_change_the_contributions_alike_in_every_stage() {
    let engine = CpuEngine::new();
    for seed in 0..SHAPES {
        let cloud = labelled_cloud(seed, 1203);
        let kernels = radii(&engine, &cloud, None);
        let scores = first_scores(&engine, &cloud, &kernels);
        for point in (0..cloud.len()).filter(|point| point % 8 != 0) {
            let from = |other| contribution(&cloud, &kernels, point, other);
            let all: i32 = (0..cloud.len()).map(from).sum();
            assert!((all as f32 / SCORE_UNIT - 1.0).abs() < 1e-3, "shape {seed}, point {point}");
            let of_samples: i32 = (0..cloud.len()).step_by(8).map(from).sum();
            // The point's own contribution may be rounded either way.
            let noise = scores[point] - of_samples - from(point) / 2;
            assert!((-2..NOISE + 2).contains(&noise), "shape {seed}, point {point}: {noise}");
        }
        let expected = fill_one_by_one(&cloud, &kernels, scores.clone(), 300);
        assert_eq!(fill(&engine, &cloud, &kernels, &scores, 300), expected, "shape {seed}");
    }
}

#[test]
fn the_order_is_the_same_without_the_wide_vector_instructions() {
    for seed in [0, 4, 5] {
        let points = points(seed, 5000);
        assert_eq!(
            order_of(&CpuEngine(fearless_simd::Level::baseline()), &points),
            order_of(&CpuEngine::new(), &points)
        );
    }
}
