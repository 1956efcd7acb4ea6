"""Runs the binary that BLUERANK names, or target/release/bluerank, in a scratch folder."""

import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.parquet as pq

ROOT = Path(__file__).resolve().parent.parent
BINARY = str(Path(os.environ.get("BLUERANK", ROOT / "target/release/bluerank")).resolve())

# Runs a command and prints its peak memory in KiB. On Linux a child's peak starts at its parent's,
# so this small process is the parent in place of the benchmark.
PEAK_MEMORY_SCRIPT = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)

Array = npt.NDArray[Any]


@dataclass
class RankResult:
    description: dict[str, Any]
    # The time of ranking alone, without reading and writing.
    seconds: float
    # The part of `seconds` that the error curves took.
    curve_seconds: float
    # Reading, ranking and writing together.
    total_seconds: float
    peak_bytes: int
    log: str


@dataclass
class Workspace:
    folder: Path

    def run(self, *args: object, wrapper: tuple[str, ...] = ()) -> subprocess.CompletedProcess[str]:
        env = {"BLUERANK_STORE": "store", "BLUERANK_LOG": "bluerank=debug"}
        command = [*wrapper, BINARY, *map(str, args)]
        result = subprocess.run(
            command, cwd=self.folder, env=os.environ | env, capture_output=True, text=True
        )
        if result.returncode:
            raise RuntimeError(result.stderr)
        return result

    def generate(self, kind: str, points: int, steps: int = 1) -> Path:
        path = self.folder / f"{kind}.parquet"
        self.run("generate", kind, "--points", points, "--steps", steps, "-o", path)
        return path

    def write_points(self, points: Array, **fields: Array) -> Path:
        path = self.folder / "points.parquet"
        table = pa.table(dict(zip("xyz", points.T, strict=False)) | fields)
        pq.write_table(table, path, compression="none", use_dictionary=False)
        return path

    def rank(self, source: Path, *flags: object) -> RankResult:
        """Ranks into the dataset `set`."""
        args = ["rank", source, "--name=set", "--replace", "--json", *flags]
        result = self.run(*args, wrapper=(sys.executable, "-c", PEAK_MEMORY_SCRIPT))
        *lines, peak_kib = result.stdout.splitlines()
        description = json.loads("".join(lines))
        curve_times = re.findall(r"error curve took ([\d.]+) s", result.stderr)
        seconds = description["seconds"]
        return RankResult(
            description=description,
            seconds=seconds["rank"],
            curve_seconds=sum(map(float, curve_times)),
            total_seconds=sum(seconds.values()),
            peak_bytes=int(peak_kib) * 1024,
            log=result.stderr,
        )

    def export(self, *flags: object) -> pa.Table:
        self.run("export", "set", "-o", "export.parquet", *flags)
        return pq.read_table(self.folder / "export.parquet")


@contextmanager
def temporary_workspace() -> Iterator[Workspace]:
    with tempfile.TemporaryDirectory() as folder:
        yield Workspace(Path(folder))


def to_numpy(table: pa.Table, name: str) -> Array:
    """A column, with a row per point. A vector's components are the second axis."""
    column = table[name].combine_chunks()
    if pa.types.is_fixed_size_list(column.type):
        return np.asarray(column.flatten()).reshape(-1, column.type.list_size)
    return np.asarray(column)


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])
