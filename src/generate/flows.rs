//! Particles that a flow carries. Both flows keep volume, so the particles stay evenly dense.

use std::f64::consts::{PI, SQRT_2, TAU};
use std::sync::Arc;

use arrow_array::UInt64Array;
use rayon::prelude::*;

use super::assemble::{assemble, scalars, vectors};
use super::random::SplitMix64;
use crate::model::{PeriodicBox, Points};

/// Particles in the Arnold-Beltrami-Childress flow, in a periodic box of side 2π.
pub(super) fn abc(points: usize, seed: u64) -> impl Iterator<Item = Points> + Send {
    const TIME_STEP: f64 = 0.2;
    let start = |index| SplitMix64::new([seed, 0, index as u64]).point(0.0, TAU);
    let mut particles: Vec<[f64; 3]> = (0..points).into_par_iter().map(start).collect();
    (0..).map(move |step| {
        if step > 0 {
            let moved = |p| runge_kutta(p, 0.0, TIME_STEP, |p, _| abc_velocity(p));
            particles.par_iter_mut().for_each(|p| *p = moved(*p).map(|c| c.rem_euclid(TAU)));
        }
        let (positions, velocities) =
            particles.par_iter().map(|&p| (to_f32(p), to_f32(abc_velocity(p)))).unzip();
        let ids = Arc::new(UInt64Array::from_iter_values(0..points as u64));
        let mut points = assemble(positions, vec![("id", ids), ("velocity", vectors(velocities))]);
        points.metadata.periodic_box = Some(PeriodicBox::upright(&[TAU; 3]));
        points.with_time(f64::from(step) * TIME_STEP)
    })
}

fn abc_velocity(point: [f64; 3]) -> [f64; 3] {
    let (a, b, c) = (3f64.sqrt(), SQRT_2, 1.0);
    let [(sin_x, cos_x), (sin_y, cos_y), (sin_z, cos_z)] = point.map(f64::sin_cos);
    [a * sin_z + c * cos_y, b * sin_x + a * cos_z, c * sin_y + b * cos_x]
}

/// The channel is four wavelengths long, so a particle that leaves it on the right can stand for
/// a new one that enters on the left.
const LENGTH: f64 = 8.0;
const HALF_WIDTH: f64 = 2.0;

/// Particles in a channel with a vortex street. A particle that enters gets a new id.
pub(super) fn vortex_street(points: usize, seed: u64) -> impl Iterator<Item = Points> + Send {
    // The mean speed is 0.91, so 4% of the channel is flushed in a step.
    const TIME_STEP: f64 = 0.35;
    const SUBSTEPS: u32 = 3;
    let start = |index| {
        let mut random = SplitMix64::new([seed, 0, index as u64]);
        [random.between(0.0, LENGTH), random.between(-HALF_WIDTH, HALF_WIDTH)]
    };
    let mut particles: Vec<[f64; 2]> = (0..points).into_par_iter().map(start).collect();
    let mut ids: Vec<u64> = (0..points as u64).collect();
    let mut next_id = points as u64;
    (0..).map(move |step| {
        let time = f64::from(step) * TIME_STEP;
        if step > 0 {
            let length = TIME_STEP / f64::from(SUBSTEPS);
            let substep = |p, n| {
                runge_kutta(p, time - TIME_STEP + f64::from(n) * length, length, |p, t| {
                    vortex_street_flow(p, t).0
                })
            };
            particles.par_iter_mut().for_each(|p| *p = (0..SUBSTEPS).fold(*p, substep));
        }
        for ([x, y], id) in particles.iter_mut().zip(&mut ids) {
            *y = y.clamp(-HALF_WIDTH, HALF_WIDTH);
            if !(0.0..LENGTH).contains(x) {
                *x = x.rem_euclid(LENGTH);
                *id = next_id;
                next_id += 1;
            }
        }
        let sample = |&p: &[f64; 2]| {
            let (velocity, vorticity) = vortex_street_flow(p, time);
            (to_f32(p), (to_f32(velocity), vorticity as f32))
        };
        let (positions, (velocities, vorticities)) = particles.par_iter().map(sample).unzip();
        let fields = vec![
            ("id", Arc::new(UInt64Array::from(ids.clone())) as _),
            ("velocity", vectors(velocities)),
            ("vorticity", scalars(vorticities)),
        ];
        assemble(positions, fields).with_time(time)
    })
}

/// The velocity and vorticity of a uniform stream with two staggered rows of Stuart vortices, each
/// with the stream function `-strength · ln(cosh ky - CORE · cos kx)`.
fn vortex_street_flow([x, y]: [f64; 2], time: f64) -> ([f64; 2], f64) {
    const WAVENUMBER: f64 = PI;
    const CORE: f64 = 0.85;
    const DRIFT: f64 = 0.8;
    let mut velocity = [1.0, 0.0];
    let mut vorticity = 0.0;
    for (height, shift, strength) in [(0.28, 0.0, -0.1), (-0.28, 1.0, 0.1)] {
        let (sin, cos) = (WAVENUMBER * (x - shift - DRIFT * time)).sin_cos();
        let across = WAVENUMBER * (y - height);
        let depth = across.cosh() - CORE * cos;
        velocity[0] -= strength * WAVENUMBER * across.sinh() / depth;
        velocity[1] += strength * WAVENUMBER * CORE * sin / depth;
        vorticity += strength * (WAVENUMBER / depth).powi(2) * (1.0 - CORE * CORE);
    }
    (velocity, vorticity)
}

/// One step of the classical fourth-order method.
fn runge_kutta<const D: usize>(
    point: [f64; D],
    time: f64,
    step: f64,
    velocity: impl Fn([f64; D], f64) -> [f64; D],
) -> [f64; D] {
    let ahead = |slope: [f64; D], by: f64| std::array::from_fn(|i| point[i] + by * slope[i]);
    let a = velocity(point, time);
    let b = velocity(ahead(a, step / 2.0), time + step / 2.0);
    let c = velocity(ahead(b, step / 2.0), time + step / 2.0);
    let d = velocity(ahead(c, step), time + step);
    ahead(std::array::from_fn(|i| a[i] + 2.0 * (b[i] + c[i]) + d[i]), step / 6.0)
}

fn to_f32<const D: usize>(values: [f64; D]) -> [f32; D] {
    values.map(|value| value as f32)
}
