//! Holds the slots to their definitions, on random cases.

use super::*;
use crate::rank::rng::CounterRng;

const CASES: u64 = 500;

fn below(rng: CounterRng, purpose: &str, bound: usize) -> usize {
    rng.named_stream(purpose).bits(0) as usize % bound
}

fn shuffled(rng: CounterRng, purpose: &str, len: usize) -> Vec<u32> {
    let mut items = Vec::from_iter(0..len as u32);
    items.sort_by_key(|&item| rng.named_stream(purpose).bits(item as usize));
    items
}

/// What `assign` is to make of some slots. `ranked` has the points with a rank that is not
/// released.
fn assigned(slots: &[u32], ranked: &[u32], candidates: &[u32]) -> Vec<u32> {
    let open = slots.iter().filter(|point| !ranked.contains(point)).count();
    let mut winners = Vec::new();
    for &candidate in candidates {
        if winners.len() < open && !ranked.contains(&candidate) && !winners.contains(&candidate) {
            winners.push(candidate);
        }
    }
    let mut newcomers = winners.iter().filter(|winner| !slots.contains(winner));
    let occupant = |point: &u32| {
        let stays = ranked.contains(point) || winners.contains(point);
        if stays { *point } else { *newcomers.next().unwrap_or(&VACANT) }
    };
    slots.iter().map(occupant).collect()
}

#[test]
fn ranks_return_to_their_trajectories_and_the_rest_go_to_the_first_candidates() {
    for seed in 0..CASES {
        let rng = CounterRng::new(seed);
        let len = 1 + below(rng, "len", 60);
        let count = 1 + below(rng, "count", len);
        let rows = shuffled(rng, "rows", len);
        // The step before had more or fewer ranks, and some of its trajectories have ended.
        let mut previous_rows = shuffled(rng, "previous", len + 15);
        previous_rows.truncate(below(rng, "previous count", len + 15));
        previous_rows.iter_mut().filter(|row| **row >= len as u32).for_each(|row| *row = VACANT);
        let previous = PreviousRanks { rows: previous_rows.clone(), swaps: 0.0, step: 1 };
        let mut slots = RankSlots::new(&rows, count, Some(&previous));

        let mut expected: Vec<u32> = Vec::new();
        while expected.len() < count {
            assert!(!slots.is_full(), "seed {seed}");
            let rng = rng.numbered_stream(expected.len());
            let end = expected.len() + 1 + below(rng, "level", 20);
            let ranks = expected.len()..end.min(count);
            for rank in ranks.clone() {
                let point = rows.iter().position(|row| Some(row) == previous_rows.get(rank));
                let point =
                    point.map(|point| point as u32).filter(|point| !expected.contains(point));
                expected.push(point.unwrap_or(VACANT));
            }
            assert_eq!(slots.open(end), ranks, "seed {seed}");
            assert_eq!(slots.order, expected, "seed {seed}");

            let mut released = Vec::new();
            if below(rng, "has swaps", 2) == 1 {
                released.extend(
                    slots
                        .points_at(ranks.clone())
                        .filter(|&point| rng.uniform(point as usize) < 0.5),
                );
                slots.release(released.iter().copied());
            }
            // Candidates repeat, and may be too few.
            let draws = 0..below(rng, "candidates", 2 * len);
            let candidates = Vec::from_iter(
                draws.map(|draw| below(rng.numbered_stream(draw), "candidate", len) as u32),
            );
            let mut ranked = expected.clone();
            ranked.retain(|point| *point != VACANT && !released.contains(point));
            let level = assigned(&expected[ranks.clone()], &ranked, &candidates);
            expected[ranks.clone()].copy_from_slice(&level);
            slots.assign(ranks.clone(), candidates);

            assert_eq!(slots.order, expected, "seed {seed}");
            let vacancies = level.iter().filter(|&&point| point == VACANT).count();
            assert_eq!(slots.vacancies(ranks), vacancies, "seed {seed}");
            let free = Vec::from_iter((0..len as u32).filter(|point| !expected.contains(point)));
            assert_eq!(slots.free_points(), free, "seed {seed}");
        }
        assert!(slots.is_full(), "seed {seed}");
    }
}

#[test]
fn a_tile_keeps_its_samples_and_trajectories_and_ranks_no_point_of_its_margin() {
    for seed in 0..CASES {
        let rng = CounterRng::new(seed);
        let own_points = 1 + below(rng, "own", 40);
        let margin_points = below(rng, "margin", 40);
        let is_own = |point: &u32| (*point as usize) < own_points;
        let points = shuffled(rng, "points", own_points + margin_points);
        let (samples, others) = points.split_at(below(rng, "samples", points.len()));
        let trajectories = Vec::from_iter(others.iter().copied().filter(is_own).step_by(3));
        let candidates = shuffled(rng, "candidates", points.len());

        let mut expected = [samples, &trajectories].concat();
        let count = expected.len() + below(rng, "quota", 20);
        let new =
            candidates.iter().copied().filter(|point| is_own(point) && !expected.contains(point));
        expected.extend(Vec::from_iter(new));
        expected.resize(count, VACANT);

        let previous = PreviousRanks { rows: trajectories, swaps: 0.0, step: 1 };
        let mut slots = RankSlots::of_tile(own_points, margin_points, samples, previous, count);
        let ranks = slots.open(count);
        slots.assign(ranks, candidates);
        assert_eq!(slots.order, expected, "seed {seed}");
    }
}

#[test]
fn swaps_add_up_to_their_fraction_over_the_steps() {
    for seed in 0..CASES {
        let rng = CounterRng::new(seed);
        let swaps = f64::from(rng.uniform(0)).powi(3);
        let rank_count = below(rng, "ranks", 200);
        let mut total = 0;
        for step in 1..40 {
            let previous = PreviousRanks { rows: Vec::new(), swaps, step };
            total += RankSlots::new(&[], 0, Some(&previous)).allowed_swaps(rank_count);
            let unused = swaps * (rank_count * step) as f64 - total as f64;
            assert!((-1e-9..1.0).contains(&unused), "seed {seed}, step {step}: {unused}");
        }
        assert_eq!(RankSlots::new(&[], 0, None).allowed_swaps(rank_count), 0);
    }
}
