//! Seeded test sets, made a step at a time.

mod assemble;
mod flows;
mod random;
mod static_sets;

use clap::ValueEnum;

use crate::model::Points;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum SyntheticSet {
    /// 2D, uniform in [-5, 5]², with `value` = sinc of the distance from the origin
    Sinc,
    /// 3D particles in the periodic Arnold-Beltrami-Childress flow, with `id` and `velocity`
    Abc,
    /// 2D particles that enter and leave a vortex street, with `id`, `velocity` and `vorticity`
    VortexStreet,
    /// 3D, four fifths of the points in 300 cuspy clumps, with `log_radius`
    Halos,
}

/// The steps of a set, each of `points` points. The flows move their particles on; the other sets
/// are drawn anew.
pub(crate) fn steps(
    kind: SyntheticSet,
    points: usize,
    steps: usize,
    seed: u64,
) -> Box<dyn Iterator<Item = Points> + Send> {
    let redrawn_steps = move |draw: fn(usize, u64, u64) -> Points| {
        (0..steps).map(move |step| draw(points, seed, step as u64).with_time(step as f64))
    };
    match kind {
        SyntheticSet::Sinc => Box::new(redrawn_steps(static_sets::sinc)),
        SyntheticSet::Halos => Box::new(redrawn_steps(static_sets::halos)),
        SyntheticSet::Abc => Box::new(flows::abc(points, seed).take(steps)),
        SyntheticSet::VortexStreet => Box::new(flows::vortex_street(points, seed).take(steps)),
    }
}
