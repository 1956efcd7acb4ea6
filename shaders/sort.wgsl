// Sorts keys by their cells, a digit at a time from the lowest. The CPU's counterpart is
// src/spatial/sorter.rs.
//
// A key is a 64-bit number, low half first, that holds a cell above a row. A workgroup takes a tile
// of keys, and each of its invocations also keeps the count of one value of the digit.
// `params.stride` is the number of tiles. For each digit the host runs `count_digits`, `prefix_sum`
// and `scatter`.

alias Key = vec2<u32>;

@group(0) @binding(OWN_LIST) var<storage> keys: array<Key>;
@group(0) @binding(OWN_PICKS) var<storage, read_write> sorted: array<Key>;
// A row for each value of the digit: a count for each tile, and one for them all.
@group(0) @binding(OWN_VALUES) var<storage, read_write> sizes: array<u32>;
@group(0) @binding(OWN_ROWS) var<storage, read_write> rows: array<u32>;
// Where each cell of more than FEW_IN_CELL keys starts and ends.
@group(0) @binding(OWN_CROWDED_CELLS) var<storage, read_write> crowded_cells: array<vec2<u32>>;
@group(0) @binding(OWN_SIZE) var<storage, read_write> crowded_cell_count: atomic<u32>;

var<workgroup> counts: array<atomic<u32>, WORKGROUP>;
// A number that each invocation shows to the others: a term of `sum_before`, or in `scatter` the
// next output index of the invocation's digit value.
var<workgroup> shared_numbers: array<u32, WORKGROUP>;
// For each value of the digit, a bit for each invocation whose present key has that value.
var<workgroup> digit_masks: array<array<atomic<u32>, 2>, WORKGROUP>;
const_assert WORKGROUP == 64u;

fn digit(key: Key) -> u32 {
    if params.shift < 32u {
        return ((key.x >> params.shift) | ((key.y << 1u) << (31u - params.shift))) % WORKGROUP;
    }
    return (key.y >> (params.shift - 32u)) % WORKGROUP;
}

fn size_offset(value: u32, tile: u32) -> u32 {
    return value * (params.stride + 1u) + tile;
}

fn tile_end(tile: u32) -> u32 {
    return min((tile + 1u) * SORT_TILE, params.count);
}

// Returns the sum of the numbers of the lower invocations. Every invocation must call this
// function.
fn sum_before(invocation: u32, number: u32) -> u32 {
    shared_numbers[invocation] = number;
    workgroupBarrier();
    var sum = 0u;
    for (var other = 0u; other < invocation; other++) {
        sum += shared_numbers[other];
    }
    workgroupBarrier();
    return sum;
}

// Counts the keys of one tile by the value of their digit.
@compute @workgroup_size(WORKGROUP)
fn count_digits(
    @builtin(workgroup_id) tile: vec3<u32>,
    @builtin(local_invocation_index) invocation: u32,
) {
    count_dispatch(tile.x | invocation);
    let end = tile_end(tile.x);
    for (var index = tile.x * SORT_TILE + invocation; index < end; index += WORKGROUP) {
        atomicAdd(&counts[digit(keys[index])], 1u);
    }
    workgroupBarrier();
    sizes[size_offset(invocation, tile.x)] = atomicLoad(&counts[invocation]);
}

// Turns each tile's count of one value into the sum of the earlier tiles' counts.
@compute @workgroup_size(WORKGROUP)
fn prefix_sum(
    @builtin(workgroup_id) value: vec3<u32>,
    @builtin(local_invocation_index) invocation: u32,
) {
    count_dispatch(value.x | invocation);
    let tiles_each = (params.stride + WORKGROUP - 1u) / WORKGROUP;
    let end = min((invocation + 1u) * tiles_each, params.stride);
    var sum = 0u;
    for (var tile = invocation * tiles_each; tile < end; tile++) {
        sum += sizes[size_offset(value.x, tile)];
    }
    sum = sum_before(invocation, sum);
    for (var tile = invocation * tiles_each; tile < end; tile++) {
        let size = sizes[size_offset(value.x, tile)];
        sizes[size_offset(value.x, tile)] = sum;
        sum += size;
    }
    if invocation == WORKGROUP - 1u {
        sizes[size_offset(value.x, params.stride)] = sum;
    }
}

// How many of the invocations in the mask `among` have a key with this value of the digit.
fn count_with_digit(value: u32, among: vec2<u32>) -> u32 {
    let bits = vec2(atomicLoad(&digit_masks[value][0]), atomicLoad(&digit_masks[value][1]));
    return dot(countOneBits(bits & among), vec2(1u));
}

// Copies each key to its index in the output. Keys with equal digits keep their order.
@compute @workgroup_size(WORKGROUP)
fn scatter(
    @builtin(workgroup_id) tile: vec3<u32>,
    @builtin(local_invocation_index) invocation: u32,
) {
    count_dispatch(tile.x | invocation);
    let with_lower_digit = sum_before(invocation, sizes[size_offset(invocation, params.stride)]);
    var next = with_lower_digit + sizes[size_offset(invocation, tile.x)];
    let bit = 1u << (invocation % 32u);
    let earlier = select(vec2(bit - 1u, 0u), vec2(NONE, bit - 1u), invocation >= 32u);
    for (var start = tile.x * SORT_TILE; start < tile_end(tile.x); start += WORKGROUP) {
        let has_key = start + invocation < params.count;
        let key = keys[min(start + invocation, params.count - 1u)];
        let value = digit(key);
        shared_numbers[invocation] = next;
        if has_key {
            atomicOr(&digit_masks[value][invocation / 32u], bit);
        }
        workgroupBarrier();
        if has_key {
            sorted[shared_numbers[value] + count_with_digit(value, earlier)] = key;
        }
        next += count_with_digit(invocation, vec2(NONE));
        workgroupBarrier();
        atomicStore(&digit_masks[invocation][0], 0u);
        atomicStore(&digit_masks[invocation][1], 0u);
        workgroupBarrier();
    }
}

fn is_in_cell(index: u32, key: Key) -> bool {
    return index < params.count && all((keys[index] ^ key) >> vec2(ROW_BITS, 0u) == vec2(0u));
}

// The end of the cell whose first key is at `start`, by binary search.
fn cell_end(start: u32) -> u32 {
    var last = start;
    for (var leap = 1u << firstLeadingBit(params.count); leap > 0u; leap /= 2u) {
        last += select(0u, leap, is_in_cell(last + leap, keys[start]));
    }
    return last + 1u;
}

// Writes the rows of the sorted keys, and lists the crowded cells, which the host sorts again.
@compute @workgroup_size(WORKGROUP)
fn finish(
    @builtin(workgroup_id) tile: vec3<u32>,
    @builtin(local_invocation_index) invocation: u32,
) {
    count_dispatch(tile.x | invocation);
    let end = tile_end(tile.x);
    for (var index = tile.x * SORT_TILE + invocation; index < end; index += WORKGROUP) {
        let key = keys[index];
        rows[index] = key.x % (1u << ROW_BITS);
        // Before the first key, the index wraps round to beyond the last.
        if is_in_cell(index + MAX_UNSORTED_IN_CELL, key) && !is_in_cell(index - 1u, key) {
            crowded_cells[atomicAdd(&crowded_cell_count, 1u)] = vec2(index, cell_end(index));
        }
    }
}
