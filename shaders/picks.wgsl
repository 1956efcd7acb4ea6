// Turns a fill's picks into keys for sort.wgsl, and the sorted keys into indices. The CPU's
// counterpart is `sequential_order` in src/rank/engine.rs.
//
// A key holds a pick's index in its lowest `params.shift` bits, from 1 to 31, and the score above.

@group(0) @binding(OWN_PICKS) var<storage> picks: array<ScoredPoint>;
@group(0) @binding(OWN_LIST) var<storage, read_write> keys: array<vec2<u32>>;
@group(0) @binding(OWN_ROWS) var<storage, read_write> indices: array<u32>;

// Writes the keys of one shard's picks, from `params.first` on.
@compute @workgroup_size(WORKGROUP)
fn pack_picks(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < params.count {
        let score = u32(picks[id.x].score);
        let low = (score << params.shift) | (params.own_start + picks[id.x].index);
        keys[params.first + id.x] = vec2(low, score >> (32u - params.shift));
    }
}

// A workgroup takes a tile of keys, as in the sort.
@compute @workgroup_size(WORKGROUP)
fn unpack_picks(
    @builtin(workgroup_id) tile: vec3<u32>,
    @builtin(local_invocation_index) invocation: u32,
) {
    count_dispatch(tile.x | invocation);
    let end = min((tile.x + 1u) * SORT_TILE, params.count);
    for (var index = tile.x * SORT_TILE + invocation; index < end; index += WORKGROUP) {
        indices[index] = keys[index].x % (1u << params.shift);
    }
}
