"""Stored files that are damaged, missing or from a newer release."""

import http.client
import json

import numpy as np
import pyarrow as pa
import pytest
from support.datasets import cloud, heavy
from support.files import files_under
from support.grpc_client import pb, refusal
from support.server import ZSTD, Server, points_path


def step_file(bluerank, name="set", ending="arrow"):
    (path,) = (bluerank.store / name / "steps").glob(f"*.{ending}")
    return path


def flip(path, place):
    with path.open("r+b") as file:
        file.seek(place)
        byte = file.read(1)[0]
        file.seek(place)
        file.write(bytes([byte ^ 4]))


@pytest.mark.parametrize("compression", ["zstd", "none"])
def test_a_flipped_byte_is_named_and_never_sent(bluerank, compression):
    cloud(bluerank, "set", 5000, "--compression", compression)
    cloud(bluerank, "other", 10)
    path, sound = step_file(bluerank), bluerank.export("set")
    size = path.stat().st_size
    for place in [0, 9, *np.linspace(300, size - 300, 8).astype(int), size - 20, size - 1]:
        flip(path, place)
        assert path.name in bluerank.fail("verify")
        assert "damaged" in bluerank.fail("export", "set", "-o", "out.parquet")
        with Server(bluerank) as server:
            for asked in ({}, {"headers": ZSTD}, {"format": "csv"}, {"bbox": "0,0,0,1,1,1"}):
                detail = server.points("set", **asked).problem(500)
                assert path.name in detail and "checksum" in detail
            request = pb().StreamPointsRequest(dataset="set", fields=["v"])
            assert refusal(lambda r=request: server.grpc.StreamPoints(r))[0] == "DATA_LOSS"
            assert len(server.points("other").table()) == 10
        flip(path, place)
    assert bluerank.export("set") == sound and not (bluerank.folder / "out.parquet").exists()


@pytest.mark.parametrize("compression", ["zstd", "none"])
def test_damage_far_into_a_stream_breaks_it_off(bluerank, compression):
    cloud(bluerank, "set", 20_000, "--compression", compression, heavy=heavy(20_000))
    path, sound = step_file(bluerank), bluerank.export("set")
    flip(path, path.stat().st_size * 9 // 10)
    with Server(bluerank) as server:
        with pytest.raises(http.client.IncompleteRead) as cut:
            server.points("set")
        batches = []
        with pytest.raises((StopIteration, OSError, pa.ArrowInvalid)):
            reader = pa.ipc.open_stream(cut.value.partial)
            while True:
                batches.append(reader.read_next_batch())
        sent = pa.Table.from_batches(batches)
        assert 0 < len(sent) < 18_000 and sent == sound[: len(sent)]
        assert "the chunk of ranks" in server.points("set").problem(500)
        assert server.points("set", to=1000).table() == sound[:1000]
        assert server.metric("bluerank_failed_streams_total") == 1
    with Server(bluerank) as server:
        request = pb().StreamPointsRequest(dataset="set")
        assert "the chunk of ranks" in refusal(lambda: server.grpc.StreamPoints(request))[1]
    for form in ("csv", "json"):
        with Server(bluerank) as server, pytest.raises(http.client.IncompleteRead):
            server.points("set", format=form, fields="v")
    with Server(bluerank) as server:
        assert "damaged" in bluerank.fail("export", "set", "-o", "a.csv", "--server", server.url)


def test_a_file_that_is_cut_short_or_missing(bluerank):
    cloud(bluerank, "set", 20_000, heavy=heavy(20_000))
    cloud(bluerank, "other", 10)
    path = step_file(bluerank)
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
    source = cloud(bluerank, "set", 10)
    cloud(bluerank, "other", 10)
    manifest = bluerank.store / "set/manifest.bluerank.json"
    manifest.write_text(json.dumps({"format_version": 2, "steps": "elsewhere"}))
    before = files_under(bluerank.store)
    for command in (["info", "set"], ["verify"], ["remove", "set"], ["rank", source, "--replace"]):
        assert "newer release" in bluerank.fail(*command)
    with Server(bluerank) as server:
        assert "newer release" in server.points("set").problem(500)
        assert [d["name"] for d in server.get("/v1/datasets").json()["datasets"]] == ["other"]
    assert files_under(bluerank.store) == before
