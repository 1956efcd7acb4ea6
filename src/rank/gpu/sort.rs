//! Runs `shaders/sort.wgsl`.

use rayon::prelude::*;
use wgpu::Buffer;

use super::device::GpuEngine;
use super::program::{PassParams, SORT_TILE, WORKGROUP, binding::*};
use crate::model::{Progress, Result};
use crate::rank::order_check::first_invalid;
use crate::spatial::{KeyWriter, LANES, MAX_UNSORTED_IN_CELL, ROW_BITS, SortedCells};

/// A digit has a value for each invocation of a workgroup.
const DIGIT_BITS: u32 = WORKGROUP.ilog2();

/// Sorts the keys of `len` rows. Returns `None` if the device has no memory for so many keys.
pub(super) fn run(
    gpu: &GpuEngine,
    len: usize,
    keys: KeyWriter,
    progress: &Progress,
) -> Result<Option<SortedCells>> {
    if len > gpu.max_keys {
        return Ok(None);
    }
    let key_buffer = || gpu.zeroed_buffer(len * size_of::<u64>());
    let Some([mut from, mut to]) = gpu.try_allocate(|| [key_buffer(), key_buffer()]) else {
        return Ok(None);
    };
    upload(gpu, &from, len, keys, progress)?;

    let count = len as u32;
    let tiles = (len as u32).div_ceil(SORT_TILE);
    let sizes = gpu.zeroed_buffer((WORKGROUP * (tiles + 1)) as usize * size_of::<u32>());
    for shift in (ROW_BITS..u64::BITS).step_by(DIGIT_BITS as usize) {
        let pass = PassParams { count, stride: tiles, shift, ..PassParams::default() };
        let buffers = [(OWN_VALUES, &sizes), (OWN_LIST, &from), (OWN_PICKS, &to)];
        gpu.submit(&[
            gpu.prepare(&gpu.pipelines.count_digits, pass, &buffers[..2]).with_workgroups(tiles),
            gpu.prepare(&gpu.pipelines.prefix_sum, pass, &buffers[..1]).with_workgroups(WORKGROUP),
            gpu.prepare(&gpu.pipelines.scatter, pass, &buffers).with_workgroups(tiles),
        ]);
        std::mem::swap(&mut from, &mut to);
    }

    let max_crowded = len / (MAX_UNSORTED_IN_CELL + 1) + 1;
    let crowded_cells = gpu.zeroed_buffer(max_crowded * size_of::<[u32; 2]>());
    let crowded_cell_count = gpu.zeroed_buffer(size_of::<u32>());
    let buffers = [
        (OWN_LIST, &from),
        (OWN_ROWS, &to),
        (OWN_CROWDED_CELLS, &crowded_cells),
        (OWN_SIZE, &crowded_cell_count),
    ];
    let pass = PassParams { count, ..PassParams::default() };
    gpu.submit(&[gpu.prepare(&gpu.pipelines.finish, pass, &buffers).with_workgroups(tiles)]);
    let mut lists = gpu.read::<u32>([(&to, len), (&crowded_cell_count, 1)])?;
    let crowded_count = lists[1][0] as usize;
    let rows = lists.swap_remove(0);
    if crowded_count > max_crowded || first_invalid(rows.iter().copied(), len).is_some() {
        return Err(gpu.fail("its sort repeated or lost a row"));
    }
    let mut crowded = gpu.read::<[u32; 2]>([(&crowded_cells, crowded_count)])?.swap_remove(0);
    crowded.par_sort_unstable();
    if !crowded.as_flattened().iter().chain([&count]).is_sorted() {
        return Err(gpu.fail("its sort gave cells that overlap"));
    }
    Ok(Some(SortedCells { rows, crowded }))
}

/// Uploads the keys a shard's worth at a time, so that the host never holds them all.
fn upload(
    gpu: &GpuEngine,
    buffer: &Buffer,
    len: usize,
    keys: KeyWriter,
    progress: &Progress,
) -> Result<()> {
    let mut piece = vec![0; len.min(gpu.shard_blocks * LANES)];
    for start in (0..len).step_by(piece.len()) {
        progress.check()?;
        piece.truncate(len - start);
        keys(start, &mut piece);
        gpu.write(buffer, start, &piece);
        gpu.limit_backlog();
    }
    Ok(())
}
