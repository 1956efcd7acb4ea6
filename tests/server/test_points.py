"""Descriptions and streams of rows, over HTTP."""

import io

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from support.arrow import to_matrix
from support.datasets import STORED_POINTS
from support.files import read_step_file
from support.server import ACCEPT_ZSTD, points_path


def test_descriptions_are_those_of_info(bluerank_with_data, server):
    assert server.get("/v1/datasets").json() == bluerank_with_data.json("info")
    description = bluerank_with_data.json("info", "zstd")
    for address in (server.url, f"{server.url}/#dataset=zstd"):
        assert bluerank_with_data.json("info", "zstd", "--server", address) == description
    assert server.get("/v1/datasets/zstd/steps/0").json() == description["steps"][0]
    description["steps"][0].pop("error_curve", None)
    assert server.get("/v1/datasets/zstd").json() == description
    assert "a,b" in bluerank_with_data.run("info", "zstd").stdout


@pytest.mark.parametrize("name", ["zstd", "none"])
@pytest.mark.parametrize("headers", [{}, ACCEPT_ZSTD])
def test_any_range_and_columns_are_those_of_the_step_file(
    bluerank_with_data, server, name, headers
):
    whole = read_step_file(bluerank_with_data, name)
    rng = np.random.default_rng(0)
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
            query = {"from": start, "to": end} | ({} if fields is None else {"fields": fields})
            response = server.points(name, headers=headers, **query)
            expected = whole.select(["position", *names])[start : min(end, STORED_POINTS)]
            assert response.table() == expected, query
            assert int(response.headers["Bluerank-Rows"]) == len(expected)


def test_buffers_are_compressed_only_on_request_and_the_first_batch_is_small(server):
    plain = server.points("zstd", **{"from": 32768})
    assert len(plain.body) > plain.table().nbytes
    assert pa.ipc.open_stream(plain.body).read_next_batch().nbytes < 64 << 10
    compressed_bytes = len(server.points("zstd", headers=ACCEPT_ZSTD, **{"from": 32768}).body)
    assert compressed_bytes < 0.9 * len(plain.body)
    for accept in (
        "*/*",
        ACCEPT_ZSTD["Accept"] + ";q=0",
        ACCEPT_ZSTD["Accept"].replace("zstd", "lz4"),
    ):
        assert server.points("zstd", 0, {"Accept": accept}, **{"from": 32768}).body == plain.body


def test_rank_weight_limit_and_quantize(bluerank_with_data, server):
    query = {"from": 100, "to": 7000, "limit": 5000, "fields": "_weight,_rank", "quantize": 16}
    table = server.points("zstd", **query).table()
    assert table["_rank"].to_pylist() == list(range(100, 5100))
    assert set(table["_weight"].to_pylist()) == {STORED_POINTS / 7000}
    bounds = server.get("/v1/datasets/zstd/steps/0").json()["bounds"]
    low = np.array(bounds["min"])
    size = np.subtract(bounds["max"], bounds["min"])
    exact = to_matrix(read_step_file(bluerank_with_data, "zstd")["position"])[100:5100]
    assert to_matrix(table["position"]).dtype == np.uint16
    assert np.abs(to_matrix(table["position"]) - (exact - low) / size * 65535).max() <= 0.5 + 1e-6


def test_other_formats_hold_the_same_rows(bluerank_with_data, server):
    expected = read_step_file(bluerank_with_data, "zstd")[:3000]

    def fetch_as(format_name):
        return server.points("zstd", to=3000, format=format_name)

    rows = pa.Table.from_pylist(fetch_as("json").json(), expected.schema)
    assert rows == expected
    assert server.points("zstd", to=0, format="json").json() == []
    assert pq.read_table(io.BytesIO(fetch_as("parquet").body)).to_pydict() == expected.to_pydict()
    csv_index = pyarrow.csv.read_csv(io.BytesIO(fetch_as("csv").body))["_index"].to_pylist()
    assert csv_index == expected["_index"].to_pylist()
    for ending in ("npy", "ply", "vtp", "csv"):
        paths = [bluerank_with_data.folder / f"{origin}.{ending}" for origin in ("local", "remote")]
        bluerank_with_data.run("export", "zstd", "--count", 3000, "-o", paths[0])
        bluerank_with_data.run(
            "export", "zstd", "--count", 3000, "-o", paths[1], "--server", server.url
        )
        assert fetch_as(ending).body == paths[0].read_bytes() == paths[1].read_bytes()
        assert f'"zstd-0.{ending}"' in fetch_as(ending).headers["Content-Disposition"]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("from=5&to=4", "above"),
        ("to=-1", "to must"),
        ("to=1&to=2", "twice"),
        ("count=5", "the parameters are"),
        ("fields=v,nope", '"nope"'),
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
def test_a_wrong_parameter_is_named(server, query, cause):
    assert cause in server.get(f"{points_path('zstd')}?{query}").problem(400)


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
