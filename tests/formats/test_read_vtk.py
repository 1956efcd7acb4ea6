"""VTK's formats, as VTK itself writes them."""

import gzip
import json

import numpy as np
import pytest
from support.readers import (
    IDS,
    POINTS,
    VELOCITY,
    assert_columns,
    export_step,
    rank_and_export,
    save_file,
    step_counts,
    step_times,
)
from support.vtk import FLAGS, LABELS, make_polydata
from vtkmodules import vtkIOLegacy, vtkIOXML


def write_with(writer, path, data):
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def assert_polydata(description, table, points):
    assert step_times(description) == [2.5]
    assert len(table.column_names) == 6
    assert_columns(table, position=points, id=IDS, label=LABELS, flag=FLAGS)
    assert_columns(table, colour=np.arange(36, dtype="u1").reshape(12, 3))
    assert_columns(table, **{"the velocity": VELOCITY.round(2)})


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("binary", [False, True])
def test_legacy(bluerank, version, binary):
    writer = vtkIOLegacy.vtkPolyDataWriter()
    writer.SetFileVersion(version)
    writer.SetFileType(2 if binary else 1)
    path = write_with(writer, bluerank.folder / "a.vtk", make_polydata(POINTS.round(3)))
    assert_polydata(*rank_and_export(bluerank, path), POINTS.round(3))


@pytest.mark.parametrize(
    ("mode", "compressor", "header", "order"),
    [("Ascii", "None", 32, "Little")]
    + [
        (mode, compressor, header, order)
        for mode in ("Binary", "Appended", "Raw")
        for compressor, header, order in [
            ("None", 32, "Big"),
            ("None", 64, "Little"),
            ("ZLib", 32, "Little"),
            ("LZ4", 64, "Big"),
            ("LZMA", 32, "Big"),
        ]
    ],
)
def test_xml(bluerank, mode, compressor, header, order):
    writer = vtkIOXML.vtkXMLPolyDataWriter()
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    getattr(writer, f"SetHeaderTypeToUInt{header}")()
    getattr(writer, f"SetByteOrderTo{order}Endian")()
    writer.SetEncodeAppendedData(mode != "Raw")
    writer.SetBlockSize(96)
    path = write_with(writer, bluerank.folder / "a.vtp", make_polydata())
    assert_polydata(*rank_and_export(bluerank, path), POINTS)


def piece_xml(x, field="v"):
    return f"""<Piece NumberOfPoints="1"><Points>
<DataArray type="Float64" NumberOfComponents="3" format="ascii">{x} 0 0</DataArray></Points>
<PointData><DataArray type="Int8" Name="{field}" format="ascii">{x}</DataArray></PointData>
</Piece>"""


def vtk_xml(kind, body):
    return f'<VTKFile type="{kind}"><{kind}>{body}</{kind}></VTKFile>'


@pytest.fixture
def collection(bluerank):
    """Writes run/all.pvd with two steps: a parallel file of three pieces, and two parts."""
    grid = "UnstructuredGrid"
    save_file(bluerank, "run/a_0.vtu", vtk_xml(grid, piece_xml(1) + '<Piece NumberOfPoints="0"/>'))
    save_file(bluerank, "run/a_1.vtu", vtk_xml(grid, piece_xml(2) + piece_xml(3, "w")))
    sources = '<Piece Source="a_0.vtu"/><Piece Source="a_1.vtu"/>'
    save_file(bluerank, "run/a.pvtu", vtk_xml(f"P{grid}", sources))
    save_file(bluerank, "run/b.vtu.gz", gzip.compress(vtk_xml(grid, piece_xml(4)).encode()))
    save_file(bluerank, "run/c.vtu", vtk_xml(grid, piece_xml(5)))
    sets = [(2, "fluid", "b.vtu.gz"), (0.5, "fluid", "a.pvtu"), (2, "wall", "c.vtu")]
    body = "".join(
        f'<DataSet timestep="{time}" name="{name}" file="{file}"/>' for time, name, file in sets
    )
    save_file(bluerank, "run/all.pvd", vtk_xml("Collection", body))


@pytest.mark.parametrize("source", ["run/all.pvd", "run", "run/*"])
def test_a_collection_of_pieces(bluerank, collection, source):
    description, table = rank_and_export(bluerank, source)
    assert (step_times(description), step_counts(description)) == ([0.5, 2], [3, 2])
    assert_columns(table, v=[1, 2, None], w=[None, None, 3])


def test_one_part_of_a_collection(bluerank, collection):
    description = rank_and_export(bluerank, "run/all.pvd", "--group", "wall")[0]
    assert (step_times(description), step_counts(description)) == ([0.5, 2], [0, 1])
    assert_columns(export_step(bluerank, 1), v=[5])
    rank_and_export(bluerank, "run/all.pvd", "--group", "wall,fluid")
    assert_columns(export_step(bluerank, 1), v=[4, 5], group=["fluid", "wall"])


def test_a_series(bluerank, collection):
    files = [{"name": "run/c.vtu", "time": 1}, {"name": "run/a.pvtu", "time": 7.5}]
    save_file(bluerank, "a.vtu.series", json.dumps({"file-series-version": "1.0", "files": files}))
    assert step_times(rank_and_export(bluerank, "a.vtu.series")[0]) == [1, 7.5]
    assert export_step(bluerank, 1).num_rows == 3


def test_a_missing_piece_and_a_circle_are_named(bluerank, collection):
    (bluerank.folder / "run/a_1.vtu").unlink()
    assert "a_1.vtu" in bluerank.fail("rank", "run/all.pvd")
    save_file(bluerank, "loop.pvtu", vtk_xml("PUnstructuredGrid", '<Piece Source="loop.pvtu"/>'))
    assert "circle" in bluerank.fail("rank", "loop.pvtu")


def test_an_image_has_no_points(bluerank):
    save_file(bluerank, "a.vti", vtk_xml("ImageData", ""))
    assert "lists no points" in bluerank.fail("rank", "a.vti")
