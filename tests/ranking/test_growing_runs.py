"""`--update`, `--watch`, and the warnings of `--append`."""

import json
import shutil
import signal
import subprocess

import h5py
import numpy as np
import pytest
from support.files import files_under
from support.runs import (
    ATOMS,
    Ranked,
    csv_frame,
    csv_rows,
    dump_frame,
    parquet_frame,
    places,
    rank_anew,
    write,
)
from support.server import Server
from support.waiting import eventually

FLAGS = ["--trajectories", "--count", 25]
HALVES = [ATOMS[:20], ATOMS[20:]]


def update(bluerank, *args):
    return Ranked(bluerank, *args, "--name", "run", "--update")


def step_files(bluerank):
    return files_under(bluerank.store / "run/steps")


def pieces_of(step):
    return [
        (f"out/d.{process}", dump_frame(step, ids).encode()) for process, ids in enumerate(HALVES)
    ]


# The input, and what each step adds to which files.
LAYOUTS = {
    "files": (["out"], lambda step: [(f"out/f{step}.parquet", parquet_frame(step))]),
    "frames": (["out/d"], lambda step: [("out/d", dump_frame(step).encode())]),
    "processes": (["out"], pieces_of),
    "pattern": (
        ["out/s{step}_*.csv"],
        lambda step: [
            (f"out/s{step}_{n}.csv", csv_frame(step, ids).encode()) for n, ids in enumerate(HALVES)
        ],
    ),
    "table": (
        ["out/t.csv", "--time", "t"],
        lambda step: [("out/t.csv", (csv_rows(step) if step else csv_frame(0)).encode())],
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_updates_add_only_whole_steps_and_end_as_one_run(bluerank, layout):
    inputs, additions = LAYOUTS[layout]
    for name, content in additions(0):
        write(bluerank, name, content)
    update(bluerank, *inputs, *FLAGS)
    for step in range(1, 4):
        before = step_files(bluerank)
        for name, content in additions(step):
            assert len(update(bluerank, *inputs).steps) == step
            write(bluerank, name, content[:-50], "ab")
            assert len(update(bluerank, *inputs).steps) == step
            write(bluerank, name, content[-50:], "ab")
        ranked = update(bluerank, *inputs)
        assert (len(ranked.steps), ranked.warnings) == (step + 1, [])
        assert set(before) < set(step_files(bluerank))
    assert ranked.version == rank_anew(bluerank, *inputs, *FLAGS).version


@pytest.mark.parametrize("where", ["folder", "bucket"])
def test_steps_whose_files_have_changed_are_ranked_again(bluerank, where, request):
    if where == "bucket":
        request.getfixturevalue("store_in_bucket")
    write(bluerank, "out/a.dump", "".join(map(dump_frame, range(70))))
    update(bluerank, "out", *FLAGS)
    for name, start in [("b", 67), ("c", 60)]:
        again = [dump_frame(step, mark=start) for step in range(start, start + 11)]
        write(bluerank, f"out/{name}.dump", "".join(again))
        ranked = update(bluerank, "out")
        assert f"step {start} of run have changed" in ranked.log
        at_once = rank_anew(bluerank, "out", *FLAGS).description
        for key in ("version", "fields"):
            assert ranked.description[key] == at_once[key]
    bluerank.run("verify")
    if where == "folder":
        assert len(step_files(bluerank)) == len(files_under(bluerank.store / "set/steps"))


def test_a_piece_or_a_step_that_comes_late_takes_its_place(bluerank):
    inputs = ["out/s{step}_*.csv", *FLAGS]
    for step, piece in [(0, 1), (0, 0), (2, 0), (2, 1), (1, 0), (1, 1)]:
        write(bluerank, f"out/s{step}_{piece}.csv", csv_frame(step, HALVES[piece]))
        ranked = update(bluerank, *inputs)
    assert ranked.version == rank_anew(bluerank, *inputs).version


def test_an_update_follows_a_plain_ranking_a_move_and_deleted_files(bluerank):
    for step in range(3):
        write(bluerank, f"out/f{step}.parquet", parquet_frame(step))
    bluerank.rank("run", "out", *FLAGS)
    shutil.move(bluerank.folder / "out", bluerank.folder / "moved")
    write(bluerank, "moved/f3.parquet", parquet_frame(3))
    expected = rank_anew(bluerank, "moved", *FLAGS).version
    (bluerank.folder / "moved/f0.parquet").unlink()
    ranked = update(bluerank, "moved", "--count", 3)
    assert ranked.version == expected
    (warning,) = ranked.warnings
    assert "--count=25, not --count=3" in warning

    (bluerank.folder / "moved/f3.parquet").unlink()
    write(bluerank, "moved/f2.parquet", parquet_frame(9))
    ranked = update(bluerank, "moved")
    assert ranked.version == expected and "are gone" in ranked.warnings[0]
    for name in ("run", "set"):
        bluerank.run("remove", name)
    assert files_under(bluerank.store) == []


def test_a_stopped_update_goes_on_where_it_was(bluerank):
    for step in range(5):
        write(bluerank, f"out/f{step}.csv", csv_frame(step) + ("1,2\n" if step == 3 else ""))
    assert "f3.csv" in bluerank.fail("rank", "out", "--name", "run", "--update")
    assert len(bluerank.json("info", "run")["steps"]) == 3
    write(bluerank, "out/f3.csv", csv_frame(3))
    ranked = update(bluerank, "out")
    assert "steps 3 to 4" in ranked.log and ranked.version == rank_anew(bluerank, "out").version


def test_a_file_that_is_open_for_writing_waits(bluerank):
    write(bluerank, "out/f0.csv", csv_frame(0))
    with open(write(bluerank, "out/f1.csv", csv_frame(1, ATOMS[:5])), "a"):
        ranked = update(bluerank, "out")
    assert len(ranked.steps) == 1 and "f1.csv is open for writing" in ranked.log
    write(bluerank, "out/f1.csv", csv_frame(1), age=0)
    assert update(bluerank, "out").steps == [(0, 40), (1, 40)]


def test_a_glob_keeps_its_dataset_while_it_gains_files(bluerank):
    for step in (0, 10):
        write(bluerank, f"out/flow_{step:03}.csv", csv_frame(step))
        assert Ranked(bluerank, "out/*.csv", "--update").description["name"] == "flow"


def test_a_file_of_hdf5_steps_grows_and_is_written_anew(bluerank):
    def save(steps):
        with h5py.File(bluerank.folder / "run.h5", "w") as file:
            file.create_group("h5md")
            position = file.create_group("particles/all/position")
            position["value"] = np.array([places(step) for step in steps])
            position["step"] = np.arange(len(steps))
        write(bluerank, "run.h5", b"", "ab")

    for steps, is_rewritten in [([0, 1], False), ([0, 1, 2], False), ([5, 6, 7], True)]:
        save(steps)
        ranked = update(bluerank, "run.h5")
        assert ranked.version == rank_anew(bluerank, "run.h5").version
        assert ("have changed" in ranked.log) == is_rewritten


def test_the_steps_of_an_hdf5_file_that_stays_open_are_taken(bluerank):
    with h5py.File(bluerank.folder / "run.h5", "w", libver="latest") as file:
        file.create_group("h5md")
        position = file.create_group("particles/all/position")
        position["value"] = np.array([places(0), places(1)])
        position["step"] = [0, 1]
        file.swmr_mode = True
        file.flush()
        assert len(update(bluerank, "run.h5").steps) == 2
        assert "not closed" in rank_anew(bluerank, "run.h5").warnings[0]


def test_a_watch_follows_a_run_from_before_its_start(bluerank):
    def step_count():
        info = bluerank.start("info", "out", "--json", stdout=subprocess.PIPE).communicate()[0]
        return len(json.loads(info)["steps"]) if info else 0

    watch = bluerank.start("rank", "out", "--watch", "--json", *FLAGS, stdout=subprocess.PIPE)
    try:
        for step in range(3):
            for name, content in pieces_of(step):
                write(bluerank, name, content, "ab", age=0)
            eventually(lambda step=step: step_count() == step + 1)
        watch.send_signal(signal.SIGINT)
        report = json.loads(watch.communicate(timeout=30)[0])
    finally:
        watch.kill()
    assert watch.returncode == 0
    assert report["version"] == rank_anew(bluerank, "out", *FLAGS).version


def test_a_server_watches_and_outlives_a_damaged_file(bluerank):
    write(bluerank, "out/f0.csv", csv_frame(0))
    with Server(bluerank, "out", "--watch") as server:
        assert server.points("out").table().num_rows == 40
        write(bluerank, "out/f1.csv", csv_frame(1) + "1,2\n" + csv_rows(1))
        eventually(lambda: "f1.csv" in server.log())
        write(bluerank, "out/f1.csv", csv_frame(1, ATOMS[:7]))
        eventually(lambda: len(server.get("/v1/datasets/out").json()["steps"]) == 2)
        assert server.points("out", 1).table().num_rows == 7


def test_a_job_updates_also_when_nothing_is_new(bluerank):
    write(bluerank, "out/d", dump_frame(0))
    with Server(bluerank, "--sources", bluerank.folder / "out") as server:
        for added, count in [("", 1), ("", 1), (dump_frame(1), 2)]:
            write(bluerank, "out/d", added, "ab")
            assert server.run_job("d", update=True)["state"] == "succeeded"
            assert len(server.get("/v1/datasets/d").json()["steps"]) == count


@pytest.mark.parametrize(
    ("args", "warning"),
    [
        (["0.dump", *FLAGS], "from the same file"),
        (["other.dump", *FLAGS], "had the time"),
        (["1.dump", "--count", 5], "--count=25, not --count=5; --trajectories"),
        (["1.dump", *FLAGS], None),
    ],
)
def test_an_append_adds_what_it_is_given_and_warns(bluerank, args, warning):
    for name, text in [
        ("0", dump_frame(0)),
        ("1", dump_frame(1)),
        ("other", dump_frame(0, mark=1)),
    ]:
        write(bluerank, f"{name}.dump", text)
    bluerank.rank("run", "0.dump", *FLAGS)
    ranked = Ranked(bluerank, *args, "--name", "run", "--append")
    assert len(ranked.steps) == 2
    assert [warning in line for line in ranked.warnings] == ([True] if warning else [])


def test_trajectories_go_on_across_a_step_without_them(bluerank):
    for step in range(3):
        write(bluerank, f"{step}.dump", dump_frame(step))
        flags = [*FLAGS, "--swaps", 0] if step != 1 else ["--seed", 5]
        bluerank.rank("run", f"{step}.dump", "--append", *flags)
    first, last = (bluerank.export("run", "--step", step)["id"] for step in (0, 2))
    assert first == last
