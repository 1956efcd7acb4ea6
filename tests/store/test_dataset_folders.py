"""Folders of datasets that are links, cannot be read, or have lost their manifest."""

import itertools
import os
import subprocess
import tempfile
from pathlib import Path

import pytest
from support.datasets import FAST_RANKING, rank_random_cloud, write_random_points
from support.faults import Fault
from support.files import files_under
from support.readers import step_counts
from support.server import Server

MANIFEST = "manifest.bluerank.json"


@pytest.fixture
def other_disk(bluerank):
    """The folder, on another file system, to which the dataset `set` is a link."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        if os.stat(folder).st_dev == bluerank.folder.stat().st_dev:
            pytest.skip("/dev/shm is on the same file system as the tests' folder")
        bluerank.store.mkdir()
        (bluerank.store / "set").symlink_to(folder)
        yield Path(folder)


def test_verify_names_a_dataset_without_its_manifest(bluerank):
    for name in "ab":
        rank_random_cloud(bluerank, name, 20)
    (bluerank.store / "notes/steps").mkdir(parents=True)
    (bluerank.store / "notes/steps/first.txt").touch()
    (bluerank.store / "b" / MANIFEST).unlink()
    result = bluerank.run("verify", code=1)
    assert result.stdout == "a: ok\nb: FAILED\n" and MANIFEST in result.stderr
    assert MANIFEST in bluerank.fail("verify", "b")
    bluerank.run("remove", "b")
    assert bluerank.run("verify").stdout == "a: ok\n"
    assert "no dataset" in bluerank.fail("remove", "notes")


@pytest.mark.parametrize("target", ["unmounted", "b"], ids=["leads nowhere", "cannot be read"])
def test_verify_names_a_folder_that_it_cannot_enter(bluerank, target):
    rank_random_cloud(bluerank, "a", 20)
    (bluerank.store / "b").symlink_to(target)
    assert bluerank.run("verify", code=1).stdout == "a: ok\nb: FAILED\n"
    listed = bluerank.run("info")
    assert "a " in listed.stdout and str(bluerank.store / "b") in listed.stderr


def test_a_dataset_may_lie_on_another_disk(bluerank, other_disk):
    bluerank.rank("set", write_random_points(bluerank, 10), *FAST_RANKING)
    bluerank.rank("set", write_random_points(bluerank, 20), "--replace", *FAST_RANKING)
    with Server(bluerank) as server:
        upload = server.upload(write_random_points(bluerank, 30))
        assert server.run_job(upload, name="set", append=True)["state"] == "succeeded"
        assert len(server.points("set", 1).table()) == 30
    assert step_counts(bluerank.json("info", "set")) == [20, 30]
    assert bluerank.run("verify").stdout == "set: ok\n" and len(files_under(other_disk)) == 5
    bluerank.run("remove", "set")
    assert files_under(other_disk) == [] and (bluerank.store / "set").is_symlink()


def test_a_kill_during_the_copy_to_another_disk_leaves_a_whole_dataset(bluerank, other_disk):
    source = write_random_points(bluerank, 10)
    bluerank.rank("set", source, *FAST_RANKING)
    for operation in itertools.count(1):
        fault = Fault(bluerank.folder, "kill", "/set/", operation)
        command = ["rank", source, "--name=set", "--replace", f"--seed={operation}", *FAST_RANKING]
        bluerank.start(*command, env=fault.env, stdout=subprocess.DEVNULL).wait()
        assert bluerank.run("verify").stdout == "set: ok\n"
        # The next writer cleans up, even one that fails.
        bluerank.fail("rank", source, "--name=next", "--importance=field:absent", code=2)
        assert len(files_under(other_disk)) == 3
        if not fault.fired():
            break
    assert operation > 9
