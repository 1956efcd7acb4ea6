"""Steps that are larger than `--memory`: read in pieces, or refused."""

import os
from pathlib import Path

import h5py
import laspy
import lazrs
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from support.datasets import uniform
from support.files import files_under
from support.waiting import eventually

LIMIT = 256
SMALL = (f"--memory={LIMIT}MiB", "--backend=cpu", "--threads=16")
# With 3 coordinates and 100 fields of 8 bytes, the columns alone are larger than the limit.
ROWS, WIDTH = 340_000, 100
# About the fewest of those rows that are not read whole.
FEW = 105_000
SAMPLE = ("--tiles=6", "--count=3000", "--error-fields=f0")


@pytest.fixture(scope="module")
def wide():
    digits = np.random.default_rng(1).integers(0, 10, ROWS + WIDTH).astype("f8")
    columns = dict(zip("xyz", np.round(uniform(ROWS).T.astype("f8") * 1e4), strict=True))
    return pa.table(columns | {f"f{n}": digits[n : n + ROWS] for n in range(WIDTH)})


@pytest.fixture(autouse=True)
def _free_the_disk(tmp_path):
    yield
    for path in tmp_path.iterdir():
        if path.is_file():
            path.unlink()


def arrays(table):
    return {name: table[name].to_numpy() for name in table.column_names}


def records(table):
    return np.rec.fromarrays(arrays(table).values(), names=table.column_names)


def text(table, path, head="", separator=" "):
    whole = {name: values.astype("i4") for name, values in arrays(table).items()}
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    with path.open("wb") as file:
        file.write(head.encode())
        pyarrow.csv.write_csv(pa.table(whole), file, options)


def arrow(table, path, begin=pa.ipc.new_file, batch=20_000):
    with begin(str(path), table.schema) as writer:
        writer.write_table(table, batch)


def las(table, path):
    header = laspy.LasHeader(point_format=6)
    header.add_extra_dims([laspy.ExtraBytesParams(name, "f8") for name in table.column_names[3:]])
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = (table[axis].to_numpy() for axis in "xyz")
    for name, values in arrays(table.drop_columns(["x", "y", "z"])).items():
        scan[name] = values
    scan.write(path)


def hdf5(table, path):
    with h5py.File(path, "w") as file:
        file.update(arrays(table))


def hdf5_records(table, path):
    with h5py.File(path, "w") as file:
        file["table"] = records(table)


def gadget(table, path):
    """Two files with two kinds of particle, of which one has a field more."""
    for number, half in enumerate([table[: ROWS // 2], table[ROWS // 2 :]]):
        with h5py.File(path.with_name(f"snap.{number}.hdf5"), "w") as file:
            file.create_group("Header").attrs.update(NumFilesPerSnapshot=2, Time=0.5)
            for kind, part in enumerate([half[1000:].drop_columns("f7"), half[:1000]]):
                fields = arrays(part)
                fields["Coordinates"] = np.column_stack([fields.pop(axis) for axis in "xyz"])
                file.create_group(f"PartType{kind}").update(fields)


def ply(table, path):
    head = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(table)}\n"
    head += "".join(f"property double {name}\n" for name in table.column_names) + "end_header\n"
    with path.open("wb") as file:
        file.write(head.encode())
        records(table).tofile(file)


def text_ply(table, path):
    head = f"ply\nformat ascii 1.0\nelement vertex {len(table)}\n"
    head += "".join(f"property double {name}\n" for name in table.column_names)
    text(table, path, head + "element face 1\nproperty list uchar int corners\nend_header\n")
    with path.open("a") as file:
        file.write("3 0 1 2\n")


def dump(table, path):
    head = f"ITEM: TIMESTEP\n7\nITEM: NUMBER OF ATOMS\n{len(table)}\n"
    text(table, path, f"{head}ITEM: ATOMS {' '.join(table.column_names)}\n")


WRITERS = {
    "a.parquet": pq.write_table,
    "a.arrow": arrow,
    "a.arrows": lambda table, path: arrow(table, path, pa.ipc.new_stream),
    "a.npy": lambda table, path: np.save(path, records(table)),
    "a.npz": lambda table, path: np.savez(path, **arrays(table)),
    "a.las": las,
    "a.h5": hdf5,
    "snap.0.hdf5": gadget,
    "a.ply": ply,
    "a.dump": dump,
    "a.csv": lambda table, path: text(table, path, ",".join(table.column_names) + "\n", ","),
}


def check(bluerank, *words):
    """Ranks within the limit, with the same result as with room for everything."""
    code, peak = bluerank.peak("rank", *words, "--name=small", *SMALL)
    assert code == 0
    assert peak <= LIMIT
    whole = bluerank.rank("whole", *words, "--backend=cpu", "--memory=8GiB")
    assert bluerank.json("info", "small")["version"] == whole["version"]
    return whole


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_read_in_pieces(bluerank, wide, name):
    WRITERS[name](wide, bluerank.folder / name)
    assert check(bluerank, name, *SAMPLE)["steps"][0]["source_points"] == ROWS


@pytest.mark.parametrize("write", [text_ply, hdf5_records])
def test_another_form_of_a_format_is_read_in_pieces(bluerank, wide, write):
    write(wide[:FEW], bluerank.folder / "a")
    assert check(bluerank, "a", *SAMPLE)["steps"][0]["source_points"] == FEW


def without_text_sizes(path, table, size, leaves):
    """The statistics of each text's size, given as in Thrift, get a number that no reader knows."""
    pq.write_table(table, path, store_schema=False)
    content, size = path.read_bytes(), bytes.fromhex(f"16{size}")
    assert content.count(b"\x3c" + size) == leaves
    path.write_bytes(content.replace(b"\x3c" + size, b"\xfc" + size))


def test_parquet_text_of_unstated_size_is_read_in_pieces(bluerank):
    path, count = bluerank.folder / "a.parquet", 1 << 18
    notes = pa.DictionaryArray.from_arrays(np.arange(count) % 2, ["a" * 1024, "b" * 1024])
    columns = dict(zip("xyz", uniform(count).T, strict=True), note=notes)
    without_text_sizes(path, pa.table(columns), "8080808002", 1)
    assert check(bluerank, path, "--tiles=6", "--count=3000")["steps"][0]["source_points"] == count


def test_a_record_of_texts_of_unstated_size_is_not_taken_for_a_bomb(bluerank):
    path, count, names = bluerank.folder / "a.parquet", 1 << 13, [f"m{n}" for n in range(32)]
    record = pa.StructArray.from_arrays([pa.array(["a" * 64] * count)] * len(names), names)
    columns = dict(zip("xyz", uniform(count).T, strict=True), record=record)
    without_text_sizes(path, pa.table(columns), "808040", len(names))
    assert bluerank.rank("set", path, "--count=10")["steps"][0]["source_points"] == count


def test_inspect_reads_a_large_step_in_pieces(bluerank, wide):
    WRITERS["a.npy"](wide, bluerank.folder / "a.npy")
    code, peak = bluerank.peak("inspect", "a.npy")
    assert (code, peak <= LIMIT) == (0, True)
    found = bluerank.json("inspect", "a.npy")
    assert (found["steps"], found["points"], len(found["columns"])) == (1, ROWS, 3 + WIDTH)
    assert found["bounds"]["max"] == [wide[axis].to_numpy().max() for axis in "xyz"]
    assert (found["columns"][-1]["min"], found["columns"][-1]["max"]) == ([0], [9])


def test_laz_is_read_chunk_by_chunk(bluerank):
    scan = laspy.create(point_format=3)
    scan.x, scan.y, scan.z = uniform(1_500_000).T * 100
    scan.write(bluerank.folder / "a.laz")
    check(bluerank, "a.laz", "--tiles=3", "--count=3000")


def test_copc_is_read_node_by_node(bluerank):
    """The nodes of COPC are chunks of any length, each with its count in the table of chunks."""
    path, count = bluerank.folder / "a.copc.laz", 1_200_000
    scan = laspy.create(point_format=6)
    scan.x, scan.y, scan.z = uniform(count).T * 100
    scan[:1].write(path)
    with laspy.open(path) as reader:
        head = bytearray(path.read_bytes()[: reader.header.offset_to_point_data])
    varying = lazrs.LazVlr.new_for_compression(6, 0, True)
    head[-len(varying.record_data()) :] = varying.record_data()
    head[247:255] = count.to_bytes(8, "little")
    nodes = np.split(scan.points.array, [1, 70_000, 70_003, 400_000, 900_000])
    with path.open("wb") as file:
        file.write(head)
        compressor = lazrs.LasZipCompressor(file, varying)
        compressor.compress_chunks([node.tobytes() for node in nodes])
        compressor.done()
    assert check(bluerank, path, "--tiles=3", "--count=3000")["steps"][0]["source_points"] == count


def test_h5part_steps_come_in_pieces_or_whole(bluerank, wide):
    parts = [wide[:9], wide[-FEW:], wide[9:12]]
    with h5py.File(bluerank.folder / "a.h5part", "w") as file:
        for number, part in enumerate(parts):
            group = file.create_group(f"Step#{number}")
            group.attrs["TIME"] = number / 2
            for name, values in arrays(part).items():
                group.create_dataset(name, data=values, chunks=(min(len(part), 7000),))
    steps = check(bluerank, "a.h5part", *SAMPLE)["steps"]
    assert [(s["time"], s["source_points"]) for s in steps] == [(0, 9), (0.5, FEW), (1, 3)]


def test_a_wide_table_whose_times_ascend_is_cut_within_the_limit(bluerank, wide):
    sizes = [4000, 4000, FEW, 9]
    table = wide[: sum(sizes)].append_column("t", pa.array(np.repeat(range(4), sizes)))
    pq.write_table(table, bluerank.folder / "a.parquet")
    steps = check(bluerank, "a.parquet", "--time=t", *SAMPLE)["steps"]
    assert [step["source_points"] for step in steps] == sizes


def test_a_large_step_after_a_small_one_keeps_the_limit(bluerank, wide):
    """The second is read while the first is ranked, and is about the largest that is read whole."""
    for number, count in enumerate([5000, FEW - 5000]):
        pq.write_table(wide[:count], bluerank.folder / f"part{number}.parquet")
    steps = check(bluerank, "part*", "--count=3000", "--error-fields=f0")["steps"]
    assert [step["source_points"] for step in steps] == [5000, FEW - 5000]


def test_merged_files_get_common_types(bluerank, wide):
    pq.write_table(wide[:20].drop_columns("f9"), bluerank.folder / "part1.parquet")
    pq.write_table(wide[:0], bluerank.folder / "part2.parquet")
    narrow = wide.set_column(4, "f1", wide["f1"].cast("i1"))
    pq.write_table(narrow[20:], bluerank.folder / "part3.parquet")
    assert check(bluerank, "part*", "--merge", *SAMPLE)["steps"][0]["source_points"] == ROWS


def test_a_table_gets_the_types_of_all_its_rows(bluerank):
    head = "x;y;fraction;word;large;comma;flag;\n"
    rows = "".join(f"{n % 1201};{n // 1201};1;007;5;1.234;;\n" for n in range(1_200_000))
    last = f"-1;-1;2e-1;late;{2**63};1,5;true;\n"
    (bluerank.folder / "a.csv").write_text(head + rows + last)
    fields = check(bluerank, "a.csv", "--tiles=3", "--count=3000")["fields"]
    types = {field["name"]: field["type"] for field in fields}
    assert [types[name] for name in ["fraction", "word", "large", "flag"]] == [
        "float64",
        "text",
        "uint64",
        "bool",
    ]


def test_memory_that_was_freed_does_not_count_against_a_full_ranking(bluerank):
    values = np.random.default_rng(0).random((8, 4_000_000), "f4")
    source = bluerank.write("set", values[:3].T, **dict(zip("abcde", values[3:], strict=True)))
    # The allocator would keep it for the whole run, and `auto` loads the GPU's drivers.
    patient = {"MIMALLOC_PURGE_DELAY": "600000"}
    code, peak = bluerank.peak("rank", source, f"--memory={LIMIT}MiB", env=patient)
    assert code == 0
    assert peak <= LIMIT


def test_importance_and_trajectories_keep_the_limit(bluerank):
    bluerank.run("generate", "abc", "--points=850000", "--steps=2", "-o", "abc.parquet")
    flags = ["--importance=entropy", "--trajectories", "--tiles=2", "--fraction=0.1"]
    steps = check(bluerank, "abc.parquet", *flags)["steps"]
    assert [step["points"] for step in steps] == [85_000] * 2


def vtk(table, path):
    head = "# vtk DataFile Version 3.0\n\nBINARY\nDATASET POLYDATA\nPOINTS 12000000 double\n"
    path.write_text(head)
    os.truncate(path, len(head) + 24 * 12_000_000)


@pytest.mark.parametrize(
    ("name", "write", "flags", "words"),
    [
        ("a.vtk", vtk, [], "cannot be read in pieces"),
        ("a.arrow", lambda table, path: arrow(table, path, batch=ROWS), [], "as Parquet"),
        ("a.parquet", pq.write_table, ["--time=f0"], "cannot be cut by time"),
    ],
)
def test_what_cannot_be_divided_is_refused(bluerank, wide, name, write, flags, words):
    write(wide, bluerank.folder / name)
    message = bluerank.fail("rank", name, *flags, *SMALL, code=2)
    assert words in message
    assert "raise --memory" in message
    assert bluerank.peak("rank", name, *flags, *SMALL)[1] <= LIMIT


def test_spill_files_go_however_a_run_ends(bluerank):
    ids = np.arange(1_000_000)
    source = bluerank.write("set", uniform(len(ids)), id=ids, twice=ids // 2)
    flags = ["rank", source, "--trajectories", "--count=100", "--tiles=4", *SMALL]

    def spills(process):
        links = [Path(os.path.realpath(link)) for link in Path(f"/proc/{process.pid}/fd").iterdir()]
        return any(link.parent == bluerank.store and "deleted" in link.name for link in links)

    with bluerank.start(*flags) as process:
        eventually(lambda: spills(process))
        process.kill()
    assert sum(path.stat().st_size for path in bluerank.store.rglob("*") if path.is_file()) == 0
    assert "repeated" in bluerank.fail(*flags, "--id=twice")
    assert not files_under(bluerank.store)
    bluerank.run(*flags)
    assert [path.name for path in bluerank.store.iterdir()] == ["set"]
