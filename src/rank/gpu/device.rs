//! Finds and opens a GPU, and turns its failures into errors.

use std::sync::{Arc, OnceLock};

use super::cloud::ResidentCloud;
use super::program::{SORT_TILE, ShaderPipelines, WORKGROUP, WeighingPipelines};
use super::queue::CheckedQueue;
use super::traffic::GpuTraffic;
use super::trial;
use crate::model::{Error, Result};
use crate::rank::balance::MAX_BALANCED_COMPONENTS;
use crate::spatial::{LANES, LabelLayout, ROW_BITS};

/// The most bytes that any one buffer has for each point: a shard's blocks, tree and labels.
const BYTES_PER_POINT: u64 = 20;
/// Some systems reset a GPU whose pass takes over two seconds.
pub(super) const MAX_SHARD_POINTS: u64 = 1 << 21;
/// A sort needs all its keys in one binding, so the engine asks for bindings of up to this many
/// bytes.
const MAX_BINDING: u64 = 1 << 30;
const _: () = assert!(MAX_BINDING / size_of::<u64>() as u64 <= 1 << ROW_BITS);

/// An open device, with its compiled shaders and its limits.
pub(in crate::rank) struct GpuEngine {
    name: String,
    /// Whether the device's buffers take the host's memory.
    shares_memory: bool,
    pub(super) device: wgpu::Device,
    pub(super) queue: CheckedQueue,
    pub(super) pipelines: ShaderPipelines,
    /// By the number of balanced components. Each set is compiled when it is first needed.
    weighing_pipelines: [OnceLock<WeighingPipelines>; MAX_BALANCED_COMPONENTS + 1],
    /// How many blocks fit one binding and one dispatch. They fill whole workgroups.
    pub(super) shard_blocks: usize,
    /// How many keys the device can sort.
    pub(super) max_keys: usize,
    pub(super) resident_cloud: ResidentCloud,
    pub(super) traffic: GpuTraffic,
    /// The device's first failure. It does no more work after that.
    failure: Arc<OnceLock<String>>,
}

impl GpuEngine {
    /// The fastest adapter, even a software one, if it passes the [`trial`].
    pub fn any() -> Result<Self> {
        Self::with_limits(wanted_limits())?.after_trial()
    }

    /// The fastest adapter that is not emulated in software, if there is one. It has to pass the
    /// [`trial`].
    pub fn hardware() -> Result<Option<Self>> {
        match adapter() {
            Ok(adapter) if adapter.get_info().device_type != wgpu::DeviceType::Cpu => {
                Self::open(&adapter, wanted_limits())?.after_trial().map(Some)
            }
            _ => Ok(None),
        }
    }

    /// The fastest adapter, held to these limits or to its own, whichever are lower.
    pub fn with_limits(limits: wgpu::Limits) -> Result<Self> {
        Self::open(&adapter()?, limits)
    }

    fn open(adapter: &wgpu::Adapter, limits: wgpu::Limits) -> Result<Self> {
        let wgpu::AdapterInfo { name, device_type, .. } = adapter.get_info();
        let required_limits = limits.or_worse_values_from(&adapter.limits());
        let bytes =
            required_limits.max_storage_buffer_binding_size.min(required_limits.max_buffer_size);
        let workgroups = u64::from(required_limits.max_compute_workgroups_per_dimension);
        let points =
            (bytes / BYTES_PER_POINT).min(workgroups * u64::from(WORKGROUP)).min(MAX_SHARD_POINTS);
        // One dispatch of a sort has a workgroup for each value of a digit.
        let tiles = if workgroups < WORKGROUP.into() { 0 } else { workgroups };
        let max_keys = (bytes / size_of::<u64>() as u64).min(tiles * u64::from(SORT_TILE)) as usize;
        let request = adapter.request_device(&wgpu::DeviceDescriptor {
            required_limits,
            // By default wgpu takes memory in blocks of up to 256 MiB.
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        });
        let (device, queue) = pollster::block_on(request)
            .map_err(|error| Error::Gpu(format!("cannot open the GPU {name}: {error}")))?;

        let failure = Arc::new(OnceLock::new());
        let on_error = failure.clone();
        let on_loss = failure.clone();
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            drop(on_error.set(error.to_string()))
        }));
        device.set_device_lost_callback(move |_, cause| {
            drop(on_loss.set(format!("it was lost. {cause}")))
        });
        let gpu = Self {
            name,
            shares_memory: device_type != wgpu::DeviceType::DiscreteGpu,
            queue: CheckedQueue::new(&device, queue),
            pipelines: ShaderPipelines::compile(&device, None),
            weighing_pipelines: Default::default(),
            device,
            shard_blocks: (points / u64::from(WORKGROUP)).max(1) as usize * WORKGROUP as usize
                / LANES,
            max_keys,
            resident_cloud: ResidentCloud::default(),
            traffic: GpuTraffic::default(),
            failure,
        };
        gpu.check()?;
        Ok(gpu)
    }

    fn after_trial(mut self) -> Result<Self> {
        trial::run(&self)?;
        self.traffic = GpuTraffic::default();
        tracing::info!("ranking on the GPU {}", self.name);
        Ok(self)
    }

    fn pipelines_for(&self, labels: Option<LabelLayout>) -> &OnceLock<WeighingPipelines> {
        &self.weighing_pipelines[labels.map_or(0, |layout| layout.components as usize)]
    }

    pub(super) fn weighing_pipelines(&self, labels: Option<LabelLayout>) -> &WeighingPipelines {
        self.pipelines_for(labels).get_or_init(|| WeighingPipelines::compile(&self.device, labels))
    }

    /// Puts the shaders for a layout of labels through the [`trial`], before their first use.
    pub(super) fn try_layout(&self, layout: LabelLayout) {
        if self.pipelines_for(Some(layout)).get().is_none() {
            self.weighing_pipelines(Some(layout));
            if let Err(error) = trial::run_with_labels(self, layout) {
                // All later work on the device reports the failure.
                self.fail(error);
            }
        }
    }

    pub fn shares_memory(&self) -> bool {
        self.shares_memory
    }

    /// Makes all later work on the device fail.
    #[cfg(test)]
    pub fn destroy(&self) {
        self.device.destroy();
    }

    /// Records a failure, and returns its error. An earlier failure takes the place of `cause`.
    pub(super) fn fail(&self, cause: impl ToString) -> Error {
        let cause = self.failure.get_or_init(|| cause.to_string());
        let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
        Error::Gpu(format!("the GPU {} failed: {cause}", self.name))
    }

    /// Fails if the device has failed.
    pub(super) fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |cause| Err(self.fail(cause)))
    }
}

impl Drop for GpuEngine {
    fn drop(&mut self) {
        tracing::debug!("the GPU's traffic: {}", self.traffic);
    }
}

fn wanted_limits() -> wgpu::Limits {
    wgpu::Limits {
        max_storage_buffer_binding_size: MAX_BINDING,
        max_buffer_size: MAX_BINDING,
        ..wgpu::Limits::default()
    }
}

fn adapter() -> Result<wgpu::Adapter> {
    let instance = wgpu::Instance::new(
        wgpu::InstanceDescriptor {
            flags: wgpu::InstanceFlags::empty(),
            ..wgpu::InstanceDescriptor::new_without_display_handle()
        }
        .with_env(),
    );
    let options = wgpu::RequestAdapterOptions {
        power_preference: wgpu::PowerPreference::HighPerformance,
        ..Default::default()
    };
    pollster::block_on(instance.request_adapter(&options)).map_err(|_| {
        Error::Gpu("there is no GPU adapter: no Vulkan, Metal or DX12 driver offers one".into())
    })
}
