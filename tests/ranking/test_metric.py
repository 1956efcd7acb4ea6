"""`--metric` and `--scale`: the distances that a ranking uses."""

import shutil

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support.arrow import to_matrix
from support.datasets import uniform_points
from support.geography import on_sphere, place_at, wood
from support.grpc_client import grpc_error, proto
from support.paths import ROOT
from support.quality import error_ratios
from support.server import Server

GEOGRAPHIC = ("--metric=geographic", "--backend=cpu")


def density_error(points, sample):
    return error_ratios(points, sample)[1]


@pytest.mark.parametrize(
    ("longitude", "latitude", "first_meridian", "dims", "flags"),
    [
        (10, 60, -180, 3, []),
        (180, -40, -180, 3, ["--tiles=4"]),
        (0, 75, 0, 2, []),
        (30, 90, -180, 3, ["--backend=gpu"]),
        (30, -90, 0, 2, ["--tiles=3"]),
    ],
)
def test_degrees_rank_as_well_as_metres(bluerank, longitude, latitude, first_meridian, dims, flags):
    metres = wood(20_000)[:, :dims]
    degrees = place_at(metres, longitude, latitude, first_meridian)
    flags = flags if "--backend=gpu" in flags else [*flags, "--backend=cpu"]
    plain = bluerank.rank("m", bluerank.write_points("m", metres), "--count=2000", *flags)
    path = bluerank.write_points("deg", degrees)
    found = bluerank.rank("deg", path, "--count=2000", "--metric=geographic", *flags)
    assert (found["metric"], found["scale"]) == ("geographic", [1] * dims)
    assert (plain["metric"], plain["scale"]) == ("euclidean", [1] * dims)
    order = bluerank.order("deg")
    assert density_error(metres, order) < 1.2 * density_error(metres, bluerank.order("m"))
    # The position's own error does not see the date line or the pole either.
    errors = [each["steps"][0]["error_curve"][-1]["error"] for each in (found, plain)]
    assert errors[0] == pytest.approx(errors[1], rel=0.3)
    assert np.array_equal(to_matrix(bluerank.export("deg")["position"]), degrees[order])
    assert found["steps"][0]["bounds"]["max"] == degrees.max(axis=0).tolist()


def test_the_whole_globe_is_evenly_covered(bluerank):
    rng = np.random.default_rng(0)
    degrees = np.c_[rng.uniform(0, 360, 30_000), np.degrees(np.arcsin(rng.uniform(-1, 1, 30_000)))]
    bluerank.rank("a", bluerank.write_points("a", degrees), "--count=2000", *GEOGRAPHIC)
    order = bluerank.order("a")
    points = on_sphere(degrees[order])
    gaps = cKDTree(points).query(points, [2])[0][:, 0]
    longitude, latitude = degrees[order].T
    for region in (np.abs(latitude) > 70, np.abs(longitude - 180) > 175):
        assert gaps[region].mean() == pytest.approx(gaps.mean(), rel=0.1)


@pytest.mark.parametrize(
    "flags",
    [
        "--importance=entropy --max-error=0.03",
        "--tiles=3 --importance=entropy --trajectories",
        "--method=classic --count=300",
        "--method=stratified",
    ],
)
def test_a_scale_gives_the_order_and_errors_of_the_scaled_points(bluerank, flags):
    points = uniform_points(4000)
    results = []
    for name, factors, scale in (
        ("a", 1, []),
        ("b", [1, 1 / 64, 4096], [f"--scale=1,64,{2**-12}"]),
    ):
        paths = [
            bluerank.write_points(f"{name}{step}", moved * factors, v=points[:, 2] ** 2)
            for step, moved in enumerate([points, points**1.1])
        ]
        steps = bluerank.rank(name, *paths, "--backend=cpu", *scale, *flags.split())["steps"]
        measured = bluerank.json("evaluate", name, "--count=50", "--radius=0.3")["prefixes"]
        order = bluerank.order(name, "--step=1").tolist()
        results.append((order, [step["error_curve"] for step in steps], measured))
    assert results[0] == results[1]


def test_a_radius_is_in_metres_and_a_box_in_degrees(bluerank):
    metres = wood(6000)
    degrees = place_at(metres, 10, 60)
    for name, points, flags in (("m", metres, []), ("deg", degrees, GEOGRAPHIC)):
        path = bluerank.write_points(name, points, v=metres[:, 0])
        bluerank.rank(name, path, "--error-fields=v", *flags)
    errors = [
        bluerank.json("evaluate", name, "--count=1000", "--radius=150")["prefixes"][0]["random"]
        for name in ("m", "deg")
    ]
    assert errors[0] == pytest.approx(errors[1], rel=0.15)
    half = bluerank.rank("half", "deg.parquet", "--bbox=10,0,0,11,90,99", *GEOGRAPHIC)
    assert half["steps"][0]["points"] == (degrees[:, 0] >= 10).sum()


def test_a_dataset_hands_its_distances_on(bluerank):
    path = bluerank.write_points("a", place_at(wood(3000), 10, 60))
    bluerank.rank("a", path, "--scale=1,1,0.5", *GEOGRAPHIC)
    for flags, expected in (
        ([], ("geographic", [1, 1, 0.5])),
        (["--scale=1,1,2"], ("geographic", [1, 1, 2])),
        (["--metric=euclidean"], ("euclidean", [1, 1, 1])),
        (["--scale=55000,111000,1"], ("euclidean", [55000, 111000, 1])),
    ):
        again = bluerank.rank("again", "dataset:a", "--replace", *flags)
        assert (again["metric"], again["scale"]) == expected
    assert "metric: geographic with the scale 1,1,0.5" in bluerank.run("info", "a").stdout

    later = bluerank.write_points("b", place_at(wood(3000), 11, 60))
    bluerank.run("rank", path, later, "--name=a", "--update")
    assert [step.get("metric") for step in bluerank.json("info", "a")["steps"]] == [None, None]
    log = bluerank.run("rank", later, "--name=a", "--append", "--metric=euclidean").stderr
    assert "the metric is euclidean, not geographic with the scale 1,1,0.5" in log
    last = bluerank.json("info", "a")["steps"][-1]
    assert (last["metric"], last["scale"]) == ("euclidean", [1, 1, 1])


def test_steps_are_added_to_a_store_that_records_no_metric(bluerank):
    shutil.unpack_archive(ROOT / "tests/golden/format-1.zip", bluerank.store)
    path = bluerank.write_points("a", place_at(wood(500), 10, 60))
    assert "metric is" not in bluerank.run("rank", path, "--name=plain", "--append").stderr
    log = bluerank.run("rank", path, "--name=plain", "--append", *GEOGRAPHIC).stderr
    assert "the metric is geographic, not euclidean" in log
    description = bluerank.json("info", "plain")
    assert "metric" not in description and "scale" not in description
    assert [step.get("metric") for step in description["steps"]] == [None, None, "geographic"]
    again = bluerank.rank("again", "dataset:plain")
    assert [step.get("metric") for step in again["steps"]] == [None, None, "geographic"]
    bluerank.run("verify")


def test_a_step_without_points_leaves_the_metric_to_the_next(bluerank):
    degrees = place_at(wood(200), 10, 60)
    paths = [bluerank.write_points(f"s{i}", degrees[:n]) for i, n in enumerate((0, 200, 0))]
    description = bluerank.rank("a", *paths, *GEOGRAPHIC)
    assert description["metric"] == "geographic"
    assert not any("metric" in step for step in description["steps"])


@pytest.mark.parametrize(
    ("factors", "flags", "code", "words"),
    [
        ([1, 1000, 1], "--metric=geographic", 1, "latitudes go from"),
        ([1, 1000, 1], "--metric=geographic --tiles=2", 1, "latitudes go from"),
        ([1000, 1, 1], "--metric=geographic", 1, "longitudes go from"),
        ([50, 170, 1], "--metric=geographic", 1, "swapped"),
        ([1, 1, -1e7], "--metric=geographic", 1, "Earth's centre"),
        (1, "--metric=geographic --scale=0,1,1", 2, "cannot leave out an angle"),
        (1, "--scale=1,2", 2, "the points are 3D"),
        (1, "--scale=1", 2, "each of 2 or 3 axes"),
        (1, "--scale=1,nan,1", 2, "must be 0, or"),
        (1, "--scale=0,0,0", 2, "not 0"),
        (1, "--scale=1,a,1", 2, "not a number"),
    ],
)
def test_what_does_not_fit_is_refused(bluerank, factors, flags, code, words):
    path = bluerank.write_points("a", uniform_points(2500) * factors)
    assert words in bluerank.fail("rank", path, *flags.split(), code=code)
    assert not (bluerank.store / "a").exists()


def test_huge_products_still_give_an_order(bluerank):
    path = bluerank.write_points("a", uniform_points(500) * [1, 1, 1e300])
    for metric in ("euclidean", "geographic"):
        bluerank.rank(metric, path, "--scale=1,1,1e100", "--metric", metric)
        assert sorted(bluerank.order(metric)) == list(range(500))


def test_an_axis_that_dwarfs_the_others_is_warned_of_once(bluerank):
    def log_of(points, *flags):
        paths = [bluerank.write_points(f"s{step}", points) for step in range(2)]
        return bluerank.run("rank", *paths, "--replace", "--count=10", *flags).stderr

    cube = uniform_points(3000)
    degrees = place_at(wood(3000), 10, 60)
    for points in (degrees, cube * [1e6, 1, 1], cube * [1, 1, 1e3], cube[:, :2] * [1e-9, 1]):
        log = log_of(points)
        assert log.count("alone decides") == 1 and "--scale" in log
        assert ("--metric geographic" in log) == (points is degrees)
    assert "alone decides" in log_of(degrees, "--tiles=2")
    assert "alone decides" not in log_of(degrees, "--metric=euclidean")
    two_sites = cube * 10 + np.where(np.arange(3000) % 2, 1e6, 0)[:, None] * [1, 0, 0]
    with_outlier = np.r_[cube, [[0, 0, -9e9]]]
    shapes = [[1e4, 1e4, 0.01], [30_000, 10, 2], [1, 1, 0], [1, 0, 0], [1, 1, 100]]
    for points in (*(cube * shape for shape in shapes), two_sites, with_outlier):
        assert "alone decides" not in log_of(points)


def test_jobs_take_the_settings_and_grpc_describes_them(bluerank):
    path = bluerank.write_points("a", place_at(wood(500), 10, 60))
    with Server(bluerank, "--sources", bluerank.folder) as server:
        settings = proto().Settings(metric="geographic", scale=[1, 1, 0.5])
        request = proto().SubmitJobRequest(inputs=[str(path)], name="a", settings=settings)
        job = server.grpc.SubmitJob(request)
        *_, job = server.grpc.WatchJob(proto().WatchJobRequest(id=job.id))
        assert job.state == "succeeded", job.error
        dataset = server.grpc.GetDataset(proto().GetDatasetRequest(dataset="a"))
        assert (dataset.metric, dataset.scale) == ("geographic", [1, 1, 0.5])
        assert dataset.settings.scale == [1, 1, 0.5]
        for name, scale in (("list", [1, 1, 0.5]), ("text", "1,1,0.5")):
            server.run_job(str(path), name=name, metric="geographic", scale=scale)
            assert server.get(f"/v1/datasets/{name}").json()["version"] == dataset.version
        settings.scale[2] = float("nan")
        request = proto().SubmitJobRequest(inputs=[str(path)], name="nan", settings=settings)
        assert grpc_error(lambda: server.grpc.SubmitJob(request))[0] == "INVALID_ARGUMENT"
    with Server(bluerank) as server:
        flags = ["--server", server.url, "--name=b", "--scale=1,1,0.5", "--metric=geographic"]
        bluerank.run("rank", path, *flags)
        assert server.get("/v1/datasets/b").json()["version"] == dataset.version
