"""Doubles the steps, the columns, the length of texts and the rows, and shows time and memory.

    python benches/scale.py [steps] [columns] [texts] [rows] [--doublings 2]

It runs the binary that BLUERANK names, or target/release/bluerank. Each cell has the seconds of
processor time and the peak memory. The peer of a command is the same command at half the size: the
last row has the ratio of their times, which is 2 where the time is linear and 4 where it is
quadratic. `rank` runs with `--memory 256MiB`.
"""

import argparse
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from workspace import Workspace, markdown_table, temporary_workspace

# Runs a command, and prints its processor time and its peak memory in KiB.
USAGE_SCRIPT = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "usage = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss)"
)


@dataclass
class Usage:
    seconds: float
    peak_mib: float


@dataclass
class Dimension:
    largest: int
    # Writes the input of a size into a folder.
    write: Callable[[Path, int], None]
    rank_flags: list[str]
    export_flags: list[str]


def write_table(path: Path, rows: int, **fields: Any) -> None:
    position = np.random.default_rng(0).random((3, rows), np.float32)
    table = pa.table(dict(zip("xyz", position, strict=True)) | fields)
    pq.write_table(table, path, write_batch_size=16)


def float_fields(rows: int, columns: int) -> dict[str, Any]:
    values = np.random.default_rng(1).random(rows + columns, np.float32)
    return {f"f{number}": values[number:][:rows] for number in range(columns)}


def write_steps(folder: Path, steps: int) -> None:
    """A file for each step, with 100 particles and 5 fields."""
    write_table(folder / "0.parquet", 100, id=np.arange(100), **float_fields(100, 4))
    for step in range(1, steps):
        os.link(folder / "0.parquet", folder / f"{step}.parquet")


def write_columns(folder: Path, columns: int) -> None:
    """10,000 rows."""
    write_table(folder / "a.parquet", 10_000, **float_fields(10_000, columns))


def write_texts(folder: Path, length: int) -> None:
    """3,000 rows, each with a text of its own."""
    letters = np.random.default_rng(1).integers(97, 123, length + 3000, np.uint8).tobytes().decode()
    write_table(folder / "a.parquet", 3000, note=[letters[row:][:length] for row in range(3000)])


def write_rows(folder: Path, rows: int) -> None:
    """12 columns."""
    write_table(folder / "a.parquet", rows, **float_fields(rows, 9))


ENDINGS = ["arrow", "parquet", "csv", "npy", "vtp"]
DIMENSIONS = {
    "steps": Dimension(10_000, write_steps, ["--trajectories"], ["--trajectories"]),
    "columns": Dimension(5000, write_columns, ["--error-fields=f0"], []),
    "texts": Dimension(100_000, write_texts, [], []),
    "rows": Dimension(2_000_000, write_rows, [], []),
}


def measure(workspace: Workspace, *args: object) -> Usage:
    output = workspace.run(*args, wrapper=(sys.executable, "-c", USAGE_SCRIPT)).stdout
    seconds, peak_kib = output.split()
    return Usage(float(seconds), int(peak_kib) / 1024)


def measure_size(dimension: Dimension, size: int) -> list[Usage]:
    """Ranks an input of this size, and exports it in each format."""
    with temporary_workspace() as workspace:
        folder = workspace.folder / "set"
        folder.mkdir()
        dimension.write(folder, size)
        limits = ["--name=set", "--backend=cpu", "--memory=256MiB", "--json"]
        usages = [measure(workspace, "rank", folder, *limits, *dimension.rank_flags)]
        for ending in ENDINGS:
            output = workspace.folder / f"out.{ending}"
            usages.append(
                measure(workspace, "export", "set", "-o", output, *dimension.export_flags)
            )
            output.unlink()
        return usages


def report(name: str, doublings: int) -> str:
    dimension = DIMENSIONS[name]
    sizes = [dimension.largest >> halvings for halvings in range(doublings, -1, -1)]
    usages = [measure_size(dimension, size) for size in sizes]
    rows = [
        [f"{size:,}", *(f"{usage.seconds:.1f} s, {usage.peak_mib:.0f} MiB" for usage in of_size)]
        for size, of_size in zip(sizes, usages, strict=True)
    ]
    ratios = [whole.seconds / half.seconds for half, whole in zip(*usages[-2:], strict=True)]
    rows.append(["last doubling", *(f"{ratio:.1f} times" for ratio in ratios)])
    return markdown_table([name, "rank", *(f".{ending}" for ending in ENDINGS)], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dimensions", nargs="*", help=f"of {', '.join(DIMENSIONS)}; default: all")
    parser.add_argument("--doublings", type=int, default=2, choices=range(1, 7))
    args = parser.parse_args()
    if unknown := set(args.dimensions) - set(DIMENSIONS):
        parser.error(f"there is no dimension {unknown.pop()!r}")
    for name in args.dimensions or DIMENSIONS:
        print(report(name, args.doublings), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
