"""Two blue-noise samplers that bluerank does not offer, for points that fill a rectangle."""

import numpy as np
from scipy.spatial import cKDTree
from workspace import Array

# The fraction of the plane that discs cover when they are placed at random until none fits.
JAMMING_COVERAGE = 0.547


def poisson_disk(points: Array, count: int) -> Array:
    """Takes points in a random order, but none within a radius of an earlier one."""
    tree = cKDTree(points, balanced_tree=False)
    area = np.prod(np.ptp(points, axis=0))
    radius = 2 * np.sqrt(JAMMING_COVERAGE * area / (np.pi * count))
    order = np.random.default_rng(0).permutation(len(points)).tolist()
    while True:
        is_free = np.ones(len(points), bool)
        rows = []
        for row in order:
            if is_free[row]:
                rows.append(row)
                is_free[tree.query_ball_point(points[row], radius)] = False
        if len(rows) >= count:
            return np.array(rows[:count])
        radius *= 0.99 * (len(rows) / count) ** 0.6


def capacity_constrained(points: Array, count: int, rounds: int = 40) -> Array:
    """The points nearest to the centroids of power cells that hold equally many points."""
    rng = np.random.default_rng(0)
    subset = points[rng.permutation(len(points))[: 32 * count]].astype(float)
    sites = subset[:count].copy()
    weights = np.zeros(count)
    cell_area = np.prod(np.ptp(points, axis=0)) / count
    subset_in_3d = np.c_[subset, np.zeros(len(subset))]
    for _ in range(rounds):
        # The nearest site by power distance is the nearest of the sites lifted by their weights.
        lifted = cKDTree(np.c_[sites, np.sqrt(weights.max() - weights)])
        cell = lifted.query(subset_in_3d, workers=-1)[1]
        sizes = np.bincount(cell, minlength=count)
        sums = np.stack([np.bincount(cell, axis, count) for axis in subset.T], axis=1)
        sites = np.where(sizes[:, None] > 0, sums / np.maximum(sizes, 1)[:, None], sites)
        weights += 0.3 * cell_area * (1 - sizes / sizes.mean())
    return np.unique(cKDTree(points, balanced_tree=False).query(sites)[1])
