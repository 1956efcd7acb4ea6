"""What a LAS file declares, and files whose count or table of chunks is off."""

import io
import struct

import laspy
import numpy as np
import pytest
from support.readers import assert_columns, export_step, rank_and_export, save_file


def scan(count, point_format=1, extra=()):
    header = laspy.LasHeader(point_format=point_format)
    header.offsets = [500_000, 4_000_000, 0]
    header.add_extra_dims(list(extra))
    data = laspy.LasData(header)
    # The first point is at the origin, so its record starts with zeros.
    data.X = data.Y = data.Z = np.r_[0, np.random.default_rng(count).integers(1, 10_000, count - 1)]
    return data


def to_bytes(data, is_compressed=False):
    file = io.BytesIO()
    data.write(file, do_compress=is_compressed)
    return bytearray(file.getvalue())


def set_count(content, count):
    if content[25] >= 4:
        struct.pack_into("<Q", content, 247, count)
    else:
        struct.pack_into("<I", content, 107, count)
    return content


def without_table(content):
    """A LAZ file as its writer leaves it when it is stopped before the table of chunks."""
    (start,) = struct.unpack_from("<I", content, 96)
    (table,) = struct.unpack_from("<q", content, start)
    struct.pack_into("<q", content, start, start)
    return content[:table]


def read(bluerank, content):
    """The heights of the points that are read, and the log."""
    path = save_file(bluerank, "a.las", bytes(content))
    flags = ["--name", "set", "--replace", "--method", "random", "--fields", "intensity"]
    log = bluerank.run("rank", path, *flags).stderr
    table = export_step(bluerank, 0)
    return np.array(table["position"].to_pylist())[:, 2], log


@pytest.mark.parametrize("point_format", [1, 6])
@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_wrong_count_gives_what_the_file_holds(bluerank, point_format, is_compressed):
    data = scan(300, point_format)
    for count in (0, 120, 299, 300, 301, 70_000):
        heights, log = read(bluerank, set_count(to_bytes(data, is_compressed), count))
        np.testing.assert_array_equal(heights, data.z)
        assert (f"counts {count} points, but the file holds 300" in log) == (count != 300)


def test_no_point_is_made_up_where_several_counts_fit_a_chunk(bluerank):
    # Points in a regular row take much less than a byte each.
    data = scan(300)
    data.X = data.Y = data.Z = np.arange(300)
    heights, log = read(bluerank, to_bytes(data, True))
    assert len(heights) == 300 and "WARN" not in log
    for count in (0, 500):
        heights, log = read(bluerank, set_count(to_bytes(data, True), count))
        assert 295 <= len(heights) <= 300 and "WARN" in log
        np.testing.assert_array_equal(heights, data.z[: len(heights)])


@pytest.mark.parametrize("point_format", [1, 6])
def test_chunks_are_found_without_their_table(bluerank, point_format):
    data = scan(50_100, point_format)
    whole = to_bytes(data, True)
    for content in (without_table(whole[:]), set_count(without_table(whole[:]), 0), whole[:-3]):
        heights, log = read(bluerank, content)
        np.testing.assert_array_equal(heights, data.z)
        assert "table of chunks is missing" in log
    heights, log = read(bluerank, without_table(whole[:])[:-50])
    assert 50_000 <= len(heights) < 50_100 and f"holds {len(heights)}" in log
    np.testing.assert_array_equal(heights, data.z[: len(heights)])


def test_only_points_are_taken_for_points(bluerank):
    data = scan(50, 6)
    content = to_bytes(data)
    assert len(read(bluerank, content[:-40])[0]) == 48
    heights, log = read(bluerank, content + bytes(300))
    assert len(heights) == 50 and "WARN" not in log
    heights, log = read(bluerank, content + b"made by a scanner " * 4)
    assert len(heights) == 50 and "leaving out what follows" in log
    data.evlrs = laspy.vlrs.vlrlist.VLRList([laspy.VLR("other", 1, record_data=b"x" * 120)])
    assert len(read(bluerank, set_count(to_bytes(data), 0))[0]) == 50
    struct.pack_into("<H", content, 105, 37)
    assert "damaged" in bluerank.fail("rank", save_file(bluerank, "b.las", bytes(content)))


def test_no_data_becomes_null(bluerank):
    scaled = {"scales": np.array([0.5]), "offsets": np.array([0.0])}
    extra = [
        laspy.ExtraBytesParams("above", "i2", no_data=[-32768], **scaled),
        laspy.ExtraBytesParams("range", "f4", no_data=[-999.9]),
        laspy.ExtraBytesParams("pair", "2u1", no_data=[255, 0]),
        laspy.ExtraBytesParams("plain", "u1"),
    ]
    data = scan(3, extra=extra)
    data.points.array["above"] = [-32768, 0, 3]
    data.range = [1, -999.9, 0]
    data.pair = [[255, 255], [0, 0], [1, 2]]
    data.write(bluerank.folder / "a.las")
    table = rank_and_export(bluerank, "a.las")[1]
    assert_columns(table, above=[None, 0, 1.5], range=[1, None, 0], plain=[0, 0, 0])
    assert_columns(table, pair=[[None, 255], [0, None], [1, 2]])


def test_every_record_of_extra_bytes_counts(bluerank):
    data = scan(3, 6, [laspy.ExtraBytesParams(name, "u2") for name in "abc"])
    data.a, data.b, data.c = [1, 2, 3], [4, 5, 6], [7, 8, 9]
    content = to_bytes(data)
    head, start = content[375:429], 429 + 3 * 192
    a, b, c = (content[at : at + 192] for at in range(429, start, 192))
    struct.pack_into("<H", head, 20, 192)
    content = content[:375] + head + a + head + b + content[start:]
    struct.pack_into("<II", content, 96, 375 + 2 * (54 + 192), 2)
    struct.pack_into("<QI", content, 235, len(content), 1)
    content += head[:20] + struct.pack("<Q", 192) + head[22:] + c
    table = rank_and_export(bluerank, save_file(bluerank, "a.las", bytes(content)))[1]
    assert_columns(table, a=[1, 2, 3], b=[4, 5, 6], c=[7, 8, 9])


def write_with_keys(bluerank, name, keys):
    data = scan(5)
    entries = [(1, 1, 0, len(keys))] + [(key, 0, 1, value) for key, value in keys.items()]
    directory = np.array(entries, "<u2").tobytes()
    data.header.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=directory))
    data.write(bluerank.folder / name)
    return name


@pytest.mark.parametrize(
    ("keys", "crs", "is_whole"),
    [
        ({1024: 1, 2048: 4326, 3072: 32612}, "EPSG:32612", True),
        ({1024: 1, 3072: 25832, 4096: 5783}, "EPSG:25832+5783", True),
        ({3072: 2227, 3076: 9003, 4096: 5103, 4099: 9003}, "EPSG:2227+6360", True),
        ({3072: 25832, 4096: 32767}, "EPSG:25832", False),
        ({1024: 1, 2048: 4269}, None, False),
        ({2048: 4269, 3072: 32767}, None, False),
        ({1024: 2, 2048: 4326}, None, False),
        ({3072: 26910, 3076: 9002}, None, False),
        ({4096: 5783}, None, False),
    ],
)
def test_geotiff_keys_give_the_right_system_or_a_warning(bluerank, keys, crs, is_whole):
    log = bluerank.run("rank", write_with_keys(bluerank, "a.las", keys)).stderr
    assert bluerank.json("info", "a").get("crs") == crs
    assert ("not kept" not in log) == is_whole


def test_systems_that_differ_are_dropped_in_one_step_and_named_in_several(bluerank):
    files = [
        write_with_keys(bluerank, f"{index}.las", keys)
        for index, keys in enumerate([{3072: 32612}, {3072: 32613}, {}])
    ]
    log = bluerank.run("rank", *files[:2], "--merge", "--name", "one").stderr
    assert "different coordinate systems" in log and "crs" not in bluerank.json("info", "one")
    log = bluerank.run("rank", *files, "--name", "three").stderr
    assert log.count("2 steps differ") == 1 and "EPSG:32613" in log
    for name in ("three", bluerank.rank("again", "dataset:three")["name"]):
        description = bluerank.json("info", name)
        assert description["crs"] == "EPSG:32612"
        assert [step.get("crs") for step in description["steps"]] == [None, "EPSG:32613", ""]
    log = bluerank.run("rank", files[0], "--position", "x,z", "--name", "side").stderr
    assert "not kept" in log and "crs" not in bluerank.json("info", "side")
