"""A series whose last frame is cut off gives its whole frames. Damage elsewhere is an error."""

import gzip
import io

import numpy as np
import pytest
from support.runs import (
    ATOMS,
    csv_frame,
    csv_rows,
    dump_frame,
    parquet_frame,
    places,
    rank_anew,
    write,
    xyz_frame,
)

STEPS = [0, 100, 200]
FIRST_TWO = [(0, 40), (100, 40)]


def npy_frame(step):
    np.save(file := io.BytesIO(), places(step))
    return file.getvalue()


def ply_frame(step):
    header = "ply\nformat ascii 1.0\nelement vertex 40\n"
    header += "".join(f"property double {axis}\n" for axis in "xyz") + "end_header\n"
    return (header + "".join(f"{x} {y} {z}\n" for x, y, z in places(step))).encode()


@pytest.mark.parametrize("frame", [dump_frame, xyz_frame])
def test_a_file_cut_anywhere_in_its_last_frame_gives_the_others(bluerank, frame):
    whole, last = frame(0) + frame(100), frame(200)
    write(bluerank, "whole", whole)
    expected = rank_anew(bluerank, "whole").version
    for length in [*range(1, 110, 3), last.rindex("\n", 0, -1) + 1, last.rindex(" ")]:
        write(bluerank, "cut", whole + last[:length])
        ranked = rank_anew(bluerank, "cut")
        assert ranked.version == expected and "cut off" in ranked.warnings[0], length
    assert bluerank.json("inspect", "cut")["steps"] == 2


def test_a_cut_compressed_dump_gives_its_whole_frames(bluerank):
    packed = gzip.compress("".join(map(dump_frame, STEPS)).encode())
    write(bluerank, "cut.gz", packed[:-150])
    ranked = rank_anew(bluerank, "cut.gz")
    assert ranked.steps == FIRST_TWO and "cut off" in ranked.warnings[0]


@pytest.mark.parametrize(
    ("ending", "frame"),
    [
        ("parquet", parquet_frame),
        ("npy", npy_frame),
        ("ply", ply_frame),
        ("dump", lambda step: dump_frame(step).encode()),
        ("csv", lambda step: csv_frame(step).encode()),
        ("csv.gz", lambda step: gzip.compress(csv_frame(step).encode())),
    ],
)
@pytest.mark.parametrize("kept", [0, -20])
def test_only_the_last_file_may_be_cut(bluerank, ending, frame, kept):
    for step in STEPS:
        write(bluerank, f"run/f{step}.{ending}", frame(step)[: kept if step == 200 else None])
    ranked = rank_anew(bluerank, "run")
    assert [points for _, points in ranked.steps] == [40, 40]
    assert f"f200.{ending}" in ranked.warnings[0]
    assert "f200" in bluerank.fail("rank", "run", "--merge")
    assert "f200" in bluerank.fail("rank", f"run/f200.{ending}")
    write(bluerank, f"run/f300.{ending}", frame(300))
    assert "f200" in bluerank.fail("rank", "run")


def test_a_table_cut_in_its_last_step_gives_the_others(bluerank):
    whole = csv_frame(0) + csv_rows(100)
    for cut in (csv_rows(200)[:9], csv_rows(200)[:-20]):
        write(bluerank, "table.csv", whole + cut)
        ranked = rank_anew(bluerank, "table.csv", "--time", "t")
        assert ranked.steps == FIRST_TWO and "cut off" in ranked.warnings[0]
    write(bluerank, "table.csv", whole.rstrip())
    assert rank_anew(bluerank, "table.csv", "--time", "t").steps == FIRST_TWO


@pytest.mark.parametrize("length", [8, -30])
@pytest.mark.parametrize("cut_process", [0, 1])
@pytest.mark.parametrize(
    "name", ["out.{process}.dump", "out.{step}.{process}.dump", "out.{process}.{step}.dump"]
)
def test_a_cut_piece_takes_its_step_along(bluerank, name, cut_process, length):
    for process, ids in enumerate([ATOMS[:20], ATOMS[20:]]):
        for step in STEPS:
            text = dump_frame(step, ids)[
                : length if (step, process) == (200, cut_process) else None
            ]
            write(bluerank, "run/" + name.format(step=step, process=process), text, "ab")
    ranked = rank_anew(bluerank, "run")
    assert ranked.steps == FIRST_TWO and "cut off" in ranked.warnings[0]


def test_a_step_that_lacks_a_piece_is_named(bluerank):
    for name in ["0_0", "0_1", "1_0", "2_0", "2_1"]:
        write(bluerank, f"run/{name}.csv", csv_frame(0))
    (warning,) = rank_anew(bluerank, "run/{step}_*.csv").warnings
    assert "time 1" in warning and "1 of the 2 pieces" in warning


def test_a_restart_mends_a_cut_end(bluerank):
    write(bluerank, "run/a.dump", "".join(map(dump_frame, STEPS))[:-99])
    write(bluerank, "run/b.dump", "".join(map(dump_frame, [200, 300])))
    assert rank_anew(bluerank, "run").steps == [*FIRST_TWO, (200, 40), (300, 40)]


@pytest.mark.parametrize("frame", [dump_frame, xyz_frame])
def test_rows_missing_in_the_middle_are_an_error(bluerank, frame):
    short = frame(100)[: frame(100).rindex("\n", 0, -200) + 1]
    write(bluerank, "run", frame(0) + short + frame(200))
    assert "of 40 rows" in bluerank.fail("rank", "run")


@pytest.mark.parametrize("length", [4, 6, 15])
def test_a_last_table_may_be_cut_in_its_header_or_first_row(bluerank, length):
    for step in STEPS:
        write(bluerank, f"run/{step}.csv", csv_frame(step)[: length if step == 200 else None])
    ranked = rank_anew(bluerank, "run")
    assert len(ranked.steps) == 2 and "200.csv" in ranked.warnings[0]


def test_a_vtk_file_without_its_end_tag_is_read_with_a_warning(bluerank):
    bluerank.run("generate", "sinc", "--points", 9, "-o", "a.vtp")
    whole = (bluerank.folder / "a.vtp").read_bytes()
    write(bluerank, "a.vtp", whole[: whole.rindex(b"</VTKFile>")])
    ranked = rank_anew(bluerank, "a.vtp")
    assert ranked.steps == [(0, 9)] and "may lack" in ranked.warnings[0]
