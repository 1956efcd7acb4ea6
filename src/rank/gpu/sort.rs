//! Runs `shaders/sort.wgsl`.

use std::ops::Range;

use rayon::prelude::*;
use wgpu::Buffer;

use super::device::GpuEngine;
use super::program::{PassParams, SORT_TILE, WORKGROUP, binding::*};
use crate::model::{Progress, Result};
use crate::rank::order_check::first_invalid;
use crate::spatial::{KeyWriter, LANES, MAX_UNSORTED_IN_CELL, ROW_BITS, SortedCells};

/// A digit has a value for each invocation of a workgroup.
const DIGIT_BITS: u32 = WORKGROUP.ilog2();

/// Some 64-bit keys on the device, and the room to sort them.
pub(super) struct KeyBuffers {
    len: usize,
    pub keys: Buffer,
    pub spare: Buffer,
}

impl KeyBuffers {
    /// Returns `None` if the device has no memory for so many keys.
    pub fn new(gpu: &GpuEngine, len: usize) -> Option<Self> {
        if !(1..=gpu.max_keys).contains(&len) {
            return None;
        }
        let buffer = || gpu.zeroed_buffer(len * size_of::<u64>());
        gpu.try_allocate(|| Self { len, keys: buffer(), spare: buffer() })
    }

    /// Sorts the keys by some of their bits, above which all are 0. Equal keys keep their order.
    pub fn sort(&mut self, gpu: &GpuEngine, bits: Range<u32>) {
        let count = self.len as u32;
        let tiles = count.div_ceil(SORT_TILE);
        let sizes = gpu.zeroed_buffer((WORKGROUP * (tiles + 1)) as usize * size_of::<u32>());
        let pass = PassParams { count, stride: tiles, ..PassParams::default() };
        let prefix_sum = gpu.prepare(&gpu.pipelines.prefix_sum, pass, &[(OWN_VALUES, &sizes)]);
        for shift in bits.step_by(DIGIT_BITS as usize) {
            let pass = PassParams { shift, ..pass };
            let buffers = [(OWN_VALUES, &sizes), (OWN_LIST, &self.keys), (OWN_PICKS, &self.spare)];
            gpu.submit(&[
                gpu.prepare(&gpu.pipelines.count_digits, pass, &buffers[..2])
                    .with_workgroups(tiles),
                prefix_sum.clone().with_workgroups(WORKGROUP),
                gpu.prepare(&gpu.pipelines.scatter, pass, &buffers).with_workgroups(tiles),
            ]);
            std::mem::swap(&mut self.keys, &mut self.spare);
        }
    }
}

/// Sorts the keys of `len` rows. Returns `None` if the device has no memory for so many keys.
pub(super) fn run(
    gpu: &GpuEngine,
    len: usize,
    keys: KeyWriter,
    progress: &Progress,
) -> Result<Option<SortedCells>> {
    let Some(mut buffers) = KeyBuffers::new(gpu, len) else { return Ok(None) };
    upload(gpu, &buffers.keys, len, keys, progress)?;
    buffers.sort(gpu, ROW_BITS..u64::BITS);

    let KeyBuffers { keys: from, spare: to, .. } = buffers;
    let count = len as u32;
    let tiles = count.div_ceil(SORT_TILE);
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
