"""The store's format: as docs/reference/store-format.md has it, and as earlier releases wrote it.

A store in tests/golden is never written again. A new format version adds one, with
`PYTHONPATH=tests python tests/store/test_store_format.py tests/golden/format-N.zip`.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from support.arrow import to_matrix
from support.binary import Bluerank
from support.cells import checksum, read_cells
from support.paths import ROOT
from support.server import Server

WIDTH = 4096
COMPACT_ROWS = 17_000


def source_rows(count, step=0):
    """Positions and fields that follow from the row, so that any copy of them can be checked."""
    rows = np.arange(count)
    position = np.stack([rows * 37 % 101, rows * 53 % 103, rows % 7 + step], axis=1) / 4
    label = [None if row % 5 == 0 else f"é{row % 3}" for row in rows]
    return position, {"id": rows + step, "phi": (rows % 4).astype("f4"), "label": label}


def make_store(bluerank):
    """Datasets with both compressions, an importance, a manifest page, and cells."""
    position, fields = source_rows(1500)
    path = bluerank.write_points("source", position, **fields)
    bluerank.rank("plain", path, "--compression=none", "--importance=field:phi", "--count=1200")
    paths = []
    for step in range(65):
        position, fields = source_rows(3, step)
        paths.append(bluerank.write_points(f"s{step}", position[:, :2].astype("f4"), **fields))
    bluerank.rank("series", *paths, "--trajectories")
    position, fields = source_rows(4200)
    wide = pa.FixedSizeListArray.from_arrays(np.zeros(4200 * WIDTH, "i4"), WIDTH)
    bluerank.rank("indexed", bluerank.write_points("wide", position, **fields, wide=wide))
    position, fields = source_rows(COMPACT_ROWS)
    bluerank.rank("compact", bluerank.write_points("many", position, **fields), "--layout=compact")


def assert_source_rows(table, count, step=0):
    position, fields = source_rows(count, step)
    rows = table["_index"].to_numpy()
    stored = to_matrix(table["position"])
    assert len(set(rows)) == len(rows) > 0
    assert np.array_equal(stored, position[rows, : stored.shape[1]])
    for name, values in fields.items():
        assert table[name].to_pylist() == [values[row] for row in rows]


@pytest.mark.quick
@pytest.mark.parametrize("name", ["format-1.zip", "format-2.zip"])
def test_a_store_of_every_format_version_opens(bluerank, name):
    shutil.unpack_archive(ROOT / "tests/golden" / name, bluerank.store)
    assert bluerank.run("verify").stdout.count(": ok") == (3 if name == "format-1.zip" else 4)
    if name != "format-1.zip":
        assert_source_rows(bluerank.export("compact"), COMPACT_ROWS)
        assert len(bluerank.order("compact")) == COMPACT_ROWS
    plain = bluerank.json("info", "plain")
    assert (plain["settings"]["importance"], plain["steps"][0]["points"]) == ("field:phi", 1200)
    assert plain["steps"][0]["error_curve"]
    assert_source_rows(bluerank.export("plain"), 1500)
    weights = bluerank.export("plain", "--fields=_weight")["_weight"].to_numpy()
    assert weights.sum() == pytest.approx(1500)
    for step in (0, 63, 64):
        assert_source_rows(bluerank.export("series", "--step", step), 3, step)
    with Server(bluerank, "--read-only") as server:
        table = server.points("indexed", bbox="0,0,0,3,3,9", fields="id,phi,label,_index").table()
        assert_source_rows(table, 4200)
        assert len(table) == (source_rows(4200)[0][:, :2] <= 3).all(axis=1).sum()
    position, fields = source_rows(3, 65)
    more = bluerank.write_points("more", position[:, :2], **fields)
    assert len(bluerank.rank("series", more, "--append", "--trajectories")["steps"]) == 66


def checked_json(path, expected):
    assert checksum(path.read_bytes()) == expected
    return json.loads(path.read_bytes())


def read_step(folder, index, entry):
    """A step, read by the specification alone."""
    stem = folder / f"steps/{index:06}-{entry['record']}"
    record = checked_json(stem.with_suffix(".json"), entry["record"])
    table = record["file"]
    rest = memoryview(stem.with_suffix(".arrow").read_bytes())
    parts = []
    for part in [table["head"], *table["chunks"], table["tail"]]:
        parts.append(bytes(rest[: part["length"]]))
        rest = rest[part["length"] :]
        assert checksum(parts[-1]) == part["checksum"]
    assert len(rest) == 0
    rows = pa.ipc.open_stream(b"".join(parts)[8:]).read_all()
    assert len(rows) == sum(chunk["rows"] for chunk in table["chunks"])
    is_compact = record.get("layout") == "compact"
    assert len(rows) < entry["points"] if is_compact else len(rows) == entry["points"]
    assert ("cells" in record) == (is_compact or len(table["chunks"]) >= 128)
    if "cells" in record:
        position, cells = read_cells(stem, record, to_matrix(rows["position"]).dtype)
        source_position, fields = source_rows(entry["source_points"])
        source_row = cells["_index"].to_numpy()
        assert np.array_equal(source_row[: len(rows)], rows["_index"])
        assert (
            np.array_equal(position, source_position[source_row]) and len(cells) == entry["points"]
        )
        assert cells["label"].to_pylist() == [fields["label"][row] for row in source_row]
    return rows


def test_the_specification_suffices_to_read_a_new_store(bluerank):
    make_store(bluerank)
    for name, count in {
        "plain": 1500,
        "series": 3,
        "indexed": 4200,
        "compact": COMPACT_ROWS,
    }.items():
        folder = bluerank.store / name
        text = (folder / "manifest.bluerank.json").read_bytes()
        manifest = json.loads(text)
        entries = []
        assert text[:45].decode() == '{"checksum":"' + checksum(text[45:])
        assert manifest["format_version"] == (2 if name == "compact" else 1)
        for page in manifest["pages"]:
            path = folder / f"steps/page-{page['checksum']}.json"
            entries += checked_json(path, page["checksum"])["steps"]
        for index, entry in enumerate(entries + manifest["steps"]):
            assert_source_rows(read_step(folder, index, entry), count, index)
    assert list(bluerank.store.glob("indexed/steps/*.parquet"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        make_store(Bluerank(Path(scratch)))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", Path(scratch) / "store")
