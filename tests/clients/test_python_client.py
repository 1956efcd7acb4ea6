"""The Python package, against a real server."""

import bluerank as package
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.arrow import batch_ends, to_matrix
from support.datasets import rank_random_cloud
from support.example_datasets import FIRST_ID, MARKUP
from support.proxy import RecordingProxy
from support.server import Server


def test_it_lists_and_describes(example_server):
    assert len(package.connect(f"{example_server.url}/#dataset=ball").dataset("ball")) == 1
    with package.connect(example_server.address) as client:
        assert [entry["name"] for entry in client.datasets()] == [
            "ball",
            "plain",
            "quirks",
            "street",
        ]
        street = client.dataset("street")
        assert len(street) == 12 and street.step(-1)["index"] == 11
        assert street.step()["error_curve"]


def test_its_types_have_the_keys_of_the_api(example_server):
    schemas = example_server.get("/openapi.json").json()["components"]["schemas"]

    def property_names(schema):
        if "$ref" in schema:
            return property_names(schemas[schema["$ref"].split("/")[-1]])
        return set(schema.get("properties", [])).union(
            *map(property_names, schema.get("allOf", []))
        )

    for name in ["DatasetInfo", "DatasetSummary", "FieldInfo", "StepInfo", "JobInfo"]:
        expected = property_names(schemas.get(name, schemas["Job"]))
        assert set(getattr(package, name).__annotations__) == expected


def test_a_prefix_and_a_box_in_each_form(example_server):
    ball = package.connect(example_server.url).dataset("ball")
    whole = example_server.points("ball").table()
    assert ball.points(to=5e3).to_arrow() == whole[:5000]
    expected = example_server.points("ball", max_error=0.01).table()
    assert ball.points(max_error=0.01).to_arrow() == expected

    position = to_matrix(whole["position"])
    inside = np.flatnonzero((position >= 0).all(axis=1))
    box = ball.points(bbox=np.array([[0, 0, 0], [1, 1, 1]]), fields=["id"]).to_numpy()
    assert list(box) == ["position", "id", "_rank"] and (box["_rank"] == inside).all()
    assert (box["position"] == position[inside]).all() and box["id"].dtype == np.uint64

    frame = ball.points(from_=10, to=20, fields=["flow"]).to_pandas()
    assert list(frame) == ["x", "y", "z", "flow_0", "flow_1", "flow_2"]
    assert (frame.to_numpy() == position[10:20, [0, 1, 2, 1, 0, 2]]).all()

    nothing = ball.points(bbox=[5, 5, 5, 6, 6, 6])
    assert nothing.to_numpy()["flow"].shape == (0, 3) and nothing.to_pandas().shape == (0, 10)
    assert list(nothing) == list(nothing.prefixes()) == []


def test_missing_values_and_odd_names_come_back(example_server):
    quirks = package.connect(example_server.url).dataset("quirks")
    assert quirks.points(fields=[MARKUP]).to_arrow().column_names == ["position", MARKUP]
    arrays = quirks.points().to_numpy()
    frame = quirks.points().to_pandas()
    ids = [FIRST_ID + index if index % 3 else None for index in arrays["_index"].tolist()]
    assert arrays["__proto__"].tolist() == pa.array(frame["__proto__"]).to_pylist() == ids
    missing = arrays["_index"] % 3 == 0
    assert (arrays["pair"].mask == missing[:, None]).all()
    assert (arrays["flag"].mask == missing).all()
    assert (frame["pair_1"].isna() == missing).all()


def test_prefixes_come_before_the_stream_has_ended(proxy, capsys):
    proxy.pause_after = lambda fetch: batch_ends(fetch.body)[0]
    prefixes = package.connect(proxy.url).dataset("ball").points(progress=True).prefixes()
    first = next(prefixes)
    proxy.resume()
    rest = list(prefixes)
    assert first == rest[-1][: len(first)] and len(first) < len(rest[0]) < len(rest[-1]) == 60_000
    assert "60.0k/60.0k" in capsys.readouterr().err


def test_pathlines_join_a_particle_in_consecutive_steps(example_server):
    street = package.connect(example_server.url).dataset("street")
    lines = street.pathlines(to=100, first_step=1)
    steps = [street.points(step, to=100).to_numpy() for step in range(12)]
    assert sum(len(line.columns["id"]) for line in lines) == 1100
    assert max(len(line.columns["id"]) for line in lines) == 11
    for line in lines:
        for step, position in enumerate(line.columns["position"], line.first_step):
            (row,) = np.flatnonzero(steps[step]["id"] == line.columns["id"][0])
            assert (steps[step]["position"][row] == position).all()
    assert street.pathlines(to=0) == []


@pytest.mark.parametrize("sends_length", [True, False])
@pytest.mark.parametrize("bytes_into_next_batch", [0, 5, 300])
def test_a_broken_stream_goes_on_at_its_rank(
    example_server, proxy, sends_length, bytes_into_next_batch
):
    def cut(fetch):
        ends = batch_ends(fetch.body)
        return ends[0] + bytes_into_next_batch if len(ends) > 1 and len(proxy.fetches) % 3 else None

    proxy.cut_after = cut
    proxy.sends_length = sends_length
    requests = [
        lambda client: client.dataset("ball").points(from_=7, limit=20_000, fields=["_weight"]),
        lambda client: client.dataset("ball").points(bbox=[0, -1, -1, 1, 1, 1], limit=9000),
        lambda client: client.dataset("street").trajectories(first_step=2, last_step=4),
    ]
    for request in requests:
        proxy.fetches.clear()
        expected = request(package.connect(example_server.url)).to_arrow()
        assert request(package.connect(proxy.url)).to_arrow() == expected
        assert len(proxy.fetches) == 3


def test_a_stream_never_mixes_versions_and_gives_up_in_the_end(bluerank):
    rank_random_cloud(bluerank, "a", 5000)
    with Server(bluerank) as server, RecordingProxy(server) as proxy:
        proxy.cut_after = lambda fetch: batch_ends(fetch.body)[0]
        client = package.connect(proxy.url, retries=2)
        old = client.dataset("a")
        batches = iter(old.points())
        next(batches)
        rank_random_cloud(bluerank, "a", 5000, "--replace", seed=1)
        for call in (lambda: list(batches), old.step):
            with pytest.raises(package.BluerankError, match="version") as caught:
                call()
            assert caught.value.status == 409
        proxy.cut_after = lambda fetch: 20
        with pytest.raises(package.BluerankError, match="connection"):
            client.dataset("a").points().to_arrow()
        assert len(proxy.fetches) == 1 + 3


def test_files_and_arrays_become_datasets(bluerank, monkeypatch):
    rng = np.random.default_rng(0)
    points = rng.random((400, 3))
    mass = rng.random(400)
    frame = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "z": points[:, 2], "mass": mass})
    records = np.rec.fromarrays([points, mass], dtype=[("position", ">f8", 3), ("mass", ">f8")])
    path = bluerank.write_points("a #1", points, mass=mass)
    sources = [path, str(path), {"mass": mass, "position": points}, frame, pa.table(frame), records]
    with Server(bluerank, "--token=t") as server:
        with pytest.raises(package.BluerankError, match="BLUERANK_TOKEN"):
            package.connect(server.url).datasets()
        monkeypatch.setenv("BLUERANK_TOKEN", "t")
        client = package.connect(server.url)
        for source in sources:
            job = client.submit(source, name="a", count=np.int64(50), replace=True)
            found = job.wait(progress=True).points().to_numpy()
            assert len(found["mass"]) == 50 and (found["mass"] == mass[found["_index"]]).all()
            assert (found["position"] == points[found["_index"]]).all()

        series = client.submit(*[points[: 20 + step, :2] for step in range(11)], name="b").wait()
        assert [step["points"] for step in series.info["steps"]] == list(range(20, 31))
        job = client.submit(inputs=["dataset:a"], name="c", count=5)
        assert job.wait().step()["points"] == 5 and client.jobs()[-1].id == client.job(job.id).id
        client.remove("c")
        assert [entry["name"] for entry in client.datasets()] == ["a", "b"]
        with pytest.raises(package.BluerankError, match="nothing"):
            client.submit(points, importance="field:nothing").wait()
        with pytest.raises(ValueError, match=r"\(3, 400\)"):
            client.submit(points.T)


def test_what_is_missing_or_filtered_out_in_memory_stays_so(bluerank):
    points = np.random.default_rng(0).random((4, 2))
    ids = [2**62 + 1, None, 3, 4]
    frame = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "id": pd.array(ids, "Int64")})
    with Server(bluerank, "--sources", bluerank.folder) as server:
        client = package.connect(server.url)
        dataset = client.submit({"position": points, "id": frame["id"]}).wait()
        assert dataset.points().to_arrow().sort_by("_index")["id"].to_pylist() == ids
        assert dataset.name == "points"
        filtered = client.submit(frame.iloc[[0, 1, 3]], replace=True).wait()
        assert [field["name"] for field in filtered.info["fields"]] == ["id"]
        masked = np.ma.masked_array(points, [[0, 0], [0, 1], [0, 0], [0, 0]])
        assert client.submit(masked, replace=True).wait().step()["skipped_points"] == 1
        assert client.submit(inputs=[bluerank.write_points("held", points)]).wait().name == "held"


def test_a_server_on_this_machine_is_not_asked_through_a_proxy(example_server, proxy, monkeypatch):
    monkeypatch.setenv("http_proxy", proxy.url)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    assert len(package.connect(example_server.url).dataset("ball").points(to=5).to_arrow()) == 5
    assert proxy.fetches == []


def test_errors_name_their_cause(example_server):
    client = package.connect(example_server.url)
    for call, cause in [
        (lambda: client.dataset("none"), "none"),
        (lambda: client.dataset(".."), "no name"),
        (lambda: client.dataset("ball").points(3), "steps 0 to 0"),
        (lambda: client.dataset("ball").points(fields="mass").to_arrow(), "heat"),
        (lambda: client.dataset("ball").points(cuont=1).to_arrow(), "cuont"),
        (lambda: client.dataset("ball").pathlines(), "--trajectories"),
    ]:
        with pytest.raises(package.BluerankError, match=cause):
            call()
