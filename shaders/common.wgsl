// What all stages share: the layout of a shard, and the walk through a tree of boxes. The host puts
// the constants in capitals before this file, and weights.wgsl and one stage after it.
//
// A step is cut into shards that each fit a binding. A pass goes over the points of its *own*
// shard, and looks for their neighbours in one *other* shard, which may be the same.
//
// Points lie in blocks of 16, as on the CPU. A row of 16 numbers is four vectors, or *quads*.
//
// Metal compiles with fast math: it may regroup products, flush denormals to 0, and assume that no
// number is infinite. Squared radii span 2⁻⁴² to 2¹²², and gains about the inverse of that, so a
// product of two of a kind would overflow or vanish. Wherever a regrouping could form such a
// product, a `fence` stands in its way. No expression may yield an infinity, a NaN or a denormal.

struct PassParams {
    // The pass goes over this many items.
    count: u32,
    // For `sample_scores`, how far apart the items are. Other passes say what it means to them.
    stride: u32,
    // The index in the whole cloud of each shard's first point.
    own_start: u32,
    other_start: u32,
    // The tier of the root of the tree that the pass uses.
    top_tier: u32,
    // For the fill: candidates have a score below this limit.
    limit: i32,
    // For the radii: the number of this try, from 0, and the host's `TargetDensity`.
    attempt: u32,
    density: f32,
    tolerance: f32,
    density_cap: f32,
    // For the scores: the host's `ScoreOffsets`.
    self_weight: f32,
    noise: u32,
    // The tier of the tree that is written.
    tier: u32,
    // For the sort, the lowest bit of the digit. For picks, that of the score.
    shift: u32,
    // Always 1, unless the upload of these parameters was lost.
    one: u32,
    // Always 0, which the compiler cannot know.
    zero: u32,
    // The quad at which each tier's nodes begin.
    tiers: array<vec4<u32>, 2>,
    // The item at which the pass starts, where that is not 0.
    first: u32,
    // The quad at which each shard's labels begin.
    own_labels: u32,
    other_labels: u32,
}

// A point of the own shard.
struct ScoredPoint {
    index: u32,
    score: i32,
}

// What the host reads between its batches of passes.
struct ShardStatus {
    // Not 0 if the driver cut a loop short, as Mesa's software driver does after 65,535 iterations.
    cut_short: atomic<u32>,
    // Whether work is left. Each stage's header says what the number means there.
    open: atomic<u32>,
    // The lengths of two lists of points that have work left. Each stage's header names them.
    listed: array<atomic<u32>, 2>,
    // For the fill: how many points it has picked, and how many the present round has beaten.
    picks: atomic<u32>,
    beaten: atomic<u32>,
    // Where the present round's picks start and end among all picks.
    new_picks: array<u32, 2>,
    // How many invocations of the fill's searches had a point, and how many there were.
    busy_lanes: u32,
    started_lanes: u32,
    // Some of the scores, from which the host chooses a fill's next limit.
    sampled_scores: array<i32>,
}

@group(0) @binding(PASS) var<uniform> params: PassParams;
@group(0) @binding(STATUS) var<storage, read_write> status: ShardStatus;
@group(0) @binding(DISPATCH_COUNT) var<storage, read_write> dispatch_count: atomic<u32>;
// A shard's blocks, then the nodes of its tree, and then its points' labels if it has any. A block is
// three rows: x, y and z. A node is seven rows: its children's least x, y and z, their greatest x, y
// and z, and their largest squared radii. The words are not declared as floats, because a label
// may have the bits of a NaN or a denormal.
@group(0) @binding(OWN_SHARD) var<storage> own_shard: array<vec4<u32>>;
@group(0) @binding(OTHER_SHARD) var<storage> other_shard: array<vec4<u32>>;

const NONE = 0xffffffffu;
const QUAD_LANES = vec4(0u, 1u, 2u, 3u);

// Tells the host that this dispatch ran. Every entry point calls it first, with a number that is 0
// for exactly one invocation.
fn count_dispatch(invocation: u32) {
    if invocation == 0u {
        atomicAdd(&dispatch_count, params.one);
    }
}

// How many workgroups a list fills. An empty list gets one too, so that its dispatch is counted.
fn workgroups_for(len: u32) -> u32 {
    return max((len + WORKGROUP - 1u) / WORKGROUP, 1u);
}

// Returns its argument, in a way that hides from the compiler how the argument was computed.
fn fence(value: f32) -> f32 {
    return bitcast<f32>(bitcast<u32>(value) ^ params.zero);
}

fn fence_quad(values: vec4<f32>) -> vec4<f32> {
    return bitcast<vec4<f32>>(bitcast<vec4<u32>>(values) ^ vec4(params.zero));
}

fn own_point(index: u32) -> vec3<f32> {
    let offset = (index / 16u) * 12u + (index / 4u) % 4u;
    let lane = index % 4u;
    let x = own_shard[offset][lane];
    let y = own_shard[offset + 4u][lane];
    let z = own_shard[offset + 8u][lane];
    return bitcast<vec3<f32>>(vec3(x, y, z));
}

fn other_quad(offset: u32) -> vec4<f32> {
    return bitcast<vec4<f32>>(other_shard[offset]);
}

// Kernels are two rows for each block: squared radii, then gains. This function gives the offset of
// a point's squared radius. The point's gain lies 16 further on.
fn radius_offset(index: u32) -> u32 {
    return (index / 16u) * 32u + index % 16u;
}

// Squared distances to four points of the other shard. `quad` counts from the shard's start.
fn squared_distances(point: vec3<f32>, quad: u32) -> vec4<f32> {
    let offset = (quad / 4u) * 12u + quad % 4u;
    let x = point.x - other_quad(offset);
    let y = point.y - other_quad(offset + 4u);
    let z = point.z - other_quad(offset + 8u);
    return x * x + y * y + z * z;
}

// A depth-first search for the blocks that may hold a point within the query's radius, or a point
// whose own radius covers the query.
struct TreeWalk {
    point: vec3<f32>,
    radius_squared: f32,
    tier: u32,
    node: u32,
    // Four bits for each of the node's quads: the children that are yet to be entered.
    pending: u32,
    // The pending children of the nodes above, 16 bits each, the parent's lowest.
    above: vec4<u32>,
}

// A bit for each of four children, set if the walk has to enter the child.
fn near_children(walk: TreeWalk, offset: u32) -> u32 {
    let query = walk.point;
    let x = query.x - max(min(vec4(query.x), other_quad(offset + 12u)), other_quad(offset));
    let y = query.y - max(min(vec4(query.y), other_quad(offset + 16u)), other_quad(offset + 4u));
    let z = query.z - max(min(vec4(query.z), other_quad(offset + 20u)), other_quad(offset + 8u));
    let near = x * x + y * y + z * z < max(other_quad(offset + 24u), vec4(walk.radius_squared));
    return dot(select(vec4(0u), vec4(1u, 2u, 4u, 8u), near), vec4(1u));
}

fn node_offset(tier: u32, node: u32) -> u32 {
    return params.tiers[tier / 4u][tier % 4u] + node * 28u;
}

// A bit for each child of the present node, set if the walk has to enter the child.
fn children(walk: TreeWalk) -> u32 {
    let offset = node_offset(walk.tier, walk.node);
    return near_children(walk, offset) | (near_children(walk, offset + 1u) << 4u)
        | (near_children(walk, offset + 2u) << 8u) | (near_children(walk, offset + 3u) << 12u);
}

fn begin_walk(point: vec3<f32>, radius_squared: f32) -> TreeWalk {
    var walk = TreeWalk(point, radius_squared, params.top_tier, 0u, 0u, vec4(0u));
    walk.pending = children(walk);
    return walk;
}

// The next block, or NONE at the end.
fn next_block(walk: ptr<function, TreeWalk>) -> u32 {
    while (*walk).tier <= params.top_tier && ((*walk).tier > 0u || (*walk).pending == 0u) {
        let above = (*walk).above;
        if (*walk).pending == 0u {
            (*walk).pending = above.x & 0xffffu;
            (*walk).above = (above >> vec4(16u)) | (vec4(above.yzw, 0u) << vec4(16u));
            (*walk).tier += 1u;
            (*walk).node /= 16u;
        } else {
            let child = take_child(walk);
            (*walk).above = (above << vec4(16u)) | vec4((*walk).pending, above.xyz >> vec3(16u));
            (*walk).tier -= 1u;
            (*walk).node = child;
            (*walk).pending = children(*walk);
        }
    }
    if (*walk).tier > 0u || (*walk).pending == 0u {
        return NONE;
    }
    return take_child(walk);
}

// Removes the lowest pending child of the present node, and returns its number in its tier.
fn take_child(walk: ptr<function, TreeWalk>) -> u32 {
    let pending = (*walk).pending;
    (*walk).pending = pending & (pending - 1u);
    return (*walk).node * 16u + firstTrailingBit(pending);
}

// Reports a walk that the driver cut short. Call this after each walk that was to run to its end.
fn end_walk(walk: TreeWalk) {
    if walk.tier <= params.top_tier {
        atomicStore(&status.cut_short, 1u);
    }
}
