"""A store in a bucket: commits, uploads in parts, and the server's cache."""

import numpy as np
import pytest
from support.datasets import FAST_RANKING, incompressible_field, write_random_points
from support.files import files_under
from support.readers import step_counts
from support.server import Server
from support.waiting import eventually

pytestmark = pytest.mark.usefixtures("store_in_bucket")

MANIFEST = "manifest.bluerank.json"


def write_large_step(bluerank):
    """18,000 points, whose step file is large enough to be uploaded in parts."""
    return write_random_points(bluerank, 18_000, w=incompressible_field(18_000))


def test_a_store_in_a_bucket_holds_what_a_folder_would(bluerank, bucket):
    # More steps than a manifest lists itself.
    series = write_random_points(bluerank, 140, t=np.arange(140) // 2)
    for store in (bluerank.store, "folder"):
        bluerank.rank("d", series, "--time=t", *FAST_RANKING, "--store", store)
        bluerank.rank(
            "d", write_random_points(bluerank, 500), "--append", *FAST_RANKING, "--store", store
        )
    assert bluerank.json("info", "d") == bluerank.json("info", "d", "--store=folder")
    assert bluerank.export("d", "--step=70") == bluerank.export("d", "--step=70", "--store=folder")
    assert "exists already" in bluerank.fail("rank", series, "--name=d")
    bluerank.rank("d", write_random_points(bluerank, 20), "--replace", *FAST_RANKING)
    assert len(bucket.keys()) == 3
    bluerank.run("verify")
    bluerank.run("remove", "d")
    assert bucket.keys() == files_under(bluerank.folder / "cache") == []


@pytest.mark.parametrize(("flags", "code", "steps"), [(["--append"], 0, [20, 10]), ([], 1, [20])])
def test_a_writer_that_comes_second_overwrites_nothing(bluerank, bucket, flags, code, steps):
    def commit_first(request):
        if request.method == "PUT" and MANIFEST in request.path:
            bucket.proxy.fault = lambda _: None
            bluerank.rank("d", write_random_points(bluerank, 20), *FAST_RANKING)

    bucket.proxy.fault = commit_first
    bluerank.run(
        "rank", write_random_points(bluerank, 10), "--name=d", *FAST_RANKING, *flags, code=code
    )
    assert step_counts(bluerank.json("info", "d")) == steps
    assert len(bucket.keys(".arrow")) == len(steps)
    bluerank.run("verify")


def test_a_broken_commit_counts_once_or_not_at_all(bluerank, bucket):
    bluerank.rank("d", write_random_points(bluerank, 10), *FAST_RANKING)
    bucket.proxy.fail("drop", "PUT", MANIFEST, times=1)
    bluerank.rank("d", write_random_points(bluerank, 20), "--append", *FAST_RANKING)
    for text in (".arrow", MANIFEST):
        bucket.proxy.fail("busy", "PUT", text)
        message = bluerank.fail("rank", write_random_points(bluerank, 30), "--name=d", "--replace")
        assert "SlowDown" in message
    assert step_counts(bluerank.json("info", "d")) == [10, 20]
    bluerank.run("verify")


def test_a_commit_is_repeated_after_a_conflict(bluerank, bucket):
    for flags in ([], ["--append"]):
        bucket.proxy.fail("conflict", "PUT", MANIFEST, times=2)
        bluerank.rank("d", write_random_points(bluerank, 10), *flags, *FAST_RANKING)
    assert step_counts(bluerank.json("info", "d")) == [10, 10]
    uploads = sum(
        request.method == "PUT" and ".arrow" in request.path for request in bucket.proxy.log
    )
    assert uploads == 2


@pytest.mark.parametrize(
    ("kind", "code"), [("error-in-200", "InternalError"), ("no-upload", "NoSuchUpload")]
)
def test_an_upload_in_parts_that_fails_leaves_nothing(bluerank, bucket, kind, code):
    bucket.proxy.fail(kind, "POST", "uploadId")
    message = bluerank.fail("rank", write_large_step(bluerank), *FAST_RANKING)
    assert code in message
    assert not bucket.keys()
    assert not bucket.client.list_multipart_uploads(Bucket=bucket.name).get("Uploads")


def test_an_upload_in_parts_survives_a_lost_last_response(bluerank, bucket):
    faults = ["no-upload", "drop"]
    bucket.proxy.fault = lambda request: (
        request.method == "POST" and ".arrow?uploadId" in request.path and faults.pop()
    )
    bluerank.rank("d", write_large_step(bluerank), *FAST_RANKING)
    assert not faults
    bluerank.run("verify")


def test_a_server_fetches_what_is_asked_for_and_keeps_within_its_cache(bluerank, bucket):
    bluerank.rank("d", write_large_step(bluerank), *FAST_RANKING)
    assert any("partNumber=2" in request.path for request in bucket.proxy.log)
    with Server(bluerank, "--read-only", "--cache-size=4MiB") as server:
        first = server.points("d", to=100).table()
        fetched = bucket.proxy.bytes_sent(".arrow")
        assert 100_000 < fetched < 2 << 20
        assert server.points("d", to=100).table() == first
        assert bucket.proxy.bytes_sent(".arrow") == fetched
        whole = server.points("d").table()
        assert np.array_equal(np.sort(whole["_index"]), np.arange(18_000))
        eventually(lambda: 0 < mapped_bytes(server, bluerank.folder / "cache") <= 4 << 20)
        bluerank.rank("d", write_random_points(bluerank, 7), "--replace", *FAST_RANKING)
        eventually(lambda: step_counts(server.get("/v1/datasets/d").json()) == [7])


def mapped_bytes(server, folder):
    """The bytes of files under the folder that the server has memory-mapped."""
    with open(f"/proc/{server.process.pid}/maps") as maps:
        spans = [line.split()[0].split("-") for line in maps if str(folder) in line]
    return sum(int(end, 16) - int(start, 16) for start, end in spans)


def test_a_damaged_object_is_named(bluerank, bucket):
    bluerank.rank("d", write_random_points(bluerank, 500), *FAST_RANKING)
    [key] = bucket.keys(".arrow")
    content = bytearray(bucket.get(key))
    content[len(content) // 2] ^= 1
    url = bucket.put(key, bytes(content))
    assert f"{url} is damaged" in bluerank.fail("export", "d", "-o", "out.csv")
