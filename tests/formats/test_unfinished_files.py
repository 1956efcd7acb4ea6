"""VTK and HDF5 series whose writer was stopped give their whole steps."""

import json

import h5py
import numpy as np
import pytest
from support.hdf5 import write_hdf5
from support.readers import POINTS, save_file, step_counts, step_times, text_rows


def rank(bluerank, *args):
    """The times of the stored steps, and the log."""
    log = bluerank.run("rank", *args, "--name", "set", "--replace").stderr
    description = bluerank.json("info", "set")
    assert set(step_counts(description)) == {12}
    return step_times(description), log


def appended_vtp(time):
    data = [np.array([time], "<f8").tobytes(), POINTS.tobytes()]
    array = '<DataArray type="Float64" format="appended" {}/>'.format
    time_array = array('Name="TimeValue" offset="0"')
    points_array = array('NumberOfComponents="3" offset="12"')
    tags = f'<VTKFile type="PolyData"><PolyData><FieldData>{time_array}</FieldData>'
    tags += f'<Piece NumberOfPoints="12"><Points>{points_array}</Points></Piece></PolyData>'
    blocks = b"".join(len(block).to_bytes(4, "little") + block for block in data)
    return f'{tags}<AppendedData encoding="raw">_'.encode() + blocks + b"</AppendedData></VTKFile>"


def legacy_vtk(time):
    head = "# vtk DataFile Version 3.0\n\nASCII\nDATASET POLYDATA\nPOINTS 12 double\n"
    return f"{head}{text_rows(POINTS)}FIELD f 1\nTIME 1 1 double\n{time}\n".encode()


@pytest.mark.parametrize(("ending", "frame"), [("vtp", appended_vtp), ("vtk", legacy_vtk)])
def test_only_the_last_vtk_file_may_be_cut(bluerank, ending, frame):
    for time in (1, 2):
        save_file(bluerank, f"run/a{time}.{ending}", frame(time))
    for length in (45, 70, 150, 400):
        save_file(bluerank, f"run/a3.{ending}", frame(3)[:length])
        times, log = rank(bluerank, "run")
        assert times == [1, 2] and "WARN" in log and f"a3.{ending}" in log, length
    save_file(bluerank, f"run/a4.{ending}", frame(4))
    assert f"a3.{ending}" in bluerank.fail("rank", "run")


def test_a_list_may_be_ahead_of_its_files_or_be_cut_itself(bluerank):
    for time in (1, 2):
        save_file(bluerank, f"a{time}.vtp", appended_vtp(0))
    entries = "".join(f'<DataSet timestep="{time}" file="a{time}.vtp"/>\n' for time in (1, 2, 3))
    pvd = f'<VTKFile type="Collection"><Collection>\n{entries}</Collection></VTKFile>'
    series = json.dumps({"files": [{"name": f"a{time}.vtp", "time": time} for time in (1, 2, 3)]})
    for name, text in (("all.pvd", pvd), ("all.series", series)):
        times, log = rank(bluerank, save_file(bluerank, name, text))
        assert times == [1, 2] and "a3.vtp is missing" in log
        times, log = rank(bluerank, save_file(bluerank, name, text[: text.index("a3")]))
        assert times == [1, 2] and "cut off" in log
    (bluerank.folder / "a1.vtp").unlink()
    assert "a1.vtp is missing" in bluerank.fail("rank", save_file(bluerank, "all.pvd", pvd))


def openpmd_steps():
    content = {"/@openPMD": "1.1.0"}
    for time in (1, 2, 3):
        for index, axis in enumerate("xyz" if time < 3 else "xy"):
            content[f"data/{time}/particles/e/position/{axis}"] = POINTS[:, index]
    return content


H5MD = {"h5md@version": [1, 1], "particles/all/position/step": [1, 2, 3]}
VTKHDF = {"VTKHDF/Steps/Values": [1, 2, 3], "VTKHDF/Steps/PointOffsets": [0, 12, 24]}
SHORT_LAST_STEPS = [
    H5MD | {"particles/all/position/value": [POINTS] * 2},
    H5MD
    | {"particles/all/position/value": [POINTS] * 3}
    | {"particles/all/force/value": [POINTS] * 2, "particles/all/force/step": [1, 2, 3]},
    VTKHDF | {"VTKHDF/NumberOfPoints": [12] * 3, "VTKHDF/Points": np.tile(POINTS, (3, 1))[:30]},
    VTKHDF | {"VTKHDF/NumberOfPoints": [12] * 2, "VTKHDF/Points": np.tile(POINTS, (3, 1))},
    openpmd_steps(),
]


@pytest.mark.parametrize("content", SHORT_LAST_STEPS)
def test_a_last_step_with_short_arrays_is_cut_off(bluerank, content):
    times, log = rank(bluerank, write_hdf5(bluerank.folder / "a.h5", content))
    assert times == [1, 2] and "WARN" in log
    assert rank(bluerank, "a.h5", "--steps", "1:")[0] == [2]


def test_the_missing_or_cut_part_of_a_snapshot_is_named(bluerank):
    for time in (1, 2):
        for part in (0, 1):
            content = {"Header@NumFilesPerSnapshot": 2, "Header@Time": time}
            content["PartType1/Coordinates"] = POINTS[part::2]
            path = write_hdf5(bluerank.folder / f"s{time}.{part}.hdf5", content)
    path.write_bytes(path.read_bytes()[:-20])
    times, log = rank(bluerank, "s*.hdf5")
    assert times == [1] and "s2.1.hdf5" in log
    path.unlink()
    assert "lacks s2.1.hdf5" in bluerank.run("rank", "s2.0.hdf5").stderr
    with h5py.File(bluerank.folder / "s2.hdf5", "w") as file:
        file.create_group("Header").attrs.update({"Virtual": 1, "NumPart_ThisFile": [0, 12]})
    assert "lacks s2.1.hdf5" in bluerank.fail("rank", "s2.hdf5", "--name", "virtual")
