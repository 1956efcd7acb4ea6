// Fills voids in rounds of local minima. The CPU's counterpart is src/rank/cpu/fill.rs, which says
// why that gives the sequential order.
//
// `propagate_radii` puts the radii into the tree, tier by tier. `nominate` lists the points under a
// limit, the candidates. A round is `contest`, `take`, `raise` and `review`, over that list; the
// host starts many rounds without waiting for any. `status.open` tells whether a candidate is still
// under the limit. In the end the host sorts the picks by their scores.

// The score of a candidate that has a lower rival, or that is no longer under the limit.
const BEATEN = -1;

@group(0) @binding(OWN_KERNELS) var<storage> own_kernels: array<f32>;
@group(0) @binding(OWN_TREE) var<storage, read_write> own_tree: array<f32>;
@group(0) @binding(OWN_VALUES) var<storage, read_write> own_scores: array<i32>;
@group(0) @binding(OWN_LIST) var<storage, read_write> candidates: array<ScoredPoint>;
@group(0) @binding(OWN_PICKS) var<storage, read_write> picks: array<ScoredPoint>;
// The sizes of an indirect dispatch. The first is how many workgroups the candidates fill, and at
// least 1, so that the dispatch is counted.
@group(0) @binding(OWN_SIZE) var<storage, read_write> workgroups: array<atomic<u32>, 3>;
@group(0) @binding(OTHER_KERNELS) var<storage> other_kernels: array<vec4<f32>>;
@group(0) @binding(OTHER_VALUES) var<storage> other_scores: array<vec4<i32>>;
@group(0) @binding(OTHER_SUMS) var<storage, read_write> raised_scores: array<atomic<i32>>;

fn other_radii_squared(quad: u32) -> vec4<f32> {
    return other_kernels[(quad / 4u) * 8u + quad % 4u];
}

fn node_radius_offset(tier: u32, child: u32) -> u32 {
    return (node_offset(tier, child / 16u) + 24u) * 4u + child % 16u;
}

// Gives each box of one tier the largest squared radius of its 16 children.
@compute @workgroup_size(WORKGROUP)
fn propagate_radii(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x >= params.count {
        return;
    }
    var radius_squared = 0.0;
    for (var child = id.x * 16u; child < (id.x + 1u) * 16u; child++) {
        if params.tier == 0u {
            radius_squared = max(radius_squared, own_kernels[radius_offset(child)]);
        } else {
            let offset = node_radius_offset(params.tier - 1u, child);
            radius_squared = max(radius_squared, own_tree[offset]);
        }
    }
    own_tree[node_radius_offset(params.tier, id.x)] = radius_squared;
}

// Lists the points whose score is under the limit.
@compute @workgroup_size(WORKGROUP)
fn nominate(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < params.count && own_scores[id.x] < params.limit {
        let slot = atomicAdd(&status.candidates, 1u);
        candidates[slot] = ScoredPoint(id.x, own_scores[id.x]);
        if slot > 0u && slot % WORKGROUP == 0u {
            atomicAdd(&workgroups[0], 1u);
        }
    }
}

fn is_listed(slot: u32) -> bool {
    return slot < min(atomicLoad(&status.candidates), params.count);
}

fn is_unbeaten(slot: u32) -> bool {
    return is_listed(slot) && candidates[slot].score != BEATEN;
}

// Which of four points are rivals of a candidate with a lower score, or an equal score and a lower
// index.
fn lower_rivals(
    candidate: ScoredPoint,
    point: vec3<f32>,
    radius_squared: f32,
    quad: u32,
) -> vec4<bool> {
    let larger_radii_squared = max(other_radii_squared(quad), vec4(radius_squared));
    let rivals = squared_distances(point, quad) < larger_radii_squared;
    let other_indices = params.other_start + quad * 4u + QUAD_LANES;
    let earlier = other_indices < vec4(params.own_start + candidate.index);
    return rivals & (other_scores[quad] < candidate.score + vec4<i32>(earlier));
}

// Marks a candidate as beaten if it has a lower rival in the other shard.
@compute @workgroup_size(WORKGROUP)
fn contest(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if !is_unbeaten(id.x) {
        return;
    }
    let candidate = candidates[id.x];
    let point = own_point(candidate.index);
    let radius_squared = own_kernels[radius_offset(candidate.index)];
    var walk = begin_walk(point, radius_squared);
    for (var block = next_block(&walk); block != NONE; block = next_block(&walk)) {
        let quad = block * 4u;
        let lower = lower_rivals(candidate, point, radius_squared, quad)
            | lower_rivals(candidate, point, radius_squared, quad + 1u)
            | lower_rivals(candidate, point, radius_squared, quad + 2u)
            | lower_rivals(candidate, point, radius_squared, quad + 3u);
        if any(lower) {
            candidates[id.x].score = BEATEN;
            return;
        }
    }
    end_walk(walk);
}

// Picks the candidates that no rival has beaten.
@compute @workgroup_size(WORKGROUP)
fn take(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if is_unbeaten(id.x) {
        picks[atomicAdd(&status.picks, 1u)] = candidates[id.x];
        own_scores[candidates[id.x].index] = TAKEN;
    }
    if id.x == 0u {
        atomicStore(&status.open, 0u);
    }
}

// Raises one score, but not past `MAX_SCORE`. The score of a taken point stays as it is.
fn add_contribution(index: u32, contribution: i32) {
    if contribution > 0 && atomicLoad(&raised_scores[index]) < MAX_SCORE {
        if atomicAdd(&raised_scores[index], contribution) + contribution > MAX_SCORE {
            atomicMin(&raised_scores[index], MAX_SCORE);
        }
    }
}

fn add_contributions(point: vec3<f32>, quad: u32) {
    let gains = other_kernels[(quad / 4u) * 8u + quad % 4u + 4u];
    let radii_squared = other_radii_squared(quad);
    let contributions = vec4<i32>(weights(squared_distances(point, quad), radii_squared, gains));
    if any(contributions > vec4(0)) {
        add_contribution(quad * 4u, contributions.x);
        add_contribution(quad * 4u + 1u, contributions.y);
        add_contribution(quad * 4u + 2u, contributions.z);
        add_contribution(quad * 4u + 3u, contributions.w);
    }
}

// Adds each new pick's contribution to the scores of the other shard.
@compute @workgroup_size(WORKGROUP)
fn raise(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if !is_unbeaten(id.x) {
        return;
    }
    let point = own_point(candidates[id.x].index);
    var walk = begin_walk(point, 0.0);
    for (var block = next_block(&walk); block != NONE; block = next_block(&walk)) {
        add_contributions(point, block * 4u);
        add_contributions(point, block * 4u + 1u);
        add_contributions(point, block * 4u + 2u);
        add_contributions(point, block * 4u + 3u);
    }
    end_walk(walk);
}

// Gives each candidate its present score for the next round, unless that is over the limit.
@compute @workgroup_size(WORKGROUP)
fn review(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if is_listed(id.x) {
        let score = own_scores[candidates[id.x].index];
        candidates[id.x].score = select(BEATEN, score, score < params.limit);
        if score < params.limit {
            atomicStore(&status.open, 1u);
        }
    }
}

// Copies one of every `params.stride` scores to where the host reads them.
@compute @workgroup_size(WORKGROUP)
fn sample_scores(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < params.count {
        status.sampled_scores[id.x] = own_scores[id.x * params.stride];
    }
}
