"""Running a server: its inputs, environment variables, logs, probes and metrics."""

import json
import re
from datetime import datetime

import numpy as np
from support.paths import ROOT
from support.server import Server


def test_every_flag_of_serve_has_a_variable(bluerank):
    text = bluerank.run("serve", "--help").stdout
    flags = set(re.findall(r"^ {2,6}(?:-\w, )?--([a-z-]+)", text, re.MULTILINE)) - {"help"}
    variables = set(re.findall(r"\[env:\s+(BLUERANK_\w+)", text))
    assert "listen" in flags
    assert {f"BLUERANK_{flag.upper().replace('-', '_')}" for flag in flags} == variables
    for path in (ROOT / "docker").iterdir():
        assert set(re.findall(r"BLUERANK_\w+", path.read_text())) <= variables, path


def test_logs_can_be_json(bluerank):
    path = bluerank.write_points("t", np.array([[0, 0], [1, 1], [np.nan, 2]]))
    with Server(bluerank, env={"BLUERANK_LOG_FORMAT": "json"}) as server:
        job = server.run_job(server.upload(path))
        failure = bluerank.fail("rank", 'a"\nb.csv', "--log-format=json")
        lines = [json.loads(line) for line in (server.log() + failure).splitlines()]
    assert all(datetime.fromisoformat(line["time"]).tzinfo for line in lines)
    assert any("left out 1 of 3" in line["message"] for line in lines)
    assert not any(note.startswith("{") for note in job["notes"])
    assert lines[-1]["level"] == "error"
    assert 'a"\nb.csv' in lines[-1]["message"]


def test_the_health_check_follows_readiness(bluerank):
    with Server(bluerank, "--token=secret", "--read-only") as server:
        env = {"BLUERANK_LISTEN": f"0.0.0.0:{server.port}"}
        assert bluerank.run("health", env=env).stdout == "ok\n"
        bluerank.store.write_text("not a folder")
        assert "503" in bluerank.fail("health", env=env)


def test_probes_and_metrics(server):
    assert [server.get(path).status for path in ("/", "/healthz", "/readyz")] == [200] * 3
    name = 'bluerank_requests_total{route="/v1/datasets/{name}",status="404"}'
    before = server.metric(name)
    server.get("/v1/datasets/absent")
    assert server.metric(name) == before + 1
    assert b"# TYPE bluerank_requests_total counter" in server.get("/metrics").body


def test_inputs_are_ranked_before_they_are_served(bluerank):
    path = bluerank.write_points("scan", np.random.default_rng(0).random((500, 2)))
    with Server(bluerank, path) as server:
        assert len(server.points("scan").table()) == 500
        assert "--listen" in bluerank.fail("serve", "--listen", server.address)
        assert "no effect" not in server.log()
    with Server(bluerank, "--fraction=0.1") as server:
        assert "no effect" in server.log()
