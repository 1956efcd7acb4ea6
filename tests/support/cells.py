"""A step's cells, read by docs/reference/store-format.md alone."""

import json
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from blake3 import blake3

MAX_FILE_BYTES = 24 << 20


def checksum(data):
    return blake3(data).hexdigest(16)


def cell_files(bluerank, name):
    """The list and the Parquet files of all of a dataset's steps."""
    steps = bluerank.store / name / "steps"
    return sorted([*steps.glob("*.cells.json"), *steps.glob("*.parquet")])


def assert_valid_file(path, listed, levels, column_count):
    """Checks every byte of a Parquet file, and its table against its row groups."""
    data = path.read_bytes()
    start = 4 + listed["cell_bytes"]
    end = start + listed["table"]["length"]
    assert data[:4] == b"PAR1" and len(data) == end + listed["footer"]["length"] <= MAX_FILE_BYTES
    assert checksum(data[start:end]) == listed["table"]["checksum"]
    assert checksum(data[end:]) == listed["footer"]["checksum"]
    file = pq.ParquetFile(path)
    offset = 4
    entries = struct.iter_unpack("<IIQ6d" + "I16s" * column_count, data[start:end])
    for group, (level, rows, _arrow_bytes, *rest) in enumerate(entries):
        ranks = file.read_row_group(group, ["_rank"])["_rank"].to_numpy()
        assert len(ranks) == rows and listed["levels"][0] <= level <= listed["levels"][1]
        assert [0, *levels][level] <= ranks.min() and ranks.max() < levels[level]
        for length, expected in zip(rest[6::2], rest[7::2], strict=True):
            assert checksum(data[offset : offset + length]) == expected.hex()
            offset += length
    assert offset == start


def component(table, names, grid, dtype):
    """One component's values, from its Parquet columns, which `names` yields."""
    if grid is None:
        return table[next(names)].to_numpy()
    place, correction = (table[next(names)].to_numpy() for _ in range(2))
    near = (place * grid["multiplier"] / grid["divisor"] + grid["origin"]).astype(dtype)
    bits = f"i{near.itemsize}"
    return (near.view(bits) + correction.astype(bits)).view(dtype)


def read_cells(stem, record, position_type):
    """The positions and the other Parquet columns of a step's cells, in rank order."""
    text = stem.with_suffix(".cells.json").read_bytes()
    assert checksum(text) == record["cells"]["checksum"]
    assert text[:45].decode() == '{"checksum":"' + checksum(text[45:])
    listing = json.loads(text)
    chunks = "".join(chunk["checksum"] for chunk in record["file"]["chunks"])
    assert listing["chunks"] == checksum(bytes.fromhex(chunks))
    assert len(listing["files"]) == record["cells"]["files"]
    column_count = sum(len(coding["columns"]) for coding in listing["columns"])
    tables = []
    for number, listed in enumerate(listing["files"]):
        path = stem.with_suffix(f".{number}.parquet")
        assert_valid_file(path, listed, listing["levels"], column_count)
        tables.append(pq.read_table(path))
    table = pa.concat_tables(tables).sort_by("_rank")
    assert np.array_equal(table["_rank"], np.arange(listing["levels"][-1]))
    coding = listing["columns"][0]
    names = iter(coding["columns"])
    axes = [component(table, names, grid, position_type) for grid in coding["grids"]]
    return np.stack(axes, axis=1), table
