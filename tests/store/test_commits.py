"""Commits are atomic: under kills, failing disks and concurrent writers."""

import itertools
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support.datasets import rank_random_cloud
from support.faults import Fault
from support.files import files_under
from support.server import Server

CAPTURE_STDERR = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}


def verified_version(bluerank):
    """Verifies the store, and returns the version of its only dataset, or None."""
    listed = bluerank.json("info")["datasets"]
    assert bluerank.run("verify").stdout.count(": ok") == len(listed)
    return listed[0]["version"] if listed else None


@pytest.mark.parametrize("kind", ["kill", "error", "full"])
@pytest.mark.parametrize("change", ["--name=set", "--replace", "--append", "remove"])
@pytest.mark.parametrize(("layout", "count"), [("--layout=full", 40), ("--layout=compact", 17_000)])
def test_a_fault_at_any_point_leaves_the_old_dataset_or_the_new(
    bluerank, kind, change, layout, count
):
    source = rank_random_cloud(bluerank, "set", count, layout)
    saved = bluerank.folder / "saved"
    if change == "--name=set":
        bluerank.run("remove", "set")
    if change == "remove":
        command = ["remove", "set"]
    else:
        command = ["rank", source, "--seed=1", "--backend=cpu", layout, change]
    shutil.copytree(bluerank.store, saved)
    old = verified_version(bluerank)
    old_files = files_under(bluerank.store)
    bluerank.run(*command)
    new = verified_version(bluerank)
    new_files = files_under(bluerank.store)
    seen = set()
    for operation in itertools.count(1):
        shutil.rmtree(bluerank.store)
        shutil.copytree(saved, bluerank.store)
        fault = Fault(bluerank.folder, kind, bluerank.store, operation)
        process = bluerank.start(*command, env=fault.env, **CAPTURE_STDERR)
        message = process.communicate()[1]
        if not fault.fired():
            break
        current = verified_version(bluerank)
        seen.add(current)
        assert current in ((new,) if process.returncode == 0 else (old, new)), operation
        if kind == "kill":
            # The next writer cleans up, even one that fails.
            bluerank.fail("rank", source, "--name=next", "--importance=field:absent", code=2)
        elif process.returncode:
            assert process.returncode == 1 and "os error" in message, message
        if kind == "kill" or (process.returncode and current == old):
            expected_files = old_files if current == old else new_files
            assert files_under(bluerank.store) == expected_files, operation
    assert old != new and operation > 8 and new in seen and (old in seen or change == "remove")


@pytest.mark.quick
def test_concurrent_writers_lose_no_step(bluerank):
    sources = [
        bluerank.write_points(f"s{n}", np.random.default_rng(n).random((n, 2))) for n in range(1, 7)
    ]

    def rank_concurrently(*flags):
        command = ["--name=set", "--backend=cpu", *flags]
        writers = [bluerank.start("rank", source, *command, **CAPTURE_STDERR) for source in sources]
        messages = [writer.communicate()[1] for writer in writers]
        failures = [
            text for writer, text in zip(writers, messages, strict=True) if writer.returncode
        ]
        verified_version(bluerank)
        counts = [step["points"] for step in bluerank.json("info", "set")["steps"]]
        assert len(files_under(bluerank.store)) == 1 + 2 * len(counts)
        return failures, counts

    failures, counts = rank_concurrently()
    assert len(failures) == 5 and all("exists already" in text for text in failures)
    failures, counts = rank_concurrently("--append")
    assert failures == [] and sorted(counts[1:]) == [1, 2, 3, 4, 5, 6]
    failures, counts = rank_concurrently("--replace")
    assert failures == [] and len(counts) == 1


def test_streams_are_whole_while_a_dataset_is_replaced_and_removed(bluerank):
    source = rank_random_cloud(bluerank, "set", 9000)
    tables = []

    def replace(seed):
        bluerank.run(
            "rank", source, "--replace", "--backend=cpu", "--method=random", "--seed", seed
        )

    for seed in (0, 1):
        replace(seed)
        tables.append(bluerank.export("set"))

    def replace_and_remove():
        for turn in range(12):
            replace(turn % 2)
            if turn % 3 == 0:
                bluerank.run("remove", "set")

    with Server(bluerank) as server, ThreadPoolExecutor() as pool:
        writer = pool.submit(replace_and_remove)
        seen = set()
        while not writer.done():
            response = server.points("set")
            seen.add(None if response.status == 404 else tables.index(response.table()))
    writer.result()
    assert seen >= {0, 1}
