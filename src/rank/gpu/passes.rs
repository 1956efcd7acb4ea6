//! A GPU's buffers, and the dispatches that work on them.

use bytemuck::Pod;
use wgpu::{Buffer, BufferUsages};

use super::device::GpuEngine;
use super::program::{PassParams, WORKGROUP, binding};

/// The numbers of workgroups along the three axes of an indirect dispatch.
type DispatchSize = [u32; 3];
/// The least size of a dispatch.
pub(super) const ONE_WORKGROUP: DispatchSize = [1; 3];

/// A shader's entry point with its arguments. A dispatch may be submitted any number of times.
#[derive(Clone)]
pub(super) struct ComputeDispatch<'a> {
    pipeline: &'a wgpu::ComputePipeline,
    bind_group: wgpu::BindGroup,
    /// With `indirect`, this is an upper bound.
    pub workgroups: u32,
    /// A buffer, and which of its sizes counts in place of `workgroups`.
    indirect: Option<(&'a Buffer, u32)>,
}

impl<'a> ComputeDispatch<'a> {
    /// Takes its number of workgroups from one of a buffer's [`DispatchSize`]s, so that the host
    /// need not know it.
    pub fn sized_by(self, sizes: &'a Buffer, number: u32) -> Self {
        Self { indirect: Some((sizes, number)), ..self }
    }

    /// Sets the number of workgroups, for an entry point that does not take one item per
    /// invocation.
    pub fn with_workgroups(self, workgroups: u32) -> Self {
        Self { workgroups, ..self }
    }

    pub fn record(&self, compute: &mut wgpu::ComputePass) {
        compute.set_pipeline(self.pipeline);
        compute.set_bind_group(0, &self.bind_group, &[]);
        match self.indirect {
            Some((sizes, number)) => {
                let offset = u64::from(number) * size_of::<DispatchSize>() as u64;
                compute.dispatch_workgroups_indirect(sizes, offset);
            }
            None => compute.dispatch_workgroups(self.workgroups, 1, 1),
        }
    }
}

impl GpuEngine {
    pub(super) fn buffer(&self, size: usize, usage: BufferUsages) -> Buffer {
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
        self.limit_backlog();
        buffer
    }

    /// The buffers that `create` makes, unless the device has no memory for them.
    pub(super) fn try_allocate<T>(&self, create: impl FnOnce() -> T) -> Option<T> {
        let scope = self.device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
        let buffers = create();
        pollster::block_on(scope.pop()).is_none().then_some(buffers)
    }

    /// Binds an entry point's buffers, each given with its binding number, for `pass.count` items.
    pub(super) fn prepare<'a>(
        &self,
        pipeline: &'a wgpu::ComputePipeline,
        pass: PassParams,
        buffers: &[(u32, &Buffer)],
    ) -> ComputeDispatch<'a> {
        let uniform = self.buffer(size_of::<PassParams>(), BufferUsages::UNIFORM);
        self.write(&uniform, 0, &[PassParams { one: 1, ..pass }]);
        let common = [(binding::PASS, &uniform), (binding::DISPATCH_COUNT, &self.queue.counter)];
        let entries = buffers.iter().copied().chain(common);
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
            workgroups: pass.count.div_ceil(WORKGROUP).max(1),
            indirect: None,
        }
    }
}
