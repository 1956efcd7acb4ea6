"""Parquet, Arrow and NumPy."""

import datetime
import json
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.readers import (
    IDS,
    POINTS,
    VELOCITY,
    assert_columns,
    export_step,
    rank_and_export,
    step_counts,
    step_times,
)

XYZ = dict(zip("xyz", POINTS.T, strict=True))
FIELDS = {
    "id": pa.array(IDS),
    "velocity": pa.FixedSizeListArray.from_arrays(VELOCITY.ravel(), 3),
    "label": pa.array(["é", None, "=1"] * 4),
    "seen": pa.array([datetime.datetime(2024, 1, day) for day in range(1, 13)]),
    "flag": pa.array([True, None, False] * 4),
    "small": pa.array([1, None] * 6, pa.int8()),
    "ragged": pa.array([[1], [], [2, 3]] * 4),
}


def write_table(path, table, layout):
    if layout.startswith("parquet"):
        pq.write_table(table, path, compression=layout.split("-")[1], row_group_size=5)
        return
    kind, _, codec = layout.partition("-")
    new_writer = pa.ipc.new_file if kind == "file" else pa.ipc.new_stream
    options = pa.ipc.IpcWriteOptions(compression=codec or None)
    with new_writer(str(path), table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=5)


@pytest.mark.quick
@pytest.mark.parametrize(
    "layout", ["parquet-snappy", "parquet-zstd", "parquet-gzip", "file", "file-lz4", "stream-zstd"]
)
def test_every_field_keeps_its_type(bluerank, layout):
    kinds = pa.array(["a", "b"] * 6).dictionary_encode()
    write_table(bluerank.folder / "data", pa.table(XYZ | FIELDS | {"kind": kinds}), layout)
    _, table = rank_and_export(bluerank, "data")
    assert_columns(table, position=POINTS, velocity=VELOCITY, kind=["a", "b"] * 6)
    for name in FIELDS.keys() - {"velocity", "ragged"}:
        assert table[name].combine_chunks() == FIELDS[name]
    assert_columns(table, ragged=FIELDS["ragged"].to_pylist())


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("pos", pa.array(POINTS.tolist())),
        ("geometry", pa.StructArray.from_arrays(list(POINTS.T.copy()), ["x", "y", "z"])),
        ("geometry", pa.array([struct.pack("<BI3d", 1, 1001, *point) for point in POINTS])),
    ],
)
def test_a_position_in_one_column(bluerank, name, column):
    geo = {"primary_column": name, "columns": {name: {"crs": {"id": 32610}}}}
    table = pa.table({"id": IDS, name: column}, metadata={"geo": json.dumps(geo)})
    pq.write_table(table, bluerank.folder / "a.parquet")
    description, table = rank_and_export(bluerank, "a.parquet")
    assert_columns(table, position=POINTS, id=IDS)
    assert "32610" in description["crs"]


@pytest.mark.parametrize("layout", ["parquet-snappy", "stream", "merged"])
def test_categories_may_differ_from_part_to_part(bluerank, layout):
    names = [f"n{number}" for number in range(300)]
    keys = pa.array(range(100), pa.int8())
    kinds = [
        pa.DictionaryArray.from_arrays(keys, names[start : start + 100]) for start in (0, 100, 200)
    ]
    parts = [pa.table({"x": keys, "y": keys, "kind": kind}) for kind in kinds]
    if layout == "merged":
        for number, part in enumerate(parts):
            pq.write_table(part, bluerank.folder / f"data{number}")
    else:
        write_table(bluerank.folder / "data", pa.concat_tables(parts), layout)
    assert_columns(rank_and_export(bluerank, "data*", "--merge")[1], kind=names)


def test_a_missing_coordinate_skips_its_point(bluerank):
    x = pa.array([0, None, np.inf, 3], pa.float32())
    pq.write_table(pa.table({"x": x, "y": np.arange(4, dtype="f4")}), bluerank.folder / "a.parquet")
    description, table = rank_and_export(bluerank, "a.parquet")
    assert description["steps"][0]["skipped_points"] == 2
    assert_columns(table, position=np.array([[0, 0], [3, 3]], "f4"))


def test_a_long_sorted_table_is_cut_without_losing_rows(bluerank):
    sizes = [100_000, 50_000, 7, 140_000, 3]
    row = np.arange(sum(sizes))
    table = pa.table({"x": row, "y": row, "t": np.repeat([-2.5, -1, 0, 1, 4], sizes)})
    pq.write_table(table, bluerank.folder / "a.parquet", row_group_size=60_000)
    steps = bluerank.rank("set", "a.parquet", "--time", "t", "--count", 1)["steps"]
    assert [step["source_points"] for step in steps] == sizes
    assert [step["bounds"]["max"][0] for step in steps] == list(np.cumsum(sizes) - 1)


@pytest.mark.parametrize(
    "array",
    [POINTS, POINTS.astype(">f4"), np.asfortranarray(POINTS), POINTS[:, :2].astype("f4")],
    ids=["plain", "big-endian", "fortran", "2d"],
)
def test_an_array_of_points(bluerank, array):
    np.save(bluerank.folder / "a.npy", array)
    assert_columns(rank_and_export(bluerank, "a.npy")[1], position=array)


def test_other_shapes_of_an_array(bluerank):
    np.save(bluerank.folder / "axes.npy", POINTS.T)
    assert_columns(rank_and_export(bluerank, "axes.npy")[1], position=POINTS)
    np.save(bluerank.folder / "wide.npy", np.c_[POINTS, -POINTS[:, 0]])
    assert_columns(
        rank_and_export(bluerank, "wide.npy")[1], position=POINTS, **{"3": -POINTS[:, 0]}
    )
    table = rank_and_export(bluerank, "wide.npy", "--position", "2,1")[1]
    assert_columns(table, position=POINTS[:, [2, 1]], **{"0": POINTS[:, 0]})
    np.save(bluerank.folder / "steps.npy", np.asfortranarray(POINTS.reshape(3, 4, 3)))
    assert step_counts(rank_and_export(bluerank, "steps.npy")[0]) == [4, 4, 4]
    assert_columns(export_step(bluerank, 2), position=POINTS[8:])


def test_an_array_of_records(bluerank):
    fields = [("ok", "?"), ("pos", "f8", 3), ("größe", ">i2"), ("a", "U3"), ("b", "S2")]
    records = np.zeros(12, np.dtype([*fields, ("at", "M8[ms]"), ("day", "M8[D]")], align=True))
    records["pos"] = POINTS
    records["größe"] = -3
    records["ok"] = True
    records["a"] = "雲"
    records["b"] = b"ab"
    records["at"][0] = "NaT"
    records["day"] = "2024-02-29"
    np.save(bluerank.folder / "a.npy", records)
    table = rank_and_export(bluerank, "a.npy")[1]
    assert_columns(table, position=POINTS, größe=records["größe"], ok=records["ok"])
    assert_columns(
        table, a=["雲"] * 12, b=["ab"] * 12, at=[None] + [datetime.datetime(1970, 1, 1)] * 11
    )
    assert_columns(table, day=[datetime.datetime(2024, 2, 29)] * 12)


@pytest.mark.parametrize("savez", [np.savez, np.savez_compressed])
def test_an_archive_over_steps(bluerank, savez):
    per_step = {"positions": [POINTS, POINTS + 1], "v": [VELOCITY, -VELOCITY], "time": [0.5, 2]}
    savez(bluerank.folder / "a.npz", **per_step, id=IDS, box=np.ones(6), note={"a": 1})
    assert step_times(rank_and_export(bluerank, "a.npz")[0]) == [0.5, 2]
    table = export_step(bluerank, 1)
    assert table.column_names == ["position", "v", "id"]
    assert_columns(table, position=POINTS + 1, v=-VELOCITY, id=IDS)


def test_pickles_are_never_loaded(bluerank):
    np.save(bluerank.folder / "a.npy", np.array([[1, "a"]], object))
    assert "pickled" in bluerank.fail("rank", "a.npy")
