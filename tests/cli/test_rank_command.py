"""`bluerank rank`: its flags, its messages, and what it does to a store."""

import os
import pty
import re
import signal
import subprocess

import numpy as np
import pyarrow as pa
import pytest
from support.arrow import to_matrix
from support.datasets import uniform_points

NO_ADAPTER = {"VK_ICD_FILENAMES": "/nonexistent", "VK_DRIVER_FILES": "/nonexistent"}


def test_points_without_a_position_or_outside_the_box_are_left_out(bluerank):
    points = uniform_points(1000, 2)
    points[[3, 7], [0, 1]] = [np.nan, np.inf]
    source = bluerank.write_points("set", points, value=np.arange(1000))
    assert "left out 2 of 1000" in bluerank.run("rank", source).stderr
    step = bluerank.rank("box", source, "--bbox", "0,0,0.5,1")["steps"][0]
    inside = np.flatnonzero((points[:, 0] <= 0.5) & (points[:, 1] <= 1))
    assert (step["source_points"], step["skipped_points"]) == (len(inside), 2)
    table = bluerank.export("box")
    assert table["value"].to_pylist() == table["_index"].to_pylist()
    assert sorted(table["_index"].to_pylist()) == list(inside)


def test_a_dataset_is_sampled_anew_with_its_index(bluerank):
    points = uniform_points(3000)
    bluerank.rank(
        "all", bluerank.write_points("set", points, a=points[:, 1] ** 2, b=np.arange(3000))
    )
    bluerank.rank("part", "dataset:all", "--count", 100, "--fields", "b", "--importance=field:a")
    table = bluerank.export("part")
    assert table.column_names == ["position", "b", "_index", "_importance"]
    assert table["b"].to_pylist() == table["_index"].to_pylist()
    assert np.array_equal(to_matrix(table["position"]), points[table["b"]])
    assert '"c"' in bluerank.fail("rank", "dataset:all", "--name=x", "--fields=c", code=2)


def test_a_name_is_taken_until_it_is_appended_to_or_replaced(bluerank):
    source = bluerank.write_points("set", uniform_points(100), note=pa.array(["a", None] * 50))
    assert "set holds 100 points in 1 step" in bluerank.run("rank", source).stdout
    assert "--replace" in bluerank.fail("rank", source)
    assert len(bluerank.rank("set", source, "--append")["steps"]) == 2
    description = bluerank.rank("set", source, "--replace")
    assert len(description["steps"]) == 1
    assert set(description["seconds"]) == {"read", "rank", "write"}


@pytest.mark.parametrize(
    "flags",
    [
        "--count=0",
        "--count=5 --fraction=0.5",
        "--fraction=1.5",
        "--fraction=nan",
        "--max-error=-1",
        "--max-gap=-1",
        "--max-gap=nan",
        "--threads=0",
        "--threads=100000",
        "--swaps=0.1",
        "--trajectories --swaps=2",
        "--importance=magic",
        "--name=../up",
        "--append --replace",
    ],
)
def test_a_wrong_call_is_refused_and_stores_nothing(bluerank, flags):
    bluerank.fail("rank", bluerank.write_points("set", uniform_points(10)), *flags.split(), code=2)
    assert bluerank.json("info") == {"datasets": []}


def test_without_a_gpu_auto_says_so_and_gpu_fails(bluerank):
    source = bluerank.write_points("set", uniform_points(100))
    result = bluerank.run("rank", source, "--json", env=NO_ADAPTER)
    assert "ranking on the CPU" in result.stderr
    assert '"backend": "cpu"' in result.stdout
    message = bluerank.fail("rank", source, "--replace", "--backend=gpu", env=NO_ADAPTER)
    assert "no GPU adapter" in message
    assert "--backend cpu" in message


def test_long_work_shows_a_bar_and_ctrl_c_leaves_the_store_as_it_was(bluerank):
    source = bluerank.write_points("set", uniform_points(300_000).astype("f4"))
    bluerank.rank("set", source, "--count", 10)

    def files():
        return {path: path.read_bytes() for path in bluerank.store.rglob("*") if path.is_file()}

    before = files()
    terminal, child_terminal = pty.openpty()
    steps = [bluerank.folder / f"step{step}.parquet" for step in range(200)]
    for step in steps:
        step.hardlink_to(source)
    args = ["rank", *steps, "--name=set", "--replace"]
    with bluerank.start(
        *args, stderr=child_terminal, stdout=subprocess.DEVNULL, env={"TERM": "xterm"}
    ) as process:
        os.close(child_terminal)
        # From step 2 on, a step is staged. If the run ends without such a bar, the read fails.
        shown = b""
        while not re.search(rb"step ([2-9]|\d\d+) of 200[^\n]*%", shown):
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
    os.close(terminal)
    assert files() == before
