"""Ranking on a Dask cluster of worker processes."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from bluerank import BluerankError
from bluerank.cluster import rank
from dask import config
from distributed import Client, LocalCluster
from support.datasets import uniform
from support.paths import BINARY, PYTHON_CLIENT
from support.waiting import eventually

# Stands in for the binary. It notes which worker gets a unit, and may do some harm to the Nth.
WRAPPER = """#!/bin/bash
if [[ $1 = run-unit && $2 != --* ]]; then
  echo $PPID >> "{folder}/units"
  if (( $(wc -l < "{folder}/units") >= {nth} )) && mkdir "{folder}/harmed" 2> /dev/null; then
    {harm}
  fi
elif [[ $1 = rank ]]; then
  echo $$ > "{folder}/coordinator"
fi
exec "{binary}" "$@"
"""
SETTINGS = {
    # A killed worker may take its time to come back.
    "distributed.deploy.lost-worker-timeout": "1h",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with (
        config.set(SETTINGS),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GiB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


class Cluster:
    def __init__(self, bluerank, client):
        self.bluerank, self.client = bluerank, client
        self.shared, self.binary = bluerank.folder / "shared", bluerank.folder / "wrapper"
        self.shared.mkdir()
        self.harm(":")
        client.wait_for_workers(2, timeout=120)

    def harm(self, command, nth=1):
        fills = {"folder": self.bluerank.folder, "binary": BINARY, "harm": command, "nth": nth}
        self.binary.write_text(WRAPPER.format(**fills))
        self.binary.chmod(0o755)

    def start(self, *words):
        command = [sys.executable, "-m", "bluerank.cluster", "--binary", self.binary]
        command += ["--scheduler", self.client.scheduler.address, "--shared", self.shared]
        return subprocess.Popen(
            [*command, *words],
            cwd=self.bluerank.folder,
            env=self.bluerank.env({"PYTHONPATH": str(PYTHON_CLIENT)}),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def rank(self, *words):
        words = [*words, "--backend=cpu", f"--store={self.bluerank.store}"]
        return rank(self.client, *words, shared=self.shared, binary=str(self.binary))

    def check(self, *words):
        """The dataset is the same as that of one process."""
        spread = self.rank(*words, "--name=spread")
        alone = self.bluerank.rank("alone", *words, "--backend=cpu")
        assert (spread["version"], spread["steps"]) == (alone["version"], alone["steps"])
        self.bluerank.run("verify")
        assert self.bluerank.export("spread") == self.bluerank.export("alone")
        assert self.is_clean()

    def workers(self):
        """The process that got each unit."""
        return (self.bluerank.folder / "units").read_text().split()

    def is_clean(self):
        return not isinstance(self.shared, os.PathLike) or not any(self.shared.iterdir())


@pytest.fixture
def cluster(bluerank, dask):
    return Cluster(bluerank, dask)


def street(bluerank, points, steps):
    path = bluerank.folder / "street.parquet"
    bluerank.run("generate", "vortex-street", "--points", points, "--steps", steps, "-o", path)
    return path


def test_steps_are_spread(bluerank, cluster):
    cluster.check(street(bluerank, 5000, 9), "--importance=entropy", "--fields=velocity")
    assert len(cluster.workers()) == 9
    assert len(set(cluster.workers())) == 2


@pytest.mark.parametrize(
    ("steps", "flags"),
    [(1, "--tiles=5"), (2, "--tiles=2 --trajectories --importance=entropy --fraction=0.3")],
)
def test_tiles_are_spread(bluerank, cluster, steps, flags):
    cluster.check(street(bluerank, 20_000, steps), *flags.split())
    assert len(cluster.workers()) > 20
    assert len(set(cluster.workers())) == 2


def test_whole_and_tiled_steps_keep_their_order(bluerank, cluster):
    for number, count in enumerate([900, 0, 9000, 700]):
        points = uniform(count)
        points[:3] = np.nan
        bluerank.write(
            f"step{number}", points, label=np.array([f"p{n}" for n in range(count)], "U")
        )
    cluster.check(bluerank.folder / "step*", "--tiles=2")


@pytest.mark.parametrize(
    ("flags", "nth", "harm"),
    [
        ("--tiles=4", 15, "(sleep 0.02; kill -9 $PPID) & sleep 0.01"),
        ("--tiles=1", 2, "(sleep 0.05; kill -9 $PPID) &"),
        ("--tiles=1", 2, "kill -9 $$"),
    ],
    ids=["worker with a tile", "worker with a step", "binary"],
)
def test_a_kill_half_way_changes_nothing(bluerank, cluster, flags, nth, harm):
    before = set(cluster.client.run(os.getpid).values())
    cluster.harm(harm, nth)
    cluster.check(street(bluerank, 60_000, 1 if "4" in flags else 4), flags)
    assert (bluerank.folder / "harmed").exists()
    if "PPID" in harm:
        eventually(lambda: before - set(cluster.client.run(os.getpid).values()))


def test_a_failure_on_a_worker_stores_nothing(bluerank, cluster):
    for number in range(6):
        bluerank.write(f"step{number}", uniform(3000), mass=np.full(3000, 2.0 - number))
    with pytest.raises(BluerankError, match="mass"):
        cluster.rank(bluerank.folder / "step*", "--importance=field:mass")
    eventually(cluster.is_clean)
    assert not bluerank.store.exists()


def test_the_command(bluerank, cluster):
    street(bluerank, 2000, 3)
    for code, text in [(0, "street holds 300 of 6000 points in 3 steps"), (1, "exists already")]:
        process = cluster.start("street.parquet", "--count", "100")
        assert text in "".join(process.communicate(timeout=60))
        assert process.returncode == code
    with pytest.raises(BluerankError, match="existing folder"):
        rank(cluster.client, "street.parquet", shared=bluerank.folder / "none", binary=BINARY)
    assert cluster.is_clean()


@pytest.mark.parametrize(
    ("victim", "number"),
    [("command", signal.SIGINT), ("command", signal.SIGKILL), ("coordinator", signal.SIGKILL)],
)
def test_a_run_that_is_stopped_leaves_no_files(bluerank, cluster, victim, number):
    go_on = bluerank.folder / "go-on"
    cluster.harm(f'for _ in {{1..600}}; do [[ -e "{go_on}" ]] && break; sleep 0.05; done', 3)
    process = cluster.start(street(bluerank, 20_000, 1), "--tiles=4")
    eventually((bluerank.folder / "harmed").exists)
    assert not cluster.is_clean()
    coordinator = int((bluerank.folder / "coordinator").read_text())
    os.kill(process.pid if victim == "command" else coordinator, number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    go_on.touch()
    eventually(cluster.is_clean)
    assert "street" not in bluerank.run("info").stdout


def test_through_a_bucket(bluerank, cluster, bucket):
    settings = dict(os.environ)
    cluster.client.run(lambda: (os.environ.clear(), os.environ.update(settings)))
    cluster.shared, bluerank.store = f"{bucket.url}/scratch", f"{bucket.url}/store"
    bucket.put("scratch/other", b"stays")
    for number, count in enumerate([500, 5000, 600]):
        bluerank.write(f"step{number}", uniform(count))
    cluster.check(bluerank.folder / "step*", "--tiles=2")
    keys = bucket.keys()
    assert [key for key in keys if not key.startswith("store/")] == ["scratch/other"]
