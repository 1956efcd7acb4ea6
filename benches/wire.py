"""The bytes of a 1% prefix, beside those that a random order and COPC need for the same error.

python benches/wire.py [--points 500000 5000000] [--bits 16]

It needs copc_converter on the path (`cargo install copc_converter`). Every side sends a position
and one value, rounded to the same grid, or for COPC a coarser one. The error is the mean local
Wasserstein distance of the values, in balls that should each hold 32 points of the prefix.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import laspy
import numpy as np
import pyarrow.parquet as pq
from experiments.measure import ErrorMeter, Sample
from workspace import Array, Workspace, markdown_table, temporary_workspace, to_numpy

from server import ACCEPT_ZSTD, points_path, rank, request, serve

PREFIX_FRACTION = 0.01
BALLS = 1000
SAMPLES_PER_BALL = 32
RANDOM_ORDERS = 4
MAX_BYTES_RATIO = 0.5


def make_cloud(workspace: Workspace, name: str, count: int) -> tuple[Array, Array]:
    if name == "terrain":
        east, north = np.random.default_rng(0).random((2, count)) * 1000
        height = 40 * np.sin(east / 90) * np.cos(north / 130)
        return np.column_stack([east, north, height]).astype("f4"), height.astype("f4")
    table = pq.read_table(workspace.generate({"flow": "abc"}.get(name, name), count))
    values = to_numpy(table, "velocity")[:, 0] if name == "flow" else to_numpy(table, "log_radius")
    return to_numpy(table, "position"), values


def min_sufficient_count(is_enough: Callable[[int], bool], low: int, high: int) -> int:
    """The smallest count that is enough, to within 1%, by bisection."""
    while high > max(1.01 * low, low + 1):
        middle = round((low * high) ** 0.5)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def copc_depths(folder: Path, position: Array, values: Array, bits: int) -> list[tuple[Array, int]]:
    """For each depth of a COPC file, the source's rows there and their compressed bytes.

    The header and the hierarchy are not counted. The value is stored as the intensity. All other
    attributes are constant, which costs LAZ nothing.
    """
    columns = np.column_stack([position, values]).astype(float)
    spacings = 2 ** np.ceil(np.log2(np.ptp(columns, axis=0) / 2**bits))
    # The converter thins well only if all axes have one scale. It gets the coarsest.
    spacings[:3] = spacings[:3].max()
    quantized = np.round(columns / spacings).astype(np.int64)
    header = laspy.LasHeader(point_format=6)
    header.scales = spacings[:3]
    header.offsets = np.zeros(3)
    source = laspy.LasData(header)
    source.X, source.Y, source.Z = quantized[:, :3].T
    source.intensity = np.minimum(quantized[:, 3] - quantized[:, 3].min(), 65535)
    source.write(folder / "source.las")
    command = ["copc_converter", "source.las", "set.copc.laz"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)

    def keys(rows: laspy.ScaleAwarePointRecord) -> Array:
        cells = np.round(np.column_stack([rows.x, rows.y, rows.z]) / spacings[:3]).astype(np.int64)
        return np.asarray(np.column_stack([cells, rows.intensity]) @ 65_537 ** np.arange(4))

    source_keys = keys(source.points)
    order = np.argsort(source_keys)
    depths = []
    with laspy.CopcReader.open(folder / "set.copc.laz") as reader:
        nodes = laspy.copc.load_octree_for_query(reader.source, reader.copc_info, reader.root_page)
        for depth in range(max(node.key.level for node in nodes) + 1):
            found = keys(reader.query(level=depth))
            rows = order[np.searchsorted(source_keys, found, sorter=order)]
            assert (source_keys[rows] == found).all(), "the converter has moved points"
            depths.append((rows, sum(n.byte_size for n in nodes if n.key.level == depth)))
    return depths


def copc_bytes(depths: list[tuple[Array, int]], is_enough: Callable[[Array], bool]) -> list[int]:
    """The bytes that COPC needs for a good enough sample, counted in two ways.

    The first counts whole depths. The second counts only the needed random share of the last depth,
    as if a client could fetch that, which COPC does not offer.
    """
    fetched_rows = np.empty(0, int)
    fetched_bytes = 0
    for rows, size in depths:
        if is_enough(np.append(fetched_rows, rows)):
            break
        fetched_rows = np.append(fetched_rows, rows)
        fetched_bytes = fetched_bytes + size
    rows = np.random.default_rng(0).permutation(rows)
    count = min_sufficient_count(
        lambda count: is_enough(np.append(fetched_rows, rows[:count])), 1, len(rows)
    )
    return [fetched_bytes + size, fetched_bytes + size * count // len(rows)]


def compare(
    workspace: Workspace, position: Array, values: Array, bits: int
) -> tuple[list[str], float]:
    """A row of the table, and the ratio of our packed bytes to those of the better peer."""
    total = len(position)
    source = workspace.write_points(position, value=values)
    store = workspace.folder / "store"
    count = round(PREFIX_FRACTION * total)
    meter = ErrorMeter(position, values, BALLS, round(SAMPLES_PER_BALL / PREFIX_FRACTION))

    def error(rows: Array) -> float:
        return meter.errors(Sample.unweighted(rows))[0]

    workspace.rank(source, "--count", count)
    our_error = error(Sample.stored(workspace).rows)
    random_orders = [
        np.random.default_rng(seed).permutation(total) for seed in range(1, RANDOM_ORDERS + 1)
    ]
    random_count = min_sufficient_count(
        lambda n: bool(np.mean([error(order[:n]) for order in random_orders]) <= our_error),
        count // 2,
        20 * count,
    )
    assert random_count < 20 * count
    rank(source, store, "random", "--method=random", f"--count={random_count}")
    with serve(store) as server:
        plain, packed, random = (
            len(request(server.port, points_path(name, f"fields=value{pack}"), ACCEPT_ZSTD))
            for name, pack in [("set", ""), ("set", f"&pack={bits}"), ("random", f"&pack={bits}")]
        )
    depths = copc_depths(workspace.folder, position, values, bits)
    copc, thinned = copc_bytes(depths, lambda rows: error(rows) <= our_error)
    ratio = packed / min(random, copc)
    sizes = [f"{size / 1000:,.0f}" for size in (plain, packed, random, copc, thinned)]
    return [*sizes, f"{ratio:.2f}{' (MISSED)' * (ratio > MAX_BYTES_RATIO)}"], ratio


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="+", default=[500_000, 5_000_000])
    parser.add_argument("--bits", type=int, default=16, choices=range(10, 17))
    args = parser.parse_args()
    rows = []
    worst = 0.0
    for total in args.points:
        for name in ("terrain", "flow", "halos"):
            with temporary_workspace() as workspace:
                cells, ratio = compare(workspace, *make_cloud(workspace, name, total), args.bits)
            rows.append([f"{name}, {total:,} points", *cells])
            worst = max(worst, ratio)
    head = ["kB", "zstd", f"`pack={args.bits}`", "random, packed", "COPC", "COPC, thinned"]
    print(markdown_table([*head, "packed, to the better of random and COPC"], rows))
    return int(worst > MAX_BYTES_RATIO)


if __name__ == "__main__":
    sys.exit(main())
