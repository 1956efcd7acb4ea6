//! Puts points on the device, with `shaders/cloud.wgsl`. A cloud is uploaded once, and the device
//! selects each level's points and samples from it. The host does not wait for these passes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::device::GpuEngine;
use super::program::{PassParams, binding::*};
use super::shard::CloudShard;
use crate::spatial::{CloudLabels, CloudSubset, LANES, PointBlock, SortedCloud, UNUSED_COORDINATE};

/// The host copies this many blocks at a time, so that the memory for the copies is used again.
const BLOCKS_PER_UPLOAD: usize = 1 << 13;

/// The cloud that was uploaded last, with its shards. Their trees are not built.
#[derive(Default)]
pub(super) struct ResidentCloud(Mutex<Option<(Weak<SortedCloud>, Vec<CloudShard>)>>);

impl ResidentCloud {
    fn lock(&self) -> MutexGuard<'_, Option<(Weak<SortedCloud>, Vec<CloudShard>)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl GpuEngine {
    /// The shards of some points, each with its tree.
    pub(super) fn shards_of(&self, points: &CloudSubset) -> Vec<CloudShard> {
        let source = self.resident_shards(points.source());
        let labels = points.labels();
        let shards = match points.members() {
            Some(members) => self.select(&source, members, labels),
            None if labels.is_none() => source,
            // The resident shards have no room for labels.
            None => self.select(&source, &Vec::from_iter(0..points.len() as u32), labels),
        };
        shards.iter().for_each(|shard| self.submit(&shard.build_tree(self)));
        shards
    }

    /// Frees the device's copy of the last cloud.
    pub fn release_cloud(&self) {
        *self.resident_cloud.lock() = None;
    }

    fn resident_shards(&self, cloud: &Arc<SortedCloud>) -> Vec<CloudShard> {
        let mut resident = self.resident_cloud.lock();
        // A weak pointer keeps its address from being given to another cloud.
        resident.take_if(|(uploaded, _)| uploaded.as_ptr() != Arc::as_ptr(cloud));
        let (_, shards) =
            resident.get_or_insert_with(|| (Arc::downgrade(cloud), self.upload_cloud(cloud)));
        shards.iter().map(|shard| shard.with_new_status(self)).collect()
    }

    fn upload_cloud(&self, cloud: &SortedCloud) -> Vec<CloudShard> {
        let shards = CloudShard::allocate(self, cloud.len(), None);
        for shard in &shards {
            let pieces = cloud.blocks()[shard.blocks.clone()].chunks(BLOCKS_PER_UPLOAD);
            for (start, blocks) in (0..).step_by(BLOCKS_PER_UPLOAD).zip(pieces) {
                self.write(shard.geometry(), start, blocks);
                self.limit_backlog();
            }
        }
        shards
    }

    fn select(
        &self,
        source: &[CloudShard],
        members: &[u32],
        labels: Option<&CloudLabels>,
    ) -> Vec<CloudShard> {
        let shards = CloudShard::allocate(self, members.len(), labels);
        for shard in &shards {
            let unused = PointBlock([[UNUSED_COORDINATE; LANES]; 3]);
            self.write(shard.geometry(), shard.blocks.len() - 1, &[unused]);
            let members = &members[shard.start()..][..shard.point_count];
            if members.is_empty() {
                continue;
            }
            let list = self.upload(members);
            let copy_from = |other: &CloudShard| {
                let run = other.run_of(members);
                let pass = PassParams {
                    count: run.len() as u32,
                    first: run.start as u32,
                    other_start: other.start() as u32,
                    ..PassParams::default()
                };
                let buffers = [
                    (OWN_TREE, shard.geometry()),
                    (OWN_LIST, &list),
                    (OTHER_SHARD, other.geometry()),
                ];
                (!run.is_empty())
                    .then(|| self.prepare(&self.pipelines.select_points, pass, &buffers))
            };
            self.submit(&Vec::from_iter(source.iter().filter_map(copy_from)));
        }
        shards
    }
}
