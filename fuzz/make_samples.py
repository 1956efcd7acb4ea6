"""Writes tests/samples: a tiny file per parser, which the tests damage and the fuzzer starts from.

python fuzz/make_samples.py
"""

import base64
import bz2
import gzip
import lzma
import struct
import zlib
from pathlib import Path
from typing import Any

import h5py
import laspy
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

FOLDER = Path(__file__).resolve().parent.parent / "tests" / "samples"
POINTS = np.arange(12, dtype="<f4").reshape(4, 3) / 4
IDS = np.arange(4, dtype="<i4")
TEXT_ROWS = "".join(f"{x} {y} {z}\n" for x, y, z in POINTS)


def text_samples() -> dict[str, bytes]:
    table = b'Title;;\nx;y;name\n0,5;1.234,5;"a;\n""b"\n# note\n2;3;c d\n4;5;e\n'
    dump = (
        b"ITEM: TIMESTEP\n5\nITEM: NUMBER OF ATOMS\n2\nITEM: BOX BOUNDS xy xz yz pp pp ff\n"
        b"0 2 1\n0 2 0\n0 2 0\nITEM: ATOMS id element xs ys zs\n1 H 0 0.5 1\n2 O 1 0 0.25\n"
    )
    xyz = (
        b'2\nLattice="1 0 0 0 1 0 0 0 1" Properties=species:S:1:pos:R:3:ok:L:1:n:I:1 time=1\n'
        b"H 0 0 0 T 1\nO 1 2 3 F 2\n1\nplain\nH 1 1 1\n"
    )
    return {
        "table.csv": table,
        "table.txt": b"# id x y\n1 0.5 1.0D0\n2 1.5 NA\n18446744073709551615 2.5 3\n",
        "table.csv.gz": gzip.compress(table, mtime=0),
        "atoms.dump": dump,
        "atoms.dump.xz": lzma.compress(dump, preset=0),
        "atoms.xyz": xyz,
        "atoms.xyz.bz2": bz2.compress(xyz, 1),
    }


def ply_samples() -> dict[str, bytes]:
    def ply_header(kind: str, properties: str = "") -> bytes:
        axes = "".join(f"property float {axis}\n" for axis in "xyz")
        return f"ply\nformat {kind} 1.0\nelement vertex 4\n{axes}{properties}end_header\n".encode()

    list_property = "property list uchar short seen\n"
    with_lists = b"".join(point.astype(">f4").tobytes() + b"\1\0\7" for point in POINTS)
    return {
        "text.ply": ply_header("ascii") + TEXT_ROWS.encode(),
        "text_lists.ply": ply_header("ascii", list_property)
        + TEXT_ROWS.replace("\n", " 1 7\n").encode(),
        "binary.ply": ply_header("binary_little_endian") + POINTS.tobytes(),
        "binary_lists.ply": ply_header("binary_big_endian", list_property) + with_lists,
    }


def vtk_samples() -> dict[str, bytes]:
    def legacy(kind: bytes, points: bytes, ids: bytes, names: bytes) -> bytes:
        return (
            b"# vtk DataFile Version 4.2\ntitle\n%s\nDATASET POLYDATA\nPOINTS 4 float\n%s\n"
            b"VERTICES 1 4\n%s\nPOINT_DATA 4\nSCALARS id int\nLOOKUP_TABLE default\n%s\n"
            b"METADATA\nINFORMATION 0\n\nFIELD f 1\nname 1 4 string\n%s\n"
        ) % (kind, points, ids, ids, names)

    def xml(root: str, points: str, ids: str, tail: bytes = b"") -> bytes:
        text = (
            f'<VTKFile type="PolyData" {root}><PolyData><Piece NumberOfPoints="4"><Points>\n'
            f'<DataArray type="Float32" NumberOfComponents="3" {points}</DataArray></Points>\n'
            f'<PointData><DataArray type="Int32" Name="id" {ids}</DataArray></PointData>\n'
        )
        return text.encode() + b"</Piece></PolyData>" + tail + b"</VTKFile>\n"

    def zlib_blocks(data: bytes) -> bytes:
        parts = [zlib.compress(data[start : start + 32]) for start in range(0, len(data), 32)]
        sizes = [len(parts), 32, len(data) % 32, *map(len, parts)]
        return struct.pack(f"<{len(sizes)}I", *sizes) + b"".join(parts)

    inline = base64.b64encode(struct.pack("<I", 48) + POINTS.tobytes()).decode()
    point_blocks = zlib_blocks(POINTS.tobytes())
    id_blocks = zlib_blocks(IDS.tobytes())
    big_endian = POINTS.astype(">f4").tobytes(), IDS.astype(">i4").tobytes()
    return {
        "text.vtk": legacy(b"ASCII", TEXT_ROWS.encode(), b"3 1 2 0", b"a\nb%20c\n\nd"),
        "binary.vtk": legacy(b"BINARY", *big_endian, b"\xc1a" * 4),
        "inline.vtp": xml("", f'format="binary">{inline}', 'format="ascii"><Key/>0 1 2 3'),
        "appended.vtp": xml(
            'compressor="vtkZLibDataCompressor"',
            'format="appended" offset="0">',
            f'format="appended" offset="{len(point_blocks)}">',
            b'<AppendedData encoding="raw">_%s%s</AppendedData>' % (point_blocks, id_blocks),
        ),
    }


def write_columnar() -> None:
    kinds = pa.array(["a", "b", None, "a"]).dictionary_encode()
    table = pa.table({"x": POINTS[:, 0], "y": POINTS[:, 1], "kind": kinds})
    pq.write_table(table, FOLDER / "table.parquet", store_schema=False, write_statistics=False)
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(str(FOLDER / "table.arrow"), table.schema, options=options) as writer:
        writer.write_table(table, max_chunksize=2)
    records = np.zeros(4, [("pos", "<f4", 3), ("name", "<U2"), ("at", ">M8[s]")])
    records["pos"] = POINTS
    np.save(FOLDER / "records.npy", records)
    np.save(FOLDER / "fortran.npy", np.asfortranarray(np.tile(POINTS, (2, 1, 2))))
    np.savez_compressed(FOLDER / "steps.npz", pos=[POINTS, -POINTS], id=IDS)


def write_las() -> None:
    for name, point_format in (("plain.las", 3), ("chunked.laz", 1), ("layered.laz", 7)):
        header = laspy.LasHeader(point_format=point_format)
        header.add_extra_dim(laspy.ExtraBytesParams("height", "i2"))
        scan = laspy.LasData(header)
        scan.x, scan.y, scan.z = POINTS.T
        scan.write(FOLDER / name)


def write_hdf5(name: str, libver: str, content: dict[str, Any], **options: Any) -> None:
    """Writes {"group/dataset": values, "group@attribute": value}."""
    with h5py.File(FOLDER / name, "w", libver=libver) as file:
        for key, value in content.items():
            path, _, attribute = key.partition("@")
            if attribute:
                (file[path] if path in file else file.create_group(path)).attrs[attribute] = value
            else:
                file.create_dataset(path, data=value, **options)


def write_hdf5_parts() -> None:
    """Steps that are joined from parts: groups that differ, and a virtual dataset's sources."""
    groups: dict[str, Any] = {"Header@MassTable": [0, 1.5]}
    for group, unit, ages in (("PartType0", b"mm", POINTS), ("PartType1", b"m", IDS)):
        groups |= {f"{group}/Coordinates": POINTS, f"{group}/Coordinates@unit": np.bytes_(unit)}
        groups[f"{group}/Age"] = ages
    write_hdf5("gadget_groups.h5", "latest", groups)
    write_hdf5("virtual.h5", "latest", {"part/rows": POINTS[:2]})
    layout = h5py.VirtualLayout((4, 3), "f4")
    layout[:2] = layout[2:] = h5py.VirtualSource(".", "part/rows", (2, 3))
    with h5py.File(FOLDER / "virtual.h5", "a", libver="latest") as file:
        file.create_virtual_dataset("position", layout)


def write_hdf5_layouts() -> None:
    gadget = {"Header@BoxSize": 3.0, "PartType1/Coordinates": np.tile(POINTS, (8, 1))}
    write_hdf5("gadget.h5", "earliest", gadget, compression="lzf")
    table = np.array([(1, 2.0, 3.0)], [("id", "i2"), ("x", "f4"), ("y", "f4")])
    write_hdf5("table.h5", "earliest", {"table": table})
    h5md = {"h5md@version": 1, "particles/a/position/value": [POINTS, POINTS]}
    write_hdf5("h5md.h5", "latest", h5md, compression="gzip")
    openpmd = {"/@openPMD": b"2", "/@basePath": b"/", "/@particlesPath": b"e", "e/position/x": IDS}
    write_hdf5("openpmd.h5", "latest", openpmd | {"e/position/y@value": 1, "e/position/y@shape": 4})
    write_hdf5("grid.vtkhdf", "latest", {"VTKHDF/Points": POINTS, "VTKHDF/NumberOfPoints": [4]})


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, content in (text_samples() | ply_samples() | vtk_samples()).items():
        (FOLDER / name).write_bytes(content)
    write_columnar()
    write_las()
    write_hdf5_layouts()
    write_hdf5_parts()
