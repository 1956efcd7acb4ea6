"""Several files, the flags for reading, and files that must be refused."""

import gzip
import struct
import subprocess
import zlib

import h5py
import numpy as np
import pyarrow as pa
import pytest
from support.paths import SAMPLES_DIR
from support.readers import assert_columns, rank_and_export, save_file, step_counts

SAMPLES = sorted(SAMPLES_DIR.iterdir())


def write_frames(bluerank, names):
    """A file per name, with one more point than the one before."""
    for count, name in enumerate(names, 1):
        save_file(bluerank, name, "x,y,v\n" + "1,2,3\n" * count)


@pytest.mark.parametrize(
    "names",
    [["f_2_99.csv", "f_10_5.csv", "f_100_1.csv"], ["t0.25.csv", "t0.5.csv", "t1.0.csv"]],
)
def test_files_are_steps_in_natural_order(bluerank, names):
    write_frames(bluerank, [f"run/{name}" for name in names])
    save_file(bluerank, "run/README.md", "Notes")
    for inputs in (["run"], ["run/*.csv"], [f"run/{name}" for name in reversed(names)]):
        assert step_counts(rank_and_export(bluerank, *inputs)[0]) == [1, 2, 3]


def test_the_log_names_what_a_folder_leaves_out(bluerank):
    write_frames(bluerank, ["run/a.csv"])
    save_file(bluerank, "run/notes.md", "Notes")
    save_file(bluerank, "run/plot.png", b"\x89PNG\0\0\0\0")
    assert 'leaving out "notes.md", "plot.png"' in bluerank.run("rank", "run").stderr


def arrow_stream():
    sink = pa.BufferOutputStream()
    table = pa.table({"x": [0], "y": [1]})
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("name", ["text.ply", "binary.ply", "records.npy", "stream"])
def test_data_after_the_stated_end_is_not_lost_in_silence(bluerank, name):
    content = next((path.read_bytes() for path in SAMPLES if path.name == name), arrow_stream())
    for copies in (1, 2):
        log = bluerank.run("inspect", save_file(bluerank, name, content * copies)).stderr
        assert ("leaving out what follows" in log) == (copies == 2)


def test_the_default_name_is_what_the_files_share(bluerank):
    write_frames(bluerank, ["my run/flow_09.csv", "my run/flow_10.csv"])
    assert bluerank.json("rank", "my run/*")["name"] == "flow"
    assert bluerank.json("rank", "my run")["name"] == "my-run"


def test_merging_widens_types_and_fills_gaps(bluerank):
    save_file(bluerank, "1.csv", "x,y,v\n0,0,1\n")
    save_file(bluerank, "2.csv", "w,Y,X,v\na,2,1,0.5\n")
    table = rank_and_export(bluerank, "1.csv", "2.csv", "--merge")[1]
    assert_columns(table, position=np.array([[0.0, 0], [1, 2]]), v=[1, 0.5], w=[None, "a"])


def test_merging_never_rounds_an_id(bluerank):
    save_file(bluerank, "1.csv", f"x,y,id\n0,0,{2**53 + 1}\n")
    save_file(bluerank, "2.csv", "x,y,id\n1,1,0.5\n")
    assert '"id"' in bluerank.fail("rank", "1.csv", "2.csv", "--merge")


def test_fields_are_kept_on_request_and_never_shadow_a_column(bluerank):
    path = bluerank.write_points("a", np.eye(3), a=[1, 2, 3], b=[4, 5, 6], _index=[7, 8, 9])
    assert rank_and_export(bluerank, path, "--fields", "b")[1].column_names == ["position", "b"]
    assert_columns(rank_and_export(bluerank, path, "--fields", "_index_1")[1], _index_1=[7, 8, 9])
    for flag in ("--fields", "--time", "--position"):
        assert "a, b" in bluerank.fail("rank", path, flag, "c", code=2)
    assert "no groups" in bluerank.fail("rank", path, "--group", "c", code=2)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("gone.las", None, "No such file"),
        ("gone*.las", None, "no file matches"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\0", "not known"),
        ("a.laz", b"version https://git-lfs\n", "does not start as a .laz"),
        ("a.las.gz", gzip.compress(b"LASF", mtime=0), "decompress it first"),
    ],
)
def test_a_missing_or_foreign_file(bluerank, name, content, message):
    if content:
        save_file(bluerank, name, content)
    error = bluerank.fail("rank", name)
    assert name in error
    assert message in error


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_cut_off_file_leaves_the_store_as_it_was(bluerank, sample):
    before = bluerank.rank("set", sample)["version"]
    whole = sample.read_bytes()
    # The cut file is the first of its run. A last one is left out, as test_cut_ends.py shows.
    cut = f"1-{sample.name}"
    save_file(bluerank, cut, whole[: len(whole) * 3 // 5].rsplit(b" ", 1)[0])
    later = save_file(bluerank, f"2-{sample.name}", whole)
    assert cut in bluerank.fail("rank", cut, later, "--name", "set", "--replace")
    assert bluerank.json("info", "set")["version"] == before


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.name)
def test_a_cut_off_last_file_is_named(bluerank, sample):
    whole = sample.read_bytes()
    first, cut = (f"{number}-{sample.name}" for number in (1, 2))
    save_file(bluerank, first, whole)
    save_file(bluerank, cut, whole[: len(whole) * 3 // 5].rsplit(b" ", 1)[0])
    log = bluerank.start("rank", first, cut, stderr=subprocess.PIPE, text=True).communicate()[1]
    assert any(cut in line for line in log.splitlines() if "WARN" in line or "error" in line)


def zlib_bomb():
    block = zlib.compress(bytes(1 << 20))
    count = 3000
    head = struct.pack(f"<{3 + count}I", count, 1 << 20, 0, *[len(block)] * count)
    text = f"""<VTKFile type="PolyData" compressor="vtkZLibDataCompressor"><PolyData>
<Piece NumberOfPoints="{count << 18}"><Points>
<DataArray type="Float32" NumberOfComponents="3" format="appended" offset="0"/>
</Points></Piece></PolyData><AppendedData encoding="raw">_"""
    return text.encode() + head + block * count


def oversized_npy():
    header = b"{'descr': '<f8', 'fortran_order': False, 'shape': (10000000000, 3)}\n"
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header


def oversized_las(sample):
    content = (SAMPLES_DIR / sample).read_bytes()
    # The header has a legacy point count at byte 107, and that of LAS 1.4 at byte 247.
    return content[:107] + b"\xff" * 4 + content[111:247] + b"\xff" * 5 + content[252:]


# Small files that declare, or decompress to, far more data than fits in memory.
OVERSIZED_PLY_HEADER = (
    b"ply\nformat binary_big_endian 1.0\nelement vertex 9999999999\nproperty float x\n"
)
OVERSIZED_FILES = {
    "gzip": lambda: gzip.compress(b"0,0,0\n" * 1_000_000) * 500,
    "zlib": zlib_bomb,
    "npy": oversized_npy,
    "las": lambda: oversized_las("plain.las"),
    "laz": lambda: oversized_las("layered.laz"),
    "ply": lambda: OVERSIZED_PLY_HEADER + b"end_header\n",
    "vtk": lambda: b"# vtk DataFile Version 3.0\n\nBINARY\nPOINTS 9999999999 double\n",
    "xyz": lambda: b"9999999999\n\nH 0 0 0\n",
    "hdf5": None,
}


@pytest.mark.parametrize("kind", OVERSIZED_FILES)
def test_a_huge_declared_size_is_refused_before_the_memory_is_taken(bluerank, kind, capfd):
    if OVERSIZED_FILES[kind]:
        save_file(bluerank, "a", OVERSIZED_FILES[kind]())
    else:
        with h5py.File(bluerank.folder / "a", "w") as file:
            file.create_dataset("pos", (10**10, 3), "f8", chunks=True)
    # What a process holds that does nothing.
    baseline = bluerank.peak_memory("--version")[1]
    code, peak = bluerank.peak_memory("rank", "a")
    error = capfd.readouterr().err
    if kind == "laz":
        # Its chunks tell their true counts, so it is read.
        assert code == 0 and "but the file holds" in error
    else:
        assert code == 1 and ("bomb" in error or "cut off" in error)
    assert peak < max(baseline + 1, 400)
