"""Times ranking beside its peers, and measures its memory. It prints Markdown tables.

    python benches/rank.py [peers] [balance] [awkward] [tiles] [large] [laz] [gpu] [--points N]

Without a part's name it runs `peers` and `awkward`. Each time of ours is the best of `--repeats`.
`laz` needs `cargo install copc_converter`. `gpu` and `--backend gpu` take any adapter.
"""

import argparse
import os
import re
import shutil
import subprocess
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import fpsample
import numpy as np
import pyarrow.parquet as pq
from read import write_laz
from scipy.spatial import cKDTree
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkMaskPoints
from workspace import Array, RankResult, Workspace, markdown_table, temporary_workspace, to_numpy

from server import serve

SET_KINDS = {"flow": ("abc", "velocity"), "halos": ("halos", "log_radius")}
BACKENDS = ("--backend=gpu", "--backend=cpu")
# Ranks a file with these flags several times, and gives the fastest run.
RankBestOf = Callable[..., RankResult]


def time_call(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def children_cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def make_cloud(workspace: Workspace, name: str, count: int) -> tuple[Array, Path]:
    """A set's float32 positions, and a file with those and one float32 value."""
    kind, field = SET_KINDS[name]
    table = pq.read_table(workspace.generate(kind, count), columns=["position", field])
    points = to_numpy(table, "position")
    return points, workspace.write_points(
        points, value=to_numpy(table, field).reshape(count, -1)[:, 0]
    )


def mask_points(points: Array, count: int) -> None:
    """Samples with vtkMaskPoints."""
    data = vtkPolyData()
    mask = vtkMaskPoints()
    vtk_points = vtkPoints()
    vtk_points.SetData(numpy_to_vtk(points))  # type: ignore[no-untyped-call]
    data.SetPoints(vtk_points)
    mask.SetInputData(data)
    mask.SetMaximumNumberOfPoints(count)
    mask.RandomModeOn()
    mask.SetRandomModeType(vtkMaskPoints.SPATIALLY_STRATIFIED)
    mask.Update()


def peers(workspace: Workspace, rank: RankBestOf, count: int) -> str:
    """Ranking beside farthest-point sampling, VTK's stratified sampling and building a k-d tree."""
    rows = []
    for name in SET_KINDS:
        points, source = make_cloud(workspace, name, count)
        kdline = partial(fpsample.bucket_fps_kdline_sampling, points, count // 100, h=9)
        kdtree = partial(fpsample.bucket_fps_kdtree_sampling, points, count // 10)
        cases: list[tuple[float, str, str, Callable[[], object]]] = [
            (0.01, "uniform", "fpsample, kdline", kdline),
            (0.01, "coverage", "fpsample, kdline", kdline),
            (0.1, "uniform", "fpsample, kdtree", kdtree),
            (1, "uniform", "building a cKDTree", partial(cKDTree, points)),
        ]
        for share, importance, peer, work in cases:
            ours = rank(source, "--fraction", share, "--importance", importance)
            theirs = time_call(work)
            mask = partial(mask_points, points, int(share * count))
            rows.append(
                [
                    f"{name}, {share:.0%}, {importance}".removesuffix(", uniform"),
                    f"{ours.seconds:.2f}",
                    f"{peer}: {theirs:.2f}",
                    f"{theirs / ours.seconds:.1f}",
                    f"{time_call(mask):.2f}" if share < 1 else "",
                    f"{ours.curve_seconds / (ours.seconds - ours.curve_seconds):.0%}",
                    f"{(ours.peak_bytes - source.stat().st_size) / count:.0f}",
                ]
            )
    head = ["ranking", "seconds", "peer's seconds", "times as fast", "vtkMaskPoints"]
    return markdown_table([*head, "error curve adds", "bytes a point beyond the input"], rows)


def balance(workspace: Workspace, rank: RankBestOf, count: int) -> str:
    """The time with `--balance`, as a ratio to the time without."""
    rows = []
    rng = np.random.default_rng(0)
    for name in SET_KINDS:
        fields = {field: rng.random(count, "f4") for field in "abcd"}
        source = workspace.write_points(make_cloud(workspace, name, count)[0], **fields)
        for share in (0.01, 0.1, 1):
            plain = rank(source, "--fraction", share).seconds
            times = [rank(source, "--fraction", share, "--balance", f) for f in ("a", "a,b,c,d")]
            rows.append([f"{name}, {share:.0%}", *(f"{t.seconds / plain:.1f}" for t in times)])
    return markdown_table(["ranking", "1 component", "4 components"], rows)


def awkward(workspace: Workspace, rank: RankBestOf, count: int) -> str:
    """The time for degenerate sets, as a ratio to that for uniform points."""
    count //= 5
    cube = np.random.default_rng(0).random((count, 3))
    side = round(count ** (1 / 3))
    sets = {
        "uniform": cube,
        "identical": np.ones((count, 3)),
        "each 40 times": np.tile(cube[: count // 40], (40, 1)),
        "line": cube[:, :1] * [1, 2, 3],
        "plane": np.c_[cube[:, :2], cube[:, 0] + cube[:, 1]],
        "lattice": np.indices((side,) * 3, float).reshape(3, -1).T,
        "outlier": np.vstack([cube, [1e12, 0, 0]]),
        "survey": np.round(cube * 100, 3) + np.array([5.4e6, 6e5, 0]),
    }
    times = [rank(workspace.write_points(points)).seconds for points in sets.values()]
    return markdown_table(list(sets), [[f"{each / times[0]:.2f}" for each in times]])


def tiles(workspace: Workspace, _: RankBestOf, count: int) -> str:
    """Ranking under `--memory` beside ranking in memory."""
    rows = []
    rng = np.random.default_rng(0)
    for points, memory in [(4 * count, "512MiB"), (10 * count, "1GiB")]:
        fields = {name: rng.random(points, "f4") for name in "abcde"}
        source = workspace.write_points(rng.random((points, 3), "f4"), **fields)
        whole = workspace.rank(source)
        tiled = workspace.rank(source, "--memory", memory)
        times = [f"{ranked.total_seconds:.0f}" for ranked in (tiled, whole)]
        ratio = f"{tiled.total_seconds / whole.total_seconds:.2f}"
        rows.append([f"{points:,}", memory, f"{tiled.peak_bytes >> 20} MiB", *times, ratio])
    return markdown_table(["points", "--memory", "peak", "seconds", "in memory", "ratio"], rows)


def large(workspace: Workspace, rank: RankBestOf, count: int) -> str:
    """Whether the time per point stays level for a very large set."""
    rows = []
    # 134 million points at the default of --points.
    large_count = count * 134 // 5
    for name in SET_KINDS:
        small = rank(make_cloud(workspace, name, count)[1], "--fraction=0.01")
        ours = workspace.rank(make_cloud(workspace, name, large_count)[1], "--fraction=0.01")
        ratio = ours.seconds / large_count / (small.seconds / count)
        peak = f"{ours.peak_bytes / 2**30:.1f} GiB"
        rows.append([f"{name}, 1% of {large_count:,}", f"{ours.seconds:.1f}", f"{ratio:.2f}", peak])
    return markdown_table(
        ["ranking", "seconds", f"time a point, to that of {count:,}", "peak"], rows
    )


def laz(workspace: Workspace, _: RankBestOf, count: int) -> str:
    """The time from a LAZ file to a store that can be served, beside converting it to COPC."""
    source = workspace.folder / "scan.laz"
    store = workspace.folder / "store"
    write_laz(source, 4 * count)

    def serve_until_listening() -> None:
        with serve(store, str(source), "--backend=cpu"):
            pass

    copc = workspace.folder / "scan.copc.laz"
    convert = ["copc_converter", source, copc]
    runs: dict[str, Callable[[], object]] = {
        "copc_converter": partial(subprocess.run, convert, check=True, capture_output=True),
        "`serve`, until it listens": serve_until_listening,
        "`rank`, with cells": partial(workspace.run, "rank", source, "--backend=cpu"),
        "`rank --layout compact`": partial(
            workspace.run, "rank", source, "--backend=cpu", "--layout=compact"
        ),
    }

    def timed(run: Callable[[], object]) -> tuple[float, float, float]:
        copc.unlink(missing_ok=True)
        shutil.rmtree(store, ignore_errors=True)
        os.sync()
        before = children_cpu_seconds()
        wall = time_call(run)
        busy = (children_cpu_seconds() - before) / wall
        written = [path for path in (copc, *store.rglob("*")) if path.is_file()]
        return wall, busy, sum(path.stat().st_size for path in written) / (4 * count)

    medians = np.median([[timed(run) for run in runs.values()] for _ in range(3)], axis=0)
    rows = [
        [name, f"{wall:.1f}", f"{busy:.2f}", f"{size:.1f}"]
        for name, (wall, busy, size) in zip(runs, medians, strict=True)
    ]
    return markdown_table(
        [f"from a LAZ file of {4 * count:,} points", "seconds", "busy cores", "bytes a point"], rows
    )


def own_code_seconds(workspace: Workspace, source: Path, *flags: object) -> tuple[float, str]:
    """The processor time in the binary itself, without a software driver's, and the run's log."""
    data = workspace.folder / "perf.data"
    record = ("perf", "record", "--quiet", "--event=cpu-clock", "--freq=1000", f"--output={data}")
    flags = ("--name=set", "--replace", "--compression=none", *flags)
    log = workspace.run("rank", source, *flags, wrapper=(*record, "--")).stderr
    script = ["perf", "script", f"--input={data}", "--fields=ip,dso"]
    samples = subprocess.run(script, capture_output=True, text=True, check=True).stdout
    return samples.count("/bluerank)") / 1000, log


def gpu(workspace: Workspace, _: RankBestOf, count: int) -> str:
    """The dispatches and transfers of the GPU back end, and the host's own work. It needs perf."""
    rows = []
    for name in SET_KINDS:
        source = make_cloud(workspace, name, count)[1]
        for share in (0.01, 1):
            (host, log), (cpu, _log) = (
                own_code_seconds(workspace, source, "--fraction", share, backend)
                for backend in BACKENDS
            )
            traffic = re.findall(r"the GPU's traffic: (.*)", log)[0]
            dispatches, read_backs, up, down, _waited, busy, lanes = map(
                int, re.findall(r"\d+", traffic)
            )
            counts = [f"{each:,.0f}" for each in (dispatches, read_backs, up / 1e6, down / 1e6)]
            rows.append(
                [f"{name}, {share:.0%}", *counts, f"{busy / lanes:.0%}", f"{host / cpu:.2f}"]
            )
    head = ["ranking", "dispatches", "read-backs", "MB to the device", "MB from the device"]
    table = markdown_table([*head, "lanes busy", "the host's work, to the CPU's"], rows)
    return f"On {re.findall(r'ranking on the GPU (.*)', log)[0]}:\n\n{table}"


def main() -> None:
    parts = {part.__name__: part for part in (peers, balance, awkward, tiles, large, laz, gpu)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["peers", "awkward"])
    parser.add_argument("--points", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--backend", default="cpu")
    args = parser.parse_args()
    with temporary_workspace() as workspace:

        def rank(source: Path, *flags: object) -> RankResult:
            flags = (*flags, "--backend", args.backend)
            runs = (workspace.rank(source, *flags) for _ in range(args.repeats))
            return min(runs, key=lambda ranked: ranked.seconds)

        for part in args.parts:
            print(parts[part](workspace, rank, args.points), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
