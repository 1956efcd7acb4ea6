"""sinc: error against count, reconstruction, spectrum and error-guided sampling."""

import json
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from scipy.interpolate import griddata
from workspace import Array, Workspace, markdown_table, to_numpy

from .baselines import capacity_constrained, poisson_disk
from .measure import (
    WITH_ENTROPY,
    ErrorMeter,
    Sample,
    image_axes,
    make_figure,
    ranked_prefixes,
    save_figure,
)

POINTS = 500_000
COUNTS = [2_000, 5_000, 20_000, 50_000, 200_000]
# The count whose reconstruction and spectrum are plotted.
PLOTTED_INDEX = COUNTS.index(5_000)
# The error at which the paper's error-guided sampling stops.
PAPER_ERROR = 0.0065


def run(workspace: Workspace) -> str:
    source = workspace.generate("sinc", POINTS)
    table = pq.read_table(source)
    points = to_numpy(table, "position")
    values = to_numpy(table, "value")
    samples = {
        name: ranked_prefixes(workspace, source, flag, COUNTS)
        for name, flag in WITH_ENTROPY.items()
    }
    samples["Poisson disk"] = [Sample.unweighted(poisson_disk(points, n)) for n in COUNTS[:3]]
    samples["capacity-constrained"] = [
        Sample.unweighted(capacity_constrained(points, n)) for n in COUNTS[:2]
    ]
    meter = ErrorMeter(points, values)
    errors = {
        name: [meter.errors(sample)[0] for sample in method_samples]
        for name, method_samples in samples.items()
    }
    figure, axes = make_figure(1, 1, (7, 4.5))
    for name, curve in errors.items():
        axes[0, 0].loglog(COUNTS[: len(curve)], curve, "o-", label=name, markersize=3)
    axes[0, 0].set(xlabel="samples", ylabel="mean local error")
    axes[0, 0].legend()
    save_figure(figure, "sinc-error")

    rows = []
    figure, axes = make_figure(3, len(samples), (15, 6.6))
    for (name, method_samples), (above, middle, below) in zip(samples.items(), axes.T, strict=True):
        kept = method_samples[PLOTTED_INDEX].rows
        image, error, snr = reconstruction(points[kept], values[kept])
        power, low_frequency_power = spectrum(points[kept])
        image_axes(above, name).imshow(image[::4, ::4], cmap="RdBu_r", vmin=-0.3, vmax=0.3)
        image_axes(middle, "").imshow(error[::4, ::4], cmap="RdBu_r", vmin=-0.02, vmax=0.02)
        image_axes(below, "").imshow(power, cmap="gray", vmin=0, vmax=2)
        cells = [f"{1000 * error:.2f}" for error in errors[name]] + [""] * len(COUNTS)
        rows.append([name, *cells[: len(COUNTS)], f"{snr:.1f}", f"{low_frequency_power:.2f}"])
    for panel, label in zip(axes[:, 0], ["reconstruction", "its error", "spectrum"], strict=True):
        panel.set_ylabel(label)
    save_figure(figure, "sinc-reconstruction")
    head = ["error in thousandths, at", *(f"{n:,}" for n in COUNTS), "SNR, dB", "low frequencies"]

    return f"{markdown_table(head, rows)}\n\n{error_guided(workspace, source, values)}"


def error_guided(workspace: Workspace, source: Path, values: Array) -> str:
    """The share of the points that the paper's error needs, with kernels of several sizes."""
    guided = workspace.rank(source, "--max-error", PAPER_ERROR).description["steps"][0]["points"]
    kernels = [["`--max-error`: 1/256 of the points", f"{guided / POINTS:.1%}"]]
    workspace.rank(source)
    counts = ",".join(str(int(n)) for n in np.geomspace(1000, 0.9 * POINTS, 120))
    for radius in (0.2, 0.1, 0.05):
        args = ["evaluate", "set", "--count", counts, "--radius", radius, "--json"]
        curve = json.loads(workspace.run(*args).stdout)["prefixes"]
        enough = next(
            prefix["count"] for prefix in curve if prefix["error"] * np.ptp(values) <= PAPER_ERROR
        )
        kernels.append([f"radius {radius}, values not scaled", f"{enough / POINTS:.1%}"])
    return markdown_table(["kernel", f"points for an error of {PAPER_ERROR}"], kernels)


def reconstruction(points: Array, values: Array) -> tuple[Array, Array, float]:
    """Linear interpolation on a grid of 1024², its error, and its SNR inside the samples' hull."""
    x, y = np.meshgrid(*[np.linspace(-5, 5, 1024)] * 2)
    image = griddata(points, values, (x, y))
    truth = np.sinc(np.hypot(x, y))
    error = image - truth
    return image, error, float(10 * np.log10(np.mean(truth**2) / np.nanmean(error**2)))


def spectrum(points: Array) -> tuple[Array, float]:
    """The power spectrum, in which white noise is 1, and its mean at low frequencies."""
    counts = np.histogram2d(points[:, 0], points[:, 1], 1024, [[-5, 5]] * 2)[0]
    power = np.fft.fftshift(np.abs(np.fft.fft2(counts - counts.mean())) ** 2) / len(points)
    power = power[384:640, 384:640]
    frequency = np.hypot(*np.meshgrid(*[np.arange(-128, 128)] * 2))
    low_frequency_power = power[(frequency > 0) & (frequency < 0.4 * np.sqrt(len(points)))].mean()
    return power.reshape(128, 2, 128, 2).mean(axis=(1, 3)), float(low_frequency_power)
