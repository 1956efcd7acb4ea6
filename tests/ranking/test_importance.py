"""`--importance`: which points are in a prefix, and what each row weighs."""

import numpy as np
import pyarrow as pa
import pytest
from scipy.interpolate import griddata
from support.arrow import to_matrix
from support.datasets import uniform_points
from support.quality import METHODS


def rows_and_weights(bluerank, count):
    table = bluerank.export("set", "--count", count, "--fields", "_weight,_importance")
    return table["_index"].to_numpy(), table["_weight"].to_numpy()


def inclusion_probabilities(importance, count):
    """min(1, c * importance), with the c that makes them sum to the count."""
    low, high = 0, 1 / importance[importance > 0].min()
    for _ in range(100):
        middle = (low + high) / 2
        is_low = np.minimum(1, middle * importance).sum() < count
        low, high = (middle, high) if is_low else (low, middle)
    return np.minimum(1, high * importance)


@pytest.mark.parametrize("kind", ["smooth", "noisy"])
@pytest.mark.parametrize(
    "flags", ["--backend=cpu", "--backend=gpu", "--method=random", "--tiles=6"]
)
def test_prefixes_follow_the_importance_and_weigh_what_the_source_does(bluerank, kind, flags):
    points = uniform_points(100_000, 2)
    noise = np.random.default_rng(2).lognormal(size=len(points))
    importance = (100 ** points[:, 0] if kind == "smooth" else noise).astype("f4")
    source = bluerank.write_points("set", points, w=importance)
    bluerank.rank("set", source, "--importance=field:w", "--fraction=0.5", flags)
    table = bluerank.export("set")
    assert np.array_equal(table["_importance"], importance[table["_index"]])
    quartile = importance.argsort().argsort() * 4 // len(points)
    # In a random order, the shares of a small prefix vary by more than the tolerance.
    for count in [10_000, 50_000] if "random" in flags else [2000, 10_000, 50_000]:
        rows, weights = rows_and_weights(bluerank, count)
        probabilities = inclusion_probabilities(importance, count)
        assert weights == pytest.approx(1 / probabilities[rows], rel=0.01)
        assert weights.sum() == pytest.approx(len(points), rel=0.05 if "random" in flags else 0.03)
        expected = pytest.approx(np.bincount(quartile, probabilities), rel=0.15)
        assert np.bincount(quartile[rows]) == expected


@pytest.mark.parametrize("method", ["classic", "stratified"])
def test_the_other_methods_follow_it_too(bluerank, method):
    points = uniform_points(40_000, 2)
    source = bluerank.write_points("set", points, w=np.where(points[:, 0] < 0.5, 1, 3))
    bluerank.rank("set", source, "--importance=field:w", "--count=2000", "--method", method)
    # The left half has a quarter of the importance. The classic method is less exact, as its one
    # kernel radius cannot suit both halves.
    max_share = 0.35 if method == "classic" else 0.27
    assert 0.23 < np.mean(points[bluerank.order("set"), 0] < 0.5) < max_share


@pytest.mark.parametrize("importance", ["entropy", "entropy:front,flat"])
def test_entropy_reconstructs_a_front_far_better(bluerank, importance):
    def front(position):
        return np.tanh((position[:, 0] - np.sin(position[:, 1])) / 0.1)

    points = uniform_points(100_000, 2) * 10 - 5
    source = bluerank.write_points("set", points, front=front(points), flat=np.ones(len(points)))
    grid = np.mgrid[-4.5:4.5:300j, -4.5:4.5:300j].reshape(2, -1).T

    def snr(kind):
        bluerank.rank("set", source, "--fraction=0.01", "--importance", kind, "--replace")
        sample = to_matrix(bluerank.export("set")["position"])
        residual = griddata(sample, front(sample), grid) - front(grid)
        return 10 * np.log10(np.mean(front(grid) ** 2) / np.nanmean(residual**2))

    assert snr(importance) > snr("uniform") + 5


@pytest.mark.parametrize("flags", ["--tiles=3", *(f"--method={method}" for method in METHODS)])
def test_zeros_come_last_and_the_weights_still_add_up(bluerank, flags):
    points = uniform_points(10_000, 2)
    importance = np.where(np.arange(10_000) % 4 == 0, 1 + points[:, 0], 0)
    source = bluerank.write_points("set", points, w=importance)
    bluerank.rank("set", source, "--importance=field:w", flags)
    order = bluerank.order("set")
    assert importance[order[:2500]].all()
    assert sorted(order) == list(range(10_000))
    assert rows_and_weights(bluerank, 4000)[1].sum() == pytest.approx(10_000)
    assert np.mean(points[order[2500:4000], 0]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("value", [0.0, 3.0, 1e-200, 1e200])
@pytest.mark.parametrize("kind", ["field:w", "entropy:w"])
def test_a_constant_field_is_uniform(bluerank, value, kind):
    source = bluerank.write_points("set", uniform_points(2000), w=np.full(2000, value))
    bluerank.rank("set", source, "--importance", kind)
    assert rows_and_weights(bluerank, 100)[1] == pytest.approx(20, rel=1e-3)


@pytest.mark.quick
def test_a_few_points_may_outweigh_all_others(bluerank):
    importance = np.where(np.arange(5000) % 100 == 0, 1e15, 1e-15)
    source = bluerank.write_points("set", uniform_points(5000), w=importance)
    bluerank.rank("set", source, "--importance=field:w")
    rows, weights = rows_and_weights(bluerank, 400)
    assert np.sum(importance[rows] > 1) == 50
    assert weights.sum() == pytest.approx(5000, rel=0.01)


@pytest.mark.parametrize(
    ("values", "kind", "fragments"),
    [
        ([1.0, -2.0, 1.0], "field:w", ['"w"', "negative", "row 1"]),
        ([1.0, 1.0, None], "field:w", ['"w"', "missing", "row 2"]),
        ([np.nan, 1.0, 1.0], "field:w", ['"w"', "missing", "row 0"]),
        ([np.inf, 1.0, 1.0], "field:w", ['"w"', "infinite"]),
        (["a", "b", "c"], "field:w", ['"w"', "numbers"]),
        ([1, 2, 3], "field:mass", ['"mass"', "fields are: w"]),
        ([1, 2, 3], "entropy:w,mass", ['"mass"', "fields are: w"]),
    ],
)
def test_a_bad_importance_is_named(bluerank, values, kind, fragments):
    source = bluerank.write_points("set", uniform_points(3), w=pa.array(values))
    code = 1 if isinstance(values[0], float) else 2
    message = bluerank.fail("rank", source, "--importance", kind, code=code)
    assert all(fragment in message for fragment in fragments), message
