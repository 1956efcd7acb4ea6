"""`--max-gap`: the shortest prefix with a sample within a distance of 99% of the points."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.datasets import clumped_points, uniform_points
from support.geography import EARTH_RADIUS, on_sphere, place_at, wood
from support.grpc_client import grpc_error, proto
from support.server import Server

WHOLE_AND_TILED = ["--backend=cpu", "--tiles=5"]


def share_within(points, rows, gap):
    return np.mean(cKDTree(points[rows]).query(points)[0] <= gap)


def assert_shortest(bluerank, step, points, gap):
    order = bluerank.order("set", "--step", step["index"])
    assert step["points"] == len(order) == step["error_curve"][-1]["count"]
    assert step["within_gap"] == share_within(points, order, gap) >= 0.99
    assert len(order) == 1 or share_within(points, order[:-1], gap) < 0.99
    return order


@pytest.mark.parametrize(
    "flags",
    [
        pytest.param("--backend=cpu", marks=pytest.mark.quick),
        "--backend=gpu",
        "--importance=coverage",
        "--importance=coverage --tiles=4",
        "--method=classic",
        "--method=stratified",
        "--method=random",
    ],
)
def test_the_prefix_is_the_shortest_that_covers(bluerank, flags):
    points = clumped_points(20_000)
    source = bluerank.write_points("set", points)
    result = bluerank.run("rank", source, "--max-gap=0.05", *flags.split())
    assert "not reached" not in result.stderr
    order = assert_shortest(bluerank, bluerank.json("info", "set")["steps"][0], points, 0.05)
    if "classic" not in flags:
        bluerank.rank("full", source, *flags.split())
        assert np.array_equal(order, bluerank.order("full")[: len(order)])


# These end at the first point, in the coarse levels, in a fine level, and in the last half.
@pytest.mark.parametrize("gap", [1e300, 0.1, 0.012, 0.003, 0])
@pytest.mark.parametrize("flags", WHOLE_AND_TILED)
def test_the_prefix_may_end_anywhere(bluerank, gap, flags):
    points = uniform_points(20_000, 2)
    source = bluerank.write_points("set", points)
    step = bluerank.rank("set", source, "--max-gap", gap, flags)["steps"][0]
    assert_shortest(bluerank, step, points, gap)


@pytest.mark.parametrize("flags", WHOLE_AND_TILED)
def test_distances_are_exact(bluerank, flags):
    # Single precision cannot tell the second lattice's points apart, and most gaps are ties.
    lattice = np.indices((70, 70), float).reshape(2, -1).T
    points = np.vstack([lattice, lattice, lattice + 1e12])
    source = bluerank.write_points("set", points)
    for gap in [2, np.nextafter(2, 0)]:
        step = bluerank.rank("set", source, "--max-gap", gap, "--replace", flags)["steps"][0]
        assert_shortest(bluerank, step, points, gap)


@pytest.mark.parametrize("unit", [2.0**-700, 2.0**700])
def test_the_unit_does_not_matter(bluerank, unit):
    points = uniform_points(3000)
    source = bluerank.write_points("set", points * unit)
    step = bluerank.rank("set", source, "--max-gap", 0.2 * unit)["steps"][0]
    assert_shortest(bluerank, step, points, 0.2)


@pytest.mark.parametrize("cap", [300, 3000, 15_000])
@pytest.mark.parametrize("flags", WHOLE_AND_TILED)
def test_a_cap_that_comes_first_is_reported(bluerank, cap, flags):
    points = uniform_points(20_000, 2)
    source = bluerank.write_points("set", points)
    result = bluerank.run("rank", source, "--max-gap=0.002", "--count", cap, flags)
    assert "a gap of 0.002 was not reached" in result.stderr
    step = bluerank.json("info", "set")["steps"][0]
    assert step["points"] == cap
    assert step["within_gap"] == share_within(points, bluerank.order("set"), 0.002) < 0.99


@pytest.mark.parametrize("flags", [*WHOLE_AND_TILED, "--method=classic"])
def test_with_max_error_both_hold(bluerank, flags):
    points = uniform_points(20_000, 2)
    source = bluerank.write_points("set", points, wave=np.sin(9 * points[:, 0]))

    def rank(*limits):
        return bluerank.rank("set", source, "--replace", flags, *limits)["steps"][0]

    assert_shortest(bluerank, rank("--max-gap=0.015", "--max-error=0.5"), points, 0.015)
    by_error = rank("--max-error=0.005")["points"]
    step = rank("--max-gap=0.05", "--max-error=0.005")
    assert step["points"] == by_error
    assert step["within_gap"] == share_within(points, bluerank.order("set"), 0.05)


@pytest.mark.parametrize("flags", [*WHOLE_AND_TILED, "--tiles=3 --importance=coverage"])
def test_each_step_of_trajectories_is_covered(bluerank, flags):
    start = uniform_points(12_000, 2)
    steps = [start, start * [1.5, 1], start[2000:] ** 2, start]
    files = [
        bluerank.write_points(f"step{index}", points, id=np.arange(len(points))[::-1])
        for index, points in enumerate(steps)
    ]
    description = bluerank.rank("set", *files, "--trajectories", "--max-gap=0.02", *flags.split())
    for step, points in zip(description["steps"], steps, strict=True):
        assert_shortest(bluerank, step, points, 0.02)


@pytest.mark.parametrize("flags", [*WHOLE_AND_TILED, "--backend=gpu"])
def test_a_gap_is_in_the_distances_of_the_metric(bluerank, flags):
    metres = wood(8000)
    degrees = place_at(metres, 180, 70)
    in_space = on_sphere(degrees) * (EARTH_RADIUS + metres[:, 2:])
    for given, true, metric in (
        (degrees, in_space, "--metric=geographic"),
        (metres * [1, 8, 1024], metres, f"--scale=1,0.125,{1 / 1024}"),
    ):
        settings = ["--replace", "--importance=coverage", "--max-gap=40", metric, flags]
        step = bluerank.rank("set", bluerank.write_points("set", given), *settings)["steps"][0]
        assert_shortest(bluerank, step, true, 40)


def test_an_update_ranks_as_the_dataset_was_ranked(bluerank):
    metres = wood(2000)
    files = [
        bluerank.write_points(f"step{index}", place_at(metres, index, 60), id=np.arange(2000))
        for index in range(2)
    ]
    flags = ["--metric=geographic", "--importance=coverage", "--max-gap=90", "--trajectories"]
    bluerank.rank("grown", files[0], "--update", *flags)
    grown = bluerank.rank("grown", *files, "--update")
    assert grown["version"] == bluerank.rank("at-once", *files, *flags)["version"]
    assert all(step["within_gap"] >= 0.99 and step["points"] < 500 for step in grown["steps"])


def test_a_stored_sample_cannot_stand_for_its_source(bluerank):
    points = uniform_points(3000)
    source = bluerank.write_points("points", points)
    bluerank.rank("all", source)
    assert_shortest(
        bluerank, bluerank.rank("set", "dataset:all", "--max-gap=0.2")["steps"][0], points, 0.2
    )
    message = bluerank.fail("rank", "dataset:set", "--name=again", "--max-gap=0.3", code=2)
    assert "of 3000" in message


def test_it_is_a_setting_of_jobs(bluerank):
    source = bluerank.write_points("set", uniform_points(3000))
    expected = bluerank.rank("local", source, "--max-gap=0.2", "--importance=coverage")["steps"][0]
    with Server(bluerank, "--sources", bluerank.folder) as server:

        def submit(gap):
            settings = {"max_gap": gap, "importance": "coverage"}
            request = proto().SubmitJobRequest(inputs=[str(source)], settings=settings)
            return server.grpc.SubmitJob(request)

        *_, last = server.grpc.WatchJob(proto().WatchJobRequest(id=submit(0.2).id))
        assert last.state == "succeeded"
        (step,) = server.grpc.GetDataset(proto().GetDatasetRequest(dataset="set")).steps
        assert (step.version, step.within_gap) == (expected["version"], expected["within_gap"])
        job = server.run_job(str(source), name="http", max_gap=0.2, importance="coverage")
        assert job["state"] == "succeeded"
        assert server.get("/v1/datasets/http").json()["steps"][0]["version"] == step.version
        for gap in [-1, float("nan")]:
            assert grpc_error(lambda gap=gap: submit(gap))[0] == "INVALID_ARGUMENT"
