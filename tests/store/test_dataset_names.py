"""Names that macOS or Windows would take for another, or for a device."""

from support.datasets import uniform_points


def test_a_name_that_other_systems_cannot_hold_works_here_with_a_warning(bluerank):
    source = bluerank.write_points("aux", uniform_points(10))
    assert "WARN" not in bluerank.run("rank", source, "--name", "scan").stderr
    assert "Windows" in bluerank.run("rank", source).stderr
    for name in ["Scan", "nul", "COM1.laz", "other."]:
        assert "Windows" in bluerank.run("rank", source, "--name", name).stderr
        assert "Windows" not in bluerank.run("rank", source, "--name", name, "--append").stderr
    assert [len(bluerank.json("info", name)["steps"]) for name in ("aux", "scan", "Scan")] == [
        1,
        1,
        2,
    ]
    bluerank.fail("remove", "SCAN")
    bluerank.run("remove", "Scan")
    assert len(bluerank.json("info", "scan")["steps"]) == 1
