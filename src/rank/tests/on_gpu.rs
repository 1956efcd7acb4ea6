//! Holds the GPU's engine to the definitions and to the CPU's engine. A software adapter will do.

use super::*;
use crate::rank::density_classes::ClassBounds;
use crate::rank::gpu::GpuEngine;

/// A GPU whose bindings hold 768 points, and a GPU whose dispatches take 640.
fn cramped_gpus() -> [GpuEngine; 2] {
    let usual = wgpu::Limits::default;
    let limits = [
        wgpu::Limits { max_storage_buffer_binding_size: 16 << 10, ..usual() },
        wgpu::Limits { max_compute_workgroups_per_dimension: 10, ..usual() },
    ];
    limits.map(|limits| GpuEngine::with_limits(limits).expect("tests/run installs a Vulkan driver"))
}

#[test]
fn radii_meet_their_target_in_shards() {
    let [gpu, _] = cramped_gpus();
    check_radii(&gpu);
}

/// A GPU may round the last bit of a sum or a quotient otherwise, which can tip a comparison.
#[test]
fn each_shader_agrees_with_the_cpu_whole_and_in_shards() {
    let gpus = cramped_gpus().into_iter().chain([GpuEngine::any().unwrap()]);
    for (gpu, seeds) in gpus.zip([[0, 3], [1, 5], [2, 4]]) {
        for (seed, has_labels) in seeds.into_iter().flat_map(|seed| [(seed, false), (seed, true)]) {
            let cpu = CpuEngine::new();
            let cloud = if has_labels { labelled_cloud(seed, 4500) } else { cloud(seed, 4500) };
            let classes = |engine: &dyn RankEngine| {
                let points = all_of(&cloud);
                let kernels = vec![BlockKernels::EMPTY; points.block_count()];
                let buffers = engine.level_buffers(&points, InitialKernels::Given(kernels));
                buffers.density_classes(&points, ClassBounds::of(&points)).unwrap()
            };
            let pairs = classes(&cpu).into_iter().zip(classes(&gpu));
            assert!(pairs.filter(|(a, b)| a == b).count() >= 4496, "classes of shape {seed}");

            let kernels = radii(&cpu, &cloud, None);
            let of_gpu = radii(&gpu, &cloud, None);
            let differs = |&point: &usize| {
                let a = PointKernel::at(&kernels, point);
                let b = PointKernel::at(&of_gpu, point);
                !((a.radius_squared / b.radius_squared - 1.0).abs() < 1e-4
                    && (a.gain / b.gain - 1.0).abs() < 1e-4)
            };
            assert!((0..cloud.len()).filter(differs).count() <= 4, "radii of shape {seed}");

            let mut scores = first_scores(&cpu, &cloud, &kernels);
            let of_gpu = first_scores(&gpu, &cloud, &kernels);
            assert!(
                scores.iter().zip(&of_gpu).all(|(a, b)| a.abs_diff(*b) <= 16),
                "scores of shape {seed}"
            );

            let noise = |point| (CounterRng::new(seed).bits(point) % 100_000) as i32;
            scores.iter_mut().enumerate().for_each(|(point, score)| *score += noise(point));
            let fill = |engine: &dyn RankEngine| fill(engine, &cloud, &kernels, &scores, 600);
            let picks = fill(&cpu);
            let of_gpu = fill(&gpu);
            let same = picks.iter().zip(&of_gpu).filter(|(a, b)| a == b).count();
            assert!(of_gpu.len() == 600 && same >= 594, "picks of shape {seed}: {same}");
        }
    }
}

#[test]
fn the_gpu_sorts_as_the_cpu_does() {
    // `pieces` has room for 50,000 keys, in pieces of 25,000. `cramped` leaves the sort to the CPU.
    let limits = wgpu::Limits { max_storage_buffer_binding_size: 400_000, ..Default::default() };
    let [cramped, _] = cramped_gpus();
    let any = GpuEngine::any().unwrap();
    let pieces = GpuEngine::with_limits(limits).unwrap();
    let cases = (0..SHAPES).map(|seed| (&pieces, seed, 50_000 - 4096 * seed as usize));
    let edges = [0, 1, 2, 64, 4096, 4097].map(|len| (&any, 4, len));
    for (gpu, seed, len) in cases.chain(edges).chain([(&any, 4, 270_000), (&cramped, 0, 2049)]) {
        let mut points = points(seed, len);
        (0..len / 3).for_each(|row| points[row] = points[len - 1 - row / 5]);
        let curve = gpu.sort(points[..].into(), &Progress::default()).unwrap();
        assert!(
            curve.rows() == HilbertCurve::new(points[..].into()).rows(),
            "shape {seed}, {len} points"
        );
    }
}

#[test]
fn a_step_larger_than_a_binding_or_a_dispatch_gets_the_same_order() {
    let points = points(4, 3000);
    let expected = order_of(&GpuEngine::any().unwrap(), &points);
    for gpu in cramped_gpus() {
        let order = order_of(&gpu, &points);
        let same = order[..1500].iter().filter(|row| expected[..1500].contains(row)).count();
        assert!(order.len() == 3000 && same >= 1485, "{same}");
    }
}
