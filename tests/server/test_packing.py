"""`pack`: few bytes for nearly the same rows."""

import bluerank as package
import numpy as np
import pyarrow as pa
import pytest
from support.arrow import batch_ends
from support.datasets import cloud
from support.grpc_client import decode_column, pb
from support.server import ZSTD, Server


def assert_close(found, exact, bits):
    """The same rows, in which a float is off by less than so many bits of its range."""
    found, exact = found.sort_by("_index"), exact.sort_by("_index")
    assert found.column_names == exact.column_names
    for name in exact.column_names:
        a, b = found[name].combine_chunks(), exact[name].combine_chunks()
        assert a.type == b.type
        width = getattr(b.type, "list_size", 1)
        if not pa.types.is_floating(getattr(b.type, "value_type", b.type)) or name[0] == "_":
            assert a == b, name
            continue
        a, b = (
            np.array([[None] * width if row is None and width > 1 else row for row in rows], float)
            for rows in (a.to_pylist(), b.to_pylist())
        )
        finite = np.isfinite(b)
        assert np.array_equal(a[~finite], b[~finite], equal_nan=True), name
        a, b = np.ma.array(a, mask=~finite), np.ma.array(b, mask=~finite)
        most = b.max(axis=0) / 2**bits - b.min(axis=0) / 2**bits
        assert (abs(a - b) <= most).filled(True).all(), name


@pytest.mark.parametrize("bits", [1, 12, 32])
@pytest.mark.parametrize("name", ["ball", "plain", "quirks"])
def test_floats_are_rounded_and_all_else_is_kept(served, name, bits):
    dataset = package.connect(served.url).dataset(name)
    query = {"from_": 5, "to": 2900}
    assert_close(
        dataset.points(pack=bits, **query).to_arrow(), dataset.points(**query).to_arrow(), bits
    )


def test_extreme_numbers_survive(bluerank):
    rng, count = np.random.default_rng(0), 500
    fields = {
        "special": np.append(rng.random(count - 3), [np.nan, np.inf, -np.inf]),
        "huge": np.linspace(-1, 1, count).astype("f4") * np.finfo("f4").max,
        "vast": np.linspace(-1, 1, count) * np.finfo("f8").max,
        "tiny": rng.random(count).astype("f4") * np.float32(1e-41),
        "narrow": (4096 + rng.normal(0, 0.002, count)).astype("f4"),
        "negative": -1e12 - rng.random(count),
        "constant": np.full(count, 0.1),
        "missing": pa.nulls(count, pa.float32()),
        "words": pa.array([[str(row)] * (row % 3) for row in range(count)]),
    }
    for kind in map(np.iinfo, ["i1", "u1", "i2", "u4", "i8", "u8"]):
        fields[kind.dtype.name] = rng.integers(kind.min, kind.max, count, kind.dtype, True)
    cloud(bluerank, "set", count, **fields)
    with Server(bluerank) as server:
        dataset = package.connect(server.url).dataset("set")
        for bits in (4, 20):
            assert_close(dataset.points(pack=bits).to_arrow(), dataset.points().to_arrow(), bits)
        assert dataset.points(pack=8, to=0).to_arrow().column_names[2:-1] == list(fields)


def test_each_batch_ends_a_prefix_and_the_bytes_are_few(served):
    ball, end = package.connect(served.url).dataset("ball"), 0
    batches = list(ball.points(pack=10, fields=["flow", "_rank"]))
    for batch in batches:
        assert sorted(batch["_rank"].to_pylist()) == list(range(end, end := end + len(batch)))
    assert end == 60_000 and len(batches) > 1
    bodies = [
        served.points("ball", headers=ZSTD, fields="flow", **q).body for q in ({}, {"pack": 10})
    ]
    assert len(bodies[1]) < len(bodies[0]) / 4


def test_a_box_and_a_limit_pick_the_same_rows(served):
    ball = package.connect(served.url).dataset("ball")
    query = {"bbox": [0, -1, -1, 1, 1, 1], "limit": 9000}
    assert_close(ball.points(pack=9, **query).to_arrow(), ball.points(**query).to_arrow(), 9)
    assert "one step" in served.get("/v1/datasets/street/trajectories", pack=9).problem(400)


def test_a_broken_stream_goes_on_after_its_last_batch(relay):
    relay.cut = lambda fetch: (
        batch_ends(fetch.body)[0] + 5 if len(batch_ends(fetch.body)) > 1 else None
    )
    rows = package.connect(relay.url).dataset("ball").points(pack=8, fields=["flow", "_rank"])
    assert sorted(rows.to_arrow()["_rank"].to_pylist()) == list(range(60_000))
    assert len(relay.fetches) > 1


def test_every_protocol_packs_alike(served):
    table = served.points("quirks", pack=12).table()
    assert served.do_get(dataset="quirks", pack=12) == table
    (message,) = served.grpc.StreamPoints(pb().StreamPointsRequest(dataset="quirks", pack=12))
    assert message.rows == 3000
    for column in message.columns:
        (cell,) = table[column.name].to_pylist() if column.name != "when" else [None]
        assert column.packed == isinstance(cell, bytes)
        assert cell is None or cell == (
            column.data if column.packed else decode_column(column, 3000)
        )
    (empty,) = served.grpc.StreamPoints(pb().StreamPointsRequest(dataset="quirks", pack=1, to=0))
    assert (empty.rows, len(empty.columns)) == (0, table.num_columns)
