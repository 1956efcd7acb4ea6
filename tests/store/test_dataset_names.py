"""Names that macOS or Windows would take for another, or for a device."""

from support.datasets import uniform_points
from support.server import Server


def names(bluerank):
    return [dataset["name"] for dataset in bluerank.json("info")["datasets"]]


def test_no_new_dataset_gets_such_a_name(bluerank):
    source = bluerank.write_points("aux", uniform_points(10))
    bluerank.rank("scan", source)
    for mode in [[], ["--replace"], ["--append"]]:
        assert "scan exists already" in bluerank.fail("rank", source, "--name=Scan", *mode)
    for name in ["nul", "COM1.laz", "other."]:
        assert "Windows" in bluerank.fail("rank", source, "--name", name, code=2)
    with Server(bluerank) as server:
        assert "Windows" in server.submit("dataset:scan", name="SCAN").problem(409)
        assert "Windows" in server.submit("dataset:scan", name="nul").problem(400)
    bluerank.run("rank", source)
    assert names(bluerank) == ["points-aux", "scan"]


def test_datasets_that_have_such_names_keep_working(bluerank):
    source = bluerank.write_points("set", uniform_points(10))
    old_names = ["Scan", "nul", "scan", "scan."]
    for name in old_names:
        bluerank.rank("new", source)
        (bluerank.store / "new").rename(bluerank.store / name)
    assert names(bluerank) == old_names
    for name in old_names:
        assert len(bluerank.rank(name, source, "--append")["steps"]) == 2
        bluerank.rank(name, source, "--replace")
        assert len(bluerank.order(name)) == 10
        bluerank.run("remove", name)
    assert names(bluerank) == []
