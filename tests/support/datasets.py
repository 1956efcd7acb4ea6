"""Point sets, fields and small datasets that the tests make."""

import numpy as np
import pyarrow as pa

# The size of the datasets `zstd` and `none` of the server's tests.
STORED_POINTS = 70_000

# For tests in which the order does not matter.
FAST_RANKING = ("--backend=cpu", "--method=random")


def uniform_points(count, dims=3, seed=0):
    return np.random.default_rng(seed).random((count, dims))


def clumped_points(count, seed=0):
    """Twenty clumps whose sizes span a factor of 300."""
    rng = np.random.default_rng(seed)
    clump = rng.integers(20, size=count)
    size = np.geomspace(3e-4, 0.1, 20)[clump, None]
    return rng.random((20, 3))[clump] + size * rng.normal(size=(count, 3))


def rank_random_cloud(bluerank, name, count, *args, seed=0, **fields):
    """Ranks random points in the unit cube, with a field `v`, and returns the source's file."""
    rng = np.random.default_rng(seed)
    points = rng.random((count, 3), dtype=np.float32)
    path = bluerank.write_points(name, points, v=rng.random(count, dtype=np.float32), **fields)
    bluerank.rank(name, path, "--backend=cpu", "--method=random", *args)
    return path


def incompressible_field(count, width=250):
    """A field of 1 kB a row that does not compress, to make a large step of few points."""
    numbers = np.random.default_rng(1).integers(0, 1 << 32, count * width, dtype=np.uint32)
    return pa.FixedSizeListArray.from_arrays(pa.array(numbers), width)


def write_random_points(bluerank, count, **fields):
    """Writes `t{count}.parquet`, with points that depend only on the count."""
    return bluerank.write_points(f"t{count}", uniform_points(count, seed=count), **fields)
