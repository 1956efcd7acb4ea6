"""Measures of a sample's quality, computed independently of bluerank."""

import numpy as np
from scipy.spatial import cKDTree

METHODS = ["progressive", "classic", "stratified", "random"]


def cubic_spline(q):
    """The cubic spline kernel, at distances `q` in units of its radius."""
    return 2 * np.clip(1 - q, 0, None) ** 3 - 8 * np.clip(0.5 - q, 0, None) ** 3


def error_ratios(points, sample, values=None):
    """A sample's value error and density error, as ratios to those of random subsets.

    Both are taken in balls around random points, each sized to hold 32 samples on average.
    """
    rng = np.random.default_rng(1)
    values = points[:, 0] if values is None else values
    centres = points[rng.choice(len(points), 400)]
    distances, members = cKDTree(points).query(centres, 32 * len(points) // len(sample))
    by_value = np.argsort(values[members], axis=1)
    weights = np.take_along_axis(cubic_spline(distances / distances[:, -1:]), by_value, axis=1)
    members = np.take_along_axis(members, by_value, axis=1)
    source_mass = weights.cumsum(axis=1)

    def errors(rows):
        sample_mass = (weights * np.isin(members, rows)).cumsum(axis=1)
        sample_cdf = sample_mass / np.maximum(sample_mass[:, -1:], 1e-12)
        cdf_gaps = np.abs(sample_cdf - source_mass / source_mass[:, -1:])
        density_error = sample_mass[:, -1] / source_mass[:, -1] * len(points) / len(rows) - 1
        wasserstein = (cdf_gaps[:, :-1] * np.diff(values[members])).sum(axis=1)
        return wasserstein.mean(), density_error.std()

    random_errors = [errors(rng.choice(len(points), len(sample), replace=False)) for _ in range(6)]
    return np.array(errors(sample)) / np.mean(random_errors, axis=0)


def tile_numbers(points, tiles):
    """Each point's tile, by the median cuts that the manual describes.

    It holds for up to 2^18 points, and a number of tiles that is a power of two.
    """
    if tiles == 1:
        return np.zeros(len(points), int)
    low, high = np.quantile(points, [0.1, 0.9], axis=0)
    values = points[:, np.argmax(high - low)]
    above = values >= np.sort(values)[len(values) // 2]
    numbers = np.zeros(len(points), int)
    numbers[~above] = tile_numbers(points[~above], tiles // 2)
    numbers[above] = tile_numbers(points[above], tiles // 2) + tiles // 2
    return numbers


def spacing_across_cuts(points, sample, tile):
    """The mean distance, in local spacings, of samples whose nearest one is in another tile."""
    gaps, nearest = cKDTree(points[sample]).query(points[sample], 2)
    crossing = sample[tile[sample] != tile[sample[nearest[:, 1]]]]
    spacings = cKDTree(points).query(points[crossing], [8 * len(points) // len(sample)])[0][:, 0]
    return np.mean(gaps[np.isin(sample, crossing), 1] / spacings)
