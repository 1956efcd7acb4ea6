//! The shaders, and the constants and layouts that they share with the host.

use bytemuck::{Pod, Zeroable};

use crate::rank::density_classes::CURVE_REACH;
use crate::rank::engine::NOISE_MULTIPLIER;
use crate::rank::engine::correction::*;
use crate::rank::kernel::{KERNEL_WIDTH, MAX_SCORE, SCORE_UNIT, TAKEN};
use crate::rank::likeness::{LIKENESS_REACH, SPATIAL_SHARE, loss_per_step};
use crate::spatial::{LabelLayout, MAX_UNSORTED_IN_CELL, ROW_BITS, UNUSED_COORDINATE};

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
    pub own_labels: u32,
    pub other_labels: u32,
    /// A uniform's size is a multiple of 16 bytes.
    pub padding: u32,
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

/// Declares a set of pipelines, with one for each entry point of each stage's file.
macro_rules! pipelines {
    ($(#[$doc:meta])* $set:ident: $($stage:literal: $($entry:ident),*;)*) => {
        $(#[$doc])*
        pub(super) struct $set {
            $($(pub $entry: wgpu::ComputePipeline,)*)*
        }

        impl $set {
            pub fn compile(device: &wgpu::Device, labels: Option<LabelLayout>) -> Self {
                $(
                    let source = include_str!(concat!("../../../shaders/", $stage, ".wgsl"));
                    let stage = module(device, $stage, source, labels);
                    $(let $entry = pipeline(device, &stage, stringify!($entry));)*
                )*
                Self { $($($entry,)*)* }
            }
        }
    };
}
pipelines! {
    /// The entry points that do not depend on labels.
    ShaderPipelines:
    "sort": count_digits, prefix_sum, scatter, finish;
    "cloud": select_points, bound_children;
    "density_classes": classify;
    "first_radii": estimate_radii, start_kernels;
    "radii": correct;
    "scores": add_offsets, assign, mark_taken;
    "fill": propagate_radii, nominate, contest, take, size_lists, review, sample_scores;
    "picks": pack_picks, unpack_picks;
    "submission": end_submission;
}
pipelines! {
    /// The entry points that weigh neighbours, for one layout of labels or for none.
    WeighingPipelines:
    "radii": count_density;
    "scores": sum_contributions;
    "fill": raise;
}

fn module(
    device: &wgpu::Device,
    name: &str,
    stage: &str,
    labels: Option<LabelLayout>,
) -> wgpu::ShaderModule {
    let source = constants(labels)
        + include_str!("../../../shaders/common.wgsl")
        + include_str!("../../../shaders/weights.wgsl")
        + stage;
    let source = wgpu::ShaderSource::Wgsl(source.into());
    device.create_shader_module(wgpu::ShaderModuleDescriptor { label: Some(name), source })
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
fn constants(labels: Option<LabelLayout>) -> String {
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
        u32: CURVE_REACH, LIKENESS_REACH;
        f32: SPATIAL_SHARE;
    };
    let layout = labels.unwrap_or(LabelLayout::new(1));
    let of_labels = format!(
        "const LABEL_LAYERS = {}u; const LABEL_BITS = {}u; const LAYER_MASK = {}u;\n\
         const LOSS_PER_STEP: f32 = {:?};\n",
        labels.map_or(0, |layout| layout.layers),
        layout.bits(),
        layout.layer_mask(),
        loss_per_step(layout)
    );
    let bindings = binding::ALL.iter().map(|(name, number)| format!("const {name} = {number};\n"));
    numbers + &of_labels + &bindings.collect::<String>()
}
