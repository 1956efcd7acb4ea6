//! The test sets whose points do not move: each step is drawn anew.

use std::f64::consts::{PI, TAU};

use rayon::prelude::*;

use super::assemble::{assemble, scalars};
use super::random::SplitMix64;
use crate::model::Points;

/// Uniform points in a square, with the sinc of their distance from the origin as a field.
pub(super) fn sinc(points: usize, seed: u64, step: u64) -> Points {
    let draw = |index| {
        let [x, y] = SplitMix64::new([seed, step, index as u64]).point(-5.0, 5.0).map(|c| c as f32);
        let angle = PI * f64::from(x).hypot(f64::from(y));
        ([x, y], if angle == 0.0 { 1.0 } else { (angle.sin() / angle) as f32 })
    };
    let (positions, values) = (0..points).into_par_iter().map(draw).unzip();
    assemble(positions, vec![("value", scalars(values))])
}

/// Clumps with Hernquist's profile and Pareto masses, in a uniform field of side 100.
pub(super) fn halos(points: usize, seed: u64, step: u64) -> Points {
    const HALOS: usize = 300;
    let mut random = SplitMix64::new([seed, u64::MAX, 0]);
    let masses = [(); HALOS].map(|()| (1.0 / (1.0 - random.between(0.0, 1.0))).min(200.0));
    let centres = [(); HALOS].map(|()| random.point::<3>(0.0, 100.0));
    let mut total = 0.0;
    let cumulative = masses.map(|mass| {
        total += mass;
        total
    });
    let draw = |index| {
        let mut random = SplitMix64::new([seed, step, index as u64]);
        if random.between(0.0, 1.0) >= 0.8 {
            return (random.point(0.0, 100.0).map(|c| c as f32), 3.0);
        }
        let pick = random.between(0.0, total);
        let host = cumulative.partition_point(|&sum| sum <= pick).min(HALOS - 1);
        // Hernquist's enclosed mass is (r / (r + a))², which is inverted here. The draw stops at
        // 0.83, about ten scale radii.
        let root = random.between(0.0, 0.83).sqrt();
        let radius = 2.0 * (masses[host] / total).cbrt() * root / (1.0 - root);
        let z = random.between(-1.0, 1.0);
        let (sin, cos) = random.between(0.0, TAU).sin_cos();
        let across = (1.0 - z * z).sqrt();
        let direction = [across * cos, across * sin, z];
        let position =
            std::array::from_fn(|axis| (centres[host][axis] + radius * direction[axis]) as f32);
        (position, (radius + 0.01).ln() as f32)
    };
    let (positions, values): (Vec<[f32; 3]>, _) = (0..points).into_par_iter().map(draw).unzip();
    assemble(positions, vec![("log_radius", scalars(values))])
}
