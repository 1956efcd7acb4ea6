"""Ghost points, the coordinate systems of geometry columns, and formats that are not read."""

import json
import struct
import zipfile

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support.readers import IDS, POINTS, assert_columns, rank_and_export, save_file, text_rows


@pytest.mark.parametrize("ending", ["vtp", "vtk", "vtkhdf"])
def test_duplicate_ghost_points_are_left_out(bluerank, ending):
    # Imported here, as VTK is slow to load and only this test needs it.
    from support.vtk import make_polydata
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkIOHDF import vtkHDFWriter
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    # The bit 1 marks a duplicate, and the bit 2 a point that is only hidden.
    kinds = np.arange(12, dtype="u1") % 4
    marks = numpy_to_vtk(kinds, deep=True)
    marks.SetName("vtkGhostType")
    data = make_polydata()
    data.GetPointData().AddArray(marks)
    for name in ("label", "flag"):
        data.GetPointData().RemoveArray(name)
    writer = {"vtp": vtkXMLPolyDataWriter, "vtk": vtkPolyDataWriter, "vtkhdf": vtkHDFWriter}[
        ending
    ]()
    writer.SetFileName(str(bluerank.folder / f"a.{ending}"))
    writer.SetInputData(data)
    writer.Write()
    assert_columns(rank_and_export(bluerank, f"a.{ending}")[1], id=IDS[kinds % 2 == 0])


def test_a_coordinate_system_goes_with_its_column(bluerank):
    def wkb(points, head=b"\x01\x01\0\0\0"):
        return [head + struct.pack("<2d", *point[:2]) for point in points]

    columns = {"geometry": wkb(POINTS), "centre": wkb(-POINTS)}
    columns["postgis"] = wkb(POINTS, struct.pack("<BII", 1, 1 | 1 << 29, 2056))
    columns |= {"a": POINTS[:, 0], "b": POINTS[:, 1], "lon": POINTS[:, 2], "lat": POINTS[:, 0]}
    systems = {"centre": {"crs": "EPSG:4326"}, "geometry": {"crs": "EPSG:3857"}}
    geo = json.dumps({"primary_column": "geometry", "columns": systems})
    pq.write_table(pa.table(columns, metadata={"geo": geo}), bluerank.folder / "a.parquet")
    expected = {"geometry": "EPSG:3857", "centre": "EPSG:4326", "postgis": "EPSG:2056"}
    for position, crs in (expected | {"a,b": "EPSG:3857", "lon,lat": None}).items():
        log = bluerank.run("rank", "a.parquet", "--position", position, "--replace").stderr
        assert bluerank.json("info", "a").get("crs") == crs
        assert ("not kept" in log) == (crs is None)


def test_parquets_own_geometry_type_has_a_coordinate_system(bluerank):
    class Wkb(pa.ExtensionType):
        """pyarrow writes this extension of GeoArrow as Parquet's type GEOMETRY."""

        def __init__(self):
            super().__init__(pa.binary(), "geoarrow.wkb")

        def __arrow_ext_serialize__(self):
            return b'{"crs": "EPSG:2056"}'

        @classmethod
        def __arrow_ext_deserialize__(cls, storage_type, serialized):
            return cls()

    cells = pa.array([struct.pack("<BI2d", 1, 1, *point[:2]) for point in POINTS])
    table = pa.table({"geometry": pa.ExtensionArray.from_storage(Wkb(), cells)})
    pq.write_table(table, bluerank.folder / "a.parquet", store_schema=False)
    with pa.ipc.new_file(bluerank.folder / "a.arrow", table.schema) as file:
        file.write(table)
    for name in ("a.parquet", "a.arrow"):
        assert "EPSG:2056" in rank_and_export(bluerank, name)[0]["crs"]


def test_the_scans_of_a_pts_file_are_one_table(bluerank):
    scans = f"8\n{text_rows(POINTS[:8])}0\n4\n{text_rows(POINTS[8:])}"
    for text in (scans, scans.replace("\n", "\r\n")):
        table = rank_and_export(bluerank, save_file(bluerank, "a.pts", text))[1]
        assert_columns(table, position=POINTS)
    cut_row = f"12\n{text_rows(POINTS[:8])}4\n{text_rows(POINTS[8:])}"
    assert "line 10" in bluerank.fail("rank", save_file(bluerank, "b.pts", cut_row))


PTX = "2\n2\n0 0 0\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n5 5 5 1\n"
PCD = "VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\n"
GRO_ATOM = "    1SOL     OW    1   0.126   1.624   1.679\n"
PDB = "ATOM      1  N   MET A   1      27.340  24.430   2.614  1.00  9.67           N\n"
UNREAD = {
    "E57": b"ASTM-E57\x01" + bytes(40),
    "FITS": b"SIMPLE  =                    T".ljust(2880),
    "NetCDF": b"CDF\x02" + bytes(40),
    "DCD": b"T\0\0\0CORD" + bytes(80),
    "XTC": struct.pack(">3i", 1995, 10, 0),
    "TRR": struct.pack(">3i", 1993, 13, 12),
    "GSD": b"\xdf\x65" * 4 + bytes(40),
    "Gadget": struct.pack("<i256xi", 256, 256),
    "Tipsy": struct.pack(">d6i", 0.5, 6, 3, 1, 2, 3, 0),
    "Excel": b"\xd0\xcf\x11\xe0" + bytes(40),
    "shapefile": struct.pack(">i24x", 9994),
    "PCD": f"{PCD}DATA binary\n".encode() + bytes(24),
    "PTX": PTX + text_rows(np.c_[POINTS, POINTS[:, 0]]),
    "GRO": f"water\n 2\n{GRO_ATOM * 2} 1.8 1.8 1.8\n",
    "PDB": PDB * 3 + "END\n",
    "OBJ": "v 0.5 0 0\nv 0 1.5 0\nv 0 0 1.5\nf 1 2 3\n",
    "STL": "solid a\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\n",
    "GeoJSON": json.dumps({"type": "MultiPoint", "coordinates": POINTS.tolist()}),
}


def test_a_known_format_that_is_not_read_is_named(bluerank):
    for name, content in UNREAD.items():
        path = save_file(bluerank, "a.gro" if name == "GRO" else "a.data", content)
        message = bluerank.fail("rank", path)
        assert name in message and "which is not read; " in message, name
    with zipfile.ZipFile(bluerank.folder / "a.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "<workbook/>")
    assert "save the sheet as CSV" in bluerank.fail("rank", "a.xlsx")


def test_such_a_file_is_read_if_it_is_a_table(bluerank):
    vertices = "".join(f"v {row}" for row in text_rows(POINTS).splitlines(keepends=True))
    for name, text, flags in (
        ("a.gro", text_rows(POINTS), []),
        ("a.obj", vertices, ["--position", "1,2,3"]),
    ):
        table = rank_and_export(bluerank, save_file(bluerank, name, text), *flags)[1]
        assert_columns(table, position=POINTS)
