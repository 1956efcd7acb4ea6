// Fits each point's radius. The CPU's counterpart is src/rank/cpu/radii.rs.
//
// The host runs `count_density` for each pair of shards and then `correct`, until no search is
// open. A search is open while its point has a radius and no gain. `status.open` is the number of
// the latest try that any search has asked for.
//
// The first try goes over all points, and each later one over a list of the open searches. Odd and
// even tries each have their own length in `status.listed`, and their own size of a dispatch.

struct RadiusSearch {
    // The largest squared radius known to be too small, or 0, and the density there.
    low: f32,
    low_density: f32,
    // The smallest squared radius known to be too large, or 0.
    high: f32,
    // The density at the present radius, over the shards so far.
    density: f32,
}

@group(0) @binding(OWN_KERNELS) var<storage, read_write> kernels: array<f32>;
@group(0) @binding(OWN_LIST) var<storage, read_write> searches: array<RadiusSearch>;
@group(0) @binding(OWN_ROWS) var<storage, read_write> open_points: array<u32>;
@group(0) @binding(OWN_SIZE) var<storage, read_write> sizes: array<array<atomic<u32>, 3>, 2>;
// The last quad of masses also stands for all quads after it.
@group(0) @binding(OTHER_VALUES) var<storage> masses: array<vec4<f32>>;

fn is_open(index: u32) -> bool {
    let offset = radius_offset(index);
    return index < params.count && kernels[offset] > 0.0 && kernels[offset + 16u] == 0.0;
}

fn mass_near(point: vec3<f32>, label: u32, radius_squared: f32, gain: f32, quad: u32) -> vec4<f32> {
    let mass = masses[min(quad, arrayLength(&masses) - 1u)];
    return weights(point, label, quad, vec4(radius_squared), vec4(gain)) * mass;
}

// Adds the other shard's points to the density of each open search.
@compute @workgroup_size(WORKGROUP)
fn count_density(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    var index = id.x;
    if params.attempt > 0u {
        let is_listed = id.x < atomicLoad(&status.listed[params.attempt % 2u]);
        index = select(params.count, open_points[min(id.x, params.count - 1u)], is_listed);
    }
    if !is_open(index) {
        return;
    }
    let point = own_point(index);
    let label = own_label(index);
    let radius_squared = kernels[radius_offset(index)];
    let gain = fence(1.0 / KERNEL_WIDTH / radius_squared);
    var density = searches[index].density;
    var walk = begin_walk(point, radius_squared);
    while density < params.density_cap {
        let block = next_block(&walk);
        if block == NONE {
            break;
        }
        let quad = block * 4u;
        let sum = mass_near(point, label, radius_squared, gain, quad)
            + mass_near(point, label, radius_squared, gain, quad + 1u)
            + mass_near(point, label, radius_squared, gain, quad + 2u)
            + mass_near(point, label, radius_squared, gain, quad + 3u);
        density += dot(sum, vec4(1.0));
    }
    if density < params.density_cap {
        end_walk(walk);
    }
    searches[index].density = density;
}

// Ends a search by setting its kernel's gain.
fn close_search(index: u32, radius_squared: f32, density: f32) {
    kernels[radius_offset(index)] = radius_squared;
    let peak = fence(sqrt(sqrt(SCORE_UNIT / max(density, 1.0))));
    kernels[radius_offset(index) + 16u] = peak / (radius_squared * KERNEL_WIDTH);
}

// Closes each open search or chooses its next radius, by the rules of `engine::correction`.
@compute @workgroup_size(WORKGROUP)
fn correct(@builtin(global_invocation_id) id: vec3<u32>) {
    count_dispatch(id.x);
    if id.x == 0u {
        atomicStore(&status.listed[params.attempt % 2u], 0u);
        atomicStore(&sizes[params.attempt % 2u][0], 1u);
    }
    if !is_open(id.x) {
        return;
    }
    let radius_squared = kernels[radius_offset(id.x)];
    var search = searches[id.x];
    let density = min(search.density, params.density_cap);
    let sparse = density * params.tolerance < params.density && radius_squared < MAX_RADIUS_SQUARED;
    let dense = density > params.density * params.tolerance && radius_squared > MIN_RADIUS_SQUARED;
    if sparse {
        search = RadiusSearch(radius_squared, density, search.high, 0.0);
    } else if dense {
        search = RadiusSearch(search.low, search.low_density, radius_squared, 0.0);
    } else {
        close_search(id.x, radius_squared, density);
        return;
    }

    let bracketed = search.low > 0.0 && search.high > 0.0;
    if bracketed && search.high < search.low * MIN_BRACKET_RATIO {
        close_search(id.x, search.low, search.low_density);
        return;
    }
    var next = radius_squared;
    if bracketed {
        next = fence(sqrt(search.low)) * fence(sqrt(search.high));
    }
    if params.attempt < PROPORTIONAL_TRIES {
        let ratio = (params.density - SELF_DENSITY) / max(density - SELF_DENSITY, 0.1);
        let factor = clamp(sqrt(ratio * sqrt(ratio)), 1.0 / MAX_STEP_FACTOR, MAX_STEP_FACTOR);
        let proportional = radius_squared * fence(factor);
        if !bracketed || (proportional > search.low && proportional < search.high) {
            next = proportional;
        }
    } else if !bracketed {
        let larger = fence(min(radius_squared, MAX_RADIUS_SQUARED / LEAP_FACTOR)) * LEAP_FACTOR;
        next = select(radius_squared / LEAP_FACTOR, larger, sparse);
    }
    kernels[radius_offset(id.x)] = clamp(next, MIN_RADIUS_SQUARED, MAX_RADIUS_SQUARED);
    searches[id.x] = search;
    atomicStore(&status.open, params.attempt + 1u);
    let next_list = (params.attempt + 1u) % 2u;
    let slot = atomicAdd(&status.listed[next_list], 1u);
    open_points[slot] = id.x;
    if slot % WORKGROUP == 0u {
        atomicMax(&sizes[next_list][0], workgroups_for(slot + 1u));
    }
}
