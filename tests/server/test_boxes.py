"""Queries with `bbox`, and the spatial index that speeds them up."""

import numpy as np
import pyarrow as pa
import pyarrow.csv
from support.arrow import matrix
from support.datasets import cloud
from support.files import files_under, read_step_file
from support.server import Server
from support.waiting import eventually


def filtered(whole, box, start=0, end=None):
    position = matrix(whole["position"]).astype(float)
    ranks = np.flatnonzero(((position >= box[:3]) & (position <= box[3:])).all(axis=1))
    ranks = ranks[(ranks >= start) & (ranks < (len(whole) if end is None else end))]
    return whole.take(ranks).append_column(
        pa.field("_rank", pa.uint64(), False), [ranks.astype("u8")]
    )


def test_a_box_gives_what_filtering_gives(stored, server):
    whole = read_step_file(stored, "zstd")
    point = matrix(whole["position"])[60_000].astype(float).tolist()
    for box in ([0.2, 0.1, 0.3, 0.6, 0.5, 0.9], point * 2, [2, 2, 2, 3, 3, 3], [-1] * 3 + [2] * 3):
        bbox = ",".join(map(repr, box))
        assert server.points("zstd", bbox=bbox).table() == filtered(whole, box)
        part = server.points("zstd", bbox=bbox, limit=900, to=65_000, **{"from": 777})
        assert part.table() == filtered(whole, box, 777, 65_000)[:900]
        assert "Bluerank-Rows" not in part.headers


def test_the_inputs_of_a_server_get_the_same_index_while_it_serves(bluerank):
    wide = pa.FixedSizeListArray.from_arrays(np.ones(70_000 * 128), 128)
    source = cloud(bluerank, "ranked", 70_000, wide=wide)
    with Server(bluerank, source, "--name=served", "--method=random") as server:
        eventually(lambda: "built the index for bbox of served, step 0" in server.log())
    ranked, served = (path.read_bytes() for path in bluerank.store.glob("*/steps/*.regions"))
    assert ranked == served


def test_the_index_changes_no_answer_and_is_built_again(bluerank):
    count = 70_000
    cloud(bluerank, "big", count, wide=pa.FixedSizeListArray.from_arrays(np.ones(count * 128), 128))
    whole = read_step_file(bluerank, "big").select(["position", "_index"])
    (index,) = (bluerank.store / "big/steps").glob("*.regions")
    sound = index.read_bytes()

    def check(server):
        for box in ([0.4, 0.4, 0.4, 0.5, 0.5, 0.5], [0, 0, 0, 0.2, 0.2, 0.2], [0, 0, 0, 1, 1, 0.9]):
            for start, end in ((0, count), (20_001, 61_234)):
                asked = {"from": start, "to": end, "bbox": ",".join(map(str, box))}
                table = server.points("big", fields="_index", **asked).table()
                assert table == filtered(whole, box, start, end)

    with Server(bluerank) as server:
        check(server)
    cells = len(sound) * 9 // 10
    for damaged in (bytes(cells) + sound[cells:], sound[:-30] + b"?" + sound[-29:], b"", None):
        if damaged is None:
            index.unlink()
        else:
            index.write_bytes(damaged)
            assert "only an index" in bluerank.fail("verify")
        with Server(bluerank) as server:
            check(server)
            eventually(lambda: "built the index" in server.log())
            check(server)
        assert index.read_bytes() == sound
    bluerank.run("remove", "big")
    assert files_under(bluerank.store) == []


def test_export_keeps_the_index_and_a_failure_keeps_the_old_file(stored):
    box = [0.0, 0.0, 0.0, 0.5, 0.5, 0.5]
    table = stored.export("zstd", "--fields", "v", "--count", 999, "--bbox", "0,0,0,.5,.5,.5")
    whole = read_step_file(stored, "zstd").select(["position", "v", "_index"])
    assert table == filtered(whole, box, 0, 999)
    before = (stored.folder / "export.arrow").read_bytes()
    assert "_weight" in stored.fail("export", "zstd", "-o", "export.arrow", "--fields", "w", code=2)
    assert "no step 3" in stored.fail("export", "zstd", "-o", "export.arrow", "--step", 3)
    assert ".parquet" in stored.fail("export", "zstd", "-o", "export.doc", code=2)
    assert (stored.folder / "export.arrow").read_bytes() == before
