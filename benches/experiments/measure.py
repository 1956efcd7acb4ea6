"""The methods under test, the errors of their samples, and the plots' common style."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from scipy.spatial import cKDTree
from workspace import ROOT, Array, Workspace, to_numpy

METHODS = {
    "progressive": "--method=progressive",
    "classic": "--method=classic",
    "stratified": "--method=stratified",
    "random": "--method=random",
}
WITH_ENTROPY = METHODS | {"progressive, entropy": "--importance=entropy"}
KERNEL_COUNT = 256


@dataclass
class Sample:
    """Rows of the source, and how many source points each stands for."""

    rows: Array
    weights: Array

    @staticmethod
    def unweighted(rows: Array) -> "Sample":
        return Sample(rows, np.ones(len(rows)))

    @staticmethod
    def stored(workspace: Workspace, *flags: object) -> "Sample":
        table = workspace.export("--fields=_weight", *flags)
        return Sample(to_numpy(table, "_index").astype(int), to_numpy(table, "_weight"))


def ranked_prefixes(
    workspace: Workspace, source: Path, flags: str, counts: list[int]
) -> list[Sample]:
    """Prefixes of one ranking. The classic method depends on the count, so it ranks for each."""
    if "classic" not in flags:
        workspace.rank(source, flags, "--count", max(counts))
    samples = []
    for count in counts:
        if "classic" in flags:
            workspace.rank(source, flags, "--count", count)
        samples.append(Sample.stored(workspace, "--count", count))
    return samples


class ErrorMeter:
    """Measures any sample's local errors, with kernels like those of `error_curve`.

    Each kernel lies around a random point, and holds `kernel_size` points, or by default 1/256.
    """

    def __init__(
        self, points: Array, values: Array, kernel_count: int = KERNEL_COUNT, kernel_size: int = 0
    ) -> None:
        self.point_count = len(points)
        centres = points[np.random.default_rng(0).choice(self.point_count, kernel_count)]
        tree = cKDTree(points, balanced_tree=False)
        distances, members = tree.query(
            centres, kernel_size or self.point_count // KERNEL_COUNT, workers=-1
        )
        q = distances / distances[:, -1:]
        by_value = np.argsort(values[members], axis=1)
        # The cubic spline.
        kernel = 2 * (1 - q) ** 3 - 8 * np.clip(0.5 - q, 0, None) ** 3
        self.kernel = np.take_along_axis(kernel, by_value, axis=1)
        self.members = np.take_along_axis(members, by_value, axis=1)
        self.value_gaps = np.diff(values[self.members].astype(float)) / np.ptp(values.astype(float))

    def errors(self, sample: Sample) -> tuple[float, float]:
        """The mean Wasserstein distance of the values, and the RMS relative error of density."""
        weights = np.zeros(self.point_count)
        weights[sample.rows] = sample.weights * self.point_count / sample.weights.sum()
        source_mass = self.kernel.cumsum(axis=1)
        sample_mass = (self.kernel * weights[self.members]).cumsum(1)
        cdf_gaps = np.abs(
            source_mass / source_mass[:, -1:] - sample_mass / np.maximum(sample_mass[:, -1:], 1e-12)
        )
        density_error = sample_mass[:, -1] / source_mass[:, -1] - 1
        wasserstein = (cdf_gaps[:, :-1] * self.value_gaps).sum(axis=1)
        return float(wasserstein.mean()), float(np.sqrt(np.mean(density_error**2)))

    def ratios(self, sample: Sample) -> Array:
        """Both errors, as ratios to the means of those of random samples of the same size."""
        rng = np.random.default_rng(1)
        draws = (rng.choice(self.point_count, len(sample.rows), replace=False) for _ in range(4))
        of_random = np.mean([self.errors(Sample.unweighted(rows)) for rows in draws], axis=0)
        return np.asarray(self.errors(sample) / of_random)


def make_figure(
    rows: int, columns: int, size: tuple[float, float], **grid: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **grid)


def image_axes(axes: Any, title: str) -> Any:
    """Sets up axes for a picture: a title, equal scales and no ticks."""
    axes.set(title=title, xticks=[], yticks=[], aspect="equal")
    return axes


def save_figure(figure: Figure, name: str) -> None:
    """Writes docs/images/NAME.png, with a palette to keep the repository small."""
    path = ROOT / f"docs/images/{name}.png"
    figure.savefig(path, dpi=80)
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MEDIANCUT).save(
        path, optimize=True
    )
