"""Times small boxes with the index for `bbox`, and by the server's own scan without it.

python benches/regions.py [--points 20000000]
"""

import argparse
import http.client
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from server import Measurement, points_path, rank, report, serve, write_points

BOX_COUNT = 9
BOX_SIDE = 0.1


@dataclass
class TimedResponse:
    first_rows_seconds: float
    seconds: float
    table: pa.Table


def fetch(port: int, path: str) -> TimedResponse:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    start = time.perf_counter()
    connection.request("GET", path)
    reader = pa.ipc.open_stream(connection.getresponse())
    batches = [reader.read_next_batch()]
    first_rows = time.perf_counter() - start
    table = pa.Table.from_batches([*batches, *reader])
    return TimedResponse(first_rows, time.perf_counter() - start, table)


def fetch_boxes(store: Path) -> list[TimedResponse]:
    """Fetches different boxes of 0.1% of the cube, after one that warms the server up."""
    corners = np.random.default_rng(1).random((BOX_COUNT + 1, 3)) * (1 - BOX_SIDE)
    boxes = [",".join(map(str, [*corner, *(corner + BOX_SIDE)])) for corner in corners]
    with serve(store, "--read-only") as server:
        return [fetch(server.port, points_path("set", f"bbox={box}")) for box in boxes][1:]


def measure(folder: Path, compression: str) -> list[Measurement]:
    store = folder / compression
    rank(folder / "points.arrow", store, "set", "--compression", compression)
    indexed = fetch_boxes(store)
    (index,) = store.glob("set/steps/*.regions")
    share = index.stat().st_size / index.with_suffix(".arrow").stat().st_size
    index.unlink()
    scanned = fetch_boxes(store)
    if any(a.table != b.table for a, b in zip(indexed, scanned, strict=True)):
        sys.exit("the index and the scan give different rows")
    indexed_ms = statistics.median(response.seconds for response in indexed) * 1000
    scanned_ms = statistics.median(response.seconds for response in scanned) * 1000
    speedup = scanned_ms / indexed_ms
    first_rows_ms = max(response.first_rows_seconds for response in indexed) * 1000
    times = f"{speedup:.1f} times as fast: {indexed_ms:.0f} ms against {scanned_ms:.0f} ms"
    return [
        Measurement(f"{compression}: a box against a scan", times, "5", speedup >= 5),
        Measurement(
            f"{compression}: its first rows",
            f"{first_rows_ms:.1f} ms at worst",
            "100 ms",
            first_rows_ms <= 100,
        ),
        Measurement(f"{compression}: the index's size", f"{share:.2f} of the step's"),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=20_000_000)
    count = parser.parse_args().points
    with tempfile.TemporaryDirectory() as scratch:
        write_points(Path(scratch) / "points.arrow", count)
        return report(
            [row for compression in ("zstd", "none") for row in measure(Path(scratch), compression)]
        )


if __name__ == "__main__":
    sys.exit(main())
