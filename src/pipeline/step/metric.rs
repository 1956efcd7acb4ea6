//! Settles the distances of one step after another, and tells of each kind of doubt once.

use std::collections::HashSet;

use super::header::StepHeader;
use crate::metric::DistanceRule;
use crate::model::{Bounds, Result, Settings};

#[derive(Default)]
pub(in crate::pipeline) struct DistanceChooser {
    told_kinds: HashSet<&'static str>,
}

impl DistanceChooser {
    /// Gives a step's header its distances, from the bounds and a sample of the whole step.
    pub fn settle(
        &mut self,
        header: &mut StepHeader,
        settings: &Settings,
        dims: usize,
        bounds: impl FnOnce() -> Bounds,
        sample: &[[f64; 3]],
    ) -> Result<()> {
        if !sample.is_empty() {
            let rule = DistanceRule::new(settings, &header.metadata, dims)?;
            let (distances, remarks) = rule.settle(settings, bounds, sample)?;
            remarks
                .iter()
                .filter(|remark| self.told_kinds.insert(remark.kind))
                .for_each(|r| r.log());
            header.distances = distances;
        }
        header.distances.record_in(&mut header.metadata);
        Ok(())
    }
}
