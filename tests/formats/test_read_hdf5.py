"""HDF5's layouts, written with h5py from their specifications."""

import h5py
import numpy as np
import pytest
from support.hdf5 import write_hdf5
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


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "gzip", "shuffle": True, "fletcher32": True, "libver": "latest"},
        {"compression": "lzf", "shuffle": True},
        {"userblock_size": 1024},
    ],
)
def test_plain_datasets(bluerank, options):
    points = np.tile(POINTS, (20, 1))
    fields = {"id": np.arange(240, dtype=">u4"), "ok": np.arange(240) % 3 == 0}
    names = np.array(["é", ""] * 120, h5py.string_dtype())
    content = {"pos": points, "box": np.ones(3), "short": np.array([b"ab"] * 240)} | fields
    path = write_hdf5(
        bluerank.folder / "a.dat",
        {f"a/b/{key}": value for key, value in content.items()},
        **options,
    )
    with h5py.File(path, "a") as file:
        file["a/b/name"] = names
        file["a/b/up"] = file["a"]
    table = rank_and_export(bluerank, path)[1]
    assert_columns(table, position=points, name=["é", ""] * 120, short=["ab"] * 240, **fields)
    assert "box" not in table.column_names


def test_the_flags_pick_a_group_or_a_path(bluerank):
    content = {"gas/xyz": POINTS, "gas/id": IDS, "dust/xyz": POINTS[:5], "odd/q": VELOCITY}
    path = write_hdf5(
        bluerank.folder / "a.h5", content | {"odd/a": POINTS[:, 0], "odd/b": POINTS[:, 1]}
    )
    assert "--group: /dust, /gas" in bluerank.fail("rank", path)
    assert_columns(rank_and_export(bluerank, path, "--group", "gas")[1], position=POINTS, id=IDS)
    assert_columns(
        rank_and_export(bluerank, path, "--position", "/odd/q")[1],
        position=VELOCITY,
        a=POINTS[:, 0],
    )
    assert_columns(
        rank_and_export(bluerank, path, "--position", "odd/a,odd/b")[1],
        position=POINTS[:, :2],
        q=VELOCITY,
    )
    assert_columns(
        rank_and_export(bluerank, path, "--group", "odd", "--position", "q")[1], position=VELOCITY
    )
    assert "gas/xyz" in bluerank.fail("rank", path, "--position", "nothing", code=2)


def test_a_table_of_records(bluerank):
    records = np.zeros(12, [("id", "i8"), ("x", "f8"), ("y", "f8"), ("v", "f4", 3)])
    records["id"], records["x"], records["y"], records["v"] = IDS, *POINTS.T[:2], VELOCITY
    path = write_hdf5(bluerank.folder / "a.h5", {"tracers": records})
    assert_columns(rank_and_export(bluerank, path)[1], position=POINTS[:, :2], id=IDS, v=VELOCITY)


def test_arrays_over_steps(bluerank):
    content = {"pos": [POINTS, -POINTS], "ok": [[True] * 12, [False] * 12], "id": IDS, "t": [3, 4]}
    path = write_hdf5(bluerank.folder / "a.h5", content, compression="gzip")
    assert step_times(rank_and_export(bluerank, path)[0]) == [3, 4]
    assert_columns(export_step(bluerank, 1), position=-POINTS, id=IDS, ok=[False] * 12)


def test_links_are_followed(bluerank):
    write_hdf5(bluerank.folder / "other.h5", {"id": IDS})
    with h5py.File(write_hdf5(bluerank.folder / "a.h5", {"pos": POINTS}), "a") as file:
        file["id"] = h5py.ExternalLink("other.h5", "id")
        file["dangling"] = h5py.SoftLink("/nowhere")
    assert_columns(rank_and_export(bluerank, "a.h5")[1], position=POINTS, id=IDS)


@pytest.fixture
def snapshots(bluerank):
    """Two snapshots of two files each. Only the second file has stars."""
    for number in (9, 10):
        header = {
            "Header@NumFilesPerSnapshot": 2,
            "Header@Time": number / 10,
            "Header@BoxSize": 5.0,
        }
        header["Header@UnitLength_in_cm"] = 3e21
        for index, part in enumerate((slice(0, 5), slice(5, 12))):
            content = {"PartType0/Coordinates": POINTS[part], "PartType0/ParticleIDs": IDS[part]}
            if index:
                content |= {"PartType4/Coordinates": -POINTS[:2], "PartType4/Age": [1.5, 2.5]}
            write_hdf5(bluerank.folder / f"snap_{number}.{index}.hdf5", header | content)


@pytest.mark.quick
def test_gadget_snapshots_in_several_files(bluerank, snapshots):
    description, table = rank_and_export(bluerank, "snap_*.hdf5")
    assert (step_times(description), step_counts(description)) == ([0.9, 1.0], [14, 14])
    assert description["periodic_box"]["vectors"] == (5 * np.eye(3)).tolist()
    assert description["position_unit"] == "3e21 cm"
    assert_columns(
        table, position=np.r_[POINTS, -POINTS[:2]], ParticleIDs=[*IDS.tolist(), None, None]
    )
    assert_columns(
        table, Age=[None] * 12 + [1.5, 2.5], group=["PartType0"] * 12 + ["PartType4"] * 2
    )


@pytest.mark.parametrize("group", ["PartType0", "0", "gas"])
def test_one_particle_type(bluerank, snapshots, group):
    table = rank_and_export(bluerank, "snap_9.1.hdf5", "--group", group, "--fields", "ParticleIDs")[
        1
    ]
    assert_columns(table, position=POINTS, ParticleIDs=IDS)


def test_a_missing_type_or_file_is_told(bluerank, snapshots):
    assert "PartType0, PartType4" in bluerank.fail("rank", "snap_9.0.hdf5", "--group", "x", code=2)
    (bluerank.folder / "snap_9.1.hdf5").unlink()
    assert "only 1 of them" in bluerank.run("rank", "snap_9.0.hdf5").stderr


def test_h5part(bluerank):
    content = {"/@xUnit": "m"}
    for number, count in ((0, 12), (2, 0), (10, 5)):
        content |= {
            f"Step#{number}/{axis}": POINTS[:count, index] for index, axis in enumerate("xyz")
        }
        content |= {f"Step#{number}/id": IDS[:count], f"Step#{number}@TIME": [number / 4]}
    description, table = rank_and_export(
        bluerank, write_hdf5(bluerank.folder / "a.h5part", content)
    )
    assert (step_times(description), step_counts(description)) == ([0, 0.5, 2.5], [12, 0, 5])
    assert description["position_unit"] == "m"
    assert_columns(table, position=POINTS, id=IDS)


def test_h5md_matches_elements_by_their_steps(bluerank):
    group_content = {
        "position/value": [POINTS, POINTS + 1, POINTS + 2],
        "position/step": 10,
        "position/time": 0.5,
        "position/time@offset": 1.0,
        "position/value@unit": "nm",
        "velocity/value": [VELOCITY, -VELOCITY],
        "velocity/step": [0, 20],
        "mass": np.ones(12),
        "box/edges": [1.0, 2.0, 3.0],
        "box@boundary": ["periodic", "periodic", "none"],
    }
    content = {"h5md@version": [1, 1]} | {
        f"particles/all/{key}": value for key, value in group_content.items()
    }
    with h5py.File(write_hdf5(bluerank.folder / "a.h5", content), "a") as file:
        ids = [range(12), range(12), [*range(11), -1]]
        file.create_dataset("particles/all/id/value", data=ids, fillvalue=-1)
    description, _ = rank_and_export(bluerank, "a.h5")
    assert (step_times(description), description["position_unit"]) == ([1, 1.5, 2], "nm")
    assert description["periodic_box"]["periodic"] == [True, True, False]
    assert "velocity" not in export_step(bluerank, 1).column_names
    assert_columns(
        export_step(bluerank, 2),
        position=POINTS[:11] + 2,
        velocity=-VELOCITY[:11],
        mass=np.ones(11),
    )


def test_openpmd_adds_offsets_and_expands_constants(bluerank):
    content = {"/@openPMD": "1.1.0", "/@basePath": "/data/%T/", "/@particlesPath": "beams/"}
    group_content = {
        "position/x": POINTS[:, 0],
        "position/z": POINTS[:, 2],
        "position@unitDimension": [1.0, 0, 0, 0, 0, 0, 0],
        "positionOffset/x": np.arange(12),
        "positionOffset/x@unitSI": 2.0,
        "positionOffset/z@value": 100,
        "positionOffset/z@shape": [12],
        "charge@value": np.float32(-1),
        "charge@shape": [12],
        "id": IDS,
        "particlePatches/numParticles": [12],
    } | {f"momentum/{axis}": VELOCITY[:, index] for index, axis in enumerate("xyz")}
    for number in (100, 20):
        content[f"data/{number}@time"] = number / 2
        for species in ("e", "ions"):
            content |= {
                f"data/{number}/beams/{species}/{key}": value
                for key, value in group_content.items()
            }
    path = write_hdf5(bluerank.folder / "a.h5", content)
    description, table = rank_and_export(bluerank, path, "--group", "e")
    assert (step_times(description), description["position_unit"]) == ([10, 50], "m")
    position = np.c_[POINTS[:, 0] + 2 * np.arange(12), POINTS[:, 2] + 100]
    assert_columns(
        table, position=position, momentum=VELOCITY, id=IDS, charge=np.full(12, -1, "f4")
    )
    assert step_counts(rank_and_export(bluerank, path)[0]) == [24, 24]


def test_vtkhdf_as_vtk_writes_it(bluerank):
    # Imported here, as VTK is slow to load and only this test needs it.
    from support.vtk import make_polydata
    from vtkmodules.vtkIOHDF import vtkHDFWriter

    data = make_polydata()
    writer = vtkHDFWriter()
    for name in ("label", "flag"):
        data.GetPointData().RemoveArray(name)
    writer.SetFileName(str(bluerank.folder / "a.vtkhdf"))
    writer.SetInputData(data)
    writer.Write()
    assert_columns(rank_and_export(bluerank, "a.vtkhdf")[1], position=POINTS, id=IDS)


def test_vtkhdf_with_steps_of_several_parts(bluerank):
    group_content = {
        "Points": POINTS,
        "NumberOfPoints": [3, 4, 5],
        "PointData/id": IDS[::-1],
        "Steps/Values": [0.5, 1.5],
        "Steps/PartOffsets": [0, 2],
        "Steps/NumberOfParts": [2, 1],
        "Steps/PointOffsets": [0, 7],
        "Steps/PointDataOffsets/id": [5, 0],
    }
    path = write_hdf5(
        bluerank.folder / "a.vtkhdf",
        {f"VTKHDF/{key}": value for key, value in group_content.items()},
    )
    description, table = rank_and_export(bluerank, path)
    assert step_times(description) == [0.5, 1.5]
    assert_columns(table, position=POINTS[:7], id=IDS[::-1][5:])
    assert_columns(export_step(bluerank, 1), position=POINTS[7:], id=IDS[::-1][:5])
