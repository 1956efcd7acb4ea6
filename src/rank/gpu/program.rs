//! The shaders, and the constants and layouts that they share with the host.

use bytemuck::{Pod, Zeroable};

use crate::rank::engine::NOISE_MULTIPLIER;
use crate::rank::engine::correction::*;
use crate::rank::kernel::{KERNEL_WIDTH, MAX_SCORE, SCORE_UNIT, TAKEN};
use crate::spatial::{MAX_UNSORTED_IN_CELL, ROW_BITS, UNUSED_COORDINATE};

/// How many invocations a workgroup has.
pub(super) const WORKGROUP: u32 = 64;
/// In the sort, a workgroup takes a tile of this many keys.
pub(super) const SORT_TILE: u32 = 64 * WORKGROUP;

/// Declares the bindings' numbers, and their list for the shaders.
macro_rules! bindings {
    ($($name:ident = $number:literal),*) => {
        pub(super) mod binding {
            $(pub const $name: u32 = $number;)*
            pub(super) const ALL: &[(&str, u32)] = &[$((stringify!($name), $name)),*];
        }
    };
}
bindings!(
    PASS = 0,
    STATUS = 1,
    OWN_SHARD = 2,
    OWN_KERNELS = 3,
    OWN_VALUES = 4,
    OWN_LIST = 5,
    OWN_PICKS = 6,
    OTHER_SHARD = 7,
    DISPATCH_COUNT = 8,
    OTHER_KERNELS = 9,
    OTHER_VALUES = 10,
    OTHER_SUMS = 11,
    OWN_SIZE = 12,
    OWN_TREE = 13,
    OWN_RANDOM_BITS = 14,
    OWN_ROWS = 15,
    OWN_CROWDED_CELLS = 16
);

/// The parameters of a pass. `PassParams` in `shaders/common.wgsl` explains the fields.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct PassParams {
    pub count: u32,
    pub stride: u32,
    pub own_start: u32,
    pub other_start: u32,
    pub top_tier: u32,
    pub limit: i32,
    pub attempt: u32,
    pub density: f32,
    pub tolerance: f32,
    pub density_cap: f32,
    pub self_weight: f32,
    pub noise: u32,
    pub tier: u32,
    pub shift: u32,
    pub one: u32,
    pub zero: u32,
    pub tiers: [u32; 8],
    pub first: u32,
    /// A uniform's size is a multiple of 16 bytes.
    pub padding: [u32; 3],
}

/// The fields of `ShardStatus` in `shaders/common.wgsl` that come before the sampled scores.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct ShardStatus {
    pub cut_short: u32,
    pub open: u32,
    pub listed: [u32; 2],
    pub picks: u32,
    pub beaten: u32,
    pub new_picks: [u32; 2],
    pub busy_lanes: u32,
    pub started_lanes: u32,
}

/// `ScoredPoint` in `shaders/common.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct ScoredPoint {
    pub index: u32,
    pub score: i32,
}

/// Declares a pipeline for each entry point of each stage's file.
macro_rules! pipelines {
    ($($stage:literal: $($entry:ident),*;)*) => {
        pub(super) struct ShaderPipelines {
            $($(pub $entry: wgpu::ComputePipeline,)*)*
        }

        impl ShaderPipelines {
            pub fn compile(device: &wgpu::Device) -> Self {
                $(
                    let source = include_str!(concat!("../../../shaders/", $stage, ".wgsl"));
                    let stage = module(device, $stage, source);
                    $(let $entry = pipeline(device, &stage, stringify!($entry));)*
                )*
                Self { $($($entry,)*)* }
            }
        }
    };
}
pipelines! {
    "sort": count_digits, prefix_sum, scatter, finish;
    "cloud": select_points, bound_children;
    "first_radii": estimate_radii, start_kernels;
    "radii": count_density, correct;
    "scores": add_offsets, sum_contributions, assign, mark_taken;
    "fill": propagate_radii, nominate, contest, take, size_lists, raise, review, sample_scores;
    "picks": pack_picks, unpack_picks;
    "submission": end_submission;
}

fn module(device: &wgpu::Device, label: &str, stage: &str) -> wgpu::ShaderModule {
    let source = constants() + include_str!("../../../shaders/common.wgsl") + stage;
    let source = wgpu::ShaderSource::Wgsl(source.into());
    device.create_shader_module(wgpu::ShaderModuleDescriptor { label: Some(label), source })
}

fn pipeline(
    device: &wgpu::Device,
    module: &wgpu::ShaderModule,
    name: &str,
) -> wgpu::ComputePipeline {
    device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
        label: Some(name),
        layout: None,
        module,
        entry_point: Some(name),
        compilation_options: Default::default(),
        cache: None,
    })
}

/// The host's constants in WGSL.
fn constants() -> String {
    macro_rules! declare {
        ($($kind:ident: $($name:ident),*;)*) => {
            [$($(
                format!("const {}: {} = {:?};\n", stringify!($name), stringify!($kind), $name),
            )*)*].concat()
        };
    }
    let numbers = declare! {
        f32: KERNEL_WIDTH, SCORE_UNIT, MIN_RADIUS_SQUARED, MAX_RADIUS_SQUARED, SELF_DENSITY;
        f32: MAX_STEP_FACTOR, LEAP_FACTOR, MIN_BRACKET_RATIO, UNUSED_COORDINATE;
        i32: MAX_SCORE, TAKEN;
        u32: PROPORTIONAL_TRIES, NOISE_MULTIPLIER;
        u32: WORKGROUP, SORT_TILE, ROW_BITS, MAX_UNSORTED_IN_CELL;
    };
    let bindings = binding::ALL.iter().map(|(name, number)| format!("const {name} = {number};\n"));
    numbers + &bindings.collect::<String>()
}
