// The last dispatch of every submission. src/rank/gpu/queue.rs says what its count proves.

@compute @workgroup_size(1)
fn end_submission() {
    count_dispatch(0u);
}
