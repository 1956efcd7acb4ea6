"""Trajectories: the vortex street's error over time, and the ABC flow's pathlines and FTLE."""

import numpy as np
import pyarrow.parquet as pq
from scipy.spatial import cKDTree
from workspace import Array, Workspace, markdown_table, to_numpy

from .measure import METHODS, ErrorMeter, Sample, image_axes, make_figure, save_figure

STEPS = 21
ABC_TIME = 0.2 * (STEPS - 1)


def street(workspace: Workspace) -> str:
    count = 100_000
    source = workspace.generate("vortex-street", count, STEPS)
    table = pq.read_table(source)
    steps = [table.slice(step * count, count) for step in range(STEPS)]
    meters = [ErrorMeter(to_numpy(s, "position"), to_numpy(s, "velocity")[:, 0]) for s in steps]
    runs = {"progressive": [], "progressive, entropy": ["--importance=entropy"]} | {
        f"{name}, no swaps": [flag, "--swaps=0"] for name, flag in METHODS.items()
    }
    rows = []
    figure, axes = make_figure(1, 1, (7, 4.5))
    for name, flags in runs.items():
        workspace.rank(source, "--trajectories", "--fraction=0.1", *flags)
        errors = [
            meter.errors(Sample.stored(workspace, "--step", step))[0]
            for step, meter in enumerate(meters)
        ]
        axes[0, 0].plot(errors, label=name)
        rows.append([name, *(f"{1000 * errors[step]:.2f}" for step in (0, 10, 20))])
    axes[0, 0].set(xlabel="step", ylabel="mean local error of u", ylim=0, xticks=range(0, 21, 5))
    axes[0, 0].legend(ncols=2)
    save_figure(figure, "street-error")
    return markdown_table(["error in thousandths, at step", "0", "10", "20"], rows)


def abc(workspace: Workspace) -> str:
    count = 250_000
    source = workspace.generate("abc", count, STEPS)
    all_positions = to_numpy(pq.read_table(source), "position").reshape(STEPS, count, 3)
    reference = ftle(unwrapped(all_positions))
    figure, axes = make_figure(2, 3, (12, 8))
    colours = {"cmap": "magma", "vmin": 0, "vmax": reference.max(), "origin": "lower"}
    image_axes(axes[0, 1], "FTLE from all points").imshow(reference, **colours)
    rows = []
    for (name, flag), panel in zip(METHODS.items(), axes.flat[2:], strict=True):
        workspace.rank(source, "--trajectories", "--swaps=0", "--fraction=0.1", flag)
        table = workspace.export("--trajectories")
        # No particle leaves and none is swapped, so each rank is one pathline.
        pathlines = unwrapped(to_numpy(table, "position").reshape(STEPS, -1, 3))
        field = ftle(pathlines)
        image_axes(panel, f"{name}, 10%").imshow(field, **colours)
        rows.append([name, f"{np.sqrt(np.mean((field - reference) ** 2)):.4f}"])
        if name == "progressive":
            first = pathlines[:, :150]
            image_axes(axes[0, 0], "pathlines of the first 150 ranks").plot(
                *first.T[:2].swapaxes(1, 2), lw=0.7
            )
    save_figure(figure, "abc")
    return markdown_table(["method", "RMS difference from the FTLE of all points"], rows)


def unwrapped(pathlines: Array) -> Array:
    """Pathlines without their jumps at the periodic boundary."""
    return np.unwrap(pathlines.astype(float), axis=0)


def ftle(pathlines: Array, side: int = 160, neighbours: int = 12) -> Array:
    """The finite-time Lyapunov exponent on the slice z = π.

    The flow map's gradient comes from a linear fit to the nearest pathlines.
    """
    start = pathlines[0] % (2 * np.pi)
    shift = pathlines[-1] - pathlines[0]
    x, y = np.meshgrid(*[np.linspace(0, 2 * np.pi, side, endpoint=False)] * 2)
    grid = np.c_[x.ravel(), y.ravel(), np.full(x.size, np.pi)]
    near = cKDTree(start, boxsize=2 * np.pi).query(grid, neighbours, workers=-1)[1]
    offsets = (start[near] - grid[:, None] + np.pi) % (2 * np.pi) - np.pi
    offsets -= offsets.mean(axis=1, keepdims=True)
    gradient = np.eye(3) + np.linalg.pinv(offsets) @ shift[near]
    stretch: Array = np.linalg.norm(gradient, 2, axis=(1, 2))
    return np.asarray(np.log(stretch) / ABC_TIME).reshape(side, side)
