//! A GPU's buffers and passes. A failure of the device becomes an error at the next read.

use std::sync::mpsc;

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages};

use super::device::GpuEngine;
use super::program::{PassParams, WORKGROUP, binding};
use crate::model::Result;

/// A shader's entry point with its arguments. A dispatch may be submitted any number of times.
pub(super) struct ComputeDispatch<'a> {
    pipeline: &'a wgpu::ComputePipeline,
    bind_group: wgpu::BindGroup,
    workgroups: u32,
    /// A buffer whose number of workgroups counts in place of `workgroups`.
    indirect: Option<&'a Buffer>,
}

impl<'a> ComputeDispatch<'a> {
    /// Takes its number of workgroups from a buffer, so that the host need not know it.
    pub fn sized_by(self, workgroups: &'a Buffer) -> Self {
        Self { indirect: Some(workgroups), ..self }
    }

    /// Sets the number of workgroups, for an entry point that does not take one item per
    /// invocation.
    pub fn with_workgroups(self, workgroups: u32) -> Self {
        Self { workgroups, ..self }
    }
}

impl GpuEngine {
    fn buffer(&self, size: usize, usage: BufferUsages) -> Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size: size as u64,
            usage: usage | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        })
    }

    pub(super) fn zeroed_buffer(&self, bytes: usize) -> Buffer {
        self.buffer(bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC | BufferUsages::INDIRECT)
    }

    pub(super) fn upload(&self, items: &[impl Pod]) -> Buffer {
        let buffer = self.zeroed_buffer(size_of_val(items));
        self.write(&buffer, 0, items);
        buffer
    }

    /// The buffers that `create` makes, unless the device has no memory for them.
    pub(super) fn try_allocate<T>(&self, create: impl FnOnce() -> T) -> Option<T> {
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let buffers = create();
        pollster::block_on(scope.pop()).is_none().then_some(buffers)
    }

    /// Sets a buffer's items from `start` on, for the passes that are submitted from now on.
    pub(super) fn write<T: Pod>(&self, buffer: &Buffer, start: usize, items: &[T]) {
        self.traffic.bytes_up.add(size_of_val(items));
        let offset = (start * size_of::<T>()) as u64;
        self.queue.write_buffer(buffer, offset, bytemuck::cast_slice(items));
    }

    /// Waits for all passes so far. Reads from each buffer as many items as come with it.
    pub(super) fn read<'a, T: Pod>(
        &self,
        wanted: impl IntoIterator<Item = (&'a Buffer, usize)>,
    ) -> Result<Vec<Vec<T>>> {
        self.check()?;
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let copy = |(buffer, count): (&Buffer, usize)| {
            let size = count * size_of::<T>();
            self.traffic.bytes_down.add(size);
            (size > 0).then(|| {
                let staging = self.buffer(size, BufferUsages::MAP_READ);
                encoder.copy_buffer_to_buffer(buffer, 0, &staging, 0, size as u64);
                staging
            })
        };
        let copies: Vec<_> = wanted.into_iter().map(copy).collect();
        self.traffic.timed(|| self.queue.submit([encoder.finish()]));
        self.check()?;

        let (sender, results) = mpsc::channel();
        for (staging, sender) in copies.iter().flatten().zip(std::iter::repeat(sender)) {
            staging.map_async(wgpu::MapMode::Read, .., move |result| drop(sender.send(result)));
        }
        self.traffic.read_backs.add(1);
        let wait = || self.device.poll(wgpu::PollType::wait_indefinitely());
        self.traffic.timed(wait).map_err(|error| self.failed(error))?;
        results.into_iter().try_for_each(|result| result.map_err(|error| self.failed(error)))?;
        self.check()?;
        let items = |staging: &Buffer| {
            let bytes = staging.get_mapped_range(..).map_err(|error| self.failed(error))?;
            Ok(bytemuck::pod_collect_to_vec(&bytes))
        };
        copies.iter().map(|staging| staging.as_ref().map_or(Ok(Vec::new()), items)).collect()
    }

    /// Binds an entry point's buffers, each given with its binding number, for `pass.count` items.
    pub(super) fn prepare<'a>(
        &self,
        pipeline: &'a wgpu::ComputePipeline,
        pass: PassParams,
        buffers: &[(u32, &Buffer)],
    ) -> ComputeDispatch<'a> {
        let uniform = self.buffer(size_of::<PassParams>(), BufferUsages::UNIFORM);
        self.write(&uniform, 0, &[pass]);
        let entries = buffers.iter().copied().chain([(binding::PASS, &uniform)]);
        let entries = entries.map(|(binding, buffer)| wgpu::BindGroupEntry {
            binding,
            resource: buffer.as_entire_binding(),
        });
        let bind_group = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &entries.collect::<Vec<_>>(),
        });
        ComputeDispatch {
            pipeline,
            bind_group,
            workgroups: pass.count.div_ceil(WORKGROUP),
            indirect: None,
        }
    }

    /// Starts passes, and does not wait for them. Each pass sees what the passes before it wrote.
    pub(super) fn submit(&self, dispatches: &[ComputeDispatch]) {
        if self.check().is_err() {
            return;
        }
        self.traffic.dispatches.add(dispatches.len());
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut compute = encoder.begin_compute_pass(&Default::default());
        for dispatch in dispatches {
            compute.set_pipeline(dispatch.pipeline);
            compute.set_bind_group(0, &dispatch.bind_group, &[]);
            match dispatch.indirect {
                Some(workgroups) => compute.dispatch_workgroups_indirect(workgroups, 0),
                None => compute.dispatch_workgroups(dispatch.workgroups, 1, 1),
            }
        }
        drop(compute);
        self.traffic.timed(|| self.queue.submit([encoder.finish()]));
    }
}
