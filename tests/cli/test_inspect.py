"""`bluerank inspect`."""

import gzip

import h5py
from support.readers import POINTS, save_file


def test_it_shows_a_file_without_ranking(bluerank):
    text = "t,X (m),Y (m),name\n1,0.5,2,a\n1,1.5,3,b\n2,9,9,c\n"
    path = save_file(bluerank, "a.csv.gz", gzip.compress(text.encode()))
    found = bluerank.json("inspect", path, "--time", "t")
    assert (found["format"], found["compression"]) == ("table", "gzip")
    assert (found["steps"], found["points"], found["position"]) == (2, 2, ["X (m)", "Y (m)"])
    assert found["bounds"] == {"min": [0.5, 2], "max": [1.5, 3]}
    assert [column["type"] for column in found["columns"]] == ["int64", "float64", "int64", "text"]
    assert "position  X (m),Y (m)" in bluerank.run("inspect", path).stdout
    assert not bluerank.store.exists()


def test_it_counts_steps_that_only_reading_tells(bluerank):
    assert bluerank.json("inspect", save_file(bluerank, "a", "1\n\nH 0 0 0\n" * 7))["steps"] == 7


def test_it_lists_groups(bluerank):
    with h5py.File(bluerank.folder / "a.h5", "w") as file:
        file["PartType0/Coordinates"] = POINTS
        file["PartType1/Coordinates"] = POINTS[:2]
    found = bluerank.json("inspect", "a.h5", "--group", "PartType1")
    assert (found["layout"], found["groups"]) == ("Gadget snapshot", ["PartType0", "PartType1"])
    assert (found["points"], found["position"]) == (2, ["Coordinates"])


def test_it_helps_where_the_position_is_unclear(bluerank):
    found = bluerank.json("inspect", save_file(bluerank, "a.csv", "a,b,c\n1,2,3\n"))
    assert found["position"] is None
    assert "--position" in found["problem"]
    assert [column["name"] for column in found["columns"]] == ["a", "b", "c"]


def test_names_cannot_steer_the_terminal(bluerank):
    result = bluerank.run(
        "inspect", save_file(bluerank, "a.csv", "x,y (\x1b[2J),\x1b[31m\n1,2,3\n")
    )
    assert "\x1b" not in result.stdout + result.stderr
