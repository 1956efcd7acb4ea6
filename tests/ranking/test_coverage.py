"""`--importance coverage`: even over the space that the points occupy."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.datasets import clumped_points, uniform_points

ENGINES = ["--backend=cpu", "--backend=gpu", "--tiles=5"]


def scanned_points(count):
    """Ground whose density falls with the distance from a scanner, a wire, and stray returns."""
    rng = np.random.default_rng(0)
    distance, angle = 100 ** rng.random(count), rng.uniform(0, 2 * np.pi, count)
    points = np.c_[distance * np.cos(angle), distance * np.sin(angle), np.zeros(count)]
    points[:500] = [0, 0, 30] + rng.uniform(-80, 80, (500, 1)) * [1, 0.5, 0]
    points[500:530] = rng.uniform([-80, -80, 20], [80, 80, 60], (30, 3))
    return points


def farthest_point_gap(points, count):
    gaps = np.full(len(points), np.inf)
    for _ in range(count):
        offsets = points - points[gaps.argmax()]
        gaps = np.minimum(gaps, np.einsum("ij,ij->i", offsets, offsets))
    return np.sqrt(gaps)


def rank_for_coverage(bluerank, points, *flags):
    source = bluerank.write_points("set", points)
    bluerank.rank("set", source, "--importance=coverage", "--replace", *flags)
    return bluerank.order("set")


@pytest.fixture(scope="module")
def scan():
    points = scanned_points(40_000)
    return points, farthest_point_gap(points, 1000)


@pytest.mark.parametrize("flags", ENGINES)
def test_gaps_are_near_those_of_farthest_point_sampling(bluerank, scan, flags):
    points, best = scan
    gaps = cKDTree(points[rank_for_coverage(bluerank, points, "--count=1000", flags)]).query(points)
    assert gaps[0].max() < 2.2 * best.max()
    assert np.quantile(gaps[0], 0.99) < 1.3 * np.quantile(best, 0.99)


@pytest.mark.parametrize("flags", ENGINES)
def test_the_weights_give_each_region_its_points_back(bluerank, flags):
    points = scanned_points(60_000)
    ring = np.searchsorted([6, 15, 40], np.linalg.norm(points[:, :2], axis=1))
    sums = []
    # The inner ring has about a hundred samples, so its sum needs several seeds.
    for seed in range(6):
        rank_for_coverage(bluerank, points, "--count=10000", "--seed", seed, flags)
        table = bluerank.export("set", "--fields=_weight")
        sums.append(np.bincount(ring[table["_index"]], table["_weight"]))
    assert np.mean(sums, axis=0) == pytest.approx(np.bincount(ring), rel=0.06)


def test_tiles_agree_with_the_whole_step_on_each_point(bluerank):
    # More points than patches, and tiles that hold only a line, a plane or a volume.
    points = uniform_points(240_000) * np.repeat([[1, 0, 0], [1, 1, 0], [1, 1, 1]], 80_000, axis=0)
    points[:, 0] += np.repeat([0, 1, 2], 80_000)

    def importance(*flags):
        rank_for_coverage(bluerank, points, *flags)
        return bluerank.export("set").sort_by("_index")["_importance"].to_numpy()

    ratios = (importance("--tiles=12") / importance("--method=random")).reshape(3, -1)
    assert np.median(ratios, axis=1) == pytest.approx(1, abs=0.1)
    assert np.mean((ratios > 0.7) & (ratios < 1.4)) > 0.95


@pytest.mark.parametrize("axes", [[[1, 2, 3]], [[1, 0, 1], [0, 1, 1]], np.eye(3)])
@pytest.mark.parametrize("flags", ["--backend=cpu", "--tiles=3"])
def test_a_line_a_plane_and_a_volume_are_covered_evenly(bluerank, axes, flags):
    along = uniform_points(50_000, len(axes))
    along[:, 0] = along[:, 0] / 2 + 0.5 * (np.arange(50_000) % 10 == 0)
    order = rank_for_coverage(bluerank, along @ axes, "--count=1000", flags)
    # That half has nine tenths of the points.
    assert np.mean(along[order, 0] < 0.5) == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize("flags", ["--backend=cpu", "--tiles=3"])
def test_copies_of_a_point_count_as_one(bluerank, flags):
    places = uniform_points(5000, 2)
    copies = np.where(places[:, 0] < 0.5, 10, 1)
    copies[0] = 20_000
    points = np.repeat(places, copies, axis=0)
    sample = points[rank_for_coverage(bluerank, points, "--count=500", flags)]
    assert np.mean(sample[:, 0] < 0.5) == pytest.approx(0.5, abs=0.05)
    assert len(np.unique(sample, axis=0)) > 490


@pytest.mark.parametrize("distance", [1e3, 1e12, 1e300])
@pytest.mark.parametrize("flags", ["--backend=cpu", "--tiles=3"])
def test_far_outliers_are_picked_and_take_few_samples(bluerank, distance, flags):
    points = uniform_points(20_000)
    points[0] = distance
    points[1:2001] = points[1:2001] / 100 + [0, -50, 0]
    order = rank_for_coverage(bluerank, points, "--count=1000", flags)
    assert 0 in order
    assert 1 <= np.sum((order > 0) & (order <= 2000)) <= 10


@pytest.mark.parametrize("count", [1, 2, 3, 17, 300])
@pytest.mark.parametrize("spread", [0, 1])
def test_tiny_sets_and_sets_in_one_place(bluerank, count, spread):
    order = rank_for_coverage(bluerank, spread * uniform_points(count))
    assert sorted(order) == list(range(count))
    assert bluerank.export("set", "--fields=_weight")["_weight"].to_numpy() == pytest.approx(1)


@pytest.mark.quick
@pytest.mark.parametrize("flags", ["--backend=cpu", "--tiles=3"])
def test_a_seed_gives_one_order_and_a_count_its_start(bluerank, flags):
    points = clumped_points(40_000)
    order = rank_for_coverage(bluerank, points, "--threads=1", flags)
    assert np.array_equal(rank_for_coverage(bluerank, points, "--threads=3", flags), order)
    assert np.array_equal(rank_for_coverage(bluerank, points, "--count=777", flags), order[:777])
