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
    assert_columns,
    export_step,
    rank_and_export,
    save_file,
    step_counts,
    step_times,
    text_rows,
    to_numpy,
)

UNIT_BOX = "pp pp pp\n0 1\n0 1\n0 1"
ORIGIN = np.array([1, 2, 3])
EDGES = np.array([[10, 0, 0], [-2, 20, 0], [3, -4, 30]])


def lammps_dump(names, body, timestep=0, box=UNIT_BOX):
    count = body.count("\n")
    return (
        f"ITEM: TIMESTEP\n{timestep}\nITEM: NUMBER OF ATOMS\n{count}\n"
        f"ITEM: BOX BOUNDS {box}\nITEM: ATOMS {names}\n{body}"
    )


def test_a_dump_whose_count_changes_keeps_its_types(bluerank):
    names = "id type element xu yu zu vx c_s[1]"
    first = f"{IDS[0]} 1 Na 1 2 3 0 0\n2 1 Cl 4 5 6 0 0\n"
    text = (
        lammps_dump(names, first)
        + lammps_dump(names, "", 50)
        + lammps_dump(names, "1 2 H 1 1 1 0.5 1e-3\n", 100)
    )
    description, table = rank_and_export(bluerank, save_file(bluerank, "dump.0", text))
    assert (step_times(description), step_counts(description)) == ([0, 50, 100], [2, 0, 1])
    assert not any("fields" in step for step in description["steps"])
    assert_columns(
        table, position=np.array([[1.0, 2, 3], [4, 5, 6]]), id=[IDS[0], 2], element=["Na", "Cl"]
    )
    assert_columns(export_step(bluerank, 2), vx=[0.5], **{"c_s[1]": [1e-3]})


@pytest.mark.parametrize(
    "box",
    [
        "xy xz yz pp pp ff\n-1 14 -2\n-2 22 3\n3 33 -4",
        "abc origin pp pp ff\n10 0 0 1\n-2 20 0 2\n3 -4 30 3",
    ],
)
def test_scaled_coordinates_in_a_sheared_box(bluerank, box):
    text = "ITEM: UNITS\nmetal\nITEM: TIME\n0.25\n" + lammps_dump(
        "xs ys zs", text_rows(POINTS), box=box
    )
    description, table = rank_and_export(bluerank, save_file(bluerank, "a.lammpstrj", text))
    np.testing.assert_allclose(to_numpy(table, "position"), ORIGIN + POINTS @ EDGES, rtol=1e-13)
    cell = {"origin": ORIGIN.tolist(), "vectors": EDGES.tolist(), "periodic": [True, True, False]}
    assert description["periodic_box"] == cell
    assert (step_times(description), description["time_unit"]) == ([0.25], "ps")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lammps_dump("x y z", "1 2 3\n4 5 6\n")[:-6], "ends after 1 of 2 rows"),
        (lammps_dump("x y z", "1 2 3\n4 five 6\n"), 'line 11: "five" is not a number'),
        (lammps_dump("x y z", "1 2 3\n") + "4 5 6\n", "line 11"),
        ("2\n\nH 1 2 3\nH 1 2\n", "line 4"),
        ("1\n\nH 1 2 3\nH 1 2 3\n", "line 4"),
    ],
)
def test_a_fault_names_its_line(bluerank, text, message):
    assert message in bluerank.fail("rank", save_file(bluerank, "a.txt", text))


def test_extended_xyz_as_ase_writes_it(bluerank):
    points = POINTS.round(4)
    atoms = ase.Atoms("NaCl" * 6, points, cell=EDGES, pbc=[1, 0, 1], info={"note": 'a="b" c'})
    atoms.info["Time"] = 1.5
    fields = {"n": np.arange(12), "fixed": np.arange(12) % 2 == 0, "v": -points}
    atoms.arrays.update(fields)
    ase.io.write(bluerank.folder / "a.extxyz", [atoms, atoms[:5]])
    description, table = rank_and_export(bluerank, "a.extxyz")
    assert (step_times(description)[0], step_counts(description)) == (1.5, [12, 5])
    assert description["periodic_box"]["periodic"] == [True, False, True]
    assert_columns(table, position=points, species=["Na", "Cl"] * 6, **fields)


def test_plain_xyz_and_the_tables_that_share_its_ending(bluerank):
    text = "2\n i = 0, time = 0.500, E = -1\n8 0 0 0 -0.8\n1 1 2 3 0.4\n\n1\n\nH 1 1 1 0\n"
    description, table = rank_and_export(bluerank, save_file(bluerank, "a.xyz", text))
    assert (step_times(description)[0], step_counts(description)) == (0.5, [2, 1])
    assert_columns(table, species=["8", "1"], **{"4": [-0.8, 0.4]})
    for count_line in ("", "12\n"):
        scan = save_file(bluerank, "scan.xyz", count_line + text_rows(np.c_[POINTS, POINTS]))
        assert_columns(rank_and_export(bluerank, scan)[1], position=POINTS)


@pytest.mark.parametrize("with_list", [False, True])
@pytest.mark.parametrize("options", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}])
def test_ply(bluerank, options, with_list):
    fields = {code: np.arange(12).astype(code) for code in ("i1", "u1", "i2", "u2", "i4", "u4")}
    columns = dict(zip("xyz", VELOCITY.T, strict=True)) | fields | {"f8": POINTS[:, 0]}
    dtype = [(name, column.dtype) for name, column in columns.items()]
    vertices = np.zeros(12, [*dtype, ("seen", "O")] if with_list else dtype)
    for name, column in columns.items():
        vertices[name] = column
    seen = [list(range(row % 3)) for row in range(12)]
    if with_list:
        for row in range(12):
            vertices["seen"][row] = np.array(seen[row], "i4")
    faces = np.array([([0, 1, 2],), ([3, 4, 5],)], [("vertex_indices", "i4", 3)])
    blocks = {"face": faces, "vertex": vertices, "edge": faces}
    elements = [plyfile.PlyElement.describe(data, name) for name, data in blocks.items()]
    # plyfile writes rows with lists correctly only in the machine's byte order.
    if with_list and options.get("byte_order") == ">":
        options = {"byte_order": "="}
    plyfile.PlyData(elements, comments=["end_header"], **options).write(bluerank.folder / "a.ply")
    table = rank_and_export(bluerank, "a.ply")[1]
    assert_columns(table, position=VELOCITY, f8=POINTS[:, 0], **fields)
    if with_list:
        assert_columns(table, seen=seen)
