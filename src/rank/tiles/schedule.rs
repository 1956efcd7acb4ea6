//! The levels of a tiled ranking, and each tile's share of them. Levels are numbered as in
//! [`LevelPlan`].

use serde::{Deserialize, Serialize};

use super::layout::TileLayout;
use crate::model::ImportanceEntry;
use crate::rank::importance::ImportanceScales;
use crate::rank::progressive::LevelPlan;

/// The squared width of a tile's margin, in squared radii. The margin is two radii wide.
pub(super) const MARGIN_RADII_SQUARED: f32 = 4.0;

/// What all tiles of a step agree on.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TileSchedule {
    pub layout: TileLayout,
    pub seed: u64,
    /// How many points the step has.
    pub len: usize,
    /// How many of the points are kept.
    pub count: usize,
    /// `max_error` may not cut the step to fewer points than this.
    pub min_count: usize,
    /// `None` for a uniform importance, and until all tiles know their importance.
    pub scales: Option<ImportanceScales>,
    /// How many components of fields are balanced.
    pub balanced_components: usize,
    /// `None` unless trajectories have previous ranks.
    pub swap_round: Option<SwapRound>,
}

/// The fields of [`crate::rank::PreviousRanks`] that all tiles share.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct SwapRound {
    pub swaps: f64,
    pub step: usize,
}

/// A tile's counts before a level.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct TileStats {
    /// How many points the tile has.
    pub(super) len: usize,
    /// How many of them are samples already, or trajectories that return to ranks of this level.
    #[serde(rename = "held")]
    pub(super) ranked: usize,
    /// The sum of the points' probabilities of being samples at the level's end.
    #[serde(rename = "due")]
    pub(super) expected_samples: f64,
    /// The largest squared radius among the points that the tile shows to its neighbours.
    #[serde(rename = "reach")]
    pub(super) max_radius_squared: f32,
}

impl TileSchedule {
    /// The last level that is ranked for the whole step. Its pool is no larger than a tile.
    pub fn coarse_level(&self) -> u32 {
        self.layout.tiles().next_power_of_two().ilog2() + 2
    }

    /// The levels after the coarse level, as far as the kept points need them.
    pub fn fine_levels(&self) -> impl Iterator<Item = u32> {
        (1..self.coarse_level())
            .rev()
            .take_while(|&level| self.plan().ranks(level).start < self.count)
    }

    /// The levels, which rank the points of positive importance.
    pub(super) fn plan(&self) -> LevelPlan<'_> {
        let len = self.scales.as_ref().map_or(self.len, ImportanceScales::positive_count);
        LevelPlan::tiled(len, self.coarse_level(), self.scales.as_ref())
            .balancing(self.balanced_components > 0)
    }

    /// How many samples there are at a level's end.
    pub fn end(&self, level: u32) -> usize {
        self.plan().end(level)
    }

    pub fn importance_scale(&self) -> Vec<ImportanceEntry> {
        self.scales.as_ref().map(ImportanceScales::table).unwrap_or_default()
    }

    /// How many new samples each tile adds. The vacant ranks go to the tiles that have fewer
    /// samples than expected, in proportion to their deficits, and no tile gets more than it has
    /// free points.
    pub fn quotas(&self, level: u32, tiles: &[TileStats]) -> Vec<usize> {
        let deficit = |tile: &TileStats| (tile.expected_samples - tile.ranked as f64).max(0.0);
        let mut vacant = self.end(level).saturating_sub(tiles.iter().map(|tile| tile.ranked).sum());
        let mut remaining_deficit: f64 = tiles.iter().map(deficit).sum();
        let mut free_in_later_tiles: usize = tiles.iter().map(|tile| tile.len - tile.ranked).sum();
        let mut quotas = Vec::with_capacity(tiles.len());
        for tile in tiles {
            let free = tile.len - tile.ranked;
            free_in_later_tiles -= free;
            let proportional = (vacant as f64 * deficit(tile) / remaining_deficit).round() as usize;
            // The tile has to take the ranks that the later tiles have no points for.
            let minimum = vacant.saturating_sub(free_in_later_tiles);
            let quota = proportional.max(minimum).min(free).min(vacant);
            vacant -= quota;
            remaining_deficit -= deficit(tile);
            quotas.push(quota);
        }
        quotas
    }

    /// The tiles that may have points in this tile's margin.
    pub fn neighbours(&self, tile: usize, stats: &[TileStats]) -> Vec<usize> {
        let is_near = |&other: &usize| {
            self.layout.tile_box(tile).squared_distance(self.layout.tile_box(other))
                < MARGIN_RADII_SQUARED * stats[other].max_radius_squared
        };
        (0..stats.len()).filter(|&other| other != tile).filter(is_near).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rank::rng::CounterRng;

    const CASES: u64 = 2000;

    fn schedule(tiles: &[TileStats]) -> TileSchedule {
        let len = tiles.iter().map(|tile| tile.len).sum();
        TileSchedule {
            layout: TileLayout::new(&[], tiles.len()),
            seed: 0,
            len,
            count: len,
            min_count: 0,
            scales: None,
            balanced_components: 0,
            swap_round: None,
        }
    }

    /// Up to 12 tiles, some of them empty, each of which expects its share of a level's samples and
    /// has up to `max_ranked` of its points ranked.
    fn random_tiles(rng: CounterRng, level: u32, max_ranked: f32) -> Vec<TileStats> {
        let tile = |number: usize| {
            let rng = rng.numbered_stream(number);
            let len = (rng.bits(0) as usize % 1200).saturating_sub(200);
            let ranked = (len as f32 * max_ranked * rng.uniform(1)).round() as usize;
            TileStats {
                len,
                ranked,
                expected_samples: len as f64 / f64::from(1 << level),
                max_radius_squared: 0.0,
            }
        };
        (0..1 + rng.named_stream("tiles").bits(0) as usize % 12).map(tile).collect()
    }

    #[test]
    fn quotas_fill_exactly_the_vacant_ranks_with_free_points_whatever_the_tiles_expect() {
        for seed in 0..CASES {
            let rng = CounterRng::new(seed);
            let level = 1 + seed as u32 % 3;
            let mut tiles = random_tiles(rng, level, rng.named_stream("ranked").uniform(0));
            for (number, tile) in tiles.iter_mut().enumerate() {
                tile.expected_samples *=
                    [0.0, 0.5, 1.0, 20.0][rng.named_stream("expected").bits(number) as usize % 4];
            }
            let schedule = schedule(&tiles);
            let quotas = schedule.quotas(level, &tiles);
            let ranked: usize = tiles.iter().map(|tile| tile.ranked).sum();
            let end = schedule.len.div_ceil(1 << level);
            assert_eq!(quotas.len(), tiles.len(), "seed {seed}");
            assert_eq!(quotas.iter().sum::<usize>(), end.saturating_sub(ranked), "seed {seed}");
            for (tile, quota) in tiles.iter().zip(quotas) {
                assert!(tile.ranked + quota <= tile.len, "seed {seed}");
            }
        }
    }

    #[test]
    fn quotas_are_in_proportion_to_the_deficits() {
        for seed in 0..CASES {
            let level = 1 + seed as u32 % 3;
            // About a fifth of the tiles have more samples than they expect.
            let tiles = random_tiles(CounterRng::new(seed), level, 1.25 / (1 << level) as f32);
            let quotas = schedule(&tiles).quotas(level, &tiles);
            let deficits = Vec::from_iter(
                tiles.iter().map(|tile| (tile.expected_samples - tile.ranked as f64).max(0.0)),
            );
            let per_deficit = quotas.iter().sum::<usize>() as f64 / deficits.iter().sum::<f64>();
            // A quota is rounded by up to a half, and takes on part of the earlier quotas'
            // rounding.
            for (number, (deficit, quota)) in deficits.into_iter().zip(quotas).enumerate() {
                if deficit == 0.0 {
                    assert_eq!(quota, 0, "seed {seed}, tile {number}");
                } else {
                    let miss = (quota as f64 - deficit * per_deficit).abs();
                    assert!(
                        miss <= 0.5 * (number + 1) as f64 + 1e-9,
                        "seed {seed}, tile {number}: {miss}"
                    );
                }
            }
        }
    }
}
