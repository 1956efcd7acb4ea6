// The kernel, and the factor that labels give it. The CPU's counterpart is
// src/rank/cpu/simd_kernels.rs.
//
// The host compiles the entry points that weigh neighbours once for each layout of labels. Without
// labels, LABEL_LAYERS is 0.

fn own_label(index: u32) -> u32 {
    if LABEL_LAYERS == 0u {
        return 0u;
    }
    return own_shard[params.own_labels + index / 4u][index % 4u];
}

// How far apart on a circle the lowest bytes are, up to the reach.
fn steps_in_byte(own: u32, others: vec4<u32>) -> vec4<u32> {
    let ahead = (own - others) & vec4(0xffu);
    return min(min(ahead, 256u - ahead), vec4(LIKENESS_REACH));
}

fn steps_in_layer(label: u32, other_labels: vec4<u32>, layer: u32) -> vec4<u32> {
    let own = (label << (layer * LABEL_BITS)) & LAYER_MASK;
    let others = (other_labels << vec4(layer * LABEL_BITS)) & vec4(LAYER_MASK);
    return steps_in_byte(own, others) + steps_in_byte(own >> 8u, others >> vec4(8u))
        + steps_in_byte(own >> 16u, others >> vec4(16u))
        + steps_in_byte(own >> 24u, others >> vec4(24u));
}

// The part of a kernel's factor that comes from a label's likeness to four of the other shard's.
// It has no loop, since a driver that limits iterations counts those of all loops together.
fn likeness(label: u32, quad: u32) -> vec4<f32> {
    let others = other_shard[params.other_labels + quad];
    var steps = steps_in_layer(label, others, 0u);
    if LABEL_LAYERS > 1u {
        steps += steps_in_layer(label, others, 1u);
    }
    if LABEL_LAYERS > 2u {
        steps += steps_in_layer(label, others, 2u) + steps_in_layer(label, others, 3u);
    }
    return (1.0 - SPATIAL_SHARE) - vec4<f32>(steps) * LOSS_PER_STEP;
}

fn fourth_power(roots: vec4<f32>) -> vec4<f32> {
    let fenced = fence_quad(roots);
    let squares = fenced * fenced;
    return squares * squares;
}

// The weights between a point of the own shard and four of the other. The kernels may be those of
// either side.
fn weights(
    point: vec3<f32>,
    label: u32,
    quad: u32,
    radius_squared: vec4<f32>,
    gain: vec4<f32>,
) -> vec4<f32> {
    let distance_squared = squared_distances(point, quad);
    let depth = radius_squared * KERNEL_WIDTH - min(distance_squared, radius_squared);
    var weight = fourth_power(depth * gain);
    if LABEL_LAYERS > 0u {
        let width = max(radius_squared, vec4(MIN_RADIUS_SQUARED)) * KERNEL_WIDTH;
        weight *= fourth_power(depth / width) * SPATIAL_SHARE + likeness(label, quad);
    }
    return select(vec4(0.0), weight, distance_squared < radius_squared);
}
