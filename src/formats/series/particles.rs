//! A small sketch of a frame's particles, which tells whether another frame has the same ones.

use arrow_array::cast::AsArray;
use arrow_array::types::Int64Type;
use arrow_array::{Array, ArrayRef};
use arrow_schema::DataType;
use serde::{Deserialize, Serialize};

use crate::model::field_names::usual_id_field;
use crate::model::{Extent, Points, Result, component_type, to_f64s};

/// The share that two sets have in common is then known to about a tenth.
const SAMPLE_SIZE: usize = 32;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct ParticleSketch {
    pub count: u64,
    /// Empty if no field is an id.
    pub ids: HashSample,
    pub positions: HashSample,
    /// The lowest and the highest coordinates, if any point has finite ones.
    pub corners: Option<[[f64; 3]; 2]>,
    /// Changes with the positions and numeric fields, but not with how the frame came in pieces.
    pub checksum: u64,
}

impl ParticleSketch {
    /// Adds a frame, or a piece of it. `id_field` is the id that the user names.
    pub fn add(&mut self, points: &Points, id_field: Option<&str>) -> Result<()> {
        self.count += points.len() as u64;
        let positions = points.positions();
        let all = (0..points.len()).map(|row| positions.xyz(row));
        let finite = all.filter(|point| point.iter().all(|c| c.is_finite()));
        let earlier = self.corners.into_iter().flatten();
        let Extent { min, max } = Extent::around(finite.clone().chain(earlier));
        self.corners = (min[0] <= max[0]).then_some([min, max]);
        for point in finite {
            let hash = point.iter().fold(0, |hash, c| mix(hash ^ c.to_bits()));
            self.positions.insert(hash);
            self.checksum = self.checksum.wrapping_add(hash);
        }
        for (salt, (_, values)) in (1..).map(mix).zip(points.fields()) {
            if component_type(values.data_type()).0.is_numeric() {
                let hashes = to_f64s(values)?.into_iter().map(|value| mix(salt ^ value.to_bits()));
                self.checksum = hashes.fold(self.checksum, u64::wrapping_add);
            }
        }
        let id_field = id_field.or(usual_id_field(points)).and_then(|name| points.field(name).ok());
        if let Some((_, ids)) = id_field {
            self.add_ids(ids)?;
        }
        Ok(())
    }

    fn add_ids(&mut self, ids: &ArrayRef) -> Result<()> {
        if ids.data_type().is_numeric() {
            let ids = arrow_cast::cast(ids, &DataType::Int64)?;
            for id in ids.as_primitive::<Int64Type>().iter().flatten() {
                self.ids.insert(mix(id as u64));
            }
        }
        Ok(())
    }
}

/// Whether two boxes have less than a quarter of the smaller one in common.
pub(super) fn lie_apart<const DIMS: usize>(a: &[[f64; DIMS]; 2], b: &[[f64; DIMS]; 2]) -> bool {
    let shared_along = |axis: usize| {
        let shared = a[1][axis].min(b[1][axis]) - a[0][axis].max(b[0][axis]);
        let shorter = (a[1][axis] - a[0][axis]).min(b[1][axis] - b[0][axis]);
        match shared {
            ..0.0 => 0.0,
            _ if shorter > 0.0 => shared / shorter,
            _ => 1.0,
        }
    };
    (0..DIMS).map(shared_along).product::<f64>() < 0.25
}

/// The smallest hashes of a set, ascending. Two sets sample a member that they share alike.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct HashSample(Vec<u64>);

impl HashSample {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Every member of the set with a hash up to this is in the sample.
    fn limit(&self) -> u64 {
        self.0.get(SAMPLE_SIZE - 1).copied().unwrap_or(u64::MAX)
    }

    fn insert(&mut self, hash: u64) {
        if hash < self.limit()
            && let Err(place) = self.0.binary_search(&hash)
        {
            self.0.insert(place, hash);
            self.0.truncate(SAMPLE_SIZE);
        }
    }

    /// An estimate of the share of this set's members that are in the other set too.
    pub fn share_in(&self, other: &Self) -> f64 {
        let comparable = &self.0[..self.0.partition_point(|&hash| hash <= other.limit())];
        let shared = comparable.iter().filter(|hash| other.0.binary_search(hash).is_ok()).count();
        shared as f64 / comparable.len().max(1) as f64
    }
}

/// The output function of SplitMix64.
fn mix(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}
