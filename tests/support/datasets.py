"""Point sets, fields and small datasets that the tests make."""

import numpy as np
import pyarrow as pa
import pyarrow.csv


def uniform(count, dims=3, seed=0):
    return np.random.default_rng(seed).random((count, dims))


def clumps(count, seed=0):
    """Twenty clumps whose sizes span a factor of 300."""
    rng = np.random.default_rng(seed)
    host = rng.integers(20, size=count)
    size = np.geomspace(3e-4, 0.1, 20)[host, None]
    return rng.random((20, 3))[host] + size * rng.normal(size=(count, 3))


def cloud(bluerank, name, count, *words, seed=0, **fields):
    """Ranks random points in the unit cube, with a field `v`, and returns the source's file."""
    rng = np.random.default_rng(seed)
    points = rng.random((count, 3), dtype=np.float32)
    path = bluerank.write(name, points, v=rng.random(count, dtype=np.float32), **fields)
    bluerank.rank(name, path, "--backend=cpu", "--method=random", *words)
    return path


def heavy(count, width=250):
    """A field of 1 kB a row that does not compress, which makes a large step of few points."""
    numbers = np.random.default_rng(1).integers(0, 1 << 32, count * width, dtype=np.uint32)
    return pa.FixedSizeListArray.from_arrays(pa.array(numbers), width)


STORED_POINTS = 70_000

QUICK = ("--backend=cpu", "--method=random")


def write_random_points(bluerank, count, **fields):
    return bluerank.write(f"t{count}", np.random.default_rng(count).random((count, 3)), **fields)
