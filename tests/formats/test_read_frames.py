"""LAMMPS dumps, XYZ and PLY."""

import ase
import ase.io
import numpy as np
import plyfile
import pytest
from support.readers import (
    IDS,
    POINTS,
    VELOCITY,
    check,
    counts,
    read,
    rows,
    save,
    step,
    times,
    values,
)

CUBE = "pp pp pp\n0 1\n0 1\n0 1"
ORIGIN, EDGES = np.array([1, 2, 3]), np.array([[10, 0, 0], [-2, 20, 0], [3, -4, 30]])


def dump(names, body, timestep=0, box=CUBE):
    count = body.count("\n")
    return (
        f"ITEM: TIMESTEP\n{timestep}\nITEM: NUMBER OF ATOMS\n{count}\n"
        f"ITEM: BOX BOUNDS {box}\nITEM: ATOMS {names}\n{body}"
    )


def test_a_dump_whose_count_changes_keeps_its_types(bluerank):
    names = "id type element xu yu zu vx c_s[1]"
    first = f"{IDS[0]} 1 Na 1 2 3 0 0\n2 1 Cl 4 5 6 0 0\n"
    text = dump(names, first) + dump(names, "", 50) + dump(names, "1 2 H 1 1 1 0.5 1e-3\n", 100)
    described, table = read(bluerank, save(bluerank, "dump.0", text))
    assert (times(described), counts(described)) == ([0, 50, 100], [2, 0, 1])
    assert not any("fields" in step for step in described["steps"])
    check(table, position=np.array([[1.0, 2, 3], [4, 5, 6]]), id=[IDS[0], 2], element=["Na", "Cl"])
    check(step(bluerank, 2), vx=[0.5], **{"c_s[1]": [1e-3]})


@pytest.mark.parametrize(
    "box",
    [
        "xy xz yz pp pp ff\n-1 14 -2\n-2 22 3\n3 33 -4",
        "abc origin pp pp ff\n10 0 0 1\n-2 20 0 2\n3 -4 30 3",
    ],
)
def test_scaled_coordinates_in_a_sheared_box(bluerank, box):
    text = "ITEM: UNITS\nmetal\nITEM: TIME\n0.25\n" + dump("xs ys zs", rows(POINTS), box=box)
    described, table = read(bluerank, save(bluerank, "a.lammpstrj", text))
    np.testing.assert_allclose(values(table, "position"), ORIGIN + POINTS @ EDGES, rtol=1e-13)
    cell = {"origin": ORIGIN.tolist(), "vectors": EDGES.tolist(), "periodic": [True, True, False]}
    assert described["periodic_box"] == cell
    assert (times(described), described["time_unit"]) == ([0.25], "ps")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dump("x y z", "1 2 3\n4 5 6\n")[:-6], "ends after 1 of 2 rows"),
        (dump("x y z", "1 2 3\n4 five 6\n"), 'line 11: "five" is not a number'),
        (dump("x y z", "1 2 3\n") + "4 5 6\n", "line 11"),
        ("2\n\nH 1 2 3\nH 1 2\n", "line 4"),
        ("1\n\nH 1 2 3\nH 1 2 3\n", "line 4"),
    ],
)
def test_a_fault_names_its_line(bluerank, text, message):
    assert message in bluerank.fail("rank", save(bluerank, "a.txt", text))


def test_extended_xyz_as_ase_writes_it(bluerank):
    points = POINTS.round(4)
    atoms = ase.Atoms("NaCl" * 6, points, cell=EDGES, pbc=[1, 0, 1], info={"note": 'a="b" c'})
    atoms.info["Time"] = 1.5
    fields = {"n": np.arange(12), "fixed": np.arange(12) % 2 == 0, "v": -points}
    atoms.arrays.update(fields)
    ase.io.write(bluerank.folder / "a.extxyz", [atoms, atoms[:5]])
    described, table = read(bluerank, "a.extxyz")
    assert (times(described)[0], counts(described)) == (1.5, [12, 5])
    assert described["periodic_box"]["periodic"] == [True, False, True]
    check(table, position=points, species=["Na", "Cl"] * 6, **fields)


def test_plain_xyz_and_the_tables_that_share_its_ending(bluerank):
    text = "2\n i = 0, time = 0.500, E = -1\n8 0 0 0 -0.8\n1 1 2 3 0.4\n\n1\n\nH 1 1 1 0\n"
    described, table = read(bluerank, save(bluerank, "a.xyz", text))
    assert (times(described)[0], counts(described)) == (0.5, [2, 1])
    check(table, species=["8", "1"], **{"4": [-0.8, 0.4]})
    for head in ("", "12\n"):
        scan = save(bluerank, "scan.xyz", head + rows(np.c_[POINTS, POINTS]))
        check(read(bluerank, scan)[1], position=POINTS)


@pytest.mark.parametrize("with_list", [False, True])
@pytest.mark.parametrize("options", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}])
def test_ply(bluerank, options, with_list):
    fields = {code: np.arange(12).astype(code) for code in ("i1", "u1", "i2", "u2", "i4", "u4")}
    columns = dict(zip("xyz", VELOCITY.T, strict=True)) | fields | {"f8": POINTS[:, 0]}
    dtype = [(name, column.dtype) for name, column in columns.items()]
    vertices = np.zeros(12, dtype + [("seen", "O")] * with_list)
    for name, column in columns.items():
        vertices[name] = column
    seen = [list(range(row % 3)) for row in range(12)]
    for row in range(12 * with_list):
        vertices["seen"][row] = np.array(seen[row], "i4")
    faces = np.array([([0, 1, 2],), ([3, 4, 5],)], [("vertex_indices", "i4", 3)])
    blocks = {"face": faces, "vertex": vertices, "edge": faces}
    elements = [plyfile.PlyElement.describe(data, name) for name, data in blocks.items()]
    # plyfile gets the byte order of rows with lists right only for its own.
    if with_list and options.get("byte_order") == ">":
        options = {"byte_order": "="}
    plyfile.PlyData(elements, comments=["end_header"], **options).write(bluerank.folder / "a.ply")
    table = read(bluerank, "a.ply")[1]
    check(table, position=VELOCITY, f8=POINTS[:, 0], **fields)
    if with_list:
        check(table, seen=seen)
