"""VTK's formats, as VTK itself writes them."""

import gzip
import json

import numpy as np
import pytest
from support.readers import IDS, POINTS, VELOCITY, check, counts, read, save, step, times
from vtkmodules import vtkCommonCore as core
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk

LABELS = ["a b", "", "é%", "x" * 70] * 3
FLAGS = [True, False, False] * 4


def named(values, name):
    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    return array


def cloud(points=POINTS):
    data, cells = model.vtkPolyData(), model.vtkCellArray()
    data.SetPoints(core.vtkPoints())
    data.GetPoints().SetData(named(points, "Points"))
    labels, flags = core.vtkStringArray(), core.vtkBitArray()
    labels.SetName("label")
    flags.SetName("flag")
    for index in range(12):
        cells.InsertNextCell(1, [index])
        labels.InsertNextValue(LABELS[index])
        flags.InsertNextValue(FLAGS[index])
    data.SetVerts(cells)
    velocity = named(VELOCITY.round(2), "the velocity")
    velocity.SetComponentName(1, "up")
    velocity.GetRange(-1)
    data.GetPointData().SetVectors(velocity)
    data.GetPointData().SetScalars(named(np.arange(36, dtype="u1").reshape(12, 3), "colour"))
    for array in (named(IDS, "id"), labels, flags):
        data.GetPointData().AddArray(array)
    data.GetCellData().SetScalars(named(np.ones(12), "of cells"))
    data.GetFieldData().AddArray(named(np.array([2.5]), "TimeValue"))
    return data


def write(writer, path, data):
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    assert writer.Write()
    return path


def check_cloud(described, table, points):
    assert times(described) == [2.5]
    assert len(table.column_names) == 6
    check(table, position=points, id=IDS, label=LABELS, flag=FLAGS)
    check(table, colour=np.arange(36, dtype="u1").reshape(12, 3))
    check(table, **{"the velocity": VELOCITY.round(2)})


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("binary", [False, True])
def test_legacy(bluerank, version, binary):
    writer = vtkIOLegacy.vtkPolyDataWriter()
    writer.SetFileVersion(version)
    writer.SetFileType(2 if binary else 1)
    path = write(writer, bluerank.folder / "a.vtk", cloud(POINTS.round(3)))
    check_cloud(*read(bluerank, path), POINTS.round(3))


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
    path = write(writer, bluerank.folder / "a.vtp", cloud())
    check_cloud(*read(bluerank, path), POINTS)


def piece(x, field="v"):
    return f"""<Piece NumberOfPoints="1"><Points>
<DataArray type="Float64" NumberOfComponents="3" format="ascii">{x} 0 0</DataArray></Points>
<PointData><DataArray type="Int8" Name="{field}" format="ascii">{x}</DataArray></PointData>
</Piece>"""


def vtk_file(kind, body):
    return f'<VTKFile type="{kind}"><{kind}>{body}</{kind}></VTKFile>'


@pytest.fixture
def run(bluerank):
    """Two steps: a parallel file of three pieces, and two parts."""
    grid = "UnstructuredGrid"
    save(bluerank, "run/a_0.vtu", vtk_file(grid, piece(1) + '<Piece NumberOfPoints="0"/>'))
    save(bluerank, "run/a_1.vtu", vtk_file(grid, piece(2) + piece(3, "w")))
    sources = '<Piece Source="a_0.vtu"/><Piece Source="a_1.vtu"/>'
    save(bluerank, "run/a.pvtu", vtk_file(f"P{grid}", sources))
    save(bluerank, "run/b.vtu.gz", gzip.compress(vtk_file(grid, piece(4)).encode()))
    save(bluerank, "run/c.vtu", vtk_file(grid, piece(5)))
    sets = [(2, "fluid", "b.vtu.gz"), (0.5, "fluid", "a.pvtu"), (2, "wall", "c.vtu")]
    body = "".join(f'<DataSet timestep="{t}" name="{n}" file="{f}"/>' for t, n, f in sets)
    save(bluerank, "run/all.pvd", vtk_file("Collection", body))


@pytest.mark.parametrize("given", ["run/all.pvd", "run", "run/*"])
def test_a_collection_of_pieces(bluerank, run, given):
    described, table = read(bluerank, given)
    assert (times(described), counts(described)) == ([0.5, 2], [3, 2])
    check(table, v=[1, 2, None], w=[None, None, 3])


def test_one_part_of_a_collection(bluerank, run):
    check(read(bluerank, "run/all.pvd", "--group", "wall")[1], v=[5])


def test_a_series(bluerank, run):
    files = [{"name": "run/c.vtu", "time": 1}, {"name": "run/a.pvtu", "time": 7.5}]
    save(bluerank, "a.vtu.series", json.dumps({"file-series-version": "1.0", "files": files}))
    assert times(read(bluerank, "a.vtu.series")[0]) == [1, 7.5]
    assert step(bluerank, 1).num_rows == 3


def test_a_missing_piece_and_a_circle_are_named(bluerank, run):
    (bluerank.folder / "run/a_1.vtu").unlink()
    assert "a_1.vtu" in bluerank.fail("rank", "run/all.pvd")
    save(bluerank, "loop.pvtu", vtk_file("PUnstructuredGrid", '<Piece Source="loop.pvtu"/>'))
    assert "circle" in bluerank.fail("rank", "loop.pvtu")


def test_an_image_has_no_points(bluerank):
    save(bluerank, "a.vti", vtk_file("ImageData", ""))
    assert "lists no points" in bluerank.fail("rank", "a.vti")
