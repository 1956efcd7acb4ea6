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
from support.datasets import uniform_points
from support.geography import place_at, wood
from support.paths import BINARY, PYTHON_CLIENT
from support.waiting import eventually

# Stands in for the binary. It logs the worker that runs each unit of work, and runs the shell
# command `fault` once, before the `nth` unit.
WRAPPER = """#!/bin/bash
if [[ $1 = run-unit && $2 != --* ]]; then
  echo $PPID >> "{folder}/units"
  if (( $(wc -l < "{folder}/units") >= {nth} )) && mkdir "{folder}/fault-fired" 2> /dev/null; then
    {fault}
  fi
elif [[ $1 = rank ]]; then
  echo $$ > "{folder}/coordinator"
fi
exec "{binary}" "$@"
"""
DASK_SETTINGS = {
    # A killed worker may take its time to come back.
    "distributed.deploy.lost-worker-timeout": "1h",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with (
        config.set(DASK_SETTINGS),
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
    """Ranks on the Dask cluster, through a wrapper of the binary that can inject a fault."""

    def __init__(self, bluerank, client):
        self.bluerank = bluerank
        self.client = client
        self.shared = bluerank.folder / "shared"
        self.binary = bluerank.folder / "wrapper"
        self.shared.mkdir()
        self.inject_fault(":")
        client.wait_for_workers(2, timeout=120)

    def inject_fault(self, command, nth=1):
        placeholders = {
            "folder": self.bluerank.folder,
            "binary": BINARY,
            "fault": command,
            "nth": nth,
        }
        self.binary.write_text(WRAPPER.format(**placeholders))
        self.binary.chmod(0o755)

    def start(self, *args):
        command = [sys.executable, "-m", "bluerank.cluster", "--binary", self.binary]
        command += ["--scheduler", self.client.scheduler.address, "--shared", self.shared]
        return subprocess.Popen(
            [*command, *args],
            cwd=self.bluerank.folder,
            env=self.bluerank.env({"PYTHONPATH": str(PYTHON_CLIENT)}),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def rank(self, *args):
        args = [*args, "--backend=cpu", f"--store={self.bluerank.store}"]
        return rank(self.client, *args, shared=self.shared, binary=str(self.binary))

    def assert_same_as_local(self, *args):
        """Asserts that the cluster makes the same dataset as one process, and cleans up."""
        distributed = self.rank(*args, "--name=spread")
        local = self.bluerank.rank("alone", *args, "--backend=cpu")
        assert (distributed["version"], distributed["steps"]) == (local["version"], local["steps"])
        self.bluerank.run("verify")
        assert self.bluerank.export("spread") == self.bluerank.export("alone")
        assert self.is_clean()

    def worker_pids(self):
        """For each unit of work, the id of the worker process that ran it."""
        return (self.bluerank.folder / "units").read_text().split()

    def is_clean(self):
        """Whether the shared folder is empty. A bucket's test looks for itself."""
        return not isinstance(self.shared, os.PathLike) or not any(self.shared.iterdir())


@pytest.fixture
def cluster(bluerank, dask):
    return Cluster(bluerank, dask)


def generate_street(bluerank, points, steps):
    path = bluerank.folder / "street.parquet"
    bluerank.run("generate", "vortex-street", "--points", points, "--steps", steps, "-o", path)
    return path


def test_steps_are_spread(bluerank, cluster):
    cluster.assert_same_as_local(
        generate_street(bluerank, 5000, 9), "--importance=entropy", "--fields=velocity"
    )
    assert len(cluster.worker_pids()) == 9
    assert len(set(cluster.worker_pids())) == 2


def test_a_stored_sample_keeps_its_weights(bluerank, cluster):
    street = generate_street(bluerank, 5000, 1)
    bluerank.rank("sample", street, "--importance=entropy", "--count=1000")
    cluster.assert_same_as_local("dataset:sample", "--importance=entropy")


@pytest.mark.parametrize(
    ("steps", "flags"),
    [(1, "--tiles=5"), (2, "--tiles=2 --trajectories --importance=entropy --fraction=0.3")],
)
def test_tiles_are_spread(bluerank, cluster, steps, flags):
    cluster.assert_same_as_local(generate_street(bluerank, 20_000, steps), *flags.split())
    assert len(cluster.worker_pids()) > 20
    assert len(set(cluster.worker_pids())) == 2


@pytest.mark.parametrize(
    "flags",
    ["--importance=rare:v", "--tiles=2 --importance=rare:v", "--tiles=2 --importance=coverage"],
)
def test_workers_agree_on_distances_rarity_and_gaps(bluerank, cluster, flags):
    metres = wood(4000)
    source = bluerank.write_points("wood", place_at(metres, 180, 60), v=metres[:, 2])
    cluster.assert_same_as_local(source, "--metric=geographic", "--max-gap=100", *flags.split())


def test_whole_and_tiled_steps_keep_their_order(bluerank, cluster):
    for number, count in enumerate([900, 0, 9000, 700]):
        points = uniform_points(count)
        points[:3] = np.nan
        bluerank.write_points(
            f"step{number}", points, label=np.array([f"p{n}" for n in range(count)], "U")
        )
    cluster.assert_same_as_local(bluerank.folder / "step*", "--tiles=2")


@pytest.mark.parametrize(
    ("flags", "nth", "fault"),
    [
        ("--tiles=4", 15, "(sleep 0.02; kill -9 $PPID) & sleep 0.01"),
        ("--tiles=1", 2, "(sleep 0.05; kill -9 $PPID) &"),
        ("--tiles=1", 2, "kill -9 $$"),
    ],
    ids=["worker with a tile", "worker with a step", "binary"],
)
def test_a_kill_half_way_changes_nothing(bluerank, cluster, flags, nth, fault):
    before = set(cluster.client.run(os.getpid).values())
    cluster.inject_fault(fault, nth)
    cluster.assert_same_as_local(generate_street(bluerank, 60_000, 1 if "4" in flags else 4), flags)
    assert (bluerank.folder / "fault-fired").exists()
    if "PPID" in fault:
        eventually(lambda: before - set(cluster.client.run(os.getpid).values()))


def test_a_failure_on_a_worker_stores_nothing(bluerank, cluster):
    for number in range(6):
        bluerank.write_points(
            f"step{number}", uniform_points(3000), mass=np.full(3000, 2.0 - number)
        )
    with pytest.raises(BluerankError, match="mass"):
        cluster.rank(bluerank.folder / "step*", "--importance=field:mass")
    eventually(cluster.is_clean)
    assert not bluerank.store.exists()


def test_the_cluster_command_ranks_and_reports_errors(bluerank, cluster):
    generate_street(bluerank, 2000, 3)
    for code, text in [(0, "street holds 300 of 6000 points in 3 steps"), (1, "exists already")]:
        process = cluster.start("street.parquet", "--count", "100")
        assert text in "".join(process.communicate(timeout=60))
        assert process.returncode == code
    with pytest.raises(BluerankError, match="existing folder"):
        rank(cluster.client, "street.parquet", shared=bluerank.folder / "none", binary=BINARY)
    assert cluster.is_clean()


@pytest.mark.parametrize(
    ("victim", "signal_number"),
    [("command", signal.SIGINT), ("command", signal.SIGKILL), ("coordinator", signal.SIGKILL)],
)
def test_a_run_that_is_stopped_leaves_no_files(bluerank, cluster, victim, signal_number):
    resume_marker = bluerank.folder / "resume"
    cluster.inject_fault(
        f'for _ in {{1..600}}; do [[ -e "{resume_marker}" ]] && break; sleep 0.05; done', 3
    )
    process = cluster.start(generate_street(bluerank, 20_000, 1), "--tiles=4")
    eventually((bluerank.folder / "fault-fired").exists)
    assert not cluster.is_clean()
    coordinator = int((bluerank.folder / "coordinator").read_text())
    os.kill(process.pid if victim == "command" else coordinator, signal_number)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    resume_marker.touch()
    eventually(cluster.is_clean)
    assert "street" not in bluerank.run("info").stdout


def test_through_a_bucket(bluerank, cluster, bucket):
    settings = dict(os.environ)
    cluster.client.run(lambda: (os.environ.clear(), os.environ.update(settings)))
    cluster.shared = f"{bucket.url}/scratch"
    bluerank.store = f"{bucket.url}/store"
    bucket.put("scratch/other", b"stays")
    for number, count in enumerate([500, 5000, 600]):
        bluerank.write_points(f"step{number}", uniform_points(count))
    cluster.assert_same_as_local(bluerank.folder / "step*", "--tiles=2")
    keys = bucket.keys()
    assert [key for key in keys if not key.startswith("store/")] == ["scratch/other"]


def test_workers_hand_over_the_cells_of_a_compact_step(bluerank, cluster):
    for number in range(2):
        bluerank.write_points(f"step{number}", uniform_points(20_000 + number))
    cluster.assert_same_as_local(bluerank.folder / "step*", "--layout=compact")
    assert len(list(bluerank.store.glob("*/steps/*.parquet"))) == 4
    bluerank.run("verify")
