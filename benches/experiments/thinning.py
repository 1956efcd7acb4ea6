"""The usual ways to thin a scan, which are the peers of a ranking."""

from collections.abc import Callable

import fpsample
import numpy as np
from scipy.spatial import cKDTree
from workspace import Array

from .measure import Sample


def farthest_points(points: Array, count: int) -> Array:
    centred = (points - points.mean(axis=0)).astype("f4")
    return np.asarray(fpsample.bucket_fps_kdtree_sampling(centred, count, start_idx=0), int)


def voxel_grid(points: Array, count: int) -> Array:
    """The point nearest to the centroid of each occupied cube, for about `count` such cubes."""
    offsets = points - points.min(axis=0)

    def cubes(points: Array, side: float) -> Array:
        x, y, z = (points / side).astype(np.int64).T
        return np.asarray(x << 42 | y << 21 | z)

    large = float(offsets.max())
    small = large / 2**20
    for _ in range(30):
        side = (small * large) ** 0.5
        occupied = len(np.unique(cubes(offsets, side)))
        if abs(occupied / count - 1) < 0.01:
            break
        small, large = (side, large) if occupied > count else (small, side)
    _, cube, sizes = np.unique(cubes(offsets, side), return_inverse=True, return_counts=True)
    centroids = np.stack([np.bincount(cube, axis) / sizes for axis in offsets.T], axis=1)
    by_cube = np.lexsort((np.linalg.norm(offsets - centroids[cube], axis=1), cube))
    return np.asarray(by_cube[sizes.cumsum() - sizes])


PEERS: dict[str, Callable[[Array, int], Array]] = {
    "farthest-point sampling": farthest_points,
    "voxel grid": voxel_grid,
}


def nearest_samples(points: Array, rows: Array) -> tuple[Array, Array]:
    """Each point's distance to the nearest of these rows, and that row's place among them."""
    gaps, nearest = cKDTree(points[rows]).query(points, workers=-1)
    return gaps, nearest


def peer_samples(points: Array, count: int) -> dict[str, Sample]:
    """The peers give no weights, so each sample stands for the points that are nearest to it."""
    samples = {}
    for name, thin in PEERS.items():
        rows = thin(points, count)
        nearest = nearest_samples(points, rows)[1]
        samples[name] = Sample(rows, np.bincount(nearest, minlength=len(rows)))
    return samples
