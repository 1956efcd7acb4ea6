"""Jobs whose server or worker is killed, or whose disk is full."""

import itertools
import signal

import numpy as np
import pytest
from support.datasets import rank_random_cloud
from support.faults import Fault
from support.files import files_under
from support.jobs import job_info, leftover_files, stall_before_step
from support.server import Server
from support.waiting import eventually


@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGTERM])
def test_a_job_survives_its_server_and_reuses_its_steps(bluerank, series, signal_number):
    flags = ["--trajectories", "--count", 999, "--swaps", 0.013, "--backend", "cpu"]
    expected = bluerank.rank("direct", series, *flags)
    fault = stall_before_step(bluerank, 2)
    with Server(bluerank, env=fault.env) as server:
        uploads = [server.upload(path) for path in series.iterdir()]
        job = server.submit(*uploads, name="job", trajectories=True, count=999, swaps=0.013)
        waiting = server.submit("dataset:direct", name="later").json(202)
        eventually(fault.fired)
        server.process.send_signal(signal_number)
        server.process.wait()
    assert [dataset["name"] for dataset in bluerank.json("info")["datasets"]] == ["direct"]
    rank_random_cloud(bluerank, "meanwhile", 5)
    with Server(bluerank, "--keep-uploads", "1ms") as server:
        job = server.events(job.json(202))[-1]
        assert (job["state"], job["attempts"], job["reused_steps"]) == ("succeeded", 2, 2)
        assert server.events(waiting)[-1]["state"] == "succeeded"
    assert bluerank.json("info", "job")["version"] == expected["version"]
    assert leftover_files(bluerank) == []


def test_steps_of_files_that_have_changed_are_not_reused(bluerank, series):
    fault = stall_before_step(bluerank, 2)
    with Server(bluerank, "--sources", series, env=fault.env) as server:
        job = server.submit(series).json(202)
        eventually(fault.fired)
    bluerank.write_points("run/step_8", np.zeros((5, 2)))
    with Server(bluerank, "--sources", series) as server:
        assert server.events(job)[-1]["reused_steps"] == 0
    assert len(bluerank.order("run")) == 5


def test_a_job_that_kills_the_server_every_time_ends_as_failed(bluerank, series):
    job = None
    for _ in range(3):
        fault = stall_before_step(bluerank, 1)
        with Server(bluerank, "--sources", series, env=fault.env) as server:
            job = job or server.submit(series).json(202)
            eventually(fault.fired)
    with Server(bluerank, "--sources", series) as server:
        job = server.events(job)[-1]
        assert job["state"] == "failed" and "3 times" in job["error"]
        assert leftover_files(bluerank) == []
        assert server.run_job(series)["state"] == "succeeded"


def test_a_job_that_is_killed_at_any_point_appends_exactly_once(bluerank):
    source = rank_random_cloud(bluerank, "set", 50)
    for operation in itertools.count(1):
        fault = Fault(bluerank.folder, "kill", bluerank.store, operation, process="run-job")
        with Server(bluerank, "--sources", bluerank.folder, env=fault.env) as server:
            assert server.run_job(source, append=True)["state"] == "succeeded"
            assert len(server.get("/v1/datasets/set").json()["steps"]) == 1 + operation
        assert leftover_files(bluerank) == []
        assert len(files_under(bluerank.store / "set/steps")) == 2 * (1 + operation)
        if not fault.fired():
            break
    assert operation > 30
    bluerank.run("verify")


def test_a_full_disk_refuses_an_upload_and_fails_a_job(bluerank, series):
    with Server(bluerank, env=Fault(bluerank.folder, "full", "uploads/", at=3).env) as server:
        detail = server.request("PUT", "/v1/uploads/a", bytes(1000)).problem(507)
        assert "No space" in detail and str(bluerank.store) not in detail
    fault = Fault(bluerank.folder, "full", "staged/2.arrow")
    with Server(bluerank, "--sources", series, env=fault.env) as server:
        assert "No space" in server.run_job(series)["error"]
    assert leftover_files(bluerank) == []
    assert files_under(bluerank.store / ".bluerank-jobs/uploads") == []


def test_a_second_server_reads_and_takes_over_the_jobs_later(bluerank):
    rank_random_cloud(bluerank, "set", 50)
    with Server(bluerank) as first:
        job = first.run_job("dataset:set", name="a")
        with Server(bluerank) as second:
            assert len(second.points("a").table()) == 50
            assert "another server" in second.submit("dataset:set", name="b").problem(409)
            first.kill()
            assert job_info(second, job) == job
