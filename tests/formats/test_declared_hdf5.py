"""What HDF5 files declare: fill values, masses, units, groups and virtual datasets."""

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
    to_numpy,
)


def units(description):
    return {field["name"]: field.get("unit") for field in description["fields"]}


def test_fill_values_become_null(bluerank):
    content = {
        "pos": POINTS[:3],
        "cf": np.array([0, -999.9, 2], "f4"),
        "cf@_FillValue": -999.9,
        "listed": [7, 8, 9],
        "listed@missing_value": [7, 8.5, 9],
    }
    with h5py.File(write_hdf5(bluerank.folder / "a.h5", content), "a") as file:
        file.create_dataset("zeros", data=[0, 1, 0], fillvalue=0)
        file.create_dataset("pair", data=[[1, -1], [0, 2], [3, 4]], dtype=">i4", fillvalue=-1)
        file.create_dataset("unwritten", (3,), "i8", fillvalue=IDS[0])[1] = IDS[1]
    table = rank_and_export(bluerank, "a.h5")[1]
    assert_columns(table, cf=[0, None, 2], listed=[None, 8, None], zeros=[0, 1, 0])
    assert_columns(table, pair=[[1, None], [0, 2], [3, 4]], unwritten=[None, IDS[1], None])
    write_hdf5(bluerank.folder / "b.h5", content | {"cf@scale_factor": 0.1})
    assert 'add_offset of "cf" are not applied' in bluerank.run("rank", "b.h5").stderr


def write_snapshot(path, redshift=1.0, count=4, **more):
    points = np.random.default_rng(1).random((count, 3))
    content = {
        "Header@Time": 1 / (1 + redshift),
        "Header@Redshift": redshift,
        "Header@MassTable": [0, 1.5, 0, 0, 0, 0],
        "PartType0/Coordinates": points,
        "PartType0/Masses": np.full(count, 0.25, "f4"),
        "PartType0/Metallicity": np.ones((count, 11), "f4"),
        "PartType1/Coordinates": points + 1,
        "PartType4/Coordinates": points + 2,
        "PartType4/Metallicity": np.full(count, 2, "f4"),
    }
    return write_hdf5(path, content | more)


@pytest.mark.quick
def test_a_gadget_header_gives_masses_and_the_redshift(bluerank):
    for index, redshift in enumerate((3.0, 1.0)):
        write_snapshot(bluerank.folder / f"snap_{index}.hdf5", redshift)
    description, table = rank_and_export(bluerank, "snap_*.hdf5")
    assert_columns(table, Masses=[0.25] * 4 + [1.5] * 4 + [None] * 4)
    assert_columns(table, Metallicity=[[1] * 11] * 4 + [None] * 8)
    assert_columns(table, Metallicity_scalar=[None] * 8 + [2] * 4)
    found = [
        (part["redshift"], part["scale_factor"]) for part in (description, *description["steps"])
    ]
    assert found == [(3, 0.25), (3, 0.25), (1, 0.5)]
    assert "redshift 1, scale factor 0.5" in bluerank.run("info", "set").stdout
    write_snapshot(bluerank.folder / "a.hdf5", 0, **{"Parameters@ComovingIntegrationOn": 0})
    assert "redshift" not in rank_and_export(bluerank, "a.hdf5")[0]


def test_cosmological_units_have_their_dimension(bluerank):
    swift = {
        "Conversion factor to CGS (not including cosmological corrections)": 1e5,
        "U_L exponent": 1,
        "U_T exponent": 0,
        "U_t exponent": -1,
        "a-scale exponent": 0,
    }
    arepo = {"to_cgs": 2e43, "length_scaling": 0, "mass_scaling": 1, "h_scaling": -1}
    more = {"PartType0/Velocities": VELOCITY[:4]}
    more |= {f"PartType0/Velocities@{name}": [value] for name, value in swift.items()}
    more |= {f"PartType0/Masses@{name}": value for name, value in arepo.items()}
    found = units(rank_and_export(bluerank, write_snapshot(bluerank.folder / "a.hdf5", **more))[0])
    assert (found["Velocities"], found["Masses"]) == ("1e5 cm s^-1", "2e43 g h^-1")


def test_groups_are_brought_to_one_unit(bluerank):
    count = 4
    more = {"PartType0/Coordinates@unit": "mm", "PartType4/Coordinates@unit": "m"}
    more |= {"PartType0/Age": np.ones(count, "i2"), "PartType0/Age@unit": "s"}
    more |= {"PartType4/Age": np.ones(count, "i2"), "PartType4/Age@unit": "ms"}
    path = write_snapshot(bluerank.folder / "a.hdf5", count=count, **more)
    description, table = rank_and_export(bluerank, path, "--group", "stars,gas")
    assert (description["position_unit"], units(description)["Age"]) == ("mm", "s")
    assert_columns(table, Age=np.repeat([1, 1e-3], count))
    position = to_numpy(table, "position")
    np.testing.assert_allclose(position[count:], (position[:count] + 2) * 1000)


def test_units_that_no_factor_relates_are_refused_unless_left_out(bluerank):
    more = {"PartType0/Masses@unit": "kg", "PartType4/Masses": np.ones(4)}
    path = write_snapshot(bluerank.folder / "a.hdf5", **more, **{"PartType4/Masses@unit": "K"})
    message = bluerank.fail("rank", path)
    assert (
        '"Masses" is in "kg" in the group PartType0, but in "K" in the group PartType4' in message
    )
    assert rank_and_export(bluerank, path, "--fields", "group")[1].num_rows == 12


def test_several_groups_and_one_that_a_step_lacks(bluerank):
    write_hdf5(bluerank.folder / "s0.hdf5", {"Header@Time": 0.1, "PartType0/Coordinates": POINTS})
    write_snapshot(bluerank.folder / "s1.hdf5")
    description, table = rank_and_export(bluerank, "s?.hdf5", "--group", "gas, 4")
    assert step_counts(description) == [12, 8]
    assert_columns(table, group=["PartType0"] * 12)
    description = rank_and_export(bluerank, "s?.hdf5", "--group", "stars")[0]
    assert (step_counts(description), step_times(description)) == ([0, 4], [0.1, 0.5])

    content = {"gas/xyz": POINTS, "dust/pos": -POINTS[:5], "a,b/xyz": POINTS[:2]}
    path = write_hdf5(bluerank.folder / "a.h5", content)
    table = rank_and_export(bluerank, path, "--group", "gas,dust")[1]
    assert_columns(table, position=np.r_[-POINTS[:5], POINTS], group=["dust"] * 5 + ["gas"] * 12)
    assert rank_and_export(bluerank, path, "--group", "a,b")[1].num_rows == 2


def test_openpmd_species_in_other_units_with_some_components(bluerank):
    content = {"/@openPMD": "1.1.0"}
    for species, factor in (("e", 1e-6), ("ions", 1e-3)):
        records = {f"position/{axis}": POINTS[:, index] for index, axis in enumerate("xyz")}
        records |= {f"position/{axis}@unitSI": factor for axis in "xyz"}
        records |= {"positionOffset/z": np.ones(12), "positionOffset/z@unitSI": 2 * factor}
        records |= {f"momentum/{axis}": np.ones(12) for axis in {"e": "xyz", "ions": "z"}[species]}
        records["momentum@unitDimension"] = [1.0, 1, -1, 0, 0, 0, 0]
        content |= {f"data/5/particles/{species}/{key}": value for key, value in records.items()}
    description, table = rank_and_export(bluerank, write_hdf5(bluerank.folder / "a.h5", content))
    assert (description["position_unit"], units(description)["momentum"]) == ("1e-6 m", "m kg s^-1")
    shifted = POINTS + np.array([0, 0, 2])
    np.testing.assert_allclose(to_numpy(table, "position"), np.r_[shifted, shifted * 1000])
    assert_columns(table, momentum=[[1, 1, 1]] * 12 + [[None, None, 1]] * 12)


def test_steps_in_other_units_say_so(bluerank):
    for name, unit in (("a", "m"), ("b", "km")):
        content = {"pos": POINTS, "pos@unit": unit, "v": VELOCITY[:, 0], "v@unit": f"{unit}/s"}
        write_hdf5(bluerank.folder / f"{name}.h5", content)
    bluerank.rank("set", "a.h5")
    log = bluerank.run("rank", "b.h5", "--name", "set", "--append").stderr
    assert 'the position unit is "km", not "m"; the unit of "v" is "km/s", not "m/s"' in log
    first, second = bluerank.json("info", "set")["steps"]
    assert not {"position_unit", "fields"} & set(first)
    assert (second["position_unit"], units(second)["v"]) == ("km", "km/s")
    write_hdf5(bluerank.folder / "c.h5", content)
    assert bluerank.run("rank", "?.h5", "--update").stderr.count('is "km", not "m"') == 1


@pytest.mark.parametrize("ending", ["h5", "npz"])
def test_the_position_may_be_an_array_of_records(bluerank, ending):
    def rank(arrays, position):
        path = bluerank.folder / f"a.{ending}"
        write_hdf5(path, arrays) if ending == "h5" else np.savez(path, **arrays)
        return rank_and_export(bluerank, path, "--position", position)[1]

    axes = [(axis, "f8") for axis in "xyz"]
    place, speed = POINTS.view(axes)[:, 0], (-POINTS).view(axes)[:, 0]
    table = rank({"a_speed": speed, "place": place, "id": IDS}, "place")
    assert_columns(table, position=POINTS, id=IDS, **{"a_speed.x": -POINTS[:, 0]})
    nested = np.zeros(12, [("id", "i8"), ("speed", axes), ("place", axes)])
    nested["id"], nested["speed"], nested["place"] = IDS, speed, place
    assert_columns(rank({"tracers": nested}, "place"), position=POINTS, id=IDS)


def write_virtual(folder, libver):
    """all.h5 joins two parts, and leaves its last id unmapped."""
    layouts = {"pos": h5py.VirtualLayout((12, 3), "f8"), "id": h5py.VirtualLayout((12,), "i8")}
    for index, rows in enumerate((slice(0, 5), slice(5, 12))):
        write_hdf5(folder / f"part{index}.h5", {"pos": POINTS[rows], "id": IDS[rows]})
        layouts["pos"][rows] = h5py.VirtualSource(f"part{index}.h5", "pos", POINTS[rows].shape)
    layouts["id"][:5] = h5py.VirtualSource("/moved/part0.h5", "id", (5,))
    layouts["id"][5:11] = h5py.VirtualSource("part1.h5", "id", (7,))[1:]
    with h5py.File(folder / "all.h5", "w", libver=libver) as file:
        for name, layout in layouts.items():
            file.create_virtual_dataset(name, layout, fillvalue=-1).attrs["unit"] = "m"


@pytest.mark.parametrize("libver", ["earliest", "v110", "latest"])
def test_a_virtual_file_and_its_parts_are_one_step(bluerank, libver):
    write_virtual(bluerank.folder, libver)
    description, table = rank_and_export(bluerank, "*.h5")
    assert step_counts(description) == [12]
    assert_columns(table, position=POINTS, id=[*IDS[:5].tolist(), *IDS[6:].tolist(), None])
    (bluerank.folder / "part1.h5").unlink()
    assert "part1.h5 is missing" in bluerank.fail("rank", "all.h5")


def test_virtual_datasets_may_stack_steps_but_not_interleave(bluerank):
    write_hdf5(bluerank.folder / "part.h5", {"0": POINTS, "1": -POINTS})
    stacked, woven = h5py.VirtualLayout((2, 12, 3), "f8"), h5py.VirtualLayout((24, 3), "f8")
    for index in range(2):
        stacked[index] = woven[index::2] = h5py.VirtualSource("part.h5", str(index), (12, 3))
    for name, layout in (("stacked", stacked), ("woven", woven)):
        with h5py.File(bluerank.folder / f"{name}.h5", "w", libver="latest") as file:
            file.create_virtual_dataset("pos", layout)
    rank_and_export(bluerank, "stacked.h5")
    assert_columns(export_step(bluerank, 1), position=-POINTS)
    assert "virtual datasets are not read unless" in bluerank.fail("rank", "woven.h5")


def test_a_virtual_dataset_far_larger_than_its_sources_is_refused(bluerank):
    write_hdf5(bluerank.folder / "part.h5", {"pos": POINTS})
    layout = h5py.VirtualLayout((10**8, 3), "f8")
    layout[:12] = h5py.VirtualSource("part.h5", "pos", (12, 3))
    with h5py.File(bluerank.folder / "all.h5", "w") as file:
        file.create_virtual_dataset("pos", layout)
    assert "bomb" in bluerank.fail("rank", "all.h5", "--memory", "256MiB")
