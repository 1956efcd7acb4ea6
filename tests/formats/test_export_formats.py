"""Each format of `export` opens in its usual tool, with the same values."""

import csv
import datetime

import numpy as np
import pandas as pd
import plyfile
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.readers import IDS, POINTS, VELOCITY, assert_columns, rank_and_export, to_numpy
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

NAME_TO_ESCAPE = "=a <b> \"é\" 'c'\\"
FIELDS = {
    "id": IDS,
    "v": pa.FixedSizeListArray.from_arrays(VELOCITY.ravel(), 3),
    "label": ["=1+1", "-x", "@a", 'é,"\n', "plain", None] * 2,
    "gap": pa.array([-1, None] * 6, pa.int16()),
    "flag": [True, False] * 6,
    "at": pa.array([datetime.datetime(2024, 1, 1 + day) for day in range(12)], pa.timestamp("ms")),
    "blob": [b"\0\xff"] * 12,
    NAME_TO_ESCAPE: np.arange(12, dtype="u1"),
}


@pytest.fixture
def stored_rows(bluerank):
    bluerank.rank("set", bluerank.write_points("set", POINTS, **FIELDS))
    return bluerank.export("set")


def export_as(bluerank, ending):
    """Exports the dataset, and returns the file and the warnings."""
    path = bluerank.folder / f"out.{ending}"
    return path, bluerank.run("export", "set", "-o", path).stderr


def test_parquet(bluerank, stored_rows):
    assert pq.read_table(export_as(bluerank, "parquet")[0]).to_pydict() == stored_rows.to_pydict()


def test_parquet_gets_only_types_that_it_has(bluerank):
    day = datetime.date(2024, 2, 29)
    seen = datetime.datetime(2024, 2, 29, 1, 2, 3, tzinfo=datetime.UTC)
    supported = {
        "seen": pa.array([seen], pa.timestamp("s", "UTC")),
        "clock": pa.array([seen.time()], pa.time32("s")),
        "days": pa.array([{"all": [day]}], pa.struct({"all": pa.list_(pa.date64())})),
    }
    unsupported = {
        "either": pa.UnionArray.from_sparse(pa.array([0], "i1"), [pa.array([1])]),
        "span": pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
        "void": pa.array([{}], pa.struct([])),
    }
    table = pa.table({"x": [0], "y": [0]} | unsupported | supported)
    with pa.ipc.new_file(str(bluerank.folder / "a.arrow"), table.schema) as writer:
        writer.write_table(table)
    bluerank.rank("set", "a.arrow")
    path, warnings = export_as(bluerank, "parquet")
    found = pq.read_table(path).drop_columns(["position", "_index"])
    assert found.to_pydict() == pa.table(supported).to_pydict()
    assert all(f'leaving out "{name}"' in warnings for name in unsupported)


def test_csv(bluerank, stored_rows):
    path, _ = export_as(bluerank, "csv")
    frame = pd.read_csv(path, float_precision="round_trip", parse_dates=["at"])
    np.testing.assert_array_equal(frame[["x", "y", "z"]], to_numpy(stored_rows, "position"))
    np.testing.assert_array_equal(
        frame[["v_0", "v_1", "v_2"]].astype("f4"), to_numpy(stored_rows, "v")
    )
    for name in ("id", "gap", "flag", "at", "_index"):
        np.testing.assert_array_equal(frame[name], to_numpy(stored_rows, name))
    with path.open(newline="", encoding="utf-8") as file:
        records = list(csv.DictReader(file))
    assert {row["label"] for row in records} == {"'=1+1", "'-x", "'@a", 'é,"\n', "plain", ""}
    assert f"'{NAME_TO_ESCAPE}" in records[0]


def test_npy(bluerank, stored_rows):
    path, warnings = export_as(bluerank, "npy")
    records = np.load(path)
    for name in ("position", "v", "id", "gap", "flag", "at", NAME_TO_ESCAPE, "_index"):
        np.testing.assert_array_equal(records[name], to_numpy(stored_rows, name))
    assert records["label"].tolist() == [text or "" for text in stored_rows["label"].to_pylist()]
    assert '"blob"' in warnings


def test_ply(bluerank, stored_rows):
    path, warnings = export_as(bluerank, "ply")
    vertices = plyfile.PlyData.read(path)["vertex"]
    np.testing.assert_array_equal(
        np.c_[*(vertices[axis] for axis in "xyz")], to_numpy(stored_rows, "position")
    )
    np.testing.assert_array_equal(vertices["v_2"], to_numpy(stored_rows, "v")[:, 2])
    for name in ("gap", "flag", "_index"):
        np.testing.assert_array_equal(vertices[name], to_numpy(stored_rows, name))
    for name in ("id", "label", "blob"):
        assert f'"{name}"' in warnings
        assert name not in vertices


def read_vtp(path):
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def test_vtp(bluerank, stored_rows):
    data = read_vtp(export_as(bluerank, "vtp")[0])
    assert_columns(stored_rows, position=vtk_to_numpy(data.GetPoints().GetData()))
    for name in ("v", "id", "gap", "flag", NAME_TO_ESCAPE, "_index"):
        array = vtk_to_numpy(data.GetPointData().GetArray(name))
        np.testing.assert_array_equal(array, to_numpy(stored_rows, name))
    labels = data.GetPointData().GetAbstractArray("label")
    assert [labels.GetValue(row) for row in range(12)] == [
        text or "" for text in stored_rows["label"].to_pylist()
    ]
    assert [data.GetCell(row).GetPointId(0) for row in range(12)] == list(range(12))


def test_a_flat_vtp_larger_than_its_buffer(bluerank):
    for ending in ("vtp", "npy"):
        bluerank.run("generate", "vortex-street", "-o", f"a.{ending}", "--points", 1_800_000)
    data = read_vtp(bluerank.folder / "a.vtp")
    records = np.load(bluerank.folder / "a.npy")
    points = vtk_to_numpy(data.GetPoints().GetData())
    assert np.array_equal(points[:, :2], records["position"]) and not points[:, 2].any()
    for name in ("id", "velocity", "vorticity"):
        assert np.array_equal(vtk_to_numpy(data.GetPointData().GetArray(name)), records[name])


@pytest.mark.parametrize("ending", ["arrow", "parquet", "csv", "npy", "ply", "vtp"])
def test_an_export_can_be_ranked_again(bluerank, stored_rows, ending):
    assert_columns(
        rank_and_export(bluerank, export_as(bluerank, ending)[0])[1],
        position=to_numpy(stored_rows, "position"),
    )
