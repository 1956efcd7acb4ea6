"""Fixtures that the server's tests share."""

import numpy as np
import pyarrow as pa
import pytest
from support.binary import Bluerank
from support.datasets import STORED_POINTS, incompressible_field, rank_random_cloud
from support.server import Server


@pytest.fixture(scope="session")
def bluerank_with_data(tmp_path_factory):
    """A store with the datasets `zstd` and `none`, named for their compression, and `large`."""
    bluerank = Bluerank(tmp_path_factory.mktemp("server"))
    text = pa.array([None if row % 7 == 0 else f"p{row}" for row in range(STORED_POINTS)])
    for name in ("zstd", "none"):
        rank_random_cloud(bluerank, name, STORED_POINTS, "--compression", name, **{"a,b": text})
    rank_random_cloud(bluerank, "large", 30_000, heavy=incompressible_field(30_000))
    return bluerank


@pytest.fixture(scope="module")
def server(bluerank_with_data):
    with Server(bluerank_with_data) as running:
        yield running


@pytest.fixture
def series(bluerank):
    """A folder with a file for each step of some moving particles."""
    (bluerank.folder / "run").mkdir()
    rng = np.random.default_rng(0)
    points = rng.random((3000, 2))
    for step in range(4):
        points = points + rng.normal(0, 0.02, points.shape)
        bluerank.write_points(
            f"run/step_{step + 8}", points, id=np.arange(3000), v=points[:, 0] ** 2
        )
    return bluerank.folder / "run"
