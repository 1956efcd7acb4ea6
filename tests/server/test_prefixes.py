"""What the server knows of a prefix: its weights, its error, and its trajectories."""

import json

import numpy as np
import pyarrow as pa
import pyarrow.flight as flight
import pytest
from support.datasets import rank_random_cloud
from support.grpc_client import decode_columns, proto
from support.server import Server

COUNT = 20_000


@pytest.mark.parametrize("kept", [COUNT, COUNT // 2])
def test_weights_follow_the_described_scale_and_sum_to_the_source(bluerank, kept):
    importance = np.random.default_rng(2).lognormal(0, 1, COUNT)
    rank_random_cloud(
        bluerank, "set", COUNT, "--importance=field:phi", "--count", kept, phi=importance
    )
    with Server(bluerank) as server:
        scales = server.get("/v1/datasets/set/steps/0").json()["importance_scale"]
        for count in (2000, 7777, kept):
            table = server.points("set", to=count, fields="_weight,_importance").table()
            knots = [entry["count"] for entry in scales]
            scale = np.interp(count, knots, [entry["scale"] for entry in scales])
            expected = 1 / np.minimum(1, scale * table["_importance"].to_numpy().astype(float))
            assert np.allclose(table["_weight"], expected, rtol=1e-9)
            assert expected.sum() == pytest.approx(COUNT, rel=0.05)
            rest = server.points("set", to=count, fields="_weight", **{"from": 1500}).table()
            assert rest["_weight"] == table["_weight"][1500:]


def test_points_of_zero_importance_are_weighted_among_themselves(bluerank):
    rank_random_cloud(
        bluerank, "set", 1000, "--importance=field:phi", phi=np.arange(1000) % 4 // 3 * 2.5
    )
    weights = bluerank.export("set", "--count", 400, "--fields", "_weight")["_weight"]
    assert weights.to_pylist() == [1.0] * 250 + [5.0] * 150


def test_max_error_picks_the_shortest_prefix_or_says_that_there_is_none(bluerank):
    rank_random_cloud(bluerank, "set", COUNT, "--count", COUNT // 2)
    with Server(bluerank) as server:
        curve = server.get("/v1/datasets/set/steps/0").json()["error_curve"]
        for wanted in (1.0, curve[-2]["error"], curve[-2]["error"] * 0.999, 0.0):
            good = [entry for entry in curve if entry["error"] <= wanted]
            entry = (good or curve[-1:])[0]
            response = server.points("set", max_error=wanted)
            assert len(response.table()) == entry["count"] == int(response.headers["Bluerank-To"])
            assert float(response.headers["Bluerank-Error"]) == entry["error"]
            assert response.headers["Bluerank-Max-Error-Reached"] == json.dumps(bool(good))

        call = server.grpc.StreamPoints(proto().StreamPointsRequest(dataset="set", max_error=0))
        assert dict(call.initial_metadata())["bluerank-max-error-reached"] == "false"
        descriptor = flight.FlightDescriptor.for_command(
            json.dumps({"dataset": "set", "max_error": 0})
        )
        metadata = json.loads(server.flight.get_flight_info(descriptor).app_metadata)
        assert (metadata["max_error_reached"], metadata["rows"]) == (False, COUNT // 2)
        for remote_flags in ([], ["--server", server.url]):
            result = bluerank.run(
                "export", "set", "--max-error", 0, "-o", "all.arrow", *remote_flags
            )
            assert "all points" in result.stderr


def test_trajectories_are_the_points_of_each_step(bluerank):
    rng = np.random.default_rng(0)
    ids = np.arange(500)
    fields = [{"v": ids}, {"v": ids / 2}, {"v": ids / 4, "late": ids.astype(str)}]
    paths = [
        bluerank.write_points(f"s{step}", rng.random((500, 2)), id=ids + 20 * step, **step_fields)
        for step, step_fields in enumerate(fields)
    ]
    description = bluerank.rank("set", *paths, "--trajectories", "--backend=cpu")
    route = "/v1/datasets/set/trajectories"
    with Server(bluerank) as server:
        table = server.get(route, to=100, version=description["version"]).table()
        for step in range(3):
            expected = server.points("set", step, to=100).table().to_pydict()
            expected = {"late": [None] * 100, "_step": [step] * 100} | expected
            assert table[100 * step :][:100].to_pydict() == expected
        assert bluerank.export("set", "--trajectories", "--count", 100) == table

        query = {"first_step": 1, "last_step": 9, "from": 5, "limit": 7}
        response = server.get(route, fields="", **query)
        part = response.table()
        assert part.column_names == ["position", "_step", "_trajectory"]
        assert part == pa.concat_tables([table[105:112], table[205:212]]).select(part.column_names)
        assert response.headers["Bluerank-Rows"] == "14"
        assert server.do_get(dataset="set", fields=[], **query) == part
        request = proto().StreamTrajectoriesRequest(dataset="set", fields=["position"], **query)
        assert decode_columns(server.grpc.StreamTrajectories(request)) == part.to_pydict()

        server.get(route, first_step=2, last_step=1).problem(400)
        server.get(route, first_step=3).problem(404)
        server.get(route, version=description["steps"][0]["version"]).problem(409)


def test_a_long_series_is_streamed_whole(bluerank):
    rows = np.arange(300 * 4)
    points = np.random.default_rng(0).random((len(rows), 2))
    path = bluerank.write_points("long", points, t=rows // 4, id=rows % 4)
    bluerank.rank("long", path, "--time=t", "--trajectories", "--backend=cpu")
    with Server(bluerank) as server:
        table = server.get("/v1/datasets/long/trajectories").table()
    assert table["_step"].to_pylist() == (rows // 4).tolist()
