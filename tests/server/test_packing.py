"""`pack`: few bytes for nearly the same rows."""

import bluerank as package
import numpy as np
import pyarrow as pa
import pytest
from support.arrow import batch_ends
from support.datasets import rank_random_cloud
from support.grpc_client import decode_column, proto
from support.server import ACCEPT_ZSTD, Server


def float_array(column):
    """A column of floats or of vectors of them as a NumPy array, with NaN for what is missing."""
    width = getattr(column.type, "list_size", 1)
    missing = [None] * width if width > 1 else None
    return np.array([missing if row is None else row for row in column.to_pylist()], float)


def assert_close(packed_table, exact_table, bits):
    """Asserts the same rows, in which a float is off by at most 2^-bits of its column's range."""
    packed_table = packed_table.sort_by("_index")
    exact_table = exact_table.sort_by("_index")
    assert packed_table.column_names == exact_table.column_names
    for name in exact_table.column_names:
        packed = packed_table[name].combine_chunks()
        exact = exact_table[name].combine_chunks()
        assert packed.type == exact.type
        is_float = pa.types.is_floating(getattr(exact.type, "value_type", exact.type))
        if not is_float or name.startswith("_"):
            assert packed == exact, name
            continue
        packed = float_array(packed)
        exact = float_array(exact)
        finite = np.isfinite(exact)
        assert np.array_equal(packed[~finite], exact[~finite], equal_nan=True), name
        packed = np.ma.array(packed, mask=~finite)
        exact = np.ma.array(exact, mask=~finite)
        # The ends are divided first, since their difference may overflow.
        max_error = exact.max(axis=0) / 2**bits - exact.min(axis=0) / 2**bits
        assert (abs(packed - exact) <= max_error).filled(True).all(), name


@pytest.mark.parametrize("bits", [1, 12, 32])
@pytest.mark.parametrize("name", ["ball", "plain", "quirks"])
def test_floats_are_rounded_and_all_else_is_kept(example_server, name, bits):
    dataset = package.connect(example_server.url).dataset(name)
    query = {"from_": 5, "to": 2900}
    assert_close(
        dataset.points(pack=bits, **query).to_arrow(), dataset.points(**query).to_arrow(), bits
    )


def test_extreme_numbers_survive(bluerank):
    rng = np.random.default_rng(0)
    count = 500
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
    rank_random_cloud(bluerank, "set", count, **fields)
    with Server(bluerank) as server:
        dataset = package.connect(server.url).dataset("set")
        for bits in (4, 20):
            assert_close(dataset.points(pack=bits).to_arrow(), dataset.points().to_arrow(), bits)
        assert dataset.points(pack=8, to=0).to_arrow().column_names[2:-1] == list(fields)


def test_each_batch_ends_a_prefix_and_the_bytes_are_few(example_server):
    ball = package.connect(example_server.url).dataset("ball")
    end = 0
    batches = list(ball.points(pack=10, fields=["flow", "_rank"]))
    for batch in batches:
        assert sorted(batch["_rank"].to_pylist()) == list(range(end, end + len(batch)))
        end += len(batch)
    assert end == 60_000 and len(batches) > 1
    plain = example_server.points("ball", headers=ACCEPT_ZSTD, fields="flow")
    packed = example_server.points("ball", headers=ACCEPT_ZSTD, fields="flow", pack=10)
    assert len(packed.body) < len(plain.body) / 4


def test_a_box_and_a_limit_pick_the_same_rows(example_server):
    ball = package.connect(example_server.url).dataset("ball")
    query = {"bbox": [0, -1, -1, 1, 1, 1], "limit": 9000}
    assert_close(ball.points(pack=9, **query).to_arrow(), ball.points(**query).to_arrow(), 9)
    assert "one step" in example_server.get("/v1/datasets/street/trajectories", pack=9).problem(400)


def test_a_broken_stream_goes_on_after_its_last_batch(proxy):
    def inside_second_batch(fetch):
        ends = batch_ends(fetch.body)
        return ends[0] + 5 if len(ends) > 1 else None

    proxy.cut_after = inside_second_batch
    rows = package.connect(proxy.url).dataset("ball").points(pack=8, fields=["flow", "_rank"])
    assert sorted(rows.to_arrow()["_rank"].to_pylist()) == list(range(60_000))
    assert len(proxy.fetches) > 1


def test_every_protocol_packs_alike(example_server):
    table = example_server.points("quirks", pack=12).table()
    assert example_server.do_get(dataset="quirks", pack=12) == table
    (message,) = example_server.grpc.StreamPoints(
        proto().StreamPointsRequest(dataset="quirks", pack=12)
    )
    assert message.rows == 3000
    for column in message.columns:
        (cell,) = table[column.name].to_pylist() if column.name != "when" else [None]
        assert column.packed == isinstance(cell, bytes)
        assert cell is None or cell == (
            column.data if column.packed else decode_column(column, 3000)
        )
    (empty,) = example_server.grpc.StreamPoints(
        proto().StreamPointsRequest(dataset="quirks", pack=1, to=0)
    )
    assert (empty.rows, len(empty.columns)) == (0, table.num_columns)
