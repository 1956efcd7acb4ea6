// Fills voids in rounds of local minima. The CPU's counterpart is src/rank/cpu/fill.rs, which says
// why that gives the sequential order.
//
// `propagate_radii` puts the radii into the tree, tier by tier. `nominate` lists the points under a
// limit, the candidates. The host then starts many rounds without waiting for any. Each pass of a
// round goes over a list that holds only the points that it has work for:
//
// 1. `contest` marks the candidates that have a lower rival as beaten.
// 2. `take` moves each candidate to the picks, or to the list of the beaten.
// 3. `size_lists` sizes the next two passes, and empties the list of candidates.
// 4. `raise` goes over the new picks.
// 5. `review` goes over the beaten, and makes candidates of those that are still under the limit.

// The score of a candidate that has a lower rival.
const BEATEN = -1;
// The lists whose lengths are in `status.listed`.
const CANDIDATES = 0;
const TO_REVIEW = 1;

@group(0) @binding(OWN_KERNELS) var<storage> own_kernels: array<f32>;
@group(0) @binding(OWN_TREE) var<storage, read_write> own_tree: array<f32>;
@group(0) @binding(OWN_VALUES) var<storage, read_write> own_scores: array<i32>;
@group(0) @binding(OWN_LIST) var<storage, read_write> candidates: array<ScoredPoint>;
// The picks fill this list from its start, and the beaten from its end. No point is both.
@group(0) @binding(OWN_PICKS) var<storage, read_write> picks: array<ScoredPoint>;
// The size of a dispatch over the candidates.
@group(0) @binding(OWN_SIZE) var<storage, read_write> candidates_size: array<atomic<u32>, 3>;
// The sizes of the dispatches over the new picks and over the beaten.
@group(0) @binding(OWN_ROWS) var<storage, read_write> outcome_sizes: array<array<u32, 3>, 2>;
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

// Lists a point as a candidate if its score is under the limit.
fn list_if_under_limit(index: u32) {
    let score = own_scores[index];
    if score < params.limit {
        let slot = atomicAdd(&status.listed[CANDIDATES], 1u);
        candidates[slot] = ScoredPoint(index, score);
        if slot % WORKGROUP == 0u {
            atomicMax(&candidates_size[0], workgroups_for(slot + 1u));
        }
    }
}

@compute @workgroup_size(WORKGROUP)
fn nominate(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < params.count {
        list_if_under_limit(id.x);
    }
}

fn is_candidate(slot: u32) -> bool {
    return slot < min(atomicLoad(&status.listed[CANDIDATES]), params.count);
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
    if !is_candidate(id.x) || candidates[id.x].score == BEATEN {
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

// Picks the candidates that no rival has beaten, and sets the others aside.
@compute @workgroup_size(WORKGROUP)
fn take(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if !is_candidate(id.x) {
        return;
    }
    let candidate = candidates[id.x];
    if candidate.score == BEATEN {
        picks[params.count - 1u - atomicAdd(&status.beaten, 1u)] = candidate;
    } else {
        picks[atomicAdd(&status.picks, 1u)] = candidate;
        own_scores[candidate.index] = TAKEN;
    }
}

@compute @workgroup_size(1)
fn size_lists() {
    count_dispatch(0u);
    let contested = atomicExchange(&status.listed[CANDIDATES], 0u);
    atomicStore(&candidates_size[0], 1u);
    let beaten = atomicExchange(&status.beaten, 0u);
    atomicStore(&status.listed[TO_REVIEW], beaten);
    let end = atomicLoad(&status.picks);
    let picked = contested - beaten;
    status.new_picks = array(end - picked, end);
    outcome_sizes[0][0] = workgroups_for(min(picked, params.count));
    outcome_sizes[1][0] = workgroups_for(min(beaten, params.count));
    status.busy_lanes += contested + picked;
    status.started_lanes += (workgroups_for(contested) + workgroups_for(picked)) * WORKGROUP;
}

// Raises one score, but not past `MAX_SCORE`. The score of a taken point stays as it is.
fn add_contribution(index: u32, contribution: i32) {
    if contribution > 0 && atomicLoad(&raised_scores[index]) < MAX_SCORE {
        if atomicAdd(&raised_scores[index], contribution) + contribution > MAX_SCORE {
            atomicMin(&raised_scores[index], MAX_SCORE);
        }
    }
}

fn add_contributions(point: vec3<f32>, label: u32, quad: u32) {
    let gains = other_kernels[(quad / 4u) * 8u + quad % 4u + 4u];
    let radii_squared = other_radii_squared(quad);
    let contributions = vec4<i32>(weights(point, label, quad, radii_squared, gains));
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
    let slot = status.new_picks[0] + id.x;
    if slot >= status.new_picks[1] {
        return;
    }
    let point = own_point(picks[slot].index);
    let label = own_label(picks[slot].index);
    var walk = begin_walk(point, 0.0);
    for (var block = next_block(&walk); block != NONE; block = next_block(&walk)) {
        add_contributions(point, label, block * 4u);
        add_contributions(point, label, block * 4u + 1u);
        add_contributions(point, label, block * 4u + 2u);
        add_contributions(point, label, block * 4u + 3u);
    }
    end_walk(walk);
}

// Lists each beaten point for the next round, with its present score, unless that is over the limit.
@compute @workgroup_size(WORKGROUP)
fn review(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x < min(atomicLoad(&status.listed[TO_REVIEW]), params.count) {
        list_if_under_limit(picks[params.count - 1u - id.x].index);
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
