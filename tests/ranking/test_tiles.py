"""Steps that are ranked in tiles."""

import numpy as np
import pyarrow as pa
import pytest
from support.datasets import clumped_points, uniform_points
from support.quality import error_ratios, spacing_across_cuts, tile_numbers


@pytest.mark.parametrize("shape", ["plane", "volume", "clumps"])
def test_tiles_leave_no_seams(bluerank, shape):
    count = 1 << 18
    points = {
        "plane": uniform_points(count, 2) * [1.4, 1],
        "volume": uniform_points(count) * [1.5, 1.2, 1],
        "clumps": clumped_points(count),
    }[shape]
    source = bluerank.write_points("set", points)
    whole = bluerank.rank("whole", source)["steps"][0]
    tiled = bluerank.rank("tiled", source, "--tiles=8")["steps"][0]
    orders = [bluerank.order(name) for name in ["tiled", "whole"]]
    assert np.array_equal(np.sort(orders[0]), np.arange(count))
    tile = tile_numbers(points, 8)
    for prefix in [3000, 28_000, 65_000]:
        assert error_ratios(points, orders[0][:prefix])[1] <= 0.45
    for prefix in [28_000, 65_000]:
        tiled_spacing, whole_spacing = (
            spacing_across_cuts(points, order[:prefix], tile) for order in orders
        )
        assert tiled_spacing / whole_spacing >= 0.95
    errors = {entry["count"]: entry["error"] for entry in whole["error_curve"]}
    shared = [entry for entry in tiled["error_curve"] if entry["count"] in errors]
    assert len(shared) > 20
    if shape != "clumps":
        for entry in shared:
            assert entry["error"] == pytest.approx(errors[entry["count"]], rel=0.25)


@pytest.mark.quick
@pytest.mark.parametrize("backend", ["cpu", "gpu"])
def test_every_field_stays_with_its_point(bluerank, backend):
    points = uniform_points(9000)
    rows = np.arange(9000)
    points[17] = np.nan
    fields = {
        "text": pa.array([f"p{row}" for row in rows], mask=rows % 7 == 0),
        "kind": pa.array(np.array(["a", "b", "c"])[rows % 3]).dictionary_encode(),
        "vector": pa.FixedSizeListArray.from_arrays(np.sin(np.arange(18_000.0)), 2),
        "flag": rows % 2 == 0,
    }
    source = bluerank.write_points("set", points, **fields)
    whole = bluerank.rank("whole", source)
    tiled = bluerank.rank("tiled", source, "--tiles=5", "--backend", backend)
    assert tiled["fields"] == whole["fields"]
    for key in ["source_points", "skipped_points", "points", "bounds"]:
        assert tiled["steps"][0][key] == whole["steps"][0][key]
    assert bluerank.export("tiled").sort_by("_index") == bluerank.export("whole").sort_by("_index")


def test_a_repeated_id_is_found_across_tiles(bluerank):
    ids = [f"p{row}" for row in range(9000)]
    ids[8000] = "p12"
    source = bluerank.write_points("set", np.sort(uniform_points(9000), axis=0), id=pa.array(ids))
    message = bluerank.fail("rank", source, "--tiles=4", "--trajectories")
    assert "p12 is repeated" in message
    assert "rows 12 and 8000" in message


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--tiles=0", "tiles"),
        ("--tiles=2 --method=random", "progressive"),
        ("--memory=9MB", "256MiB"),
    ],
)
def test_what_cannot_work_is_refused(bluerank, flags, cause):
    source = bluerank.write_points("set", uniform_points(5000))
    assert cause in bluerank.fail("rank", source, *flags.split(), code=2)
