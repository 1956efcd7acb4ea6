"""Times small boxes in steps of two sizes, in both layouts, and by a scan without cells.

python benches/boxes.py [--points 5000000]
"""

import argparse
import http.client
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
from workspace import markdown_table

from server import points_path, rank, serve, write_points

BOX_COUNT = 41
BOX_POINTS = 2000
SIZE_FACTOR = 10


def fetch(port: int, path: str) -> tuple[float, pa.Table]:
    connection = http.client.HTTPConnection("127.0.0.1", port)
    start = time.perf_counter()
    connection.request("GET", path)
    table = pa.ipc.open_stream(connection.getresponse()).read_all()
    return time.perf_counter() - start, table


def fetch_boxes(store: Path, count: int, boxes: int) -> tuple[float, list[pa.Table]]:
    """The median milliseconds for different boxes, after one for warming up, and their rows."""
    side = (BOX_POINTS / count) ** (1 / 3)
    corners = np.random.default_rng(1).random((boxes + 1, 3)) * (1 - side)
    texts = [",".join(map(str, [*corner, *(corner + side)])) for corner in corners]
    with serve(store, "--read-only") as server:
        answers = [fetch(server.port, points_path("set", f"bbox={box}")) for box in texts][1:]
    return 1000 * statistics.median(seconds for seconds, _ in answers), [
        rows for _, rows in answers
    ]


def measure(folder: Path, count: int) -> dict[str, float]:
    write_points(folder / "points.arrow", count)
    times, tables = {}, []
    for layout in ("compact", "full"):
        rank(folder / "points.arrow", folder / layout, "set", "--layout", layout)
        os.sync()
        times[f"`{layout}`"], rows = fetch_boxes(folder / layout, count, BOX_COUNT)
        tables.append(rows[:3])
    next(folder.glob("full/set/steps/*.cells.json")).unlink()
    times["a scan, without cells"], scanned = fetch_boxes(folder / "full", count, 3)
    if any(rows != scanned for rows in tables):
        sys.exit("the cells and the scan give different rows")
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=5_000_000)
    count = parser.parse_args().points
    counts = [count, SIZE_FACTOR * count]
    results = []
    for count in counts:
        with tempfile.TemporaryDirectory() as scratch:
            results.append(measure(Path(scratch), count))
    small, large = results
    rows = [
        [name, f"{small[name]:.0f} ms", f"{large[name]:.0f} ms", f"{large[name] / small[name]:.2f}"]
        for name in small
    ]
    print(markdown_table(["", *(f"{count:,} points" for count in counts), "ratio"], rows))


if __name__ == "__main__":
    main()
