"""Draws docs/images/prefixes.png: growing prefixes of one clustered set, in three orders.

python benches/concepts_picture.py
"""

from typing import Any

import numpy as np
from experiments.measure import Sample, image_axes, make_figure, save_figure
from product import Array, workspace

POINTS = 100_000
COUNTS = [250, 1000, 4000, POINTS]


def clustered_points() -> Array:
    """A ring and two clumps on a thin background in the unit square. They are sorted by y, as the
    lines of a scanner or the cells of a simulation would be."""
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 35_000)
    radii = rng.normal(0.23, 0.03, len(angles))
    ring = np.c_[0.36 + radii * np.cos(angles), 0.62 + radii * np.sin(angles)]
    large_clump = rng.normal([0.74, 0.26], 0.07, (20_000, 2))
    small_clump = rng.normal([0.22, 0.16], 0.03, (5000, 2))
    clusters = np.vstack([ring, large_clump, small_clump])
    background = rng.random((POINTS - len(clusters), 2))
    points = np.vstack([clusters, background])
    return points[np.argsort(points[:, 1])]


def orders(points: Array) -> dict[str, Array]:
    """The rows of the file, in each order."""
    with workspace() as space:
        source = space.write(points)

        def ranked(method: str) -> Array:
            space.rank(source, "--method", method, "--backend=cpu")
            return Sample.stored(space).rows

        return {
            "the file's order": np.arange(len(points)),
            "a random order": ranked("random"),
            "bluerank's order": ranked("progressive"),
        }


def draw(panel: Any, prefix: Array, title: str) -> None:
    """A dot's area is proportional to its weight, so that every panel has the same total area."""
    image_axes(panel, title).scatter(*prefix.T, s=5000 / len(prefix), c="black", linewidths=0)
    panel.set(xlim=(0, 1), ylim=(0, 1))


def main() -> None:
    points = clustered_points()
    rows_by_order = orders(points)
    figure, axes = make_figure(len(rows_by_order), len(COUNTS), (11, 8.3))
    for line, (name, rows) in enumerate(rows_by_order.items()):
        axes[line, 0].set_ylabel(name, fontsize="large")
        for panel, count in zip(axes[line], COUNTS, strict=True):
            title = f"all {count:,} points" if count == POINTS else f"the first {count:,}"
            draw(panel, points[rows[:count]], title if line == 0 else "")
    save_figure(figure, "prefixes")


if __name__ == "__main__":
    main()
