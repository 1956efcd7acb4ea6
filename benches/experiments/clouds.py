"""Single steps: time against size, clustered points, and a real scan."""

from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from workspace import Array, Workspace, markdown_table, to_numpy

from .measure import METHODS, ErrorMeter, image_axes, make_figure, ranked_prefixes, save_figure
from .scans import read_scan

SIZES = [30_000, 300_000, 3_000_000]
FRACTIONS = [0.01, 0.05]


def size(workspace: Workspace) -> str:
    times: dict[str, list[float]] = {name: [] for name in METHODS}
    for count in SIZES:
        source = workspace.generate("abc", count)
        for name, flag in METHODS.items():
            result = workspace.rank(source, flag, "--fraction=0.1", "--backend=cpu")
            times[name].append(result.seconds)
    figure, axes = make_figure(1, 1, (7, 4))
    for name, seconds in times.items():
        axes[0, 0].loglog(SIZES, seconds, "o-", label=name)
    axes[0, 0].set(xlabel="points", ylabel="seconds to rank 10%")
    axes[0, 0].legend()
    save_figure(figure, "size")
    rows = [[name, *(f"{each:.3f}" for each in seconds)] for name, seconds in times.items()]
    return markdown_table(["seconds, for", *(f"{count:,}" for count in SIZES)], rows)


def halos(workspace: Workspace) -> str:
    source = workspace.generate("halos", 500_000)
    table = pq.read_table(source)
    return compare(
        workspace, source, to_numpy(table, "position"), to_numpy(table, "log_radius"), "halos"
    )


def scan(workspace: Workspace) -> str:
    lone_star = read_scan("lone-star")
    values = lone_star.fields["intensity"]
    source = workspace.write_points(lone_star.points, value=values.astype("f4"))
    return compare(workspace, source, lone_star.points, values, "scan")


def compare(workspace: Workspace, source: Path, points: Array, values: Array, name: str) -> str:
    """Each method's errors as ratios to random's, and pictures of its longest prefix."""
    counts = [int(share * len(points)) for share in FRACTIONS]
    meter = ErrorMeter(points, values)
    samples = {
        method: ranked_prefixes(workspace, source, flag, counts) for method, flag in METHODS.items()
    }
    errors = {method: np.array([meter.errors(s) for s in each]) for method, each in samples.items()}
    figure, axes = make_figure(1, 5, (15, 3.4))
    shown = {"all points": np.arange(len(points))} | {
        f"{method}, {FRACTIONS[-1]:.0%}": each[-1].rows for method, each in samples.items()
    }
    low, high = np.quantile(points[:, :2], [0.002, 0.998], axis=0)
    for (title, rows), panel in zip(shown.items(), axes[0], strict=True):
        dot_style = {"s": 0.5, "lw": 0, "c": "black", "alpha": max(0.05, counts[-1] / len(rows))}
        image_axes(panel, title).scatter(*points[rows, :2].T, **dot_style)
        panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    save_figure(figure, name)
    cells = [
        [method, *(f"{value:.2f} / {density:.2f}" for value, density in each / errors["random"])]
        for method, each in errors.items()
        if method != "random"
    ]
    return markdown_table(
        ["value / density error, to random's", *(f"{s:.0%}" for s in FRACTIONS)], cells
    )
