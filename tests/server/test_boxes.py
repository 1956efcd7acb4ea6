"""Queries with `bbox`, and the cells that speed them up."""

import numpy as np
import pyarrow as pa
from support.arrow import to_matrix
from support.cells import cell_files
from support.datasets import rank_random_cloud
from support.files import files_under, read_step_file
from support.server import Server
from support.waiting import eventually


def filter_by_box(whole, box, start=0, end=None):
    """The rows with ranks from `start` to `end` that lie in the box, with their `_rank`."""
    position = to_matrix(whole["position"]).astype(float)
    ranks = np.flatnonzero(((position >= box[:3]) & (position <= box[3:])).all(axis=1))
    ranks = ranks[(ranks >= start) & (ranks < (len(whole) if end is None else end))]
    return whole.take(ranks).append_column(
        pa.field("_rank", pa.uint64(), False), [ranks.astype("u8")]
    )


def test_a_box_gives_what_filtering_gives(bluerank_with_data, server):
    whole = read_step_file(bluerank_with_data, "zstd")
    point = to_matrix(whole["position"])[60_000].astype(float).tolist()
    for box in ([0.2, 0.1, 0.3, 0.6, 0.5, 0.9], point * 2, [2, 2, 2, 3, 3, 3], [-1] * 3 + [2] * 3):
        bbox = ",".join(map(repr, box))
        assert server.points("zstd", bbox=bbox).table() == filter_by_box(whole, box)
        part = server.points("zstd", bbox=bbox, limit=900, to=65_000, **{"from": 777})
        assert part.table() == filter_by_box(whole, box, 777, 65_000)[:900]
        assert "Bluerank-Rows" not in part.headers


def test_four_numbers_leave_the_height_open(bluerank_with_data, server):
    whole = read_step_file(bluerank_with_data, "zstd")
    expected = filter_by_box(whole, [0.2, 0.1, -np.inf, 0.6, 0.5, np.inf])
    assert server.points("zstd", bbox="0.2,0.1,0.6,0.5").table() == expected
    levels = to_matrix(
        server.points("zstd", bbox="0.2,0.1,0.6,0.5", quantize=16).table()["position"]
    )
    position = levels / 65535 * [0.4, 0.4, 1] + [0.2, 0.1, 0]
    assert np.allclose(position, to_matrix(expected["position"]), atol=1e-3)


def test_a_box_has_no_more_axes_than_the_points(bluerank):
    flat = bluerank.write_points("flat", np.random.default_rng(0).random((50, 2)))
    assert "2D" in bluerank.fail("rank", flat, "--bbox=0,0,0,1,1,1", code=2)
    bluerank.rank("flat", flat)
    assert "2D" in bluerank.fail("export", "flat", "-o", "a.csv", "--bbox=0,0,0,1,1,1", code=2)
    points = np.random.default_rng(0).random((50, 3))
    dataset = bluerank.rank("cut", bluerank.write_points("cut", points), "--bbox=0,0,0.5,1")
    assert dataset["steps"][0]["points"] == np.sum(points[:, 0] <= 0.5)


def test_the_inputs_of_a_server_get_the_same_cells_while_it_serves(bluerank):
    wide = pa.FixedSizeListArray.from_arrays(np.ones(70_000 * 128), 128)
    source = rank_random_cloud(bluerank, "ranked", 70_000, wide=wide)
    with Server(bluerank, source, "--name=served", "--method=random") as server:
        eventually(lambda: "built the cells for bbox of served, step 0" in server.log())
    ranked, served = (
        [path.read_bytes() for path in cell_files(bluerank, name)] for name in ("ranked", "served")
    )
    assert ranked == served != []


def test_cells_change_no_answer_and_are_built_again(bluerank):
    count = 70_000
    rank_random_cloud(
        bluerank, "big", count, wide=pa.FixedSizeListArray.from_arrays(np.ones(count * 128), 128)
    )
    whole = read_step_file(bluerank, "big").select(["position", "_index"])
    cells, listing = cell_files(bluerank, "big")
    intact = {path: path.read_bytes() for path in (cells, listing)}

    def assert_boxes_are_right(server):
        for box in ([0.4, 0.4, 0.4, 0.5, 0.5, 0.5], [0, 0, 0, 0.2, 0.2, 0.2], [0, 0, 0, 1, 1, 0.9]):
            for start, end in ((0, count), (20_001, 61_234)):
                query = {"from": start, "to": end, "bbox": ",".join(map(str, box))}
                table = server.points("big", fields="_index", **query).table()
                assert table == filter_by_box(whole, box, start, end)

    with Server(bluerank) as server:
        assert_boxes_are_right(server)
    cell_bytes = len(intact[cells]) * 3 // 4
    for path, damaged in (
        (cells, bytes(cell_bytes) + intact[cells][cell_bytes:]),
        (listing, intact[listing][:-30] + b"?" + intact[listing][-29:]),
        (cells, b""),
        (listing, None),
    ):
        if damaged is None:
            path.unlink()
        else:
            path.write_bytes(damaged)
            assert "only make a box faster" in bluerank.fail("verify")
        with Server(bluerank) as server:
            assert_boxes_are_right(server)
            eventually(lambda: "built the cells" in server.log())
            assert_boxes_are_right(server)
        assert {path: path.read_bytes() for path in intact} == intact
    bluerank.run("remove", "big")
    assert files_under(bluerank.store) == []


def test_export_keeps_the_index_and_a_failure_keeps_the_old_file(bluerank_with_data):
    box = [0.0, 0.0, 0.0, 0.5, 0.5, 0.5]
    table = bluerank_with_data.export(
        "zstd", "--fields", "v", "--count", 999, "--bbox", "0,0,0,.5,.5,.5"
    )
    whole = read_step_file(bluerank_with_data, "zstd").select(["position", "v", "_index"])
    assert table == filter_by_box(whole, box, 0, 999)
    before = (bluerank_with_data.folder / "export.arrow").read_bytes()
    message = bluerank_with_data.fail(
        "export", "zstd", "-o", "export.arrow", "--fields", "w", code=2
    )
    assert "_weight" in message
    message = bluerank_with_data.fail("export", "zstd", "-o", "export.arrow", "--step", 3)
    assert "no step 3" in message
    assert ".parquet" in bluerank_with_data.fail("export", "zstd", "-o", "export.doc", code=2)
    assert (bluerank_with_data.folder / "export.arrow").read_bytes() == before
