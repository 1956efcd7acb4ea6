// Puts points into classes by how crowded they are. The CPU's counterpart is
// src/rank/density_classes.rs.
//
// A shard's first and last block have neighbours in other shards, and the host classifies them.

// A byte for each point.
@group(0) @binding(OWN_VALUES) var<storage, read_write> classes: array<u32>;
// The bits of the spacings at which the classes end. The last of the eight is never reached.
@group(0) @binding(OWN_LIST) var<storage> bounds: array<vec4<u32>, 2>;

// Keeps the four least of five numbers, in ascending order.
fn insert(least: vec4<u32>, number: u32) -> vec4<u32> {
    return min(least, max(vec4(0u, least.xyz), vec4(number)));
}

// The bits of floats that are not negative sort as the floats do.
fn distance_bits(point: vec3<f32>, other: u32) -> u32 {
    let offset = own_point(other) - point;
    return bitcast<u32>(offset.x * offset.x + offset.y * offset.y + offset.z * offset.z);
}

fn class_of(index: u32) -> u32 {
    let point = own_point(index);
    var nearest = vec4(NONE);
    for (var step = 1u; step <= CURVE_REACH; step++) {
        nearest = insert(nearest, distance_bits(point, index - step));
        nearest = insert(nearest, distance_bits(point, index + step));
    }
    let spacing = vec4(dot(nearest >> vec4(2u), vec4(1u)));
    return dot(vec4<u32>(spacing >= bounds[0]) + vec4<u32>(spacing >= bounds[1]), vec4(1u));
}

// Each invocation takes four points, from the second block on.
@compute @workgroup_size(WORKGROUP)
fn classify(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < params.count {
        let first = (id.x + 4u) * 4u;
        classes[id.x + 4u] = class_of(first) | (class_of(first + 1u) << 8u)
            | (class_of(first + 2u) << 16u) | (class_of(first + 3u) << 24u);
    }
}
