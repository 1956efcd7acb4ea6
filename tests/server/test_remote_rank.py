"""`bluerank rank --server`, which ranks through a server's jobs."""

import signal
import subprocess

from support.jobs import stall_before_step
from support.server import Server
from support.waiting import eventually


def test_rank_uploads_submits_and_follows(bluerank, series):
    expected = bluerank.rank("direct", series, "--count", 99, "--backend", "cpu")
    with Server(bluerank, "--token", "secret") as server:
        remote = ["--server", server.url, "--token", "secret", "--store", "elsewhere"]
        description = bluerank.json("rank", series, "--count", 99, *remote)
        assert (description["name"], description["steps"]) == ("run", expected["steps"])
        assert "exists already" in bluerank.fail("rank", series, *remote)
        summary = bluerank.run("rank", "dataset:run", "--name=b", "--count=10", *remote).stdout
        assert "40 of" in summary
        assert "nope" in bluerank.fail("rank", series, "--name=c", "--fields=nope", *remote)
        assert "absent.csv" in bluerank.fail("rank", "absent.csv", *remote)
    assert not (bluerank.folder / "elsewhere").exists()


def test_ctrl_c_cancels_a_remote_ranking(bluerank, series):
    fault = stall_before_step(bluerank, 1)
    with Server(bluerank, env=fault.env) as server:
        with bluerank.start(
            "rank", series, "--server", server.url, stderr=subprocess.PIPE
        ) as client:
            eventually(fault.fired)
            client.send_signal(signal.SIGINT)
            assert b"cancelled" in client.stderr.read()
        assert server.get("/v1/jobs").json()["jobs"][0]["state"] == "cancelled"
