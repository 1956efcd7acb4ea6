"""Cells, and the layout `compact`: the same rows as from the Arrow file, in fewer bytes."""

import decimal
import http.client
import json
import re

import laspy
import numpy as np
import pyarrow as pa
import pytest
from support.arrow import to_matrix
from support.cells import cell_files
from support.datasets import FAST_RANKING, clumped_points, rank_random_cloud, uniform_points
from support.files import files_under
from support.paths import ROOT
from support.server import ACCEPT_ZSTD, Server

COMPACT = "--layout=compact"


def varied_fields(count):
    """A field of each kind that cells store in a way of its own, most of them with nulls."""
    rng = np.random.default_rng(0)
    rows = np.arange(count)

    def holes():
        return rng.random(count) < 0.1

    def vectors(values, width, **options):
        return pa.FixedSizeListArray.from_arrays(values, width, **options)

    rounded = np.round(rng.normal(20, 5, count), 2)
    # These come late or seldom, so that the first rows do not foresee them.
    rounded[rng.integers(0, count, 6)] = [np.nan, np.inf, -0.0, 1e300, np.pi, 5e-324]
    integers = {
        name: pa.array(
            rng.integers(np.iinfo(name).min, np.iinfo(name).max, count, name), mask=holes()
        )
        for name in ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64")
    }
    return integers | {
        "class": (rows % 7).astype("u1"),
        "rounded": pa.array(rounded, mask=holes()),
        "Rounded": np.round(rng.random(count), 1).astype("f4") + (rows % 50).astype("f4"),
        "half": rng.random(count).astype("f2"),
        "flag": pa.array(rows % 3 == 0, mask=holes()),
        "text": pa.array([f"é{row % 11}" * (row % 3) for row in rows], mask=holes()),
        "bytes": pa.array([bytes([row % 256]) for row in rows], pa.large_binary(), mask=holes()),
        "when": pa.array(rows * 1000, pa.timestamp("ms", "UTC"), mask=holes()),
        "day": pa.array(rows.astype("i4"), pa.date32()),
        "price": pa.array([decimal.Decimal(int(row)) / 100 for row in rows], pa.decimal128(9, 2)),
        "velocity": vectors(
            pa.array(rng.random(3 * count, "f4"), mask=np.repeat(holes(), 3)[::-1]),
            3,
            mask=pa.array(holes()),
        ),
        "embedding": vectors((np.arange(count * 70) % 5).astype("i1"), 70),
        "list": pa.array([[row] * (row % 3) for row in range(count)], mask=holes()),
        "nothing": pa.nulls(count),
    }


def write_arrow(bluerank, name, points, fields):
    table = pa.table(dict(zip("xyz", points.T, strict=False)) | fields)
    with pa.ipc.new_file(bluerank.folder / f"{name}.arrow", table.schema) as writer:
        writer.write_table(table)
    return f"{name}.arrow"


def assert_same(found, expected):
    """Tables with NaNs are not equal to themselves, so such a column is compared by its bits."""
    assert found.schema == expected.schema
    for name in found.column_names:
        a, b = (table[name].combine_chunks() for table in (found, expected))
        if pa.types.is_float64(a.type):
            a, b = a.view(pa.int64()), b.view(pa.int64())
        assert a == b, name


def random_query(rng, count, names):
    query = {}
    if rng.random() < 0.6:
        query["from"], query["to"] = sorted(rng.integers(0, count + 1000, 2).tolist())
    if rng.random() < 0.7:
        axes, side = rng.choice([2, 3]), rng.choice([0.02, 0.2, 0.9])
        low = rng.random(axes) * (1 - side)
        query["bbox"] = ",".join(map(str, [*low, *(low + side)]))
    if rng.random() < 0.4:
        query["where"] = rng.choice(["class = 3", "text = 'é2' OR z > 0.9", "rounded IS NULL"])
    if rng.random() < 0.6:
        query["fields"] = ",".join(rng.choice([*names, "_weight"], 3, replace=False))
    if rng.random() < 0.3:
        query["limit"] = int(rng.integers(1, 30_000))
    return query


@pytest.mark.parametrize("points", [uniform_points(150_000), clumped_points(150_000) % 1])
def test_both_layouts_give_the_same_rows_for_every_query(bluerank, points):
    fields = varied_fields(len(points))
    source = write_arrow(bluerank, "set", points, fields)
    flags = (source, "--importance=field:class", *FAST_RANKING)
    full, compact = bluerank.rank("full", *flags), bluerank.rank("compact", *flags, COMPACT)
    assert full["version"] == compact["version"]
    assert not cell_files(bluerank, "full") and cell_files(bluerank, "compact")
    assert_same(bluerank.export("compact"), bluerank.export("full"))
    rng = np.random.default_rng(1)
    with Server(bluerank) as server:
        for _ in range(40):
            query = random_query(rng, len(points), fields)
            found = server.points("compact", headers=ACCEPT_ZSTD, **query).table()
            assert_same(found, server.points("full", **query).table())


@pytest.mark.parametrize("count", [1, 16_384, 16_385, 40_000])
@pytest.mark.parametrize("spread", [0, 1])
def test_few_points_and_points_in_one_place(bluerank, count, spread):
    source = bluerank.write_points("set", spread * uniform_points(count, 2))
    bluerank.rank("full", source, *FAST_RANKING)
    bluerank.rank("compact", source, *FAST_RANKING, COMPACT)
    assert bluerank.export("compact", "--bbox=0,0,.5,.5") == bluerank.export(
        "full", "--bbox=0,0,.5,.5"
    )
    # An older release can read a dataset whose steps all fit their Arrow files.
    manifest = json.loads((bluerank.store / "compact/manifest.bluerank.json").read_text())
    assert manifest["format_version"] == (2 if count > 16_384 else 1)


@pytest.mark.parametrize("spread", [0, 1])
def test_a_step_that_is_larger_than_the_memory(bluerank, spread):
    count = 600_000
    wide = pa.FixedSizeListArray.from_arrays(np.random.default_rng(0).random(count * 40), 40)
    source = bluerank.write_points("set", spread * uniform_points(count), wide=wide)
    flags = ("rank", source, "--memory=256MiB", "--backend=cpu")
    code, peak = bluerank.peak_memory(*flags, COMPACT)
    assert code == 0 and peak < 256 << 20
    assert len(cell_files(bluerank, "set")) > 5
    code, peak = bluerank.peak_memory("export", "set", "-o", "out.arrow")
    assert code == 0 and peak < 256 << 20
    rows = bluerank.export("set")
    assert np.array_equal(
        to_matrix(rows["wide"]), to_matrix(pa.chunked_array([wide]))[rows["_index"]]
    )
    bluerank.run(*flags, "--name=full")
    assert np.array_equal(bluerank.order("full"), rows["_index"])


def test_a_compact_series_keeps_its_trajectories_and_is_a_source(bluerank):
    points = uniform_points(40_000)
    steps = [
        bluerank.write_points(f"s{step}", points + step / 50, id=np.arange(40_000))
        for step in range(3)
    ]
    for name in ("full", "compact"):
        flags = ("--trajectories", f"--layout={name}", "--backend=cpu")
        bluerank.rank(name, *steps[:2], *flags)
        bluerank.rank(name, steps[2], "--append", *flags)
        bluerank.rank(f"again-{name}", f"dataset:{name}", "--count=30000", "--backend=cpu")
    for prefix, flags in [("", ["--trajectories", "--where=id < 9000"]), ("again-", ["--step=2"])]:
        assert bluerank.export(f"{prefix}compact", *flags) == bluerank.export(
            f"{prefix}full", *flags
        )
    bluerank.run("rank", steps[0], "--name=compact", "--replace", *FAST_RANKING)
    assert not cell_files(bluerank, "compact")


def test_a_scan_takes_little_more_room_than_its_laz_file(bluerank):
    rng = np.random.default_rng(0)
    count = 400_000
    scan = laspy.LasData(laspy.LasHeader(point_format=6))
    scan.header.offsets = [637_000.123, 851_000, 0]
    x, y = np.arange(count) % 800 * 0.5 + rng.normal(0, 0.05, count), np.arange(count) // 800 * 0.5
    scan.x, scan.y, scan.z = (
        637_000 + x,
        851_000 + y,
        40 * np.sin(x / 90) + rng.normal(0, 0.1, count),
    )
    scan.intensity = rng.integers(0, 256, count)
    scan.write(bluerank.folder / "scan.laz")
    bluerank.rank("scan", "scan.laz", COMPACT)
    assert sum(path.stat().st_size for path in bluerank.store.glob("scan/steps/*")) < 10 * count
    rows = bluerank.export("scan").sort_by("_index")
    assert np.array_equal(to_matrix(rows["position"]), laspy.read(bluerank.folder / "scan.laz").xyz)


@pytest.mark.parametrize("decimals", [2, None])
def test_duckdb_takes_a_level_of_detail_and_a_box_as_the_manual_shows(
    bluerank, monkeypatch, decimals
):
    points = uniform_points(150_000) * 100
    points = np.round(points, decimals) if decimals else points
    source = bluerank.write_points("cloud", points)
    bluerank.rank("cloud", source, COMPACT, "--store=bluerank-store", *FAST_RANKING)
    monkeypatch.chdir(bluerank.folder)
    names = {}
    page = (ROOT / "docs/reference/store-format.md").read_text()
    exec(re.findall(r"```python\n(import duckdb.*?)```", page, re.DOTALL)[0], names)
    expected = bluerank.export(
        "cloud", "--store=bluerank-store", "--count=100000", "--bbox=10,20,30,40"
    )
    found = names["rows"].fetchnumpy()
    assert np.array_equal(found["_index"], expected["_index"])
    assert found["z"] == pytest.approx(to_matrix(expected["position"])[:, 2])


def test_a_flipped_byte_or_a_lost_file_is_named_and_never_sent(bluerank):
    rank_random_cloud(bluerank, "set", 40_000, COMPACT)
    intact = bluerank.export("set")
    for path in cell_files(bluerank, "set"):
        data = path.read_bytes()
        offsets = [0, *np.linspace(60, len(data) - 1, 6).astype(int), len(data) - 2000]
        versions = [data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :] for at in offsets if at >= 0]
        for damaged in [*versions, data[:-1], None]:
            path.unlink() if damaged is None else path.write_bytes(damaged)
            assert path.name in bluerank.fail("verify")
            with Server(bluerank) as server:
                try:
                    response = server.points("set")
                except (http.client.IncompleteRead, ConnectionError):
                    continue
                # The footer and the first level's cells are not needed for these rows.
                assert (
                    path.name in response.problem(500)
                    if response.status != 200
                    else response.table() == intact
                )
        path.write_bytes(data)
    with Server(bluerank) as server:
        path = cell_files(bluerank, "set")[0]
        data = path.read_bytes()
        path.write_bytes(data[: len(data) // 2] + bytes(64) + data[len(data) // 2 + 64 :])
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            server.points("set")
        # A restored file is taken up without a restart.
        (bluerank.folder / "restored").write_bytes(data)
        (bluerank.folder / "restored").rename(path)
        assert server.points("set").table() == intact
    bluerank.run("remove", "set")
    assert files_under(bluerank.store) == []


@pytest.mark.usefixtures("store_in_bucket")
@pytest.mark.parametrize("layout", ["full", "compact"])
def test_a_box_in_a_bucket_fetches_a_few_ranges_of_the_named_fields(bluerank, bucket, layout):
    count = 600_000
    noise = {name: np.random.default_rng(0).random(count) for name in ("a", "b", "c")}
    source = rank_random_cloud(bluerank, "set", count, f"--layout={layout}", **noise)
    bluerank.rank("set", source, *FAST_RANKING, "--store=folder")
    flags = ("--bbox=.31,.31,.31,.34,.34,.34", "--fields=b")
    bucket.proxy.log.clear()
    assert bluerank.export("set", *flags) == bluerank.export("set", *flags, "--store=folder")
    # `export` reads the rows twice, and the second time from its cache. There are 7 levels.
    assert len([each for each in bucket.proxy.log if ".parquet" in each.path]) <= 1 + 7 * 4
    assert bucket.proxy.bytes_sent(".parquet") < 12 * 16_384 * 24
    assert bucket.proxy.bytes_sent(".arrow") < 1 << 20
    bluerank.run("verify")
    bluerank.run("remove", "set")
    assert bucket.keys() == []
