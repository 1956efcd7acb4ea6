//! Sends uploads and dispatches to a GPU, and reads results back. A failure of the device becomes
//! an error at the next read.
//!
//! A device may drop work without a word: wgpu on Metal reports an aborted command buffer as done.
//! So every dispatch adds 1 to a counter on the device, and every read compares that counter with
//! the host's. A submission ends with a dispatch that does nothing else, and takes its 1 from the
//! submission's last upload. The counts thus also differ if the uploads, or a dispatch, were ended
//! half way. The counter is the last thing that a read copies, which vouches for the other copies.

use std::sync::{Mutex, MutexGuard, PoisonError, mpsc};

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages, CommandEncoder};

use super::device::{GpuEngine, MAX_SHARD_POINTS};
use super::passes::ComputeDispatch;
use super::program::{PassParams, WORKGROUP};
use crate::model::Result;
use crate::panics::catch_quietly;

/// A watchdog times a submission as a whole, so one has no more work than a pass over a full shard.
const MAX_SUBMISSION_WORKGROUPS: u32 = MAX_SHARD_POINTS as u32 / WORKGROUP;
/// A small dispatch counts as this many workgroups, since it leaves most of a device idle.
const MIN_DISPATCH_WORKGROUPS: u32 = MAX_SUBMISSION_WORKGROUPS / 64;
/// The host waits when it is this far ahead of the device. Drivers limit the number of unfinished
/// submissions, and an upload takes the host's memory until it is done.
const MAX_BACKLOG_SUBMISSIONS: usize = 128;
const MAX_BACKLOG_BYTES: usize = 16 << 20;

/// A device's queue, with the record of what was sent to it.
pub(super) struct CheckedQueue {
    queue: wgpu::Queue,
    /// The device's count of the dispatches that it has run, which wraps round.
    pub counter: Buffer,
    sent: Mutex<SentWork>,
}

#[derive(Default)]
struct SentWork {
    /// What the device's counter should come to.
    dispatches: u32,
    /// The submissions and the uploaded bytes since the last wait.
    backlog_submissions: usize,
    backlog_bytes: usize,
}

impl CheckedQueue {
    pub fn new(device: &wgpu::Device, queue: wgpu::Queue) -> Self {
        let counter = device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: size_of::<u32>() as u64,
            usage: BufferUsages::STORAGE | BufferUsages::COPY_SRC,
            mapped_at_creation: false,
        });
        Self { queue, counter, sent: Mutex::default() }
    }

    fn sent(&self) -> MutexGuard<'_, SentWork> {
        self.sent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl GpuEngine {
    /// Sets a buffer's items from `start` on, for the passes that are submitted from now on.
    pub(super) fn write<T: Pod>(&self, buffer: &Buffer, start: usize, items: &[T]) {
        self.traffic.bytes_up.add(size_of_val(items));
        self.queue.sent().backlog_bytes += size_of_val(items);
        let offset = (start * size_of::<T>()) as u64;
        self.queue.queue.write_buffer(buffer, offset, bytemuck::cast_slice(items));
    }

    /// Starts passes, and seldom waits for them. Each pass sees what the passes before it wrote.
    pub(super) fn submit(&self, mut dispatches: &[ComputeDispatch]) {
        self.traffic.dispatches.add(dispatches.len());
        while !dispatches.is_empty() && self.check().is_ok() {
            let len = submission_len(dispatches.iter().map(|dispatch| dispatch.workgroups));
            self.send(&dispatches[..len], |_| {});
            dispatches = &dispatches[len..];
            self.limit_backlog();
        }
    }

    /// Waits for the device if the host is far ahead of it.
    pub(super) fn limit_backlog(&self) {
        let SentWork { backlog_submissions, backlog_bytes, .. } = *self.queue.sent();
        if backlog_submissions >= MAX_BACKLOG_SUBMISSIONS || backlog_bytes >= MAX_BACKLOG_BYTES {
            // The engine keeps a failure, and the next read returns it.
            let _ = self.read::<u32>([]);
        }
    }

    /// Waits for all passes so far, and fails unless all of them ran. Reads from each buffer as many
    /// items as come with it.
    pub(super) fn read<'a, T: Pod>(
        &self,
        wanted: impl IntoIterator<Item = (&'a Buffer, usize)>,
    ) -> Result<Vec<Vec<T>>> {
        self.check()?;
        let sizes = wanted.into_iter().map(|(buffer, count)| (buffer, count * size_of::<T>()));
        let staging = |size| (size > 0).then(|| self.buffer(size, BufferUsages::MAP_READ));
        let copies = Vec::from_iter(sizes.map(|(buffer, size)| (buffer, staging(size))));
        let counter = self.buffer(size_of::<u32>(), BufferUsages::MAP_READ);
        let all_copies = || {
            let filled = copies.iter().filter_map(|(from, to)| Some((*from, to.as_ref()?)));
            filled.chain([(&self.queue.counter, &counter)])
        };
        let expected = self.send(&[], |encoder| {
            for (from, to) in all_copies() {
                self.traffic.bytes_down.add(to.size() as usize);
                encoder.copy_buffer_to_buffer(from, 0, to, 0, to.size());
            }
        });
        self.check()?;
        self.wait_until_mapped(all_copies().map(|(_, staging)| staging))?;
        if self.mapped_items::<u32>(&counter)? != [expected] {
            return Err(self.fail("it skipped some of its work"));
        }
        let items = |(_, staging): &(_, Option<Buffer>)| {
            staging.as_ref().map_or(Ok(Vec::new()), |staging| self.mapped_items(staging))
        };
        copies.iter().map(items).collect()
    }

    /// Makes one submission: the uploads so far, the dispatches, and what `copy` records. Returns
    /// what the device's counter should be after it.
    fn send(&self, dispatches: &[ComputeDispatch], copy: impl FnOnce(&mut CommandEncoder)) -> u32 {
        let end = self.prepare(&self.pipelines.end_submission, PassParams::default(), &[]);
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut compute = encoder.begin_compute_pass(&Default::default());
        dispatches.iter().chain([&end]).for_each(|dispatch| dispatch.record(&mut compute));
        drop(compute);
        copy(&mut encoder);
        let mut sent = self.queue.sent();
        self.traffic.timed(|| self.queue.queue.submit([encoder.finish()]));
        sent.backlog_submissions += 1;
        sent.dispatches = sent.dispatches.wrapping_add(dispatches.len() as u32 + 1);
        sent.dispatches
    }

    fn wait_until_mapped<'a>(&self, buffers: impl Iterator<Item = &'a Buffer>) -> Result<()> {
        let (sender, results) = mpsc::channel();
        for (buffer, sender) in buffers.zip(std::iter::repeat(sender)) {
            buffer.map_async(wgpu::MapMode::Read, .., move |result| drop(sender.send(result)));
        }
        self.traffic.read_backs.add(1);
        // wgpu panics if the device is lost during the wait.
        let wait = || catch_quietly(|| self.device.poll(wgpu::PollType::wait_indefinitely()));
        let waited = self.traffic.timed(wait).map_err(|cause| self.fail(cause))?;
        waited.map_err(|error| self.fail(error))?;
        self.check()?;
        results.into_iter().try_for_each(|result| result.map_err(|error| self.fail(error)))?;
        let mut sent = self.queue.sent();
        *sent = SentWork { dispatches: sent.dispatches, ..SentWork::default() };
        Ok(())
    }

    fn mapped_items<T: Pod>(&self, buffer: &Buffer) -> Result<Vec<T>> {
        let bytes = buffer.get_mapped_range(..).map_err(|error| self.fail(error))?;
        Ok(bytemuck::pod_collect_to_vec(&bytes))
    }
}

/// How many of the dispatches with these numbers of workgroups go into the next submission.
fn submission_len(workgroups: impl Iterator<Item = u32>) -> usize {
    let mut total = 0;
    let fits = |workgroups: &u32| {
        total += MIN_DISPATCH_WORKGROUPS.max(*workgroups);
        total <= MAX_SUBMISSION_WORKGROUPS
    };
    workgroups.take_while(fits).count().max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_submission_has_one_full_pass_or_a_few_small_ones() {
        let full = MAX_SUBMISSION_WORKGROUPS;
        for (workgroups, len) in [(2 * full, 1), (full, 1), (full / 3, 3), (1, 64)] {
            assert_eq!(submission_len(std::iter::repeat_n(workgroups, 10_000)), len);
        }
        assert_eq!(submission_len([1, 1, full].into_iter()), 2);
    }
}
