"""Descriptions and streams of rows, over HTTP."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from support.arrow import matrix
from support.datasets import STORED_POINTS
from support.files import read_step_file
from support.server import ZSTD, points_path


def test_descriptions_are_those_of_info(stored, server):
    assert server.get("/v1/datasets").json() == stored.json("info")
    described = stored.json("info", "zstd")
    for address in (server.url, f"{server.url}/#dataset=zstd"):
        assert stored.json("info", "zstd", "--server", address) == described
    assert server.get("/v1/datasets/zstd/steps/0").json() == described["steps"][0]
    described["steps"][0].pop("error_curve", None)
    assert server.get("/v1/datasets/zstd").json() == described
    assert "a,b" in stored.run("info", "zstd").stdout


@pytest.mark.parametrize("name", ["zstd", "none"])
@pytest.mark.parametrize("headers", [{}, ZSTD])
def test_any_range_and_columns_are_those_of_the_step_file(stored, server, name, headers):
    whole, rng = read_step_file(stored, name), np.random.default_rng(0)
    ranges = [
        (0, 0),
        (0, 1),
        (0, 1024),
        (1024, 4096),
        (0, STORED_POINTS),
        (STORED_POINTS - 1, 1 << 70),
    ]
    ranges += [
        (STORED_POINTS + 5, STORED_POINTS + 9),
        *np.sort(rng.integers(0, STORED_POINTS, (6, 2))).tolist(),
    ]
    choices = {None: whole.column_names[1:], "": [], "_index,a\\,b,position": ["_index", "a,b"]}
    for start, end in ranges:
        for fields, names in choices.items():
            asked = {"from": start, "to": end} | ({} if fields is None else {"fields": fields})
            answer = server.points(name, headers=headers, **asked)
            expected = whole.select(["position", *names])[start : min(end, STORED_POINTS)]
            assert answer.table() == expected, asked
            assert int(answer.headers["Bluerank-Rows"]) == len(expected)


def test_buffers_are_compressed_only_on_request_and_the_first_batch_is_small(server):
    plain = server.points("zstd", **{"from": 32768})
    assert len(plain.body) > plain.table().nbytes
    assert pa.ipc.open_stream(plain.body).read_next_batch().nbytes < 64 << 10
    assert len(server.points("zstd", headers=ZSTD, **{"from": 32768}).body) < 0.9 * len(plain.body)
    for accept in ("*/*", ZSTD["Accept"] + ";q=0", ZSTD["Accept"].replace("zstd", "lz4")):
        assert server.points("zstd", 0, {"Accept": accept}, **{"from": 32768}).body == plain.body


def test_rank_weight_limit_and_quantize(stored, server):
    asked = {"from": 100, "to": 7000, "limit": 5000, "fields": "_weight,_rank", "quantize": 16}
    table = server.points("zstd", **asked).table()
    assert table["_rank"].to_pylist() == list(range(100, 5100))
    assert set(table["_weight"].to_pylist()) == {STORED_POINTS / 7000}
    bounds = server.get("/v1/datasets/zstd/steps/0").json()["bounds"]
    low, size = np.array(bounds["min"]), np.subtract(bounds["max"], bounds["min"])
    exact = matrix(read_step_file(stored, "zstd")["position"])[100:5100]
    assert matrix(table["position"]).dtype == np.uint16
    assert np.abs(matrix(table["position"]) - (exact - low) / size * 65535).max() <= 0.5 + 1e-6


def test_other_formats_hold_the_same_rows(stored, server):
    expected = read_step_file(stored, "zstd")[:3000]
    answer = lambda name: server.points("zstd", to=3000, format=name)  # noqa: E731
    rows = pa.Table.from_pylist(answer("json").json(), expected.schema)
    assert rows == expected
    assert server.points("zstd", to=0, format="json").json() == []
    assert pq.read_table(io.BytesIO(answer("parquet").body)).to_pydict() == expected.to_pydict()
    assert pyarrow.csv.read_csv(io.BytesIO(answer("csv").body))["_index"].to_pylist() == (
        expected["_index"].to_pylist()
    )
    for ending in ("npy", "ply", "vtp", "csv"):
        paths = [stored.folder / f"{origin}.{ending}" for origin in ("local", "remote")]
        stored.run("export", "zstd", "--count", 3000, "-o", paths[0])
        stored.run("export", "zstd", "--count", 3000, "-o", paths[1], "--server", server.url)
        assert answer(ending).body == paths[0].read_bytes() == paths[1].read_bytes()
        assert f'"zstd-0.{ending}"' in answer(ending).headers["Content-Disposition"]


@pytest.mark.parametrize(
    ("query", "named"),
    [
        ("from=5&to=4", "above"),
        ("to=-1", "to must"),
        ("to=1&to=2", "twice"),
        ("count=5", "the parameters are"),
        ("fields=v,nope", '"nope"'),
        ("bbox=0,0,1,1", "3D"),
        ("bbox=0,0,0,1,1,nan", "finite"),
        ("quantize=8", "16"),
        ("pack=0", "from 1 to 32"),
        ("pack=33", "from 1 to 32"),
        ("pack=8&quantize=16", "only one"),
        ("pack=8&format=csv", "arrow"),
        ("format=xls", "parquet"),
        ("max_error=0.1&to=5", "only one"),
        ("max_error=nan", "max_error"),
    ],
)
def test_a_wrong_parameter_is_named(server, query, named):
    assert named in server.get(f"{points_path('zstd')}?{query}").problem(400)


def test_all_other_errors_are_problem_documents(server):
    assert "nope" in server.points("nope").problem(404)
    assert "no step 1" in server.points("zstd", 1).problem(404)
    assert "--trajectories" in server.get("/v1/datasets/zstd/trajectories").problem(400)
    server.points("zstd", "first").problem(400)
    server.get("/v1/datasets/%ff").problem(400)
    server.get("/v2").problem(404)
    wrong_method = server.request("PUT", "/v1/datasets")
    wrong_method.problem(405)
    assert "GET" in wrong_method.headers["Allow"]
