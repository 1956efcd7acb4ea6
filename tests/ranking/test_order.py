"""The order that `rank` gives, with each method and on both back ends."""

import numpy as np
import pytest
from support.arrow import to_matrix
from support.datasets import clumped_points, uniform_points
from support.quality import METHODS, error_ratios

BACKENDS = ["cpu", "gpu"]

AWKWARD_COUNT = 4000
AWKWARD_SETS = {
    "none": np.zeros((0, 3)),
    "one": np.ones((1, 3)),
    "two": np.array([[0.0, -0.0], [1.0, 2.0]], "f4"),
    "identical": np.full((AWKWARD_COUNT, 3), 0.1),
    "repeated": np.tile(uniform_points(AWKWARD_COUNT // 40), (40, 1)),
    "line": uniform_points(AWKWARD_COUNT, 1) * [1, 2, -1],
    "plane": uniform_points(AWKWARD_COUNT) * [1, 0, 1],
    "lattice": np.indices((16, 16, 16), "f4").reshape(3, -1).T,
    "outlier": np.vstack([uniform_points(AWKWARD_COUNT), [[1e30, 0, 0]]]).astype("f4"),
    "survey": np.round(uniform_points(AWKWARD_COUNT), 3) + np.array([5.4e6, 6.1e5, 300]),
    "extreme": np.vstack([uniform_points(AWKWARD_COUNT) * 1e-300, [[1.7e308] * 3, [-1.7e308] * 3]]),
    "pile": np.vstack([np.zeros((AWKWARD_COUNT, 2)), uniform_points(AWKWARD_COUNT, 2)]),
}


@pytest.mark.parametrize("shape", AWKWARD_SETS)
@pytest.mark.parametrize(
    "flags",
    [
        "--backend=gpu",
        "--importance=entropy",
        "--tiles=3",
        "--balance=v",
        *(f"--method={method}" for method in METHODS),
    ],
)
def test_awkward_sets_come_back_whole_and_bit_for_bit(bluerank, shape, flags):
    points = AWKWARD_SETS[shape]
    source = bluerank.write_points("set", points, v=np.arange(len(points)) % 3)
    bluerank.rank("set", source, flags)
    table = bluerank.export("set")
    order = table["_index"].to_numpy()
    assert sorted(order) == list(range(len(points)))
    assert to_matrix(table["position"]).tobytes() == points[order].tobytes()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shape", ["plane", "clumps", "survey"])
def test_every_prefix_is_far_more_even_than_a_random_subset(bluerank, backend, shape):
    points = {
        "plane": uniform_points(40_000, 2).astype("f4"),
        "clumps": clumped_points(40_000),
        "survey": uniform_points(40_000) * 0.1 + [5.4e6, 6.1e5, 300],
    }[shape]
    description = bluerank.rank("set", bluerank.write_points("set", points), "--backend", backend)
    assert description["backend"] == backend
    order = bluerank.order("set")
    for count, limit in [(700, 0.42), (3000, 0.42), (16_000, 0.48), (30_000, 0.8)]:
        assert error_ratios(points, order[:count])[1] < limit, count


@pytest.mark.parametrize("flags", ["--backend=cpu", "--backend=gpu", "--tiles=4"])
@pytest.mark.parametrize(("clumps", "count"), [(60, 300), (2000, 6000)])
def test_a_short_prefix_gives_clumps_their_due(bluerank, flags, clumps, count):
    rng = np.random.default_rng(clumps)
    points = rng.random((60_000, 3))
    # Half of the points lie in clumps, each of which is due fewer than three samples.
    centres = rng.random((clumps, 3))[rng.integers(clumps, size=30_000)]
    points[:30_000] = centres + 0.02 * clumps ** (-1 / 3) * rng.normal(size=(30_000, 3))
    source = bluerank.write_points("set", points)
    bluerank.rank("set", source, "--count", count, flags)
    assert np.mean(bluerank.order("set") < 30_000) == pytest.approx(0.5, abs=0.025)


@pytest.mark.quick
def test_repeated_positions_get_their_share_of_a_prefix(bluerank):
    points = np.vstack([np.zeros((20_000, 2)), np.tile(uniform_points(500, 2), (40, 1))])
    bluerank.rank("set", bluerank.write_points("set", points))
    order = bluerank.order("set")
    for count in [625, 5000, 20_000]:
        assert np.mean(order[:count] < 20_000) == pytest.approx(0.5, abs=0.04)
    per_position = np.bincount(order[:10_000][order[:10_000] >= 20_000] % 500)
    assert per_position.std() < 0.6


@pytest.mark.parametrize(
    "flags", [[], ["--importance=field:w"], ["--method=stratified"], ["--tiles=5"], ["--balance=w"]]
)
def test_a_seed_gives_one_order_whatever_the_threads_and_the_count(bluerank, flags):
    source = bluerank.write_points(
        "set", clumped_points(150_000), w=uniform_points(150_000, 1, 5)[:, 0] ** 4
    )

    def order(*args):
        bluerank.rank("set", source, "--replace", *flags, *args)
        return bluerank.order("set")

    full = order("--threads", 1)
    assert np.array_equal(order("--threads", 5), full)
    for count in [1, 1000, 50_001, 100_000]:
        assert np.array_equal(order("--count", count), full[:count])
    assert np.array_equal(order("--fraction", 0.01), full[:1500])
    assert np.mean(order("--seed", 1, "--count", 1000) == full[:1000]) < 0.05


@pytest.mark.quick
def test_the_methods_are_as_even_as_the_paper_says(bluerank):
    points = uniform_points(50_000, 2)
    source = bluerank.write_points("set", points)
    errors = {}
    for method, backend in [*((method, "cpu") for method in METHODS), ("classic", "gpu")]:
        flags = ["--method", method, "--backend", backend, "--count", 4096, "--replace"]
        assert bluerank.rank("set", source, *flags)["settings"]["method"] == method
        errors[method, backend] = error_ratios(points, bluerank.order("set"))[1]
    assert errors["progressive", "cpu"] < 0.3
    assert max(errors["classic", backend] for backend in BACKENDS) < 0.3
    assert 0.3 < errors["stratified", "cpu"] < 0.65
    assert 0.8 < errors["random", "cpu"] < 1.2


def test_the_classic_exchange_spreads_the_first_samples(bluerank):
    points = uniform_points(50_000, 2)
    bluerank.rank("set", bluerank.write_points("set", points), "--method=classic", "--count=5000")
    first = points[bluerank.order("set")[:500]]
    gaps = np.linalg.norm(first[:, None] - first, axis=2) + np.eye(500)
    # Of 500 random points, some 40 pairs are closer than this.
    assert gaps.min() > 0.01


def test_the_classic_method_refuses_work_without_end(bluerank):
    source = bluerank.write_points("set", uniform_points(1_000_000, 2).astype("f4"))
    assert "pairs" in bluerank.fail("rank", source, "--method=classic", "--count=5", code=2)
