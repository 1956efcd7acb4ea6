"""Series whose steps differ from each other, and series of very many steps."""

import json
import os
import shutil
import socket

import numpy as np
import pyarrow as pa
import pyarrow.flight as flight
import pytest
from support.grpc_client import decode_columns, proto
from support.paths import ROOT
from support.server import Server
from support.waiting import eventually

ROUTE = "/v1/datasets/set/trajectories"


def append_steps(bluerank, steps, *flags, rows=4, dtype="f4", **fields):
    """Appends steps of the same particles to the dataset `set`, and returns its description."""
    count = steps * rows
    points = np.random.default_rng(steps).random((count, 2)).astype(dtype)
    columns = {"t": np.arange(count) // rows, "id": np.arange(count) % rows} | fields
    path = bluerank.write_points("steps", points, **columns)
    return bluerank.rank("set", path, "--time=t", "--append", "--method=random", *flags)


def names(fields):
    return [field["name"] for field in fields]


def test_a_step_with_one_more_field_leaves_the_others_as_they_were(bluerank):
    append_steps(bluerank, 70, heat=np.arange(280.0))
    with Server(bluerank) as server:
        before = server.get("/v1/datasets/set").json(), bluerank.json("info", "set")
        append_steps(bluerank, 1, heat=np.full(4, 999.0), late=np.arange(4, dtype="i2"))
        after = server.get("/v1/datasets/set").json(), bluerank.json("info", "set")
        for old, new in zip(before, after, strict=True):
            assert new["steps"][:70] == old["steps"]
            assert names(new["fields"]) == [*names(old["fields"]), "late"]
            assert "fields" not in new["steps"][70]
            assert new["field_groups"] == [{"steps": list(range(70)), "fields": new["fields"][:-1]}]
        message = server.grpc.GetDataset(proto().GetDatasetRequest(dataset="set"))
        assert [list(group.steps) for group in message.field_groups] == [list(range(70))]

        own = server.get("/v1/datasets/set/steps/1").json()["fields"]
        assert names(own) == names(before[0]["fields"])
        assert [field["max"] for field in own if field["name"] == "heat"] == [[7]]

        # A client that does not know the groups takes every step to have all fields.
        for _ in range(2):
            table = server.points("set", 1, fields="late,heat").table()
            assert table["late"].type == pa.int16()
            assert table["late"].to_pylist() == [None] * 4
            assert sorted(table["heat"].to_pylist()) == [4, 5, 6, 7]
        assert '"never"' in server.points("set", 1, fields="late,never").problem(400)

    single = append_steps(bluerank, 1)
    assert "heat" not in names(single["steps"][71]["fields"])
    assert len(single["field_groups"]) == 1


def test_steps_without_trajectories_are_left_out_and_counted(bluerank):
    append_steps(bluerank, 2, "--trajectories")
    append_steps(bluerank, 2, only_here=np.zeros(8))
    append_steps(bluerank, 1, "--trajectories", dtype="f8")
    with Server(bluerank) as server:
        response = server.get(ROUTE)
        table = response.table()
        assert table["_step"].to_pylist() == [0] * 4 + [1] * 4 + [4] * 4
        assert table["_trajectory"].null_count == 0
        assert "only_here" not in table.column_names
        assert table["position"][8:] == server.points("set", 4).table()["position"]
        assert response.headers["Bluerank-Skipped-Steps"] == "2"
        assert response.headers["Bluerank-Rows"] == "12"
        assert "Bluerank-Skipped-Steps" not in server.get(ROUTE, last_step=1).headers
        assert server.get(ROUTE, first_step=3).table()["_step"].to_pylist() == [4] * 4
        assert "steps 2 to 3" in server.get(ROUTE, first_step=2, last_step=3).problem(400)

        assert server.do_get(dataset="set", first_step=0) == table
        call = server.grpc.StreamTrajectories(proto().StreamTrajectoriesRequest(dataset="set"))
        assert decode_columns(call)["_step"] == table["_step"].to_pylist()
        assert dict(call.initial_metadata())["bluerank-skipped-steps"] == "2"
        for source in ([], ["--server", server.url]):
            result = bluerank.run("export", "set", "--trajectories", "-o", "a.csv", *source)
            assert "leaving out 2 of the steps" in result.stderr
            assert "12 rows" in result.stdout


def test_a_series_of_the_first_release_gives_its_trajectories(bluerank):
    shutil.unpack_archive(ROOT / "tests/golden/format-1.zip", bluerank.store)
    steps = bluerank.export("series", "--trajectories")["_step"]
    assert steps.to_pylist() == np.repeat(range(65), 3).tolist()


def test_the_start_of_a_long_series_does_not_read_its_later_steps(bluerank):
    append_steps(bluerank, 300, "--trajectories")
    for path in (bluerank.store / "set/steps").glob("0002[6-9]*"):
        path.unlink()
    with Server(bluerank) as server:
        response = server.request("HEAD", f"{ROUTE}?to=1")
        assert (response.status, response.headers["Bluerank-Rows"]) == (200, "300")


def leave_http(server):
    connection = socket.create_connection(("127.0.0.1", server.port))
    connection.sendall(f"GET {ROUTE}?max_error=1 HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    return connection.close


def leave_grpc(server):
    request = proto().StreamTrajectoriesRequest(dataset="set", max_error=1)
    return server.grpc.StreamTrajectories(request).cancel


def leave_flight(server):
    ticket = json.dumps({"dataset": "set", "first_step": 0, "max_error": 1}).encode()
    # pyarrow's own call cannot be cancelled before its first message.
    do_get = server.channel.unary_stream("/arrow.flight.protocol.FlightService/DoGet")
    return do_get(flight.Ticket(ticket).serialize()).cancel


def open_if_read(pipe):
    """The writing end of a named pipe, or None if nobody is reading it."""
    try:
        return open(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK), "wb")
    except OSError:
        return None


@pytest.mark.parametrize("start", [leave_http, leave_grpc, leave_flight])
def test_a_request_for_a_series_ends_when_its_client_leaves(bluerank, start):
    """Named pipes stand for the records of two steps, and show which the server reads."""
    append_steps(bluerank, 3, "--trajectories")
    slow, later = sorted((bluerank.store / "set/steps").glob("00000[12]-*.json"))
    record = slow.read_bytes()
    for path in (slow, later):
        path.unlink()
        os.mkfifo(path)
    with Server(bluerank) as server:
        leave = start(server)
        with eventually(lambda: open_if_read(slow)) as pipe:
            leave()
            for _ in range(20):
                assert server.get("/readyz").status == 200
            slow.unlink()
            slow.write_bytes(record)
            pipe.write(record)
        for _ in range(20):
            assert server.get(ROUTE, last_step=1).status == 200
        assert open_if_read(later) is None


def test_an_answer_of_nearly_only_nulls_is_refused(bluerank):
    append_steps(bluerank, 1, "--trajectories", rows=20_000)
    wide = pa.FixedSizeListArray.from_arrays(np.zeros(4 * 5000), 5000)
    append_steps(bluerank, 1, "--trajectories", wide=wide)
    with Server(bluerank) as server:
        assert "fewer fields or steps" in server.get(ROUTE).problem(400)
        assert "fewer fields" in server.points("set", 0, fields="wide").problem(400)
        assert len(server.get(ROUTE, fields="id").table()) == 20_004
        batches = server.get(ROUTE, to=100).table().to_batches()
        assert sum(map(len, batches)) == 104
        assert max(batch.nbytes for batch in batches) < 1 << 20
