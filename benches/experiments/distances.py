"""How well a sample covers a scan, and how well a scan in degrees is ranked."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from workspace import Array, Workspace, markdown_table

from .measure import ErrorMeter, Sample, image_axes, make_figure, ranked_prefixes, save_figure
from .scans import SCANS, read_scan
from .thinning import nearest_samples, peer_samples

COUNT = 5_000
EARTH_RADIUS = 6_371_000
# About where the scans were taken, as a longitude and a latitude.
PLACES = {"lone-star": (-110.8, 44.4), "autzen": (-123.1, 44.1)}


def coverage(workspace: Workspace) -> str:
    """The distance from a point to its nearest sample, and the density that the weights give."""
    cells: dict[str, list[str]] = {}
    figure, axes = make_figure(len(SCANS), 4, (14, 6.6), height_ratios=[2.5, 1])
    for name, panels in zip(SCANS, axes, strict=True):
        points = read_scan(name).points
        source = workspace.write_points(points)
        samples = {
            method: ranked_prefixes(workspace, source, f"--importance={kind}", [COUNT])[0]
            for method, kind in {"default": "uniform", "`coverage`": "coverage"}.items()
        } | peer_samples(points, COUNT)
        gaps = {method: nearest_samples(points, each.rows)[0] for method, each in samples.items()}
        limit = 1.5 * gaps["farthest-point sampling"].max()
        meter = ErrorMeter(points, points[:, 2])
        for (method, sample), panel in zip(samples.items(), panels, strict=True):
            usual, largest = np.quantile(gaps[method], [0.99, 1])
            row = cells.setdefault(method, [])
            row += [f"{usual:.2f} / {largest:.2f}", f"{meter.ratios(sample)[1]:.2f}"]
            image_axes(panel, f"{name}, {method.strip('`')}")
            panel.scatter(*points[sample.rows, :2].T, s=1.2, lw=0, c="black")
            panel.scatter(*points[gaps[method] > limit, :2].T, s=3, lw=0, c="red")
    save_figure(figure, "coverage")
    head = [cell for name in SCANS for cell in (f"{name}: gap in m", "density error, to random's")]
    return markdown_table(["", *head], [[method, *row] for method, row in cells.items()])


def in_degrees(points: Array, longitude: float, latitude: float) -> Array:
    """The longitudes, latitudes and heights of points in metres around a place."""
    east, north = np.degrees(points[:, :2] / EARTH_RADIUS).T
    longitudes = longitude + east / np.cos(np.radians(latitude))
    return np.stack([longitudes, latitude + north, points[:, 2]], axis=1)


def metric(workspace: Workspace) -> str:
    """The density error, measured in metres, of samples of points in degrees and metres."""
    cells: dict[str, list[str]] = {}
    figure, axes = make_figure(1, 4, (14, 3.8))
    for name in SCANS:
        points = read_scan(name).points
        degrees = in_degrees(points, *PLACES[name])
        source = workspace.folder / "degrees.parquet"
        pq.write_table(pa.table(list(degrees.T), ["longitude", "latitude", "height"]), source)
        position = "--position=longitude,latitude,height"
        runs: dict[str, tuple[Path, *tuple[str, ...]]] = {
            "default": (source, position),
            "`--metric euclidean`": (source, position, "--metric=euclidean"),
            "default, on the scan in metres": (workspace.write_points(points),),
        }
        samples = {}
        for method, arguments in runs.items():
            workspace.rank(*arguments, "--count", COUNT)
            samples[method] = Sample.stored(workspace)
        samples |= peer_samples(degrees, COUNT)
        meter = ErrorMeter(points, points[:, 2])
        for method, sample in samples.items():
            gap = np.quantile(nearest_samples(points, sample.rows)[0], 0.99)
            cells.setdefault(method, []).append(f"{meter.ratios(sample)[1]:.2f} / {gap:.2f}")
    del samples["default, on the scan in metres"]
    for (method, sample), panel in zip(samples.items(), axes[0], strict=True):
        image_axes(panel, method.strip("`")).scatter(
            *points[sample.rows, :2].T, s=5, lw=0, c="black"
        )
        panel.set(xlim=(-110, 10), ylim=(-60, 60))
    save_figure(figure, "metric")
    head = ["density error, to random's / gap in m", *SCANS]
    return markdown_table(head, [[method, *row] for method, row in cells.items()])
