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
from support.datasets import uniform_points
from support.files import files_under
from support.waiting import eventually

LIMIT_MIB = 256
LIMITED_FLAGS = (f"--memory={LIMIT_MIB}MiB", "--backend=cpu", "--threads=16")
# With 3 coordinates and 100 fields of 8 bytes, the columns alone are larger than the limit.
ROWS = 340_000
WIDTH = 100
# Just too many of those rows to be read in one piece.
MIN_SPLIT_ROWS = 105_000
SAMPLE_FLAGS = ("--tiles=6", "--count=3000", "--error-fields=f0")


@pytest.fixture(scope="module")
def wide_table():
    digits = np.random.default_rng(1).integers(0, 10, ROWS + WIDTH).astype("f8")
    columns = dict(zip("xyz", np.round(uniform_points(ROWS).T.astype("f8") * 1e4), strict=True))
    return pa.table(columns | {f"f{n}": digits[n : n + ROWS] for n in range(WIDTH)})


@pytest.fixture(autouse=True)
def _free_the_disk(tmp_path):
    yield
    for path in tmp_path.iterdir():
        if path.is_file():
            path.unlink()


def to_arrays(table):
    return {name: table[name].to_numpy() for name in table.column_names}


def to_records(table):
    return np.rec.fromarrays(to_arrays(table).values(), names=table.column_names)


def write_text_table(table, path, header="", separator=" "):
    integers = {name: values.astype("i4") for name, values in to_arrays(table).items()}
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    with path.open("wb") as file:
        file.write(header.encode())
        pyarrow.csv.write_csv(pa.table(integers), file, options)


def write_arrow(table, path, new_writer=pa.ipc.new_file, batch_rows=20_000):
    with new_writer(str(path), table.schema) as writer:
        writer.write_table(table, batch_rows)


def write_las(table, path):
    header = laspy.LasHeader(point_format=6)
    header.add_extra_dims([laspy.ExtraBytesParams(name, "f8") for name in table.column_names[3:]])
    scan = laspy.LasData(header)
    scan.x, scan.y, scan.z = (table[axis].to_numpy() for axis in "xyz")
    for name, values in to_arrays(table.drop_columns(["x", "y", "z"])).items():
        scan[name] = values
    scan.write(path)


def write_hdf5(table, path):
    with h5py.File(path, "w") as file:
        file.update(to_arrays(table))


def write_hdf5_records(table, path):
    with h5py.File(path, "w") as file:
        file["table"] = to_records(table)


def write_gadget(table, path):
    """Two files with two particle types, of which one has an extra field."""
    for number, half in enumerate([table[: ROWS // 2], table[ROWS // 2 :]]):
        with h5py.File(path.with_name(f"snap.{number}.hdf5"), "w") as file:
            file.create_group("Header").attrs.update(NumFilesPerSnapshot=2, Time=0.5)
            for kind, part in enumerate([half[1000:].drop_columns("f7"), half[:1000]]):
                fields = to_arrays(part)
                fields["Coordinates"] = np.column_stack([fields.pop(axis) for axis in "xyz"])
                file.create_group(f"PartType{kind}").update(fields)


def write_ply(table, path):
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(table)}\n"
    header += "".join(f"property double {name}\n" for name in table.column_names) + "end_header\n"
    with path.open("wb") as file:
        file.write(header.encode())
        to_records(table).tofile(file)


def write_text_ply(table, path):
    header = f"ply\nformat ascii 1.0\nelement vertex {len(table)}\n"
    header += "".join(f"property double {name}\n" for name in table.column_names)
    write_text_table(
        table, path, header + "element face 1\nproperty list uchar int corners\nend_header\n"
    )
    with path.open("a") as file:
        file.write("3 0 1 2\n")


def write_lammps_dump(table, path):
    header = f"ITEM: TIMESTEP\n7\nITEM: NUMBER OF ATOMS\n{len(table)}\n"
    write_text_table(table, path, f"{header}ITEM: ATOMS {' '.join(table.column_names)}\n")


WRITERS = {
    "a.parquet": pq.write_table,
    "a.arrow": write_arrow,
    "a.arrows": lambda table, path: write_arrow(table, path, pa.ipc.new_stream),
    "a.npy": lambda table, path: np.save(path, to_records(table)),
    "a.npz": lambda table, path: np.savez(path, **to_arrays(table)),
    "a.las": write_las,
    "a.h5": write_hdf5,
    "snap.0.hdf5": write_gadget,
    "a.ply": write_ply,
    "a.dump": write_lammps_dump,
    "a.csv": lambda table, path: write_text_table(
        table, path, ",".join(table.column_names) + "\n", ","
    ),
}


def rank_within_limit(bluerank, *args):
    """Asserts that ranking keeps the memory limit, and gives the same dataset as without one."""
    code, peak = bluerank.peak_memory("rank", *args, "--name=small", *LIMITED_FLAGS)
    assert code == 0
    assert peak <= LIMIT_MIB
    whole = bluerank.rank("whole", *args, "--backend=cpu", "--memory=8GiB")
    assert bluerank.json("info", "small")["version"] == whole["version"]
    return whole


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_read_in_pieces(bluerank, wide_table, name):
    WRITERS[name](wide_table, bluerank.folder / name)
    assert rank_within_limit(bluerank, name, *SAMPLE_FLAGS)["steps"][0]["source_points"] == ROWS


@pytest.mark.parametrize("write", [write_text_ply, write_hdf5_records])
def test_another_form_of_a_format_is_read_in_pieces(bluerank, wide_table, write):
    write(wide_table[:MIN_SPLIT_ROWS], bluerank.folder / "a")
    description = rank_within_limit(bluerank, "a", *SAMPLE_FLAGS)
    assert description["steps"][0]["source_points"] == MIN_SPLIT_ROWS


def write_without_text_sizes(path, table, size_varint, text_columns):
    """Writes Parquet whose size statistics are hidden under a field id that no reader knows.

    `size_varint` is each text column's size in bytes, as Thrift encodes it, in hexadecimal.
    """
    pq.write_table(table, path, store_schema=False)
    content = path.read_bytes()
    # In Thrift's compact protocol, the high four bits of a field's first byte advance its id.
    statistics = bytes.fromhex(f"16{size_varint}")
    assert content.count(b"\x3c" + statistics) == text_columns
    path.write_bytes(content.replace(b"\x3c" + statistics, b"\xfc" + statistics))


def test_parquet_text_of_unstated_size_is_read_in_pieces(bluerank):
    path = bluerank.folder / "a.parquet"
    count = 1 << 18
    notes = pa.DictionaryArray.from_arrays(np.arange(count) % 2, ["a" * 1024, "b" * 1024])
    columns = dict(zip("xyz", uniform_points(count).T, strict=True), note=notes)
    write_without_text_sizes(path, pa.table(columns), "8080808002", 1)
    description = rank_within_limit(bluerank, path, "--tiles=6", "--count=3000")
    assert description["steps"][0]["source_points"] == count


def test_a_record_of_texts_of_unstated_size_is_not_taken_for_a_bomb(bluerank):
    path = bluerank.folder / "a.parquet"
    count = 1 << 13
    names = [f"m{n}" for n in range(32)]
    record = pa.StructArray.from_arrays([pa.array(["a" * 64] * count)] * len(names), names)
    columns = dict(zip("xyz", uniform_points(count).T, strict=True), record=record)
    write_without_text_sizes(path, pa.table(columns), "808040", len(names))
    assert bluerank.rank("set", path, "--count=10")["steps"][0]["source_points"] == count


def test_inspect_reads_a_large_step_in_pieces(bluerank, wide_table):
    WRITERS["a.npy"](wide_table, bluerank.folder / "a.npy")
    code, peak = bluerank.peak_memory("inspect", "a.npy")
    assert code == 0
    assert peak <= LIMIT_MIB
    found = bluerank.json("inspect", "a.npy")
    assert (found["steps"], found["points"], len(found["columns"])) == (1, ROWS, 3 + WIDTH)
    assert found["bounds"]["max"] == [wide_table[axis].to_numpy().max() for axis in "xyz"]
    assert (found["columns"][-1]["min"], found["columns"][-1]["max"]) == ([0], [9])


def test_laz_is_read_chunk_by_chunk(bluerank):
    scan = laspy.create(point_format=3)
    scan.x, scan.y, scan.z = uniform_points(1_500_000).T * 100
    scan.write(bluerank.folder / "a.laz")
    rank_within_limit(bluerank, "a.laz", "--tiles=3", "--count=3000")


def test_copc_is_read_node_by_node(bluerank):
    """The nodes of COPC are chunks of any length, each with its count in the table of chunks."""
    path = bluerank.folder / "a.copc.laz"
    count = 1_200_000
    scan = laspy.create(point_format=6)
    scan.x, scan.y, scan.z = uniform_points(count).T * 100
    scan[:1].write(path)
    with laspy.open(path) as reader:
        header = bytearray(path.read_bytes()[: reader.header.offset_to_point_data])
    variable_chunks = lazrs.LazVlr.new_for_compression(6, 0, True)
    header[-len(variable_chunks.record_data()) :] = variable_chunks.record_data()
    header[247:255] = count.to_bytes(8, "little")
    nodes = np.split(scan.points.array, [1, 70_000, 70_003, 400_000, 900_000])
    with path.open("wb") as file:
        file.write(header)
        compressor = lazrs.LasZipCompressor(file, variable_chunks)
        compressor.compress_chunks([node.tobytes() for node in nodes])
        compressor.done()
    description = rank_within_limit(bluerank, path, "--tiles=3", "--count=3000")
    assert description["steps"][0]["source_points"] == count


def test_h5part_steps_come_in_pieces_or_whole(bluerank, wide_table):
    parts = [wide_table[:9], wide_table[-MIN_SPLIT_ROWS:], wide_table[9:12]]
    with h5py.File(bluerank.folder / "a.h5part", "w") as file:
        for number, part in enumerate(parts):
            group = file.create_group(f"Step#{number}")
            group.attrs["TIME"] = number / 2
            for name, values in to_arrays(part).items():
                group.create_dataset(name, data=values, chunks=(min(len(part), 7000),))
    steps = rank_within_limit(bluerank, "a.h5part", *SAMPLE_FLAGS)["steps"]
    assert [(step["time"], step["source_points"]) for step in steps] == [
        (0, 9),
        (0.5, MIN_SPLIT_ROWS),
        (1, 3),
    ]


def test_a_wide_table_whose_times_ascend_is_cut_within_the_limit(bluerank, wide_table):
    sizes = [4000, 4000, MIN_SPLIT_ROWS, 9]
    table = wide_table[: sum(sizes)].append_column("t", pa.array(np.repeat(range(4), sizes)))
    pq.write_table(table, bluerank.folder / "a.parquet")
    steps = rank_within_limit(bluerank, "a.parquet", "--time=t", *SAMPLE_FLAGS)["steps"]
    assert [step["source_points"] for step in steps] == sizes


def test_a_large_step_after_a_small_one_keeps_the_limit(bluerank, wide_table):
    """The second step is read while the first is ranked, and only just fits in one piece."""
    for number, count in enumerate([5000, MIN_SPLIT_ROWS - 5000]):
        pq.write_table(wide_table[:count], bluerank.folder / f"part{number}.parquet")
    steps = rank_within_limit(bluerank, "part*", "--count=3000", "--error-fields=f0")["steps"]
    assert [step["source_points"] for step in steps] == [5000, MIN_SPLIT_ROWS - 5000]


def test_merged_files_get_common_types(bluerank, wide_table):
    pq.write_table(wide_table[:20].drop_columns("f9"), bluerank.folder / "part1.parquet")
    pq.write_table(wide_table[:0], bluerank.folder / "part2.parquet")
    narrow = wide_table.set_column(4, "f1", wide_table["f1"].cast("i1"))
    pq.write_table(narrow[20:], bluerank.folder / "part3.parquet")
    description = rank_within_limit(bluerank, "part*", "--merge", *SAMPLE_FLAGS)
    assert description["steps"][0]["source_points"] == ROWS


def test_a_table_gets_the_types_of_all_its_rows(bluerank):
    header = "x;y;fraction;word;large;comma;flag;\n"
    rows = "".join(f"{n % 1201};{n // 1201};1;007;5;1.234;;\n" for n in range(1_200_000))
    last = f"-1;-1;2e-1;late;{2**63};1,5;true;\n"
    (bluerank.folder / "a.csv").write_text(header + rows + last)
    fields = rank_within_limit(bluerank, "a.csv", "--tiles=3", "--count=3000")["fields"]
    types = {field["name"]: field["type"] for field in fields}
    assert [types[name] for name in ["fraction", "word", "large", "flag"]] == [
        "float64",
        "text",
        "uint64",
        "bool",
    ]


def test_memory_that_was_freed_does_not_count_against_a_full_ranking(bluerank):
    values = np.random.default_rng(0).random((8, 4_000_000), "f4")
    source = bluerank.write_points(
        "set", values[:3].T, **dict(zip("abcde", values[3:], strict=True))
    )
    # With this delay the allocator keeps freed memory for the whole run. The back end is left at
    # `auto`, which loads the GPU's drivers too.
    no_purging = {"MIMALLOC_PURGE_DELAY": "600000"}
    code, peak = bluerank.peak_memory("rank", source, f"--memory={LIMIT_MIB}MiB", env=no_purging)
    assert code == 0
    assert peak <= LIMIT_MIB


def test_importance_and_trajectories_keep_the_limit(bluerank):
    bluerank.run("generate", "abc", "--points=850000", "--steps=2", "-o", "abc.parquet")
    flags = ["--importance=entropy", "--trajectories", "--tiles=2", "--fraction=0.1"]
    steps = rank_within_limit(bluerank, "abc.parquet", *flags)["steps"]
    assert [step["points"] for step in steps] == [85_000] * 2


def write_legacy_vtk(table, path):
    """A sparse file with more points than the limit has room for."""
    header = "# vtk DataFile Version 3.0\n\nBINARY\nDATASET POLYDATA\nPOINTS 12000000 double\n"
    path.write_text(header)
    os.truncate(path, len(header) + 24 * 12_000_000)


@pytest.mark.parametrize(
    ("name", "write", "flags", "cause"),
    [
        ("a.vtk", write_legacy_vtk, [], "cannot be read in pieces"),
        (
            "a.arrow",
            lambda table, path: write_arrow(table, path, batch_rows=ROWS),
            [],
            "as Parquet",
        ),
        ("a.parquet", pq.write_table, ["--time=f0"], "cannot be cut by time"),
    ],
)
def test_what_cannot_be_divided_is_refused(bluerank, wide_table, name, write, flags, cause):
    write(wide_table, bluerank.folder / name)
    message = bluerank.fail("rank", name, *flags, *LIMITED_FLAGS, code=2)
    assert cause in message
    assert "raise --memory" in message
    assert bluerank.peak_memory("rank", name, *flags, *LIMITED_FLAGS)[1] <= LIMIT_MIB


def test_spill_files_go_however_a_run_ends(bluerank):
    ids = np.arange(1_000_000)
    source = bluerank.write_points("set", uniform_points(len(ids)), id=ids, twice=ids // 2)
    flags = ["rank", source, "--trajectories", "--count=100", "--tiles=4", *LIMITED_FLAGS]

    def has_spill_file(process):
        links = [Path(os.path.realpath(link)) for link in Path(f"/proc/{process.pid}/fd").iterdir()]
        return any(link.parent == bluerank.store and "deleted" in link.name for link in links)

    with bluerank.start(*flags) as process:
        eventually(lambda: has_spill_file(process))
        process.kill()
    assert sum(path.stat().st_size for path in bluerank.store.rglob("*") if path.is_file()) == 0
    assert "repeated" in bluerank.fail(*flags, "--id=twice")
    assert not files_under(bluerank.store)
    bluerank.run(*flags)
    assert [path.name for path in bluerank.store.iterdir()] == ["set"]
