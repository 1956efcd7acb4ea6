"""Times reading against the usual reader of each format, and measures its memory.

    python benches/read.py [--rows 5000000] [--atoms 1000000] [--repeats 5]

It runs the binary that BLUERANK names, or target/release/bluerank. Both sides take turns on the
same cached file, and the best time of each counts.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import ase.io
import laspy
import numpy as np
import pyarrow as pa
import pyarrow.csv
from workspace import RankResult, Workspace, temporary_workspace


def write_csv(path: Path, rows: int) -> None:
    """An id, a position with all its digits, and a velocity with single precision's."""
    rng = np.random.default_rng(0)
    columns: dict[str, Any] = {"id": np.arange(rows)}
    columns |= {axis: rng.uniform(0, 100, rows) for axis in "xyz"}
    columns |= {f"v{axis}": rng.normal(size=rows).astype("f4") for axis in "xyz"}
    pyarrow.csv.write_csv(pa.table(columns), path)


def write_laz(path: Path, rows: int) -> None:
    """Scan lines over hills, with colours, in point format 7."""
    rng = np.random.default_rng(0)
    order = np.arange(rows)
    scan = laspy.LasData(laspy.LasHeader(point_format=7))
    x, y = order % 2000 * 0.5 + rng.normal(0, 0.05, rows), order // 2000 * 0.5
    scan.x = x
    scan.y = y
    scan.z = 40 * np.sin(x / 90) * np.cos(y / 130) + rng.normal(0, 0.1, rows)
    scan.gps_time = order * 1e-5
    scan.intensity = rng.integers(0, 256, rows)
    scan.red = scan.green = scan.blue = rng.integers(100, 130, rows)
    scan.write(path)


def write_dump(path: Path, atoms: int, steps: int = 1) -> None:
    """`dump custom` with id, type, position and velocity, in LAMMPS's default format."""
    rng = np.random.default_rng(0)
    table = np.c_[rng.permutation(atoms) + 1, np.ones(atoms), rng.uniform(0, 100, (atoms, 6))]
    head = (
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{atoms}\nITEM: BOX BOUNDS pp pp pp\n"
        "0 100\n0 100\n0 100\nITEM: ATOMS id type x y z vx vy vz"
    )
    np.savetxt(path, table, "%d %d" + " %g" * 6, header=head, comments="")
    path.write_bytes(path.read_bytes() * steps)


def rank(path: Path, *flags: str) -> RankResult:
    return Workspace(path.parent).rank(path, "--backend=cpu", *flags)


def compare(label: str, path: Path, peer: Callable[[Path], object], repeats: int) -> None:
    ours = []
    theirs = []
    for _ in range(repeats):
        ours.append(rank(path, "--count=1").description["seconds"]["read"])
        start = time.perf_counter()
        peer(path)
        theirs.append(time.perf_counter() - start)
    print(f"| {label} | {min(ours):.2f} s | {min(theirs):.2f} s | {min(theirs) / min(ours):.2f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--atoms", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args()
    with temporary_workspace() as workspace:
        table, scan, dump = (workspace.folder / name for name in ("a.csv", "a.laz", "a.dump"))
        print("| file and peer | bluerank | peer | times as fast |\n| --- | --- | --- | --- |")
        write_csv(table, args.rows)
        compare("CSV, pyarrow", table, pyarrow.csv.read_csv, args.repeats)
        write_laz(scan, args.rows)
        compare("LAZ, laspy with lazrs", scan, lambda path: laspy.read(path).xyz, args.repeats)
        write_dump(dump, args.atoms)
        compare("LAMMPS, ASE", dump, lambda p: ase.io.read(p, 0, "lammps-dump-text"), args.repeats)
        print()
        for steps in (2, 100):
            write_dump(dump, args.atoms // 10, steps)
            peak = rank(dump).peak_bytes / 2**20
            print(f"peak memory, {steps} steps of {args.atoms // 10} atoms: {peak:.0f} MiB")


if __name__ == "__main__":
    main()
