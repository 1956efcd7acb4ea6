// Sums the contributions of the samples so far, which are the other shard. The CPU's counterpart is
// src/rank/cpu/scores.rs.
//
// The host runs `add_offsets`, and then `sum_contributions` for each shard of samples.

@group(0) @binding(OWN_KERNELS) var<storage> kernels: array<f32>;
@group(0) @binding(OWN_VALUES) var<storage, read_write> scores: array<i32>;
// 64 random bits for each block.
@group(0) @binding(OWN_RANDOM_BITS) var<storage> random_bits: array<vec2<u32>>;
@group(0) @binding(OWN_LIST) var<storage> entries: array<ScoredPoint>;
// Indices in the whole cloud.
@group(0) @binding(OWN_ROWS) var<storage> taken_points: array<u32>;

// Starts each score with the point's own contribution and the noise.
@compute @workgroup_size(WORKGROUP)
fn add_offsets(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x >= params.count {
        return;
    }
    let offset = radius_offset(id.x);
    let root = fence(KERNEL_WIDTH * kernels[offset] * kernels[offset + 16u]);
    let bits = random_bits[id.x / 16u];
    let shifted = (bits.x >> (id.x % 16u)) | ((bits.y << 1u) << (31u - id.x % 16u));
    let noise = (((shifted * NOISE_MULTIPLIER) >> 16u) * params.noise) >> 16u;
    let self_contribution = i32(params.self_weight * (root * root) * (root * root));
    scores[id.x] = min(self_contribution + i32(noise), MAX_SCORE);
}

// Overwrites the scores of the listed points.
@compute @workgroup_size(WORKGROUP)
fn assign(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < params.count {
        scores[entries[id.x].index] = entries[id.x].score;
    }
}

@compute @workgroup_size(WORKGROUP)
fn mark_taken(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < params.count {
        scores[taken_points[id.x] - params.own_start] = TAKEN;
    }
}

fn contributions(
    point: vec3<f32>,
    label: u32,
    radius_squared: f32,
    gain: f32,
    quad: u32,
) -> vec4<i32> {
    return vec4<i32>(weights(point, label, quad, vec4(radius_squared), vec4(gain)));
}

// Adds the contributions of one shard of samples.
@compute @workgroup_size(WORKGROUP)
fn sum_contributions(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x >= params.count {
        return;
    }
    let point = own_point(id.x);
    let label = own_label(id.x);
    let radius_squared = kernels[radius_offset(id.x)];
    let gain = kernels[radius_offset(id.x) + 16u];
    var score = scores[id.x];
    var walk = begin_walk(point, radius_squared);
    for (var block = next_block(&walk); block != NONE; block = next_block(&walk)) {
        let quad = block * 4u;
        let added = contributions(point, label, radius_squared, gain, quad)
            + contributions(point, label, radius_squared, gain, quad + 1u)
            + contributions(point, label, radius_squared, gain, quad + 2u)
            + contributions(point, label, radius_squared, gain, quad + 3u);
        score = min(score + dot(added, vec4(1)), MAX_SCORE);
    }
    end_walk(walk);
    scores[id.x] = score;
}
