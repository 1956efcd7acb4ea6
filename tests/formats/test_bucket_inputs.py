"""Inputs in a bucket: objects, prefixes and globs."""

import os

import pytest
from support.datasets import FAST_RANKING, write_random_points
from support.readers import step_counts
from support.server import Server


def put_series(bluerank, bucket):
    for count in (100, 9, 10, 2, 30):
        bucket.put(
            f"runs/a/step_{count}.parquet", write_random_points(bluerank, count).read_bytes()
        )
    bucket.put("runs/a/README.md", b"Some notes.\n")
    bucket.put("runs/a/", b"")
    bucket.put("runs/ab/step_500.parquet", write_random_points(bluerank, 500).read_bytes())


def test_an_object_ranks_as_its_file_does(bluerank, bucket):
    path = write_random_points(bluerank, 300)
    url = bucket.put("a b/ü+&%[1]=#.parquet", path.read_bytes())
    version = bluerank.rank("file", path, *FAST_RANKING)["version"]
    assert bluerank.rank("object", url, *FAST_RANKING)["version"] == version
    assert bluerank.rank("prefix", f"{bucket.url}/a b", *FAST_RANKING)["version"] == version
    assert sorted(os.listdir(bluerank.store)) == ["file", "object", "prefix"]


@pytest.mark.parametrize(
    ("key", "name", "expected"),
    [
        ("runs/a", "a", [2, 9, 10, 30, 100]),
        ("runs/a/step_1*.parquet", "step", [10, 100]),
        ("runs/*/step_?00.parquet", "step", [100, 500]),
        ("**/step_?.parquet", "step", [2, 9]),
    ],
)
def test_prefixes_and_globs(bluerank, bucket, key, name, expected):
    put_series(bluerank, bucket)
    dataset = bluerank.json("rank", f"{bucket.url}/{key}", *FAST_RANKING)
    assert (dataset["name"], step_counts(dataset)) == (name, expected)


def test_inspect_fetches_only_the_first_step(bluerank, bucket):
    put_series(bluerank, bucket)
    found = bluerank.json("inspect", f"{bucket.url}/runs/a/")
    assert (found["file"], found["files"]) == (f"{bucket.url}/runs/a/step_2.parquet", 5)
    assert bucket.proxy.bytes_sent("step_") == bucket.proxy.bytes_sent("step_2") > 0


def test_failures_name_their_cause_and_leave_nothing(bluerank, bucket):
    url = bucket.put("t.parquet", write_random_points(bluerank, 50).read_bytes())
    assert "no such bucket" in bluerank.fail("rank", "s3://absent/t.parquet")
    assert "no such bucket" in bluerank.fail("serve", "--store=s3://absent", "--listen=127.0.0.1:0")
    assert f"{url}x: no object" in bluerank.fail("rank", f"{url}x")
    assert "check the access key" in bluerank.fail("rank", url, env={"AWS_SECRET_ACCESS_KEY": "x"})
    no_key = {"AWS_ACCESS_KEY_ID": "", "AWS_SECRET_ACCESS_KEY": ""}
    assert "set AWS_ACCESS_KEY_ID" in bluerank.fail("rank", url, env=no_key)
    cut = bucket.put("cut.parquet", bucket.get("t.parquet")[:-20])
    assert f"error: {cut}: " in bluerank.fail("rank", cut)
    bucket.proxy.fault = lambda request: None if "list-type" in request.path else "deny"
    assert f"cannot read {url}: the store answers 403" in bluerank.fail("rank", url)
    bucket.proxy.fail("truncate", "GET", "t.parquet")
    assert f"cannot read {url}: the connection broke off" in bluerank.fail("rank", url)
    assert not bluerank.store.exists()


@pytest.mark.parametrize("fault", ["busy", "truncate", "drop"])
def test_a_transient_fault_is_retried(bluerank, bucket, fault):
    path = write_random_points(bluerank, 2000)
    url = bucket.put("t.parquet", path.read_bytes())
    bucket.proxy.fail(fault, "GET", "t.parquet", times=2)
    file_version = bluerank.rank("b", path, *FAST_RANKING)["version"]
    assert bluerank.rank("a", url, *FAST_RANKING)["version"] == file_version
    assert sum(request.method == "GET" for request in bucket.proxy.log) == 3


def test_a_download_that_makes_progress_is_retried_beyond_the_limit(bluerank, bucket):
    path = write_random_points(bluerank, 2000)
    url = bucket.put("t.parquet", path.read_bytes())
    bucket.proxy.fail("truncate", "GET", "t.parquet", times=5)
    file_version = bluerank.rank("b", path, *FAST_RANKING)["version"]
    assert bluerank.rank("a", url, *FAST_RANKING)["version"] == file_version
    assert bucket.proxy.bytes_sent("t.parquet") < 2 * path.stat().st_size


def test_an_object_that_changes_during_its_copy_is_refused(bluerank, bucket):
    url = bucket.put("t.parquet", write_random_points(bluerank, 2000).read_bytes())

    def replace_object(request):
        if bucket.proxy.bytes_sent("t.parquet"):
            bucket.put("t.parquet", write_random_points(bluerank, 2001).read_bytes())
        elif request.method == "GET":
            return "truncate"

    bucket.proxy.fault = replace_object
    assert "changed meanwhile" in bluerank.fail("rank", url)


def test_a_listing_is_whole_or_fails(bluerank, bucket):
    put_series(bluerank, bucket)
    url = f"{bucket.url}/runs/a/"
    bucket.proxy.fail("truncate", "GET", "continuation-token", times=2)
    assert len(bluerank.rank("d", url, *FAST_RANKING)["steps"]) == 5
    bucket.proxy.fail("html", "GET", "list-type")
    assert "not that of an S3 store" in bluerank.fail("rank", url)
    bucket.proxy.fail("moved", "GET", "list-type")
    assert "set AWS_REGION=eu-north-1" in bluerank.fail("rank", url)
    bucket.proxy.fail("no-token", "GET", "list-type")
    assert "only a part" in bluerank.fail("rank", url)


@pytest.mark.usefixtures("store_in_bucket")
@pytest.mark.skipif(bool(os.environ.get("BLUERANK_MINIO")), reason="MinIO cannot hold such keys")
def test_an_odd_key_is_left_out_of_its_folder(bluerank, bucket):
    put_series(bluerank, bucket)
    for key in ("runs/a//b", "runs/a/step_\x7f", "runs/a/zZERO", "my store//b"):
        bucket.put(key, b"")
    for key, warnings in (("runs/a", 3), ("runs/a/step*", 1)):
        log = bluerank.run(
            "rank", f"{bucket.url}/{key}", "--name=d", "--replace", *FAST_RANKING
        ).stderr
        assert log.count("a key cannot have") == warnings
        assert f'leaving out "{bucket.url}/runs/a/step_\\u{{7f}}"' in log
        assert len(bluerank.json("info", "d")["steps"]) == 5
    assert "d" in bluerank.run("info").stdout.split()


def test_a_file_that_lists_pieces_finds_them_in_subfolders(bluerank, bucket):
    bucket.put("run/parts/a.csv", b"x,y\n1,2\n")
    bucket.put(
        "run/all.pvts", b'<VTKFile><PStructuredGrid/><Piece Source="parts/a.csv"/></VTKFile>'
    )
    assert step_counts(bluerank.rank("d", f"{bucket.url}/run", *FAST_RANKING)) == [1]


@pytest.mark.parametrize("key", ["/a", "a//b", "a/../b", "a\tb", "ü" * 20_000], ids=range(5))
def test_a_key_that_cannot_be_asked_for_is_refused(bluerank, bucket, key):
    bluerank.fail("rank", f"{bucket.url}/{key}", "--name=d", code=2)
    assert not bucket.proxy.log


def test_serve_ranks_the_same_objects_once(bluerank, bucket):
    url = bucket.put("t.parquet", write_random_points(bluerank, 50).read_bytes())
    for is_known in (False, True):
        with Server(bluerank, url) as server:
            assert ("has these inputs already" in server.log()) == is_known
            assert len(server.points("t").table()) == 50


@pytest.mark.usefixtures("store_in_bucket")
def test_jobs_read_under_their_prefixes_and_write_to_the_bucket(bluerank, bucket):
    put_series(bluerank, bucket)
    with Server(bluerank, f"--sources={bucket.url}/runs/a") as server:
        job = server.run_job(f"{bucket.url}/runs/a/step_1*", method="random")
        assert (job["state"], job["dataset"]) == ("succeeded", "step"), job
        assert step_counts(server.get("/v1/datasets/step").json()) == [10, 100]
        assert "nothing" in server.submit(f"{bucket.url}/runs/a/nothing").problem(400)
        bucket.proxy.log.clear()
        for key in ("runs/ab/step_500.parquet", "runs/a*/*", "runs"):
            server.submit(f"{bucket.url}/{key}").problem(403)
        server.submit(f"{bucket.url}/runs/a/../ab").problem(400)
        assert not bucket.proxy.log
        remote = bluerank.json("rank", f"{bucket.url}/runs/a", "--server", server.url)
        assert (remote["name"], len(remote["steps"])) == ("a", 5)
