"""Fixtures that the server's tests share."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pytest
from support.binary import Bluerank
from support.datasets import STORED_POINTS, cloud, heavy
from support.server import Server


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    bluerank = Bluerank(tmp_path_factory.mktemp("server"))
    text = pa.array([None if row % 7 == 0 else f"p{row}" for row in range(STORED_POINTS)])
    for name in ("zstd", "none"):
        cloud(bluerank, name, STORED_POINTS, "--compression", name, **{"a,b": text})
    cloud(bluerank, "large", 30_000, heavy=heavy(30_000))
    return bluerank


@pytest.fixture(scope="module")
def server(stored):
    with Server(stored) as running:
        yield running


@pytest.fixture
def series(bluerank):
    """A folder with a file for each step of some moving particles."""
    (bluerank.folder / "run").mkdir()
    rng = np.random.default_rng(0)
    points = rng.random((3000, 2))
    for step in range(4):
        points = points + rng.normal(0, 0.02, points.shape)
        bluerank.write(f"run/step_{step + 8}", points, id=np.arange(3000), v=points[:, 0] ** 2)
    return bluerank.folder / "run"
