//! Tells what frames that state the same time are to each other.
//!
//! With different particles they are the pieces of one step. With the same particles the later one
//! is a restart's repeat of the earlier one, unless the files show that the time is no clock: then
//! both stay steps.

use super::grouping::GroupedFrames;
use super::{PlannedStep, PlannedSteps};
use crate::formats::read::InputFormat;
use crate::formats::series::particles::{ParticleSketch, lie_apart};
use crate::formats::series::source_file::{FramePlace, SourceFile};

/// A frame counts as repeated if other frames hold more than this share of its particles.
const REPEATED_SHARE: f64 = 0.5;

#[derive(Default)]
pub(super) struct Repeats {
    /// The frames that are left out, because later ones repeat them.
    pub replaced: Vec<FramePlace>,
    /// The pieces that have some of their particles in common with others of their step.
    overlapping: Vec<FramePlace>,
}

struct Comparison<'a> {
    files: &'a [SourceFile],
    has_several_times: bool,
    /// Whether several files state the series' first time, as the processes of a run do.
    starts_in_several_files: bool,
}

/// `by_time` has the frames of each stated time. Those that share one have their sketches.
pub(super) fn resolve(mut by_time: Vec<PlannedStep>, files: &[SourceFile]) -> GroupedFrames {
    let time_of = |step: &PlannedStep| step.time.unwrap_or(f64::INFINITY);
    let earliest = by_time.iter().min_by(|a, b| time_of(a).total_cmp(&time_of(b)));
    let earliest = earliest.cloned().unwrap_or_default();
    let comparison = Comparison {
        files,
        has_several_times: by_time.len() > 1,
        starts_in_several_files: earliest.frames.iter().any(|f| f.file != earliest.frames[0].file),
    };
    // A restart's file starts at a later time, whatever its name.
    let start_of = |place: &FramePlace| files[place.file].frames()[0].time.unwrap_or(0.0);
    for step in &mut by_time {
        step.frames.sort_by(|a, b| start_of(a).total_cmp(&start_of(b)));
    }
    let layers: Vec<_> = by_time.iter().map(|step| comparison.layers(&step.frames)).collect();
    let is_restart = |(step, layers): (&PlannedStep, &Vec<Vec<FramePlace>>)| {
        comparison.may_be_restart(layers, step.time == earliest.time)
    };
    let mut repeats = Repeats::default();
    let mut steps = Vec::new();
    if by_time.iter().zip(&layers).all(is_restart) {
        for mut step in by_time {
            step.frames = comparison.without_repeated(&step.frames, &mut repeats);
            steps.push(step);
        }
        if steps.iter().all(|step| step.time.is_some()) {
            steps.sort_by(|a, b| time_of(a).total_cmp(&time_of(b)));
        }
    } else {
        for (step, layers) in by_time.iter().zip(layers) {
            steps.extend(layers.into_iter().map(|frames| PlannedStep { frames, ..step.clone() }));
        }
        steps.sort_by_key(|step| step.frames.iter().min().copied());
    }
    for step in &mut steps {
        step.frames.sort();
    }
    GroupedFrames { steps, repeats }
}

impl Comparison<'_> {
    fn sketch(&self, place: FramePlace) -> &ParticleSketch {
        &self.files[place.file].facts.particles[&place.frame]
    }

    /// The share of a frame's particles that another frame of the same time holds too.
    fn share(&self, frame: FramePlace, other: FramePlace) -> f64 {
        let (file, other_file) = (&self.files[frame.file], &self.files[other.file]);
        let (own, others) = (self.sketch(frame), self.sketch(other));
        let is_same_file = frame.file == other.file;
        let (Some(own_corners), Some(other_corners)) = (&own.corners, &others.corners) else {
            return f64::from(is_same_file);
        };
        if file.labels.group != other_file.labels.group {
            return 0.0;
        }
        let are_domains = !is_same_file && lie_apart(own_corners, other_corners);
        if !own.ids.is_empty() && !others.ids.is_empty() {
            // Each process may number its own particles from 0, but those of LAMMPS do not.
            let may_be_local = file.facts.format != Some(InputFormat::Lammps);
            let are_local = may_be_local && are_domains && self.starts_in_several_files;
            return if are_local { 0.0 } else { own.ids.share_in(&others.ids) };
        }
        // Without ids, a particle is known by its place, unless a restart has moved it.
        let at_same_places = own.positions.share_in(&others.positions);
        let are_pieces = match self.has_several_times {
            true => self.starts_in_several_files || are_domains || own.count != others.count,
            false => are_domains,
        };
        if are_pieces && !is_same_file { at_same_places } else { 1.0 }
    }

    fn share_in_all(&self, frame: FramePlace, others: &[FramePlace]) -> f64 {
        others.iter().map(|&other| self.share(frame, other)).sum()
    }

    /// Divides the frames of one time into sets that each hold a particle only once.
    fn layers(&self, frames: &[FramePlace]) -> Vec<Vec<FramePlace>> {
        let mut layers: Vec<Vec<FramePlace>> = Vec::new();
        for &frame in frames {
            let has_room = |layer: &&mut Vec<_>| self.share_in_all(frame, layer) <= REPEATED_SHARE;
            match layers.iter_mut().find(has_room) {
                Some(layer) => layer.push(frame),
                None => layers.push(vec![frame]),
            }
        }
        layers
    }

    /// Whether restarts explain that one time has these layers.
    fn may_be_restart(&self, layers: &[Vec<FramePlace>], is_earliest_time: bool) -> bool {
        let [first, second, later @ ..] = layers else { return true };
        let iteration = |place: FramePlace| place.outline(self.files).iteration;
        let at_same_places = |frame: FramePlace| {
            let share = |other: &FramePlace| {
                self.sketch(frame).positions.share_in(&self.sketch(*other).positions)
            };
            first.iter().map(share).sum::<f64>() > REPEATED_SHARE
        };
        let has_moved = !at_same_places(second[0]);
        // Three frames in a row with one time are more likely a time that is rounded.
        let stands_still = later.first().is_some_and(|third| {
            third[0] == FramePlace { frame: first[0].frame + 2, ..first[0] } && has_moved
        });
        // A run that starts again from other positions is another run.
        let starts_anew = is_earliest_time && has_moved;
        self.has_several_times
            && iteration(first[0]) == iteration(second[0])
            && !stands_still
            && !starts_anew
    }

    fn without_repeated(&self, frames: &[FramePlace], repeats: &mut Repeats) -> Vec<FramePlace> {
        let mut kept = Vec::new();
        for &frame in frames.iter().rev() {
            let share = self.share_in_all(frame, &kept);
            if share > REPEATED_SHARE {
                repeats.replaced.push(frame);
                continue;
            }
            if share > 0.0 {
                repeats.overlapping.push(frame);
            }
            kept.push(frame);
        }
        kept
    }
}

pub(super) fn warn_of_repeats(repeats: &Repeats, files: &[SourceFile], steps: &mut PlannedSteps) {
    let describe = |frames: &[FramePlace]| {
        let first = frames.first()?;
        let time = first.outline(files).time?;
        let more = match frames.len() {
            1 => String::new(),
            count => format!(" (likewise {count} frames in all)"),
        };
        Some((files[first.file].path.display(), time, more))
    };
    if let Some((path, time, more)) = describe(&repeats.replaced) {
        steps.warnings.push(format!(
            "{path}: the frame at time {time} is repeated, as after a restart; only the later one \
             is kept{more}"
        ));
    }
    if let Some((path, time, more)) = describe(&repeats.overlapping) {
        steps.warnings.push(format!(
            "{path}: some particles of the frame at time {time} are in another piece of that step \
             too, and are kept twice{more}"
        ));
    }
}
