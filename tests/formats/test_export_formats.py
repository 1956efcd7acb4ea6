"""Each format of `export` opens in its usual tool, with the same values."""

import csv
import datetime

import numpy as np
import pandas as pd
import plyfile
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.readers import IDS, POINTS, VELOCITY, check, read, values
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

ODD_NAME = "=a <b> \"é\" 'c'\\"
FIELDS = {
    "id": IDS,
    "v": pa.FixedSizeListArray.from_arrays(VELOCITY.ravel(), 3),
    "label": ["=1+1", "-x", "@a", 'é,"\n', "plain", None] * 2,
    "gap": pa.array([-1, None] * 6, pa.int16()),
    "flag": [True, False] * 6,
    "at": pa.array([datetime.datetime(2024, 1, 1 + day) for day in range(12)], pa.timestamp("ms")),
    "blob": [b"\0\xff"] * 12,
    ODD_NAME: np.arange(12, dtype="u1"),
}


@pytest.fixture
def stored(bluerank):
    bluerank.rank("set", bluerank.write("set", POINTS, **FIELDS))
    return bluerank.export("set")


def export(bluerank, ending):
    path = bluerank.folder / f"out.{ending}"
    return path, bluerank.run("export", "set", "-o", path).stderr


def test_parquet(bluerank, stored):
    assert pq.read_table(export(bluerank, "parquet")[0]).to_pydict() == stored.to_pydict()


def test_parquet_gets_only_types_that_it_has(bluerank):
    day = datetime.date(2024, 2, 29)
    seen = datetime.datetime(2024, 2, 29, 1, 2, 3, tzinfo=datetime.UTC)
    kept = {
        "seen": pa.array([seen], pa.timestamp("s", "UTC")),
        "clock": pa.array([seen.time()], pa.time32("s")),
        "days": pa.array([{"all": [day]}], pa.struct({"all": pa.list_(pa.date64())})),
    }
    lost = {
        "either": pa.UnionArray.from_sparse(pa.array([0], "i1"), [pa.array([1])]),
        "span": pa.array([(1, 2, 3)], pa.month_day_nano_interval()),
        "void": pa.array([{}], pa.struct([])),
    }
    table = pa.table({"x": [0], "y": [0]} | lost | kept)
    with pa.ipc.new_file(str(bluerank.folder / "a.arrow"), table.schema) as writer:
        writer.write_table(table)
    bluerank.rank("set", "a.arrow")
    path, warnings = export(bluerank, "parquet")
    found = pq.read_table(path).drop_columns(["position", "_index"])
    assert found.to_pydict() == pa.table(kept).to_pydict()
    assert all(f'leaving out "{name}"' in warnings for name in lost)


def test_csv(bluerank, stored):
    path, _ = export(bluerank, "csv")
    frame = pd.read_csv(path, float_precision="round_trip", parse_dates=["at"])
    np.testing.assert_array_equal(frame[["x", "y", "z"]], values(stored, "position"))
    np.testing.assert_array_equal(frame[["v_0", "v_1", "v_2"]].astype("f4"), values(stored, "v"))
    for name in ("id", "gap", "flag", "at", "_index"):
        np.testing.assert_array_equal(frame[name], values(stored, name))
    with path.open(newline="", encoding="utf-8") as file:
        records = list(csv.DictReader(file))
    assert {row["label"] for row in records} == {"'=1+1", "'-x", "'@a", 'é,"\n', "plain", ""}
    assert f"'{ODD_NAME}" in records[0]


def test_npy(bluerank, stored):
    path, warnings = export(bluerank, "npy")
    records = np.load(path)
    for name in ("position", "v", "id", "gap", "flag", "at", ODD_NAME, "_index"):
        np.testing.assert_array_equal(records[name], values(stored, name))
    assert records["label"].tolist() == [text or "" for text in stored["label"].to_pylist()]
    assert '"blob"' in warnings


def test_ply(bluerank, stored):
    path, warnings = export(bluerank, "ply")
    vertices = plyfile.PlyData.read(path)["vertex"]
    np.testing.assert_array_equal(np.c_[*(vertices[a] for a in "xyz")], values(stored, "position"))
    np.testing.assert_array_equal(vertices["v_2"], values(stored, "v")[:, 2])
    for name in ("gap", "flag", "_index"):
        np.testing.assert_array_equal(vertices[name], values(stored, name))
    for name in ("id", "label", "blob"):
        assert f'"{name}"' in warnings
        assert name not in vertices


def read_vtp(path):
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def test_vtp(bluerank, stored):
    data = read_vtp(export(bluerank, "vtp")[0])
    check(stored, position=vtk_to_numpy(data.GetPoints().GetData()))
    for name in ("v", "id", "gap", "flag", ODD_NAME, "_index"):
        array = vtk_to_numpy(data.GetPointData().GetArray(name))
        np.testing.assert_array_equal(array, values(stored, name))
    labels = data.GetPointData().GetAbstractArray("label")
    assert [labels.GetValue(row) for row in range(12)] == [
        t or "" for t in stored["label"].to_pylist()
    ]
    assert [data.GetCell(row).GetPointId(0) for row in range(12)] == list(range(12))


def test_a_flat_vtp_larger_than_its_buffer(bluerank):
    for ending in ("vtp", "npy"):
        bluerank.run("generate", "vortex-street", "-o", f"a.{ending}", "--points", 1_800_000)
    data, records = read_vtp(bluerank.folder / "a.vtp"), np.load(bluerank.folder / "a.npy")
    points = vtk_to_numpy(data.GetPoints().GetData())
    assert np.array_equal(points[:, :2], records["position"]) and not points[:, 2].any()
    for name in ("id", "velocity", "vorticity"):
        assert np.array_equal(vtk_to_numpy(data.GetPointData().GetArray(name)), records[name])


@pytest.mark.parametrize("ending", ["arrow", "parquet", "csv", "npy", "ply", "vtp"])
def test_an_export_can_be_ranked_again(bluerank, stored, ending):
    check(read(bluerank, export(bluerank, ending)[0])[1], position=values(stored, "position"))
