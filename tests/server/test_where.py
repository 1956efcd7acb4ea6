"""`where`: in requests on every protocol, in `export`, and when ranking."""

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from bluerank import connect
from support.arrow import to_matrix
from support.datasets import FAST_RANKING, uniform_points
from support.grpc_client import decode_columns, grpc_error, proto
from support.server import Server

COUNT = 3000
LARGE = [2**53, 2**53 + 1, 2**63 - 1]


def make_fields():
    rng = np.random.default_rng(0)

    def pick(values, kind):
        chosen = [values[index] for index in rng.integers(0, len(values), COUNT)]
        return pa.array(chosen, kind, mask=rng.random(COUNT) < 0.15)

    return {
        "class": pick([0, 1, 2, 9, 255], pa.uint8()),
        "n": pick([-7, -1, 0, 2, 3, 1000], pa.int32()),
        "id": pick([-(2**63), -1, 2, *LARGE], pa.int64()),
        "u": pick([0, 2, *LARGE, 2**64 - 1], pa.uint64()),
        "f": pick([-2.5, -0.0, 0.0, 0.1, 2, 1e30, np.inf, np.nan], pa.float32()),
        "d": pick([-2.5, -0.0, 0.1, 2, 3, 1e300, -np.inf, np.nan], pa.float64()),
        "group": pick(["", "a", "B", "it's", "é"], pa.string()),
        "two words": pick([False, True], pa.bool_()),
        "v": pa.FixedSizeListArray.from_arrays(pa.array(rng.integers(-3, 4, 3 * COUNT) * 1.0), 3),
    }


@pytest.fixture
def table(bluerank):
    """The stored rows of the dataset `set`, with x, y and z."""
    bluerank.rank(
        "set", bluerank.write_points("set", uniform_points(COUNT), **make_fields()), *FAST_RANKING
    )
    rows = bluerank.export("set", "--fields=_rank," + ",".join(make_fields()))
    for name, axis in zip("xyz", to_matrix(rows["position"]).T, strict=True):
        rows = rows.append_column(name, [axis])
    return rows


class ExpressionMaker:
    """Random expressions in which nothing overflows, which DuckDB would refuse."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def number(self, depth):
        if depth == 0 or self.rng.random() < 0.4:
            return self.pick(
                "(class + 1000 * 1000 - 1000000)",
                "n",
                "x",
                "z",
                "v[1]",
                "norm(v)",
                "2",
                "-1",
                "0.5",
                "NULL",
            )
        a, b = self.number(depth - 1), self.pick("n", "x", "v[1]", "3", "0.5")
        return self.pick(
            f"({a} + {b})", f"({a} - {b})", f"{a} * {b}", f"{a} / 4", f"abs({a} + 0)", f"-({a})"
        )

    def operands(self):
        """Three values that can be compared."""
        kinds = [
            lambda: self.number(2),
            lambda: self.pick("id", "u", "class", "n", "2", "-1", *map(str, [*LARGE, 2**64 - 1])),
            lambda: self.pick("f", "f", "class", "0.1", "0", "2", "-2.5"),
            lambda: self.pick("d", "d", "f", "n", "1e-1", "0", "3"),
            lambda: self.pick('"group"', '"group"', "''", "'a'", "'it''s'", "'é'", "NULL"),
        ]
        kind = self.pick(*kinds)
        return kind(), kind(), kind()

    def condition(self, depth):
        if depth > 0 and self.rng.random() < 0.7:
            a, b = self.condition(depth - 1), self.condition(depth - 1)
            return self.pick(f"{a} AND {b}", f"({a} or {b})", f"{a} OR {b}", f"NOT ({a})")
        a, b, c = self.operands()
        sign = self.pick("", "NOT ")
        return self.pick(
            f"{a} {self.pick('=', '!=', '<>', '<', '<=', '>', '>=')} {b}",
            f"{a} {self.pick('<', '=', '>=')} {b}",
            f"{a} {sign}IN ({b}, {c})",
            f"{a} {sign}BETWEEN {b} AND {c}",
            f"{a} IS {sign}NULL",
            f'{sign}"two words"',
        )


def test_random_expressions_pick_the_rows_that_duckdb_picks(bluerank, table):
    database = duckdb.connect()
    database.register("source", table)
    # A table of its own keeps DuckDB from leaving the filter to pyarrow.
    database.sql("CREATE TABLE t AS FROM source")
    sizes = set()
    with Server(bluerank) as server:
        for seed in range(600):
            text = ExpressionMaker(seed).condition(seed % 3)
            # DuckDB counts components from 1.
            sql = text.replace("v[1]", "v[2]").replace("norm(v)", "sqrt(list_dot_product(v, v))")
            expected = database.sql(f"SELECT _rank FROM t WHERE {sql} ORDER BY _rank").fetchnumpy()
            found = server.points("set", where=text, fields="").table()["_rank"]
            assert np.array_equal(found, expected["_rank"]), text
            sizes.add(len(found))
    assert len(sizes) > 100


@pytest.mark.quick
def test_every_protocol_gives_the_same_rows(bluerank, table):
    text = "class IN (2, 9) AND z < 0.5"
    is_wanted = np.isin(table["class"].fill_null(0), [2, 9]) & (table["z"].to_numpy() < 0.5)
    ranks = np.flatnonzero(is_wanted[:2000])
    assert np.array_equal(bluerank.export("set", "--where", text, "--count=2000")["_rank"], ranks)
    with Server(bluerank) as server:
        response = server.points("set", where=text, to=2000, fields="_weight")
        assert "Bluerank-Rows" not in response.headers
        assert np.array_equal(response.table()["_rank"], ranks)
        assert set(response.table()["_weight"].to_pylist()) == {COUNT / 2000}
        part = server.points("set", where=text, limit=5, **{"from": 100}).table()
        assert np.array_equal(part["_rank"], ranks[ranks >= 100][:5])
        request = proto().StreamPointsRequest(dataset="set", where=text, to=2000, fields=[""])
        assert np.array_equal(decode_columns(server.grpc.StreamPoints(request))["_rank"], ranks)
        assert np.array_equal(server.do_get(dataset="set", where=text, to=2000)["_rank"], ranks)
        rows = connect(server.url).dataset("set").points(where=text, to=2000)
        assert np.array_equal(rows.to_arrow()["_rank"], ranks)
        remote = bluerank.export("set", "--where", text, "--count=2000", "--server", server.url)
        assert np.array_equal(remote["_rank"], ranks)


def test_a_mistake_gets_its_place_and_the_fields(bluerank, table):
    mistakes = {
        "z < 1 AND Class = 2": "at character 11 (`Class = 2`): there is no field",
        "z <": "at its end (character 4)",
        "z < 1)": "at character 6",
        "": "it is empty",
        "group = 2": "text cannot be compared with a number",
        "v > 1": "write v[0] or norm(v)",
        "v[3] > 1": "3 components",
        "z < 1 && x < 1": "write AND",
        "z > 1--2": "comments are not allowed",
        "z": "a condition must come here",
        "sqrt(z) < 1": "the only functions",
        "z < 1; DROP TABLE t": "at character 6",
        "(" * 100 + "z < 1" + ")" * 100: "more than 64 levels",
        "z" + " + 1" * 200 + " < 1": "more than 64 levels",
        "z < 1 OR " * 500 + "z < 1": "the limit is 4096",
    }
    with Server(bluerank) as server:
        for text, cause in mistakes.items():
            detail = server.points("set", where=text).problem(400)
            assert cause in detail and "x, y, z, position, class, n," in detail, detail
        request = proto().StreamPointsRequest(dataset="set", where="z <")
        assert grpc_error(lambda: server.grpc.StreamPoints(request))[0] == "INVALID_ARGUMENT"
        assert "at its end" in server.submit("set.parquet", where="z <").problem(400)
        assert len(server.points("set", where="z < 2 AND " * 400 + "true").table()) == COUNT
    assert "no field" in bluerank.fail("export", "set", "-o", "a.csv", "--where=w > 1", code=2)
    assert "no field" in bluerank.fail("rank", "set.parquet", "--name=b", "--where=w > 1", code=2)


def test_times_are_compared_with_text(bluerank):
    when = pa.array(np.arange(48) * 3600, pa.timestamp("s", "UTC"))
    bluerank.rank("set", bluerank.write_points("set", uniform_points(48), seen=when))
    rows = bluerank.export("set", "--where=seen BETWEEN '1970-01-01 22:00:00' AND '1970-01-02'")
    assert sorted(rows["_index"].to_pylist()) == [22, 23, 24]


def test_a_field_that_only_other_steps_have_is_null(bluerank):
    ids = np.arange(10)
    first = bluerank.write_points("a", uniform_points(10), id=ids)
    second = bluerank.write_points("b", uniform_points(10), id=ids, heat=ids * 1.0)
    bluerank.rank("set", first, second, "--trajectories")
    assert len(bluerank.export("set", "--where=heat > 6 AND x < 2")) == 0
    assert len(bluerank.export("set", "--where=heat IS NULL")) == 10
    rows = bluerank.export("set", "--trajectories", "--where=heat > 6 OR id = 0")
    assert rows["_step"].to_pylist() == [0, 1, 1, 1, 1]


@pytest.mark.parametrize("flags", [[], ["--tiles=2"], ["--fields=n"]])
def test_ranking_takes_only_the_points_that_match_as_its_source(bluerank, flags):
    fields = make_fields()
    source = bluerank.write_points("set", uniform_points(COUNT), **fields)
    wanted = np.flatnonzero(fields["class"].fill_null(255).to_numpy() < 255)
    dataset = bluerank.rank("set", source, "--where=class != 255", *flags)
    assert dataset["settings"]["where"] == "class != 255"
    assert dataset["steps"][0]["source_points"] == len(wanted)
    assert np.array_equal(np.sort(bluerank.order("set")), wanted)
    assert (
        "no point of this step meets"
        in bluerank.run("rank", source, "--name=b", "--where=x > 5").stderr
    )


def test_a_job_takes_it(bluerank):
    points = uniform_points(500)
    source = bluerank.write_points("a", points)
    with Server(bluerank, "--sources", bluerank.folder) as server:
        job = server.run_job(source, name="a", where="x < 0.25", layout="compact")
        assert job["state"] == "succeeded"
        settings = server.grpc.GetDataset(proto().GetDatasetRequest(dataset="a")).settings
        assert (settings.where, settings.layout) == ("x < 0.25", "compact")
    assert len(bluerank.order("a")) == np.sum(points[:, 0] < 0.25)
