"""Stored files that are damaged, missing or from a newer release."""

import http.client
import json

import numpy as np
import pyarrow as pa
import pytest
from support.datasets import incompressible_field, rank_random_cloud
from support.files import files_under, step_file_path
from support.grpc_client import grpc_error, proto
from support.server import ACCEPT_ZSTD, Server, points_path


def flip_bit(path, offset):
    with path.open("r+b") as file:
        file.seek(offset)
        byte = file.read(1)[0]
        file.seek(offset)
        file.write(bytes([byte ^ 4]))


@pytest.mark.parametrize("compression", ["zstd", "none"])
def test_a_flipped_byte_is_named_and_never_sent(bluerank, compression):
    rank_random_cloud(bluerank, "set", 5000, "--compression", compression)
    rank_random_cloud(bluerank, "other", 10)
    path = step_file_path(bluerank)
    intact = bluerank.export("set")
    size = path.stat().st_size
    for offset in [0, 9, *np.linspace(300, size - 300, 8).astype(int), size - 20, size - 1]:
        flip_bit(path, offset)
        assert path.name in bluerank.fail("verify")
        assert "damaged" in bluerank.fail("export", "set", "-o", "out.parquet")
        with Server(bluerank) as server:
            for query in ({}, {"headers": ACCEPT_ZSTD}, {"format": "csv"}, {"bbox": "0,0,0,1,1,1"}):
                detail = server.points("set", **query).problem(500)
                assert path.name in detail and "checksum" in detail
            request = proto().StreamPointsRequest(dataset="set", fields=["v"])
            code = grpc_error(lambda request=request: server.grpc.StreamPoints(request))[0]
            assert code == "DATA_LOSS"
            assert len(server.points("other").table()) == 10
        flip_bit(path, offset)
    assert bluerank.export("set") == intact and not (bluerank.folder / "out.parquet").exists()


@pytest.mark.parametrize("compression", ["zstd", "none"])
def test_damage_far_into_a_stream_breaks_it_off(bluerank, compression):
    rank_random_cloud(
        bluerank, "set", 20_000, "--compression", compression, heavy=incompressible_field(20_000)
    )
    path = step_file_path(bluerank)
    intact = bluerank.export("set")
    flip_bit(path, path.stat().st_size * 9 // 10)
    with Server(bluerank) as server:
        with pytest.raises(http.client.IncompleteRead) as incomplete:
            server.points("set")
        batches = []
        with pytest.raises((StopIteration, OSError, pa.ArrowInvalid)):
            reader = pa.ipc.open_stream(incomplete.value.partial)
            while True:
                batches.append(reader.read_next_batch())
        received = pa.Table.from_batches(batches)
        assert 0 < len(received) < 18_000 and received == intact[: len(received)]
        assert "the chunk of ranks" in server.points("set").problem(500)
        assert server.points("set", to=1000).table() == intact[:1000]
        assert server.metric("bluerank_failed_streams_total") == 1
    with Server(bluerank) as server:
        request = proto().StreamPointsRequest(dataset="set")
        assert "the chunk of ranks" in grpc_error(lambda: server.grpc.StreamPoints(request))[1]
    for format_name in ("csv", "json"):
        with Server(bluerank) as server, pytest.raises(http.client.IncompleteRead):
            server.points("set", format=format_name, fields="v")
    with Server(bluerank) as server:
        assert "damaged" in bluerank.fail("export", "set", "-o", "a.csv", "--server", server.url)


def test_a_file_that_is_cut_short_or_missing(bluerank):
    rank_random_cloud(bluerank, "set", 20_000, heavy=incompressible_field(20_000))
    rank_random_cloud(bluerank, "other", 10)
    path = step_file_path(bluerank)
    with Server(bluerank) as server:
        with server.open(points_path("set")) as stream, pytest.raises(http.client.IncompleteRead):
            stream.read(1000)
            with path.open("r+b") as file:
                file.truncate(path.stat().st_size * 3 // 4)
            stream.read()
        assert "bytes in place of" in server.points("set", to=1).problem(500)
        assert "bytes in place of" in bluerank.fail("verify", "set")
        path.unlink()
        assert "missing" in server.points("set").problem(500)
        assert "missing" in bluerank.fail("verify")
        assert len(server.points("other").table()) == 10
        assert server.request("DELETE", "/v1/datasets/set").status == 204
    assert bluerank.run("verify").stdout == "other: ok\n"
    assert "no dataset" in bluerank.fail("verify", "set") + bluerank.fail("remove", "set")


def test_a_manifest_from_a_newer_version_is_left_alone(bluerank):
    source = rank_random_cloud(bluerank, "set", 10)
    rank_random_cloud(bluerank, "other", 10)
    manifest = bluerank.store / "set/manifest.bluerank.json"
    manifest.write_text(json.dumps({"format_version": 3, "steps": "elsewhere"}))
    before = files_under(bluerank.store)
    for command in (["info", "set"], ["verify"], ["remove", "set"], ["rank", source, "--replace"]):
        assert "newer release" in bluerank.fail(*command)
    with Server(bluerank) as server:
        assert "newer release" in server.points("set").problem(500)
        assert [dataset["name"] for dataset in server.get("/v1/datasets").json()["datasets"]] == [
            "other"
        ]
    assert files_under(bluerank.store) == before
