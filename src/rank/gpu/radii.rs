//! Runs `shaders/radii.wgsl`.

use wgpu::Buffer;

use super::device::GpuEngine;
use super::passes::ONE_WORKGROUP;
use super::program::{PassParams, binding};
use super::shard::{ShardBuffers, read_reports};
use crate::model::{Progress, Result};
use crate::rank::engine::TargetDensity;
use crate::rank::engine::correction::MAX_TRIES;
use crate::spatial::Lanes;

/// The host waits for the device once in this many tries. Few levels need more tries.
const TRIES_PER_WAIT: u32 = 8;
/// The size of the shader's `RadiusSearch`.
const SEARCH_BYTES: usize = size_of::<[f32; 4]>();

/// Runs [`crate::rank::engine::LevelBuffers::radii`].
pub(super) fn run(
    gpu: &GpuEngine,
    shards: &[ShardBuffers],
    masses: Option<&[Lanes]>,
    target: TargetDensity,
    progress: &Progress,
) -> Result<()> {
    let upload = |buffers: &ShardBuffers| match masses {
        Some(masses) => gpu.upload(&masses[buffers.shard.blocks.clone()]),
        // The shader repeats the last four masses for all later points.
        None => gpu.upload(&[1f32; 4]),
    };
    let masses: Vec<Buffer> = shards.iter().map(upload).collect();
    for ShardBuffers { shard: own, kernels, .. } in shards {
        let searches = gpu.zeroed_buffer(own.len() * SEARCH_BYTES);
        let open_points = gpu.zeroed_buffer(own.len() * size_of::<u32>());
        let sizes = gpu.upload(&[ONE_WORKGROUP; 2]);
        let list_binding = (binding::OWN_ROWS, &open_points);
        let kernel_binding = (binding::OWN_KERNELS, kernels);
        let search_binding = (binding::OWN_LIST, &searches);
        for attempt in 0..MAX_TRIES {
            progress.check()?;
            let TargetDensity { density, tolerance } = target;
            let pass = PassParams {
                attempt,
                density,
                tolerance,
                density_cap: target.density_cap(),
                ..own.pass()
            };
            let counts = shards.iter().zip(&masses).map(|(other, masses)| {
                let buffers =
                    [kernel_binding, search_binding, list_binding, (binding::OTHER_VALUES, masses)];
                let pipeline = &gpu.weighing_pipelines(own.label_layout).count_density;
                let count = own.search(gpu, &other.shard, pipeline, pass, &buffers);
                if attempt == 0 { count } else { count.sized_by(&sizes, attempt % 2) }
            });
            let correct = gpu.prepare(
                &gpu.pipelines.correct,
                pass,
                &[
                    kernel_binding,
                    search_binding,
                    list_binding,
                    (binding::OWN_SIZE, &sizes),
                    own.status(),
                ],
            );
            gpu.submit(&Vec::from_iter(counts.chain([correct])));
            if (attempt + 1) % TRIES_PER_WAIT == 0
                && read_reports(gpu, [(own, 0)])?[0].status.open <= attempt
            {
                break;
            }
        }
    }
    Ok(())
}
