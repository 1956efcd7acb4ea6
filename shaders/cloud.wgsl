// Makes a shard's blocks and its tree. The CPU's counterpart is src/spatial/cloud.rs.
//
// The host runs `select_points` for each shard that the points come from, and then `bound_children`
// for each tier, from the bottom.

// The own shard, word by word.
@group(0) @binding(OWN_TREE) var<storage, read_write> geometry: array<u32>;
// For each point of the own shard, its index in the cloud that it is selected from.
@group(0) @binding(OWN_LIST) var<storage> members: array<u32>;

// Copies the points from `params.first` on out of the other shard.
@compute @workgroup_size(WORKGROUP)
fn select_points(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x >= params.count {
        return;
    }
    let index = params.first + id.x;
    let member = members[index] - params.other_start;
    for (var row = 0u; row < 3u; row++) {
        let quad = other_shard[(member / 16u * 3u + row) * 4u + member / 4u % 4u];
        geometry[(index / 16u * 3u + row) * 16u + index % 16u] = quad[member % 4u];
    }
}

// Three numbers that lie a row apart.
fn column(offset: u32) -> vec3<f32> {
    let words = vec3(geometry[offset], geometry[offset + 16u], geometry[offset + 32u]);
    return bitcast<vec3<f32>>(words);
}

fn set_column(offset: u32, values: vec3<f32>) {
    geometry[offset] = bitcast<u32>(values.x);
    geometry[offset + 16u] = bitcast<u32>(values.y);
    geometry[offset + 32u] = bitcast<u32>(values.z);
}

// Writes the box of each child of one tier's nodes, with the radius 0. The children have
// `params.stride` parts in all, which are points or the children of the tier below. A child without
// parts gets an empty box.
@compute @workgroup_size(WORKGROUP)
fn bound_children(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x >= params.count {
        return;
    }
    var least_offset = id.x * 48u;
    var greatest_offset = least_offset;
    if params.tier > 0u {
        least_offset = node_offset(params.tier - 1u, id.x) * 4u;
        greatest_offset = least_offset + 48u;
    }
    var least = vec3(UNUSED_COORDINATE);
    var greatest = vec3(-UNUSED_COORDINATE);
    for (var lane = 0u; lane < 16u && id.x * 16u + lane < params.stride; lane++) {
        least = min(least, column(least_offset + lane));
        greatest = max(greatest, column(greatest_offset + lane));
    }
    let offset = node_offset(params.tier, id.x / 16u) * 4u + id.x % 16u;
    set_column(offset, least);
    set_column(offset + 48u, greatest);
    geometry[offset + 96u] = 0u;
}
