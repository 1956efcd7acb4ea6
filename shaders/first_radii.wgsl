// Gives each point the radius from which its search starts. The CPU's counterpart is
// src/rank/first_radii.rs.
//
// The host runs `estimate_radii` for the blocks that need no point from beyond the shard, works out
// the few others itself, and then runs `start_kernels`.

@group(0) @binding(OWN_KERNELS) var<storage, read_write> kernels: array<f32>;
// A squared radius for each block.
@group(0) @binding(OWN_VALUES) var<storage, read_write> estimates: array<f32>;
// A bit for each point.
@group(0) @binding(OWN_LIST) var<storage> is_needed: array<u32>;
// The squared radii of the points from `params.first` on.
@group(0) @binding(OTHER_VALUES) var<storage> margin_radii_squared: array<f32>;

// Estimates the blocks from `params.first` on, at the lag `params.stride`.
@compute @workgroup_size(WORKGROUP)
fn estimate_radii(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x >= params.count {
        return;
    }
    let block = params.first + id.x;
    let first = block * 16u - (params.stride + 16u) / 2u;
    // The sum of the distances' bits is `16 · high + low`, which 32 bits cannot hold.
    var high = 0u;
    var low = 0u;
    var count = 0u;
    for (var index = first; index < first + 32u; index += 2u) {
        let offset = own_point(index) - own_point(index + params.stride);
        let bits = bitcast<u32>(dot(offset, offset));
        high += bits / 16u;
        low += bits % 16u;
        count += u32(bits > 0u);
    }
    count = max(count, 1u);
    let mean = high / count * 16u + (high % count * 16u + low) / count;
    estimates[block] = clamp(bitcast<f32>(mean), MIN_RADIUS_SQUARED, MAX_RADIUS_SQUARED);
}

@compute @workgroup_size(WORKGROUP)
fn start_kernels(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x >= params.count || ((is_needed[id.x / 32u] >> (id.x % 32u)) & 1u) == 0u {
        return;
    }
    if id.x < params.first {
        kernels[radius_offset(id.x)] = estimates[id.x / 16u];
    } else {
        kernels[radius_offset(id.x)] = margin_radii_squared[id.x - params.first];
    }
}
