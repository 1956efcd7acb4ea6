"""`bluerank generate`."""

import numpy as np
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial import cKDTree
from support.readers import step_counts, step_times, to_numpy


def generate(bluerank, kind, points, steps=1, seed=0, env=None):
    """Generates a set, and returns a table for each step."""
    flags = ["--points", points, "--steps", steps, "--seed", seed]
    bluerank.run("generate", kind, "-o", "set.parquet", *flags, env=env)
    table = pq.read_table(bluerank.folder / "set.parquet")
    if steps == 1:
        return [table]
    return [table.filter(pc.equal(table["time"], time)) for time in table["time"].unique()]


@pytest.mark.parametrize("kind", ["sinc", "abc", "vortex-street", "halos"])
def test_the_seed_alone_decides_the_points(bluerank, kind):
    first = generate(bluerank, kind, 500, 2)
    assert first == generate(bluerank, kind, 500, 2, env={"RAYON_NUM_THREADS": "5"})
    assert first != generate(bluerank, kind, 500, 2, seed=1)
    assert step_counts(bluerank.rank("set", "set.parquet")) == [500, 500]


def test_sinc(bluerank):
    (table,) = generate(bluerank, "sinc", 5000)
    points = to_numpy(table, "position")
    np.testing.assert_allclose([points.min(0), points.max(0)], [[-5, -5], [5, 5]], atol=0.05)
    np.testing.assert_allclose(to_numpy(table, "value"), np.sinc(np.hypot(*points.T)), atol=1e-6)


def test_abc_particles_follow_the_flow(bluerank):
    def flow(_, position):
        x, y, z = position.reshape(3, -1)
        a, b = np.sqrt(3), np.sqrt(2)
        return np.r_[
            a * np.sin(z) + np.cos(y), b * np.sin(x) + a * np.cos(z), np.sin(y) + b * np.cos(x)
        ]

    first, second = generate(bluerank, "abc", 200, 2)
    start, end = to_numpy(first, "position").T.ravel(), to_numpy(second, "position").T.ravel()
    np.testing.assert_allclose(to_numpy(first, "velocity").T.ravel(), flow(0, start), atol=1e-5)
    exact = solve_ivp(flow, (0, 0.2), start, rtol=1e-8).y[:, -1]
    assert np.abs((end - exact + np.pi) % (2 * np.pi) - np.pi).max() < 1e-3
    assert end.min() >= 0 and end.max() <= np.float32(2 * np.pi)
    assert first["id"] == second["id"]
    assert step_times(bluerank.rank("set", "set.parquet")) == [0, 0.2]


def test_particles_enter_and_leave_the_vortex_street(bluerank):
    steps = generate(bluerank, "vortex-street", 20_000, 6)
    ids = [set(step["id"].to_pylist()) for step in steps]
    for index in range(1, 6):
        entered = ids[index] - ids[index - 1]
        assert 0.03 < len(entered) / 20_000 < 0.05
        assert min(entered) > max(ids[index - 1])
    points = to_numpy(steps[-1], "position")
    velocity = to_numpy(steps[-1], "velocity")
    vorticity = to_numpy(steps[-1], "vorticity")
    for row in (vorticity.argmin(), vorticity.argmax()):
        near = cKDTree(points).query(points[row], 20)[1]
        x, y = (points[near] - points[row]).T.astype("f8")
        # The curl of a cubic that is fitted to the velocities nearby.
        terms = np.c_[x, y, x**0, x * x, x * y, y * y, x**3, x * x * y, x * y * y, y**3]
        slopes = np.linalg.lstsq(terms, velocity[near])[0]
        assert slopes[0, 1] - slopes[1, 0] == pytest.approx(vorticity[row], rel=0.05)


def test_halos_are_clustered(bluerank):
    points = to_numpy(generate(bluerank, "halos", 20_000)[0], "position")
    gaps = cKDTree(points).query(points, 2)[0][:, 1]
    assert np.quantile(gaps, 0.9) > 20 * np.quantile(gaps, 0.2)


def test_a_wrong_call_writes_nothing(bluerank):
    assert ".parquet" in bluerank.fail("generate", "sinc", "-o", "a.xlsx", code=2)
    bluerank.fail("generate", "sinc", "-o", "a.csv", "--points", 0, code=2)
    assert not list(bluerank.folder.iterdir())
