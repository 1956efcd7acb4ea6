"""The local error: `error_curve`, `--max-error` and `evaluate`."""

import itertools

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy.stats import wasserstein_distance
from support.arrow import to_matrix
from support.datasets import uniform_points
from support.quality import cubic_spline


def write_waves(bluerank, count=60_000, **fields):
    points = uniform_points(count, 2)
    return bluerank.write_points(
        "set", points, wave=np.sin(20 * points[:, 0]) * points[:, 1], **fields
    )


def local_error(positions, values, weights, centre, radius=None):
    """The error around one point, by SciPy, of the prefix whose rows have these weights."""
    distances = np.linalg.norm(positions - positions[centre], axis=1)
    kernel = cubic_spline(distances / (radius or np.sort(distances)[63]))
    count = len(weights)
    scaled = (values - values.min(axis=0)) / np.ptp(values, axis=0)
    sample = kernel[:count] * weights
    return max(
        wasserstein_distance(component, component[:count], kernel, sample) for component in scaled.T
    )


@pytest.mark.parametrize("importance", ["uniform", "field:w"])
@pytest.mark.parametrize("radius", [None, 0.3])
def test_the_errors_are_those_of_scipy(bluerank, importance, radius):
    # With only 256 points, the curve has a kernel around each, as the error map does.
    points = uniform_points(256, 2)
    vectors = uniform_points(256, 3, seed=1) ** [1, 2, 4] * 50 - 7
    flow = pa.FixedSizeListArray.from_arrays(vectors.ravel(), 3)
    source = bluerank.write_points("set", points, flow=flow, w=30 ** points[:, 1])
    description = bluerank.rank("set", source, "--importance", importance, "--error-fields=flow")
    step = description["steps"][0]
    table = bluerank.export("set")
    positions = to_matrix(table["position"])
    values = to_matrix(table["flow"])
    for entry in step["error_curve"][-7:-1:2]:
        count = entry["count"]
        weights = bluerank.export("set", "--count", count, "--fields=_weight")["_weight"].to_numpy()
        expected = [local_error(positions, values, weights, row, radius) for row in range(256)]
        flags = ["--count", count, "-o", "map.parquet", *(["--radius", radius] if radius else [])]
        [prefix] = bluerank.json("evaluate", "set", *flags)["prefixes"]
        assert prefix["error"] == pytest.approx(np.mean(expected), rel=0.005)
        errors = pq.read_table(bluerank.folder / "map.parquet")["error"].to_numpy()
        assert errors == pytest.approx(expected, rel=0.01)
        if radius is None:
            assert entry["fields"] == {"flow": pytest.approx(np.mean(expected), rel=0.05)}


def test_the_curve_falls_and_labels_do_not_count(bluerank):
    rows = np.arange(60_000)
    labels = {"id": rows * 1.0, "gps_time": rows * 1e-3, "kind": rows % 7}
    source = write_waves(bluerank, **labels, east=uniform_points(60_000, 2)[:, 0].astype("f4"))
    curve = bluerank.rank("set", source)["steps"][0]["error_curve"]
    assert {tuple(entry["fields"]) for entry in curve} == {("wave",)}
    assert all(a["error"] > b["error"] for a, b in itertools.pairwise(curve))
    assert curve[-1] == {"count": 60_000, "error": 0, "fields": {"wave": 0}}
    bare = bluerank.rank("bare", source, "--fields=id,kind")["steps"][0]["error_curve"]
    assert list(bare[0]["fields"]) == ["position"]


def test_missing_values_are_passed_over(bluerank):
    wave = np.sin(20 * uniform_points(20_000, 2)[:, 0])
    gaps = pa.array(np.where(np.arange(20_000) % 50 == 1, np.inf, wave), mask=wave > 0.99)
    source = bluerank.write_points(
        "set", uniform_points(20_000, 2), a=wave, b=gaps, c=np.full(20_000, np.nan)
    )
    entry = bluerank.rank("set", source, "--count=5000")["steps"][0]["error_curve"][-1]
    assert entry["fields"]["b"] == pytest.approx(entry["fields"]["a"], rel=0.4)
    assert entry["fields"]["c"] == 0


def test_a_short_ranking_estimates_the_curve_of_a_full_one(bluerank):
    source = write_waves(bluerank, 300_000)
    full = bluerank.rank("full", source)["steps"][0]["error_curve"]
    short = bluerank.rank("short", source, "--count=4096")["steps"][0]["error_curve"]
    assert short[-1]["count"] == 4096
    for estimate, exact in zip(short[1:], full[1:], strict=False):
        assert estimate["error"] == pytest.approx(exact["error"], rel=0.12)


@pytest.mark.parametrize(
    "flags", ["--backend=cpu", "--backend=gpu", "--method=classic", "--method=random", "--tiles=4"]
)
def test_max_error_keeps_the_shortest_prefix_that_is_good_enough(bluerank, flags):
    source = write_waves(bluerank)
    step = bluerank.rank("set", source, "--max-error=0.008", flags)["steps"][0]
    *worse, last = step["error_curve"]
    assert 1500 < step["points"] == last["count"] < 30_000
    assert last["error"] <= 0.008 < min(entry["error"] for entry in worse)


def test_an_error_that_is_out_of_reach_keeps_all_and_says_so(bluerank):
    source = write_waves(bluerank, 5000)
    result = bluerank.run("rank", source, "--max-error=1e-9")
    assert "all points are kept" in result.stderr
    assert "holds 5000 points" in result.stdout
    result = bluerank.run("rank", source, "--max-error=1e-9", "--count=800", "--replace")
    assert "not reached" in result.stderr
    assert "holds 800 of 5000" in result.stdout


def test_evaluate_sets_prefixes_beside_random_subsets(bluerank):
    source = write_waves(bluerank)
    step = bluerank.rank("set", source)["steps"][0]
    curve = {entry["count"]: entry["error"] for entry in step["error_curve"]}
    evaluation = bluerank.json("evaluate", "set", "--count=8192", "--count=2048")
    assert not evaluation["partial"]
    for prefix, count in zip(evaluation["prefixes"], [2048, 8192], strict=True):
        assert prefix["error"] == pytest.approx(curve[count], rel=0.03)
        assert prefix["error"] < 0.7 * prefix["random"]
    assert "random" in bluerank.run("evaluate", "set").stdout
    assert "60000" in bluerank.fail("evaluate", "set", "--count=60001", code=2)
    assert "radius" in bluerank.fail("evaluate", "set", "--radius=0", code=2)

    bluerank.rank("part", source, "--count=9000")
    result = bluerank.run("evaluate", "part", "--json")
    assert "only 9000 of the source's 60000" in result.stderr
    assert '"partial": true' in result.stdout


def test_the_map_shows_where_a_sample_is_poor(bluerank):
    points = uniform_points(40_000, 2)
    rough = np.where(points[:, 0] > 0.5, uniform_points(40_000, 1, seed=9)[:, 0], 0)
    bluerank.rank("set", bluerank.write_points("set", points, rough=rough))
    bluerank.run("evaluate", "set", "--count=2000,8000", "-o", "map.parquet")
    table = pq.read_table(bluerank.folder / "map.parquet")
    x = to_matrix(table["position"])[:, 0]
    for errors in (table[name].to_numpy() for name in ["error_2000", "error_8000"]):
        assert errors[x < 0.4].max() == 0
        assert errors[x > 0.6].min() > 0.005
