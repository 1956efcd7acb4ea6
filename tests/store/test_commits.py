"""Commits are atomic: under kills, failing disks and concurrent writers."""

import itertools
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.datasets import cloud
from support.faults import Fault
from support.files import files_under
from support.server import Server

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}


def version(bluerank):
    """That of the only dataset, which must be whole, or None."""
    listed = bluerank.json("info")["datasets"]
    assert bluerank.run("verify").stdout.count(": ok") == len(listed)
    return listed[0]["version"] if listed else None


@pytest.mark.parametrize("kind", ["kill", "error", "full"])
@pytest.mark.parametrize("change", ["--name=set", "--replace", "--append", "remove"])
def test_a_fault_at_any_point_leaves_the_old_dataset_or_the_new(bluerank, kind, change):
    source, saved = cloud(bluerank, "set", 40), bluerank.folder / "saved"
    if change == "--name=set":
        bluerank.run("remove", "set")
    command = ["rank", source, "--seed=1", "--backend=cpu", change]
    command = ["remove", "set"] if change == "remove" else command
    shutil.copytree(bluerank.store, saved)
    old, old_files = version(bluerank), files_under(bluerank.store)
    bluerank.run(*command)
    new, new_files = version(bluerank), files_under(bluerank.store)
    seen = set()
    for at in itertools.count(1):
        shutil.rmtree(bluerank.store)
        shutil.copytree(saved, bluerank.store)
        fault = Fault(bluerank.folder, kind, bluerank.store, at)
        process = bluerank.start(*command, env=fault.env, **QUIET)
        message = process.communicate()[1]
        if not fault.fired():
            break
        now = version(bluerank)
        seen.add(now)
        assert now in ((new,) if process.returncode == 0 else (old, new)), at
        if kind == "kill":
            # The next writer clears up, even one that fails.
            bluerank.fail("rank", source, "--name=next", "--importance=field:absent", code=2)
        elif process.returncode:
            assert process.returncode == 1 and "os error" in message, message
        if kind == "kill" or (process.returncode and now == old):
            assert files_under(bluerank.store) == (old_files if now == old else new_files), at
    assert old != new and at > 8 and new in seen and (old in seen or change == "remove")


@pytest.mark.quick
def test_writers_that_meet(bluerank):
    sources = [
        bluerank.write(f"s{n}", np.random.default_rng(n).random((n, 2))) for n in range(1, 7)
    ]

    def at_once(*flags):
        command = ["--name=set", "--backend=cpu", *flags]
        writers = [bluerank.start("rank", source, *command, **QUIET) for source in sources]
        messages = [writer.communicate()[1] for writer in writers]
        failures = [
            text for writer, text in zip(writers, messages, strict=True) if writer.returncode
        ]
        version(bluerank)
        counts = [step["points"] for step in bluerank.json("info", "set")["steps"]]
        assert len(files_under(bluerank.store)) == 1 + 2 * len(counts)
        return failures, counts

    failures, counts = at_once()
    assert len(failures) == 5 and all("exists already" in text for text in failures)
    failures, counts = at_once("--append")
    assert failures == [] and sorted(counts[1:]) == [1, 2, 3, 4, 5, 6]
    failures, counts = at_once("--replace")
    assert failures == [] and len(counts) == 1


def test_streams_are_whole_while_a_dataset_is_replaced_and_removed(bluerank):
    source, tables = cloud(bluerank, "set", 9000), []

    def replace(seed):
        bluerank.run(
            "rank", source, "--replace", "--backend=cpu", "--method=random", "--seed", seed
        )

    for seed in (0, 1):
        replace(seed)
        tables.append(bluerank.export("set"))

    def churn():
        for turn in range(12):
            replace(turn % 2)
            if turn % 3 == 0:
                bluerank.run("remove", "set")

    with Server(bluerank) as server, ThreadPoolExecutor() as pool:
        writer, seen = pool.submit(churn), set()
        while not writer.done():
            answer = server.points("set")
            seen.add(None if answer.status == 404 else tables.index(answer.table()))
    writer.result()
    assert seen >= {0, 1}
