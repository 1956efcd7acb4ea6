"""A store in a bucket: commits, uploads in parts, and the server's cache."""

import numpy as np
import pytest
from support.datasets import QUICK, heavy, write_random_points
from support.files import files_under
from support.readers import counts
from support.server import Server
from support.waiting import eventually

MANIFEST = "manifest.bluerank.json"


def test_a_store_in_a_bucket_holds_what_a_folder_would(remote, bucket):
    # More steps than a manifest lists itself.
    series = write_random_points(remote, 140, t=np.arange(140) // 2)
    for store in (remote.store, "folder"):
        remote.rank("d", series, "--time=t", *QUICK, "--store", store)
        remote.rank("d", write_random_points(remote, 500), "--append", *QUICK, "--store", store)
    assert remote.json("info", "d") == remote.json("info", "d", "--store=folder")
    assert remote.export("d", "--step=70") == remote.export("d", "--step=70", "--store=folder")
    assert "exists already" in remote.fail("rank", series, "--name=d")
    remote.rank("d", write_random_points(remote, 20), "--replace", *QUICK)
    assert len(bucket.keys()) == 3
    remote.run("verify")
    remote.run("remove", "d")
    assert bucket.keys() == files_under(remote.folder / "cache") == []


@pytest.mark.parametrize(("flags", "code", "steps"), [(["--append"], 0, [20, 10]), ([], 1, [20])])
def test_a_writer_that_comes_second_overwrites_nothing(remote, bucket, flags, code, steps):
    def overtake(exchange):
        if exchange.method == "PUT" and MANIFEST in exchange.path:
            bucket.gate.fault = lambda _: None
            remote.rank("d", write_random_points(remote, 20), *QUICK)

    bucket.gate.fault = overtake
    remote.run("rank", write_random_points(remote, 10), "--name=d", *QUICK, *flags, code=code)
    assert counts(remote.json("info", "d")) == steps
    assert len(bucket.keys(".arrow")) == len(steps)
    remote.run("verify")


def test_a_broken_commit_counts_once_or_not_at_all(remote, bucket):
    remote.rank("d", write_random_points(remote, 10), *QUICK)
    bucket.gate.fail("mute", "PUT", MANIFEST, times=1)
    remote.rank("d", write_random_points(remote, 20), "--append", *QUICK)
    for text in (".arrow", MANIFEST):
        bucket.gate.fail("busy", "PUT", text)
        assert "SlowDown" in remote.fail(
            "rank", write_random_points(remote, 30), "--name=d", "--replace"
        )
    assert counts(remote.json("info", "d")) == [10, 20]
    remote.run("verify")


def test_a_commit_is_repeated_after_a_conflict(remote, bucket):
    for flags in ([], ["--append"]):
        bucket.gate.fail("conflict", "PUT", MANIFEST, times=2)
        remote.rank("d", write_random_points(remote, 10), *flags, *QUICK)
    assert counts(remote.json("info", "d")) == [10, 10]
    assert sum(e.method == "PUT" and ".arrow" in e.path for e in bucket.gate.log) == 2


@pytest.mark.parametrize(("kind", "code"), [("late", "InternalError"), ("ended", "NoSuchUpload")])
def test_an_upload_in_parts_that_fails_leaves_nothing(remote, bucket, kind, code):
    bucket.gate.fail(kind, "POST", "uploadId")
    assert code in remote.fail("rank", write_random_points(remote, 18_000, w=heavy(18_000)), *QUICK)
    assert not bucket.keys()
    assert not bucket.client.list_multipart_uploads(Bucket=bucket.name).get("Uploads")


def test_an_upload_in_parts_may_be_completed_unheard(remote, bucket):
    answers = ["ended", "mute"]
    bucket.gate.fault = lambda e: e.method == "POST" and "uploadId" in e.path and answers.pop()
    remote.rank("d", write_random_points(remote, 18_000, w=heavy(18_000)), *QUICK)
    assert not answers
    remote.run("verify")


def test_a_server_fetches_what_is_asked_for_and_keeps_within_its_cache(remote, bucket):
    # Large enough to be uploaded in parts.
    remote.rank("d", write_random_points(remote, 18_000, w=heavy(18_000)), *QUICK)
    assert any("partNumber=2" in exchange.path for exchange in bucket.gate.log)
    with Server(remote, "--read-only", "--cache-size=4MiB") as server:
        first = server.points("d", to=100).table()
        fetched = bucket.gate.sent(".arrow")
        assert 100_000 < fetched < 2 << 20
        assert server.points("d", to=100).table() == first
        assert bucket.gate.sent(".arrow") == fetched
        whole = server.points("d").table()
        assert np.array_equal(np.sort(whole["_index"]), np.arange(18_000))
        eventually(lambda: 0 < mapped_bytes(server, remote.folder / "cache") <= 4 << 20)
        remote.rank("d", write_random_points(remote, 7), "--replace", *QUICK)
        eventually(lambda: counts(server.get("/v1/datasets/d").json()) == [7])


def mapped_bytes(server, folder):
    with open(f"/proc/{server.process.pid}/maps") as maps:
        spans = [line.split()[0].split("-") for line in maps if str(folder) in line]
    return sum(int(end, 16) - int(start, 16) for start, end in spans)


def test_a_damaged_object_is_named(remote, bucket):
    remote.rank("d", write_random_points(remote, 500), *QUICK)
    [key] = bucket.keys(".arrow")
    content = bytearray(bucket.get(key))
    content[len(content) // 2] ^= 1
    url = bucket.put(key, bytes(content))
    assert f"{url} is damaged" in remote.fail("export", "d", "-o", "out.csv")
