"""`bluerank rank`: its flags, its messages, and what it does to a store."""

import os
import pty
import re
import signal
import subprocess

import numpy as np
import pyarrow as pa
import pytest
from support.arrow import matrix
from support.datasets import uniform

NO_ADAPTER = {"VK_ICD_FILENAMES": "/nonexistent", "VK_DRIVER_FILES": "/nonexistent"}


def test_points_without_a_position_or_outside_the_box_are_left_out(bluerank):
    points = uniform(1000, 2)
    points[[3, 7], [0, 1]] = [np.nan, np.inf]
    source = bluerank.write("set", points, value=np.arange(1000))
    assert "left out 2 of 1000" in bluerank.run("rank", source).stderr
    step = bluerank.rank("box", source, "--bbox", "0,0,0.5,1")["steps"][0]
    inside = np.flatnonzero((points[:, 0] <= 0.5) & (points[:, 1] <= 1))
    assert (step["source_points"], step["skipped_points"]) == (len(inside), 2)
    table = bluerank.export("box")
    assert table["value"].to_pylist() == table["_index"].to_pylist()
    assert sorted(table["_index"].to_pylist()) == list(inside)


def test_a_dataset_is_sampled_anew_with_its_index(bluerank):
    points = uniform(3000)
    bluerank.rank("all", bluerank.write("set", points, a=points[:, 1] ** 2, b=np.arange(3000)))
    bluerank.rank("part", "dataset:all", "--count", 100, "--fields", "b", "--importance=field:a")
    table = bluerank.export("part")
    assert table.column_names == ["position", "b", "_index", "_importance"]
    assert table["b"].to_pylist() == table["_index"].to_pylist()
    assert np.array_equal(matrix(table["position"]), points[table["b"]])
    assert '"c"' in bluerank.fail("rank", "dataset:all", "--name=x", "--fields=c", code=2)


def test_a_name_is_taken_until_it_is_appended_to_or_replaced(bluerank):
    source = bluerank.write("set", uniform(100), note=pa.array(["a", None] * 50))
    assert "set holds 100 points in 1 step" in bluerank.run("rank", source).stdout
    assert "--replace" in bluerank.fail("rank", source)
    assert len(bluerank.rank("set", source, "--append")["steps"]) == 2
    described = bluerank.rank("set", source, "--replace")
    assert len(described["steps"]) == 1
    assert set(described["seconds"]) == {"read", "rank", "write"}


@pytest.mark.parametrize(
    "flags",
    [
        "--count=0",
        "--count=5 --fraction=0.5",
        "--fraction=1.5",
        "--fraction=nan",
        "--max-error=-1",
        "--threads=0",
        "--threads=100000",
        "--swaps=0.1",
        "--trajectories --swaps=2",
        "--importance=magic",
        "--name=../up",
        "--bbox=0,0,1,1",
        "--append --replace",
    ],
)
def test_a_wrong_call_is_refused_and_stores_nothing(bluerank, flags):
    bluerank.fail("rank", bluerank.write("set", uniform(10)), *flags.split(), code=2)
    assert bluerank.json("info") == {"datasets": []}


def test_without_a_gpu_auto_says_so_and_gpu_fails(bluerank):
    source = bluerank.write("set", uniform(100))
    done = bluerank.run("rank", source, "--json", env=NO_ADAPTER)
    assert "ranking on the CPU" in done.stderr
    assert '"backend": "cpu"' in done.stdout
    message = bluerank.fail("rank", source, "--replace", "--backend=gpu", env=NO_ADAPTER)
    assert "no GPU adapter" in message
    assert "--backend cpu" in message


def test_long_work_shows_a_bar_and_ctrl_c_leaves_the_store_as_it_was(bluerank):
    source = bluerank.write("set", uniform(300_000).astype("f4"))
    bluerank.rank("set", source, "--count", 10)

    def files():
        return {path: path.read_bytes() for path in bluerank.store.rglob("*") if path.is_file()}

    before = files()
    ours, theirs = pty.openpty()
    steps = [bluerank.folder / f"step{step}.parquet" for step in range(200)]
    for step in steps:
        step.hardlink_to(source)
    words = ["rank", *steps, "--name=set", "--replace"]
    with bluerank.start(
        *words, stderr=theirs, stdout=subprocess.DEVNULL, env={"TERM": "xterm"}
    ) as p:
        os.close(theirs)
        # Reading fails if the run ends with no such bar. From step 2 on, one is staged.
        shown = b""
        while not re.search(rb"step ([2-9]|\d\d+) of 200[^\n]*%", shown):
            shown += os.read(ours, 4096)
        p.send_signal(signal.SIGINT)
        assert p.wait(60) == 1
    os.close(ours)
    assert files() == before
