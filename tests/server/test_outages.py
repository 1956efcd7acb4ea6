"""A server whose log, store or folder of jobs fails: what it tells, and how it recovers."""

import fcntl
import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from support.datasets import FAST_RANKING, rank_random_cloud, write_random_points
from support.jobs import job_info, stall_before_step
from support.server import Server
from support.waiting import eventually


@pytest.fixture
def broken_log():
    """Makes descriptors to which no line can be written."""
    with ExitStack() as stack:

        def open_log(kind):
            if kind == "full disk":
                return stack.enter_context(open("/dev/full", "wb"))
            reader, writer = os.pipe()
            stack.callback(os.close, writer)
            if kind == "closed pipe":
                os.close(reader)
            else:
                stack.callback(os.close, reader)
                os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ)))
            return writer

        yield open_log


@pytest.mark.parametrize("kind", ["full disk", "closed pipe"])
def test_a_command_outlives_its_log(bluerank, broken_log, kind):
    command = ["rank", write_random_points(bluerank, 50), "--name=set", *FAST_RANKING]
    options = {"stdout": subprocess.DEVNULL, "env": {"BLUERANK_LOG": "bluerank=debug"}}
    assert bluerank.start(*command, stderr=broken_log(kind), **options).wait() == 0
    assert bluerank.start(*command, stderr=broken_log(kind), **options).wait() == 1
    assert len(bluerank.order("set")) == 50


@pytest.mark.parametrize("kind", ["full disk", "closed pipe", "unread pipe"])
def test_a_server_outlives_its_log(bluerank, broken_log, kind):
    source = write_random_points(bluerank, 50)
    env = {"BLUERANK_LOG": "bluerank=debug"}
    with Server(bluerank, "--sources", bluerank.folder, env=env, stderr=broken_log(kind)) as server:
        for name in "ab":
            assert server.run_job(source, name=name)["state"] == "succeeded"
        assert len(server.points("b").table()) == 50
        server.process.terminate()
        assert server.process.wait(30) == 0


def test_the_log_tells_how_many_lines_it_lacks(bluerank):
    reader, writer = os.pipe()
    os.set_blocking(reader, False)
    os.write(writer, bytes(fcntl.fcntl(writer, fcntl.F_GETPIPE_SZ)))
    env = {"BLUERANK_LOG": "bluerank=debug"}
    with open(reader, "rb") as pipe, Server(bluerank, env=env, stderr=writer) as server:
        os.close(writer)
        assert all(server.get("/healthz").status == 200 for _ in range(1100))
        log = bytearray()
        eventually(lambda: log.extend(pipe.read() or b"") or b"could not be written" in log)


def is_serving(server):
    status = health_pb2_grpc.HealthStub(server.channel).Check(health_pb2.HealthCheckRequest())
    return status.status == health_pb2.HealthCheckResponse.SERVING


def test_a_store_that_has_gone_is_not_an_empty_store(bluerank):
    rank_random_cloud(bluerank, "set", 50)
    with Server(bluerank) as server:
        assert server.run_job("dataset:set", name="a")["state"] == "succeeded"
        moved = bluerank.store.rename(bluerank.folder / "moved")
        assert "store" in server.get("/readyz").problem(503)
        eventually(lambda: not is_serving(server))
        for response in (server.get("/v1/datasets"), server.points("set"), server.submit("x")):
            assert "has gone" in response.problem(503)
        assert server.get("/healthz").status == 200 and not bluerank.store.exists()
        moved.rename(bluerank.store)
        eventually(lambda: is_serving(server))
        assert server.get("/readyz").status == 200
        assert server.run_job("dataset:set", name="b")["state"] == "succeeded"


def test_a_store_that_was_never_written_is_ready(bluerank):
    with Server(bluerank) as server:
        bluerank.fail("rank", write_random_points(bluerank, 5), "--importance=field:absent", code=2)
        assert server.get("/readyz").status == 200
        assert server.get("/v1/datasets").json() == {"datasets": []}


def test_the_folder_of_the_jobs_is_set_up_again(bluerank):
    rank_random_cloud(bluerank, "set", 50)
    queue = bluerank.store / ".bluerank-jobs"
    with Server(bluerank) as server:
        first = server.run_job("dataset:set", name="a")
        queue.rename(bluerank.folder / "lost")
        assert server.run_job("dataset:set", name="b")["state"] == "succeeded"
        with Server(bluerank) as second:
            assert "another server" in second.submit("dataset:set", name="c").problem(409)

        def put_a_file_in_its_place():
            shutil.rmtree(queue, ignore_errors=True)
            queue.touch()
            return queue.is_file()

        eventually(put_a_file_in_its_place)
        eventually(lambda: server.get("/readyz").status == 503)
        queue.unlink()
        eventually(lambda: server.get("/readyz").status == 200)
        assert server.run_job(server.upload(write_random_points(bluerank, 9)))["error"] is None
    with Server(bluerank) as server:
        assert job_info(server, first) == first


def test_waiting_jobs_outlive_their_folder(bluerank, series):
    fault = stall_before_step(bluerank, 1)
    with Server(bluerank, "--sources", series, env=fault.env) as server:
        running, waiting = (server.submit(series, name=name).json(202) for name in "ab")
        eventually(fault.fired)
        (bluerank.store / ".bluerank-jobs").rename(bluerank.folder / "lost")
        eventually(lambda: "is set up again" in server.log())
        assert job_info(server, waiting)["state"] == "queued"
    with Server(bluerank, "--sources", series) as server:
        assert "folder was deleted" in server.events(running)[-1]["error"]
        assert server.events(waiting)[-1]["state"] == "succeeded"


def test_a_job_names_no_folder_of_the_server(bluerank):
    inputs = bluerank.folder / "inputs"
    (inputs / "empty").mkdir(parents=True)
    write_random_points(bluerank, 50).rename(inputs / "good.parquet")
    (inputs / "cut.parquet").write_text("PAR1 cut")
    rank_random_cloud(bluerank, "damaged", 50)
    next(bluerank.store.glob("damaged/steps/*.arrow")).unlink()
    with Server(bluerank, "--sources", inputs) as server:
        notes = server.run_job("good.parquet")["notes"]
        failing = ["cut.parquet", server.upload(inputs / "cut.parquet"), "empty", "dataset:damaged"]
        errors = [server.run_job(input, name="x")["error"] for input in failing]
        assert any("good.parquet" in note for note in notes)
        starts = ["cut.parquet", "cut.parquet", "empty", "damaged/steps/"]
        assert all(start in error for start, error in zip(starts, errors, strict=True)), errors
        assert str(bluerank.folder) not in server.get("/v1/jobs").body.decode()
        assert str(inputs / "cut.parquet") in server.log()
