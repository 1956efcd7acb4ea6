"""A store in a bucket that is slow, busy or away, or whose conditional writes fall short."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow.flight as flight
import pytest
from support.datasets import FAST_RANKING, incompressible_field, write_random_points
from support.grpc_client import grpc_error, proto
from support.readers import step_counts
from support.server import Server
from support.waiting import eventually

pytestmark = pytest.mark.usefixtures("store_in_bucket")

MANIFEST = "manifest.bluerank.json"
ONE_ATTEMPT = {"AWS_MAX_ATTEMPTS": "1"}


def rank(bluerank, count, *flags, name="d", **options):
    source = write_random_points(bluerank, count)
    return bluerank.run("rank", source, "--name", name, *FAST_RANKING, *flags, **options)


def is_request(request, method, text):
    return request.method == method and text in request.path


class Gate:
    """A fault that holds the matching requests back, until `count` of them wait or it is opened."""

    def __init__(self, matches, count=None):
        self.matches = matches
        self.count = count
        self.waiting = []
        self.opened = threading.Event()
        self.has_timed_out = False

    def __call__(self, request):
        if self.matches(request):
            self.waiting.append(request)
            if self.count and len(self.waiting) >= self.count:
                self.opened.set()
            if not self.opened.wait(20):
                self.has_timed_out = True
                self.opened.set()

    def was_passed_together(self):
        return self.opened.is_set() and not self.has_timed_out


def test_a_busy_bucket_is_unavailable_and_never_empty(bluerank, bucket):
    rank(bluerank, 10)
    with Server(bluerank, env=ONE_ATTEMPT) as server:
        for text in ("list-type", MANIFEST):
            bucket.proxy.fail("busy", "GET", text)
            response = server.get("/v1/datasets")
            assert "SlowDown" in response.problem(503) and response.headers["Retry-After"]
            request = proto().ListDatasetsRequest()
            code, _ = grpc_error(lambda request=request: server.grpc.ListDatasets(request))
            assert code == "UNAVAILABLE"
            for command in ("info", "verify"):
                assert "SlowDown" in bluerank.fail(command, env=ONE_ATTEMPT)
        assert server.submit("dataset:d", name="e").status == 503
        bucket.proxy.fail("busy", "GET", ".arrow")
        assert server.points("d").status == 503
        with pytest.raises(flight.FlightUnavailableError):
            list(server.flight.list_flights())
        bucket.proxy.fault = lambda _: None
        assert len(server.points("d").table()) == 10


@pytest.mark.parametrize("outage", ["busy", "silent"])
def test_cached_rows_of_a_version_are_served_while_the_bucket_is_away(bluerank, bucket, outage):
    rank(bluerank, 20_000)
    silence = Gate(lambda _: True)
    with Server(bluerank, "--read-only", env=ONE_ATTEMPT) as server:
        version = server.get("/v1/datasets/d/steps/0").json()["version"]
        cached = server.points("d", to=100, version=version).table()
        requests = len(bucket.proxy.log)
        assert [server.get("/readyz").status for _ in range(20)] == [200] * 20
        assert len(bucket.proxy.log) - requests < 5

        bucket.proxy.fault = silence if outage == "silent" else lambda _: "busy"

        def is_not_ready():
            assert server.points("d", to=100, version=version).table() == cached
            return server.get("/readyz").status == 503

        eventually(is_not_ready)
        assert server.do_get(dataset="d", to=100, version=version) == cached
        assert server.get("/healthz").status == 200
        if outage == "busy":
            eventually(lambda: server.points("d", to=100).status == 503)
            assert server.points("d", to=100, version="a later one").status == 503
            assert server.points("d", version=version, **{"from": 19_000}).status == 503
            assert server.points("d", to=100, version=version).table() == cached
        assert not silence.has_timed_out
        silence.opened.set()
        bucket.proxy.fault = lambda _: None
        eventually(lambda: server.get("/readyz").status == 200)
        assert len(server.points("d").table()) == 20_000


def test_requests_for_a_series_overlap_and_are_cached(bluerank, bucket):
    rows = np.arange(200)
    series = write_random_points(bluerank, 200, t=rows // 10, id=rows % 10)

    def overlaps(method, text, work):
        gate = bucket.proxy.fault = Gate(lambda request: is_request(request, method, text), 4)
        work()
        return gate.was_passed_together()

    flags = ["--time=t", "--trajectories", "--backend=cpu"]
    assert overlaps("PUT", "/steps/", lambda: bluerank.rank("d", series, *flags))
    assert overlaps("GET", "/steps/", lambda: bluerank.run("verify"))
    with Server(bluerank, env=ONE_ATTEMPT) as server:
        # The steps from 8 to 15 are opened together.
        trajectories = "/v1/datasets/d/trajectories"
        assert overlaps("GET", "/steps/00001", lambda: server.get(trajectories).table())
        version = server.get("/v1/datasets/d").json()["version"]
        cached = server.get(trajectories, version=version).table()
        bucket.proxy.fault = lambda _: "busy"
        eventually(lambda: server.get("/v1/datasets/d").status == 503)
        assert server.get(trajectories, version=version).table() == cached
    assert overlaps("DELETE", ".arrow", lambda: bluerank.run("remove", "d"))


def test_a_cold_stream_reads_ahead_and_fetches_each_byte_once(bluerank, bucket):
    source = write_random_points(bluerank, 12_000, w=incompressible_field(12_000))
    bluerank.rank("d", source, *FAST_RANKING)
    [key] = bucket.keys(".arrow")

    def is_past_the_start(request):
        return is_request(request, "GET", ".arrow") and request.first_byte > 100_000

    gate = bucket.proxy.fault = Gate(is_past_the_start, 2)
    with Server(bluerank) as server:
        assert np.array_equal(np.sort(server.points("d").table()["_index"]), np.arange(12_000))
    assert gate.was_passed_together()
    assert bucket.proxy.bytes_sent(".arrow") < 1.2 * len(bucket.get(key))


def test_readers_that_wait_for_the_bucket_hold_up_no_other(bluerank, bucket):
    rank(bluerank, 50_000, name="cached")
    rank(bluerank, 40_000, name="cold")
    with Server(bluerank) as server, ThreadPoolExecutor(40) as clients:
        cached = server.points("cached").table()
        server.points("cold", to=10).table()
        gate = bucket.proxy.fault = Gate(lambda request: is_request(request, "GET", "/cold/steps/"))
        cold = [clients.submit(server.points, "cold") for _ in range(40)]
        eventually(lambda: server.metric("bluerank_streams") == 40)
        assert server.points("cached").table() == cached
        gate.opened.set()
        assert all(len(response.result().table()) == 40_000 for response in cold)
        assert not gate.has_timed_out


@pytest.mark.parametrize("write", [None, "unconditional"], ids=["as the store does", "as MinIO"])
@pytest.mark.parametrize("text", [".arrow", MANIFEST])
def test_an_append_after_a_removal_makes_a_new_dataset(bluerank, bucket, text, write):
    rank(bluerank, 10)

    def remove_first(request):
        if is_request(request, "PUT", text):
            bucket.proxy.fault = lambda _: None
            bluerank.run("remove", "d")
            return write

    bucket.proxy.fault = remove_first
    rank(bluerank, 20, "--append")
    assert step_counts(bluerank.json("info", "d")) == [20]
    assert bluerank.run("verify").stdout == "d: ok\n" and len(bucket.keys()) == 3


def test_a_removal_takes_an_append_along_that_brings_the_manifest_back(bluerank, bucket):
    rank(bluerank, 10)
    append = Gate(lambda request: is_request(request, "PUT", MANIFEST))
    removal = Gate(lambda request: is_request(request, "DELETE", "/steps/"))
    bucket.proxy.fault = lambda request: append(request) or removal(request) or "unconditional"
    with ThreadPoolExecutor() as pool:
        appending = pool.submit(rank, bluerank, 20, "--append")
        eventually(lambda: append.waiting)
        removing = pool.submit(bluerank.run, "remove", "d")
        eventually(lambda: removal.waiting)
        append.opened.set()
        appending.result()
        removal.opened.set()
        removing.result()
    assert bucket.keys() == []


def test_an_append_does_not_take_damage_for_a_removal(bluerank, bucket):
    rank(bluerank, 10)
    rank(bluerank, 20, "--append")
    [record] = [key for key in bucket.keys(".json") if "/000000-" in key]
    bucket.delete(record)
    before = bucket.keys()
    assert "is missing" in rank(bluerank, 30, "--append", code=1).stderr
    assert bucket.keys() == before


def test_after_a_409_the_manifest_is_read_again(bluerank, bucket):
    rank(bluerank, 10)

    def conflict_with_another_writer(request):
        if is_request(request, "PUT", MANIFEST):
            bucket.proxy.fault = lambda _: None
            rank(bluerank, 20, "--append")
            bucket.proxy.log.clear()
            return "conflict"

    bucket.proxy.fault = conflict_with_another_writer
    rank(bluerank, 30, "--append", env=ONE_ATTEMPT)
    assert is_request(bucket.proxy.log[0], "GET", MANIFEST)
    assert step_counts(bluerank.json("info", "d")) == [10, 20, 30]


def test_a_store_without_conditional_writes_takes_one_writer(bluerank, bucket):
    bucket.proxy.fault = lambda request: request.is_conditional and "unsupported"
    assert "AWS_CONDITIONAL_PUT=disabled" in rank(bluerank, 10, code=1).stderr
    assert bucket.keys() == []
    assert (
        "etag or disabled" in rank(bluerank, 10, env={"AWS_CONDITIONAL_PUT": "no"}, code=1).stderr
    )
    env = {"AWS_CONDITIONAL_PUT": "disabled"}
    rank(bluerank, 10, env=env)

    def append_meanwhile(request):
        if is_request(request, "PUT", ".arrow"):
            bucket.proxy.fault = lambda request: request.is_conditional and "unsupported"
            rank(bluerank, 20, "--append", env=env)

    bucket.proxy.fault = append_meanwhile
    rank(bluerank, 30, "--append", env=env)
    assert step_counts(bluerank.json("info", "d")) == [10, 20, 30]


def test_verify_names_a_dataset_without_its_manifest(bluerank, bucket):
    for name in "ab":
        rank(bluerank, 10, name=name)
    bucket.put("my store/notes/steps/first.txt", b"")
    bucket.delete(f"my store/b/{MANIFEST}")
    result = bluerank.run("verify", code=1)
    assert result.stdout == "a: ok\nb: FAILED\n" and "no manifest" in result.stderr
