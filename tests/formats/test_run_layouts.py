"""Which files make a step: pieces, restarts, patterns, partitions, and what a folder leaves out."""

import gzip
import os

import numpy as np
import pyarrow as pa
import pyarrow.dataset
import pytest
from support.runs import (
    ATOMS,
    Ranked,
    csv_frame,
    csv_rows,
    dump_frame,
    parquet_frame,
    rank_anew,
    write,
    xyz_frame,
)
from support.server import Server

HALVES = [ATOMS[:20], ATOMS[20:]]
STEPS = [0, 100, 200]
WHOLE = [(step, 40) for step in STEPS]


def values(bluerank, field, step=0):
    return sorted(bluerank.export("set", "--step", step)[field].to_pylist())


@pytest.mark.quick
@pytest.mark.parametrize("frame", [dump_frame, xyz_frame])
@pytest.mark.parametrize("layout", ["per step", "per run", "compressed"])
def test_the_frames_of_processes_are_pieces_of_steps(bluerank, frame, layout):
    for process, ids in enumerate(HALVES):
        for step in STEPS:
            name = f"run/out.{step}.{process}" if layout == "per step" else f"run/out.{process}"
            text = frame(step, ids).encode()
            write(bluerank, name, gzip.compress(text) if layout == "compressed" else text, "ab")
    write(bluerank, "whole", "".join(map(frame, STEPS)))
    ranked = rank_anew(bluerank, "run")
    assert (ranked.steps, ranked.warnings) == (WHOLE, [])
    assert ranked.version == rank_anew(bluerank, "whole").version


def test_more_processes_than_open_files_and_tables_split_by_time(bluerank):
    for atom in ATOMS:
        write(bluerank, f"dumps/out.{atom}", "".join(dump_frame(step, [atom]) for step in STEPS))
        rows = "".join(csv_rows(step, [atom]) for step in STEPS)
        write(bluerank, f"tables/p{atom}.csv", "id,x,y,z,t\n" + rows)
    for args in (["dumps"], ["tables", "--time", "t"]):
        assert rank_anew(bluerank, *args).steps == WHOLE
        assert values(bluerank, "id", 2) == list(ATOMS)


@pytest.mark.parametrize(
    ("first", "second"),
    [("dump", "dump"), ("a.dump", "b.dump"), ("run.dump", "restart.dump")],
)
def test_a_frame_that_a_restart_repeats_counts_once(bluerank, first, second):
    write(bluerank, f"run/{first}", "".join(dump_frame(step) for step in STEPS))
    again = [dump_frame(step, mark=1, at=step + 7) for step in (100, 200, 300)]
    write(bluerank, f"run/{second}", "".join(again), "ab")
    ranked = rank_anew(bluerank, "run")
    assert ranked.steps == [*WHOLE, (300, 40)]
    assert [set(values(bluerank, "mark", step)) for step in range(4)] == [{0}, {1}, {1}, {1}]
    (warning,) = ranked.warnings
    assert "time 100 is repeated" in warning and "2 frames" in warning


def test_a_restart_may_have_other_processes(bluerank):
    for process in range(4):
        write(
            bluerank, f"run/a.{process}", "".join(dump_frame(s, ATOMS[process::4]) for s in STEPS)
        )
    for process, ids in enumerate(HALVES):
        write(bluerank, f"run/b.{process}", "".join(dump_frame(s, ids, 1) for s in (200, 300, 400)))
    ranked = rank_anew(bluerank, "run")
    assert ranked.steps == [*WHOLE, (300, 40), (400, 40)] and len(ranked.warnings) == 1
    assert (values(bluerank, "id", 2), values(bluerank, "mark", 2)) == (list(ATOMS), [1] * 40)


@pytest.mark.parametrize(
    ("times", "doubt", "other"),
    [
        ([0, 0, 0], "stands still", [(0, 40)]),
        ([0, 100, 0, 100], "runs backwards", WHOLE[:2]),
        ([200, 100, 0], "runs backwards", WHOLE),
    ],
)
def test_a_time_that_is_no_clock_loses_no_frame(bluerank, times, doubt, other):
    write(bluerank, "dump", "".join(dump_frame(t, at=n) for n, t in enumerate(times)))
    ranked = rank_anew(bluerank, "dump")
    assert ranked.steps == [(time, 40) for time in times]
    assert doubt in ranked.log
    assert Ranked(bluerank, *ranked.commands[0]).steps == other


@pytest.mark.parametrize(
    "name",
    [
        "step{step:04}_rank{piece}.csv",
        "it's r{piece}_t{step}.csv",
        "out.{step}.{piece}.csv",
        "processor{piece}/cloud_{step}.csv",
    ],
)
def test_two_running_numbers_get_the_command_that_joins_them(bluerank, name):
    for step in STEPS:
        for piece, ids in enumerate(HALVES):
            write(bluerank, "run/" + name.format(step=step, piece=piece), csv_frame(step, ids))
    ranked = rank_anew(bluerank, "run", "--fields", "id", "--seed", 3)
    assert [points for _, points in ranked.steps] == [20] * 6
    joined = Ranked(bluerank, *ranked.commands[0])
    assert (joined.steps, joined.warnings) == (WHOLE, [])
    assert joined.description["settings"] == ranked.description["settings"]


@pytest.mark.parametrize(
    "names",
    [
        [f"t{n / 4}.csv" for n in range(12)],
        [f"t{n / 10}.csv" for n in range(30)],
        [f"step{n}_t{n * 5}.csv" for n in range(4)],
        [f"2024-{month:02}-{day:02}.csv" for month in (1, 2) for day in (1, 2, 3)],
    ],
)
def test_names_of_one_clock_get_no_warning(bluerank, names):
    for name in names:
        write(bluerank, f"run/{name}", csv_frame(0))
    assert rank_anew(bluerank, "run").warnings == []


@pytest.mark.parametrize(
    ("pattern", "names", "times"),
    [
        ("t{step}.csv", ["t0.5.csv", "t-2.csv", "t1e2.csv", "t0.25.csv"], [-2, 0.25, 0.5, 100]),
        ("*{step}.csv", ["a-10.csv", "b2_3.csv"], [3, 10]),
        ("s{step}/p{step}.csv", ["s1/p1.csv", "s1/p2.csv", "s03/p3.csv"], [1, 3]),
        ("t{step}.csv", ["t{step}.csv", "t1.csv", "t2.csv"], [0]),
    ],
)
def test_the_number_in_a_pattern_is_the_time(bluerank, pattern, names, times):
    for name in names:
        write(bluerank, name, csv_frame(0))
    assert rank_anew(bluerank, pattern).steps == [(time, 40) for time in times]


def test_two_series_become_groups_and_a_lacking_group_an_empty_step(bluerank):
    for step in STEPS:
        write(bluerank, f"run/fluid_{step}.csv", "x,y\n1,2\n3,4\n")
    for step in STEPS[1:]:
        write(bluerank, f"run/foam_{step}.csv", "x,y\n5,6\n")
    one, both = rank_anew(bluerank, "run").commands
    assert Ranked(bluerank, *one).steps == [(0, 2), (1, 2), (2, 2)]
    assert Ranked(bluerank, *both).steps == [(0, 2), (100, 3), (200, 3)]
    assert values(bluerank, "group", 1) == ["fluid", "fluid", "foam"]
    assert Ranked(bluerank, *both, "--group", "foam").steps == [(0, 0), (100, 1), (200, 1)]
    assert Ranked(bluerank, *both, "--group", "foam,fluid").steps == [(0, 2), (100, 3), (200, 3)]
    assert "the groups are: fluid, foam" in bluerank.fail(
        "rank", *both, "--group", "foam,air", code=2
    )


def test_tiles_of_any_format_get_the_command_that_merges_them(bluerank):
    for name, shift in zip("ab", (0, 1), strict=True):
        bluerank.write_points(name, np.random.default_rng(shift).random((50, 3)) + shift)
    ranked = rank_anew(bluerank, "*.parquet")
    assert "side by side" in ranked.log
    assert Ranked(bluerank, *ranked.commands[0]).steps == [(0, 100)]


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_hive_partitions_are_one_table_with_their_keys(bluerank, format):
    kinds = ["a/b c", None, "rock"] * 4
    table = pa.table({"x": np.arange(12.0), "y": np.ones(12), "step": [10, 5] * 6, "kind": kinds})
    pyarrow.dataset.write_dataset(
        table,
        bluerank.folder / "hive",
        format=format,
        partitioning=["step", "kind"],
        partitioning_flavor="hive",
    )
    assert rank_anew(bluerank, "hive").steps == [(0, 12)]
    rows = bluerank.export("set").to_pylist()
    found = sorted((row["position"][0], row["step"], row["kind"]) for row in rows)
    assert found == [(row["x"], row["step"], row["kind"]) for row in table.to_pylist()]
    for args in (["hive"], ["hive/*/*/*", "--merge"]):
        ranked = rank_anew(bluerank, *args, "--time", "step")
        assert (ranked.steps, ranked.warnings) == ([(5, 6), (10, 6)], [])


def test_sparks_parts_are_one_step_or_split_by_a_column(bluerank):
    for step in STEPS:
        for task, ids in enumerate(HALVES):
            write(bluerank, f"run/at{step}/part-0000{task}-c000.parquet", parquet_frame(step, ids))
    assert rank_anew(bluerank, "run/at0").steps == [(0, 40)]
    assert rank_anew(bluerank, "run").steps == [(0, 40), (1, 40), (2, 40)]
    assert rank_anew(bluerank, "run/at0", "--time", "id").steps == [(atom, 1) for atom in ATOMS]


def test_copies_are_no_steps_and_all_that_is_left_out_is_named(bluerank):
    copies = ["f1.csv.bak", "f1.csv~", "#f1.csv#", "f1 (1).csv", "f1 - Copy.csv", "f1_old.csv"]
    copies += ["f3.csv.part", "f3.csv.crdownload", "f3.csv.6eF5b3aa", "f1.csv.gz"]
    for name in ["f0.csv", "f1.csv", *copies, ".f1.csv.swp", "plots/a.csv"]:
        write(bluerank, f"run/{name}", csv_frame(0))
    (bluerank.folder / "run/f2.csv").symlink_to("purged")
    ranked = rank_anew(bluerank, "run")
    assert len(ranked.steps) == 2
    assert all(name in ranked.log for name in [*copies, ".f1.csv.swp", "plots", "f2.csv"])
    assert len(rank_anew(bluerank, "run/f1*").steps) == 1
    assert len(rank_anew(bluerank, "run/*.bak").steps) == 1


def test_names_that_are_not_utf8_are_read(bluerank):
    folder = os.fsdecode(b"r\xe9seau")
    for step in STEPS:
        write(bluerank, f"{folder}/{folder}{step}.csv", csv_frame(step))
    for given in (folder, f"{folder}/*.csv", "*/*{step}.csv", "**/*.csv"):
        assert len(rank_anew(bluerank, given).steps) == 3
        assert bluerank.json("inspect", given)["files"] == 3
    assert len(Ranked(bluerank, folder, "--update").steps) == 3


@pytest.mark.parametrize("text", [":", "::2", "-2:", "1:-1", "::-2", "3:0:-1", "-99:99"])
def test_steps_are_chosen_as_by_a_slice_in_python(bluerank, text):
    chosen = slice(*(int(part) if part else None for part in text.split(":")))
    counts = range(1, 6)
    for step, count in enumerate(counts):
        write(bluerank, f"run/{step}.csv", csv_frame(step, ATOMS[:count]))
        write(bluerank, "dump.gz", gzip.compress(dump_frame(step, ATOMS[:count]).encode()), "ab")
    rows = [csv_rows(step, ATOMS[:count]) for step, count in enumerate(counts)]
    write(bluerank, "table.csv", "id,x,y,z,t\n" + "".join(rows))
    bluerank.rank("all", "run")
    for args in (["run"], ["dump.gz"], ["table.csv", "--time", "t"], ["dataset:all"]):
        assert rank_anew(bluerank, *args, "--steps", text).steps == list(enumerate(counts))[chosen]


def test_steps_of_an_array_are_chosen_and_a_wrong_slice_is_refused(bluerank):
    points = np.random.default_rng(0).random((4, 5, 3))
    np.save(bluerank.folder / "a.npy", points)
    rank_anew(bluerank, "a.npy", "--steps", "::-2")
    assert values(bluerank, "position", 1) == sorted(points[1].tolist())
    for text, cause in [("3", "START:STOP"), ("::0", "cannot be 0"), ("100:200", "none of the 4")]:
        assert cause in bluerank.fail("rank", "a.npy", "--steps", text, code=2)


def test_a_warning_of_every_step_comes_once_with_a_count(bluerank):
    for step in range(5):
        write(bluerank, f"run/{step}.csv", b"x,y,n\n1,2,caf\xe9\n" + b",2,a\n" * (step + 1))
    warnings = rank_anew(bluerank, "run").warnings
    assert len(warnings) == 2 and all("5 steps" in warning for warning in warnings)


def test_a_job_takes_patterns_and_slices(bluerank):
    for step in STEPS:
        for piece, ids in enumerate(HALVES):
            write(bluerank, f"run/s{step}_r{piece}.csv", csv_frame(step, ids))
    with Server(bluerank, "--sources", bluerank.folder / "run") as server:
        assert server.run_job("s{step}_r*.csv", steps="1:")["state"] == "succeeded"
        steps = server.get("/v1/datasets/s").json()["steps"]
        assert [(step["time"], step["points"]) for step in steps] == WHOLE[1:]
        log = bluerank.fail("rank", "run/s{step}_r*.csv", "--server", server.url, code=2)
        assert "--sources" in log
