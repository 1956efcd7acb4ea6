"""Uploads and jobs: submitting, queueing, cancelling and expiry."""

import socket

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.datasets import rank_random_cloud
from support.files import files_under
from support.grpc_client import grpc_error, proto
from support.jobs import job_info, leftover_files, stall_before_step
from support.server import Server
from support.waiting import eventually


def test_every_kind_of_input_gives_what_rank_gives(bluerank, series):
    flags = ["--count", 500, "--seed", 3, "--trajectories", "--importance", "entropy:v"]
    job_settings = {"count": 500, "seed": 3, "trajectories": True, "importance": "entropy:v"}
    flags += ["--fields", "v,id", "--bbox", "0,0,1,1", "--backend", "cpu"]
    job_settings |= {"fields": "v,id", "bbox": [0, 0, 1, 1]}
    expected = bluerank.rank("direct", series, *flags)["version"]
    with Server(bluerank, "--sources", series) as server:
        uploads = [server.upload(path) for path in sorted(series.iterdir())]
        for name, inputs in {"folder": [series], "glob": ["*.parquet"], "sent": uploads}.items():
            response = server.submit(*inputs, name=name, **job_settings)
            job = response.json(202)
            assert response.headers["Location"] == f"/v1/jobs/{job['id']}"
            events = server.events(job)
            progress = [event["progress"] for event in events]
            assert progress == sorted(progress)
            assert (events[-1]["state"], progress[-1]) == ("succeeded", 1), events[-1]
            assert server.get(f"/v1/datasets/{name}").json()["version"] == expected

        settings = proto().Settings(**job_settings | {"fields": ["v", "id"]})
        job = server.grpc.SubmitJob(proto().SubmitJobRequest(inputs=uploads, settings=settings))
        *_, last = server.grpc.WatchJob(proto().WatchJobRequest(id=job.id))
        assert (last.state, last.dataset) == ("succeeded", "step")
        assert last == server.grpc.GetJob(proto().GetJobRequest(id=job.id))
        assert last == server.grpc.ListJobs(proto().ListJobsRequest()).jobs[3]
        assert bluerank.json("info", "step")["version"] == expected

        assert server.run_job("dataset:direct", name="fewer", count=10)["state"] == "succeeded"
        assert set(bluerank.order("fewer")) < set(bluerank.order("direct"))
    assert leftover_files(bluerank) == []


def test_wrong_requests_are_refused_at_submission(bluerank, series):
    rank_random_cloud(bluerank, "taken", 10)
    with Server(bluerank, "--sources", series) as server:
        for job_settings, cause in [
            ({"count": 0}, "count"),
            ({"count": -1}, "count"),
            ({"count": 1.5}, "count"),
            ({"count": 1, "fraction": 0.5}, "only one"),
            ({"cuont": 1}, "count"),
            ({"method": "best"}, "progressive"),
            ({"bbox": [1, 0]}, "bbox"),
            ({"append": True, "replace": True}, "only one"),
            ({"name": "a b"}, "dataset name"),
        ]:
            assert cause in server.submit(series, **job_settings).problem(400)
        for inputs in ([], ["absent.csv"], ["dataset:absent"], ["dataset:taken", series]):
            server.submit(*inputs).problem(400)
        server.submit("dataset:taken", name="new", time="v").problem(400)
        for body in ("", "[]", "{}", "{"):
            server.request("POST", "/v1/jobs", body).problem(400)
        server.request("POST", "/v1/jobs", " " * (3 << 20)).problem(413)
        assert "replace" in server.submit(series, name="taken").problem(409)
        request = proto().SubmitJobRequest(
            inputs=[str(series)], settings={"fraction": float("nan")}
        )
        assert grpc_error(lambda: server.grpc.SubmitJob(request))[0] == "INVALID_ARGUMENT"
        assert server.get("/v1/jobs").json() == {"jobs": []}
    assert leftover_files(bluerank) == []


@pytest.mark.quick
def test_numbers_may_be_spelt_as_in_a_script_and_notes_tell_warnings_apart(bluerank):
    path = bluerank.write_points("t", np.array([[0, 1], [2, 3], [4, 5], [np.nan, 6]]))
    with Server(bluerank, env={"BLUERANK_LOG": "error", "BLUERANK_BACKEND": "auto"}) as server:
        (note,) = server.run_job(server.upload(path), count=2.0, position=[1, 0])["notes"]
        assert note.startswith("warning: ") and "left out 1 of 4" in note
        assert [x - y for x, y in server.points("t").table()["position"].to_pylist()] == [1, 1]
        log = bluerank.run("rank", path, "--replace", "--threads=1", "--server", server.url).stderr
        assert "WARN " + note.removeprefix("warning: ") in log
        assert "its own --backend, --threads" in log


def test_a_failed_job_says_why_and_leaves_nothing(bluerank, series):
    # That the last file has no position shows only after the other steps have been ranked.
    pq.write_table(pa.table({"mass": [1.0]}), series / "step_11.parquet")
    with Server(bluerank) as server:
        job = server.run_job(*map(server.upload, series.iterdir()))
        assert job["state"] == "failed" and job["error"].startswith("step_11.parquet")
        assert server.get("/v1/datasets").json() == {"datasets": []}
        assert leftover_files(bluerank) == []


def test_the_queue_cancelling_and_idempotency(bluerank, series):
    rank_random_cloud(bluerank, "other", 100)
    fault = stall_before_step(bluerank, 1)
    idempotency_key = {"Idempotency-Key": "one"}
    with Server(bluerank, "--sources", series, "--max-queue", 2, env=fault.env) as server:
        first = server.submit(series, name="a", headers=idempotency_key).json(202)
        eventually(fault.fired)
        second, third = (server.submit(series, name=name).json(202) for name in "bc")
        full = server.submit(series, name="d")
        assert "full" in full.problem(429) and int(full.headers["Retry-After"]) > 0
        assert "a job is making it" in server.submit(series, name="b").problem(409)
        repeated_id = server.submit(series, name="a", headers=idempotency_key).json(202)["id"]
        assert repeated_id == first["id"]
        conflict = server.submit(series, name="e", headers=idempotency_key).problem(409)
        assert "another job" in conflict
        assert eventually(lambda: job_info(server, first)["progress"]) < 1
        assert len(server.points("other").table()) == 100

        assert server.grpc.CancelJob(proto().CancelJobRequest(id=second["id"])).state == "cancelled"

        def cancel(job):
            return server.request("POST", f"/v1/jobs/{job['id']}/cancel").json()

        assert cancel(first)["state"] == "cancelled"
        assert server.events(third)[-1]["state"] == cancel(third)["state"] == "succeeded"
        assert [dataset["name"] for dataset in server.get("/v1/datasets").json()["datasets"]] == [
            "c",
            "other",
        ]
        assert leftover_files(bluerank) == []
    with Server(bluerank, "--sources", series) as server:
        again = server.submit(series, name="a", headers=idempotency_key).json(202)
        assert (again["id"], again["state"]) == (first["id"], "cancelled")


def test_events_may_pause_for_longer_than_the_idle_timeout(bluerank, series):
    fault = stall_before_step(bluerank, 0)
    with Server(bluerank, "--sources", series, "--idle-timeout=500ms", env=fault.env) as server:
        job = f"/v1/jobs/{server.submit(series).json(202)['id']}"
        with server.open(f"{job}/events") as events:
            eventually(fault.fired)
            with socket.create_connection(("127.0.0.1", server.port), timeout=30) as idle:
                assert idle.recv(1) == b""
            server.request("POST", f"{job}/cancel")
            assert b'"cancelled"' in events.read()


def test_uploads_have_a_size_and_expire_as_jobs_do(bluerank):
    source = rank_random_cloud(bluerank, "set", 50)
    uploads = bluerank.store / ".bluerank-jobs/uploads"
    with Server(bluerank, "--max-upload", "1MB") as server:
        for body in (bytes(9_000_000), iter([bytes(100_000)] * 90)):
            assert "--max-upload" in server.request("PUT", "/v1/uploads/big", body).problem(413)
        partial = {"Content-Range": "bytes 5-8/9"}
        assert "whole file" in server.request("PUT", "/v1/uploads/a", b"rest", partial).problem(400)
        assert list(uploads.iterdir()) == []
        upload = server.upload(source, "größe 1.parquet")
        job = server.run_job(upload)
        assert (job["state"], job["dataset"]) == ("succeeded", "gr-e-1")
    with Server(bluerank, "--keep-uploads", "100ms", "--keep-jobs", "100ms") as server:
        eventually(lambda: files_under(uploads.parent) == ["lock"])
        server.get(f"/v1/jobs/{job['id']}").problem(404)
        assert "expired" in server.submit(upload, name="again").problem(400)
