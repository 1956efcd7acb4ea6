"""The `categories` of a field in a description."""

import laspy
import numpy as np
import pyarrow as pa
import pytest
from support.datasets import uniform_points
from support.grpc_client import proto
from support.server import Server

ROWS = np.arange(6000)


def categories(description):
    return {field["name"]: field.get("categories") for field in description["fields"]}


def counted(*pairs):
    return [{"value": value, "count": count} for value, count in pairs]


@pytest.mark.parametrize("flags", [[], ["--tiles=3"], ["--count=10"]])
def test_few_integers_or_texts_are_counted_over_the_source(bluerank, flags):
    fields = {
        "signed": np.array([-5, 300, 2])[ROWS % 3],
        "large": np.array([2**64 - 1, 1], "u8")[ROWS % 2],
        "text": pa.array(np.array(["b", "a", "b"])[ROWS % 3], mask=ROWS < 3).dictionary_encode(),
        "most": ROWS % 256 * 7,
        "too many": ROWS % 257,
        "float": ROWS % 2 * 1.0,
    }
    source = bluerank.write_points("set", uniform_points(len(ROWS)), **fields)
    found = categories(bluerank.rank("set", source, *flags))
    assert found["signed"] == counted((-5, 2000), (2, 2000), (300, 2000))
    assert found["large"] == counted((1, 3000), (2**64 - 1, 3000))
    assert found["text"] == counted(("a", 1999), ("b", 3998))
    assert len(found["most"]) == 256
    assert found["too many"] is found["float"] is None
    assert categories(bluerank.rank("again", "dataset:set")) == found


def test_a_series_adds_its_steps_counts(bluerank):
    for step in range(2):
        points = uniform_points(200)
        bluerank.write_points(
            f"s{step}", points, kind=ROWS[:200] % 2 + step, id=ROWS[:200] + 200 * step
        )
    found = categories(bluerank.rank("set", "s0.parquet", "s1.parquet"))
    assert found == {"kind": counted((0, 100), (1, 200), (2, 100)), "id": None}


@pytest.mark.parametrize(("point_format", "twelve"), [(3, "overlap"), (6, None)])
def test_the_classes_of_las_have_their_names(bluerank, point_format, twelve):
    scan = laspy.LasData(laspy.LasHeader(point_format=point_format))
    scan.x, scan.y, scan.z = uniform_points(4).T
    scan.classification = [2, 2, 9, 12]
    scan.write(bluerank.folder / "scan.las")
    found = categories(bluerank.rank("scan", "scan.las"))["classification"]
    assert [each.get("label") for each in found] == ["ground", "water", twelve]
    with Server(bluerank) as server:
        fields = server.grpc.GetDataset(proto().GetDatasetRequest(dataset="scan")).fields
    ground = next(field for field in fields if field.name == "classification").categories[0]
    assert (ground.value, ground.count, ground.label) == ("2", 2, "ground")
