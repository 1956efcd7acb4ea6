"""`rank dataset:NAME` of a sample: the new dataset still stands for the first source."""

import numpy as np
import pytest
from support.datasets import incompressible_field, uniform_points
from support.server import Server

POINTS = 60_000
STORED = 12_000
BY_MASS = "--importance=field:mass"
# This importance is 0 for a fifth of the points.
BY_RAMP = "--importance=field:ramp"


def rank_sample(bluerank, *flags):
    """Stores a sample as `first`. Returns the source's positions and masses."""
    points = uniform_points(POINTS, 2)
    mass = np.random.default_rng(1).lognormal(0, 0.5, POINTS) * 10 ** points[:, 0]
    ramp = np.where(points[:, 1] < 0.2, 0, points[:, 1])
    source = bluerank.write_points("set", points, mass=mass, ramp=ramp)
    bluerank.rank("first", source, "--count", STORED, "--error-fields=mass", *flags)
    return points, mass


def weights_by_index(bluerank, name, count):
    table = bluerank.export(name, "--count", count, "--fields=_weight")
    return table["_index"].to_numpy(), table["_weight"].to_numpy()


@pytest.mark.parametrize("tiles", ["--tiles=1", "--tiles=3"])
@pytest.mark.parametrize("second", ["--importance=uniform", BY_RAMP])
@pytest.mark.parametrize("first", ["--importance=uniform", BY_MASS])
def test_weights_counts_and_errors_refer_to_the_first_source(bluerank, first, second, tiles):
    points, mass = rank_sample(bluerank, first)
    bluerank.rank("again", "dataset:first", second, tiles, "--error-fields=mass")
    old, new = (bluerank.json("info", name) for name in ["first", "again"])
    assert new["fields"] == old["fields"]
    old, new = old["steps"][0], new["steps"][0]
    assert (new["source_points"], new["points"], new["bounds"]) == (POINTS, STORED, old["bounds"])
    errors = [entry["error"] for entry in new["error_curve"]]
    assert errors[-1] == pytest.approx(old["error_curve"][-1]["error"])
    assert errors[0] > 2 * errors[-1] > 0

    # With all rows kept, each weighs what it did.
    before, after = (
        dict(zip(*weights_by_index(bluerank, name, STORED), strict=True))
        for name in ["first", "again"]
    )
    assert after == pytest.approx(before, rel=1e-4)
    is_reachable = points[:, 1] >= (0.2 if second == BY_RAMP else 0)
    for count in [3000, 8000]:
        rows, weights = weights_by_index(bluerank, "again", count)
        assert weights.sum() == pytest.approx(is_reachable.sum(), rel=0.05)
        assert weights @ mass[rows] == pytest.approx(mass[is_reachable].sum(), rel=0.05)


def test_a_sample_that_is_read_in_pieces_keeps_its_weights(bluerank):
    points = uniform_points(100_000, 2)
    wide = incompressible_field(len(points))
    source = bluerank.write_points("set", points, mass=10 ** points[:, 0], wide=wide)
    bluerank.rank("first", source, BY_MASS, "--count=90000")
    flags = ["--memory=256MiB", "--fields=mass", "--count=5000"]
    assert bluerank.rank("again", "dataset:first", *flags)["steps"][0]["source_points"] == 100_000
    rows, weights = weights_by_index(bluerank, "again", 5000)
    stored = dict(zip(*weights_by_index(bluerank, "first", 90_000), strict=True))
    assert weights == pytest.approx([stored[row] * 90_000 / 5000 for row in rows], rel=1e-4)


def test_a_third_ranking_is_served_with_the_weights_of_all_three(bluerank):
    _, mass = rank_sample(bluerank, BY_MASS)
    bluerank.rank("second", "dataset:first", "--importance=entropy:ramp", "--count=9000")
    bluerank.rank("third", "dataset:second", "--count=6000", "--error-fields=mass")
    with Server(bluerank) as server:
        for name in ["second", "third"]:
            answer = server.points(name, max_error=0, fields="mass,_weight")
            assert float(answer.headers["Bluerank-Error"]) > 0
            weights = answer.table()["_weight"].to_numpy()
            assert weights.sum() == pytest.approx(POINTS, rel=0.05)
            total = weights @ answer.table()["mass"].to_numpy()
            assert total == pytest.approx(mass.sum(), rel=0.05)


@pytest.mark.parametrize("second", ["--importance=uniform", BY_MASS])
def test_the_error_curve_agrees_with_an_evaluation(bluerank, second):
    rank_sample(bluerank, BY_MASS)
    step = bluerank.rank("again", "dataset:first", second, "--error-fields=mass")["steps"][0]
    curve = bluerank.json("info", "again")["steps"][0]["error_curve"]
    entry = next(entry for entry in curve if entry["count"] >= 3000)
    measured = bluerank.json("evaluate", "again", "--count", entry["count"])["prefixes"][0]
    expected = np.hypot(measured["error"], curve[-1]["error"])
    assert step["source_points"] == POINTS
    assert entry["error"] == pytest.approx(expected, rel=0.05)


def test_max_error_cannot_go_below_the_error_of_the_stored_sample(bluerank):
    rank_sample(bluerank)
    floor = bluerank.json("info", "first")["steps"][0]["error_curve"][-1]["error"]
    command = ["rank", "dataset:first", "--name=again", "--error-fields=mass", "--replace"]
    assert "not reached" in bluerank.run(*command, "--max-error", 0.9 * floor).stderr
    assert bluerank.json(*command, "--max-error", 2 * floor)["steps"][0]["points"] < STORED


@pytest.mark.parametrize("first", ["--importance=uniform", BY_MASS])
def test_within_a_box_the_source_is_estimated(bluerank, first):
    points, mass = rank_sample(bluerank, first)
    bluerank.rank("left", "dataset:first", "--bbox=0,0,0.5,1")
    step = bluerank.json("info", "left")["steps"][0]
    is_inside = points[:, 0] <= 0.5
    assert step["source_points"] == pytest.approx(is_inside.sum(), rel=0.03)
    assert step["bounds"]["max"][0] <= 0.5
    assert 0 < step["error_curve"][-1]["error"] < step["error_curve"][0]["error"]
    rows, weights = weights_by_index(bluerank, "left", 2000)
    assert weights @ mass[rows] == pytest.approx(mass[is_inside].sum(), rel=0.05)
