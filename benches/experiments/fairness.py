"""Whether a prefix is fair to dense regions, to values and to rare classes."""

import numpy as np
import pyarrow.parquet as pq
from scipy.spatial import cKDTree
from workspace import Array, Workspace, markdown_table, to_numpy

from .measure import ErrorMeter, Sample, image_axes, make_figure, ranked_prefixes, save_figure
from .scans import SCANS, read_scan
from .thinning import PEERS, peer_samples

SHARE_COUNTS = [300, 1_000, 3_000]
SHARE_SEEDS = 8
BALANCE_COUNTS = [2_500, 5_000, 10_000]
RARE_COUNT = 10_000


def shares(workspace: Workspace) -> str:
    """The share of a sample that each fifth of the points gets, from the densest fifth on."""
    halos = to_numpy(pq.read_table(workspace.generate("halos", 100_000)), "position")
    sets = {name: read_scan(name).points for name in SCANS} | {"halos": halos.astype(float)}
    cells: dict[str, list[str]] = {}
    figure, axes = make_figure(1, len(sets), (12, 3.8))
    for (name, points), panel in zip(sets.items(), axes[0], strict=True):
        for method, found in shares_by_method(workspace, points).items():
            worst = np.abs(found - 1).max(axis=1)
            cells.setdefault(method, []).append(" / ".join(f"{off:.0%}" for off in worst))
            panel.plot(found[0], "o-", label=method)
        panel.axhline(1, c="grey", lw=0.7, zorder=0)
        panel.set(title=name, ylim=(0, 5.1))
        panel.set_xticks(range(5), ["densest", "2", "3", "4", "sparsest fifth"])
    axes[0, 0].set(ylabel=f"share of {SHARE_COUNTS[0]} samples, to its due")
    axes[0, 0].legend()
    save_figure(figure, "shares")
    head = f"the worst fifth is off by, at {' / '.join(f'{n:,}' for n in SHARE_COUNTS)}"
    return markdown_table([head, *sets], [[method, *row] for method, row in cells.items()])


def shares_by_method(workspace: Workspace, points: Array) -> dict[str, Array]:
    """A row for each count, with each fifth's share as a ratio to its due."""
    spacing = cKDTree(points, balanced_tree=False).query(points, [16], workers=-1)[0][:, 0]
    fifth = spacing.argsort().argsort() * 5 // len(points)

    def shares_of(rows: Array) -> Array:
        return np.bincount(fifth[rows], minlength=5) * 5 / len(rows)

    source = workspace.write_points(points)
    by_seed = []
    for seed in range(SHARE_SEEDS):
        workspace.rank(source, "--count", SHARE_COUNTS[-1], "--seed", seed)
        order = Sample.stored(workspace).rows
        by_seed.append([shares_of(order[:count]) for count in SHARE_COUNTS])
    return {"default": np.mean(by_seed, axis=0)} | {
        name: np.array([shares_of(thin(points, count)) for count in SHARE_COUNTS])
        for name, thin in PEERS.items()
    }


def balance(workspace: Workspace) -> str:
    """The errors of noisy fields, with and without `--balance`."""
    cells: dict[str, list[str]] = {}
    figure, axes = make_figure(1, len(SCANS), (11, 4))
    for name, panel in zip(SCANS, axes[0], strict=True):
        scan = read_scan(name)
        source = workspace.write_points(scan.points, **scan.fields)
        flags = {
            "default": "--method=progressive",
            "--balance": f"--balance={','.join(scan.fields)}",
        }
        samples = {
            method: ranked_prefixes(workspace, source, flag, BALANCE_COUNTS)
            for method, flag in flags.items()
        }
        of_peers = [peer_samples(scan.points, count) for count in BALANCE_COUNTS]
        samples |= {peer: [each[peer] for each in of_peers] for peer in PEERS}
        meters = [ErrorMeter(scan.points, values) for values in scan.fields.values()]
        for method, prefixes in samples.items():
            ratios = np.mean([[meter.ratios(s) for s in prefixes] for meter in meters], axis=0)
            value, density = ratios.mean(axis=0)
            cells.setdefault(method, []).append(f"{value:.2f} / {density:.2f}")
            panel.semilogx(BALANCE_COUNTS, ratios[:, 0], "o-", label=method)
        panel.axhline(1, c="grey", lw=0.7, zorder=0)
        panel.set(title=f"{name}: {', '.join(scan.fields)}", xlabel="samples", ylim=0)
        panel.set_xticks(BALANCE_COUNTS, [f"{count:,}" for count in BALANCE_COUNTS])
        panel.minorticks_off()
    axes[0, 0].set(ylabel="value error, to random's")
    axes[0, 0].legend()
    save_figure(figure, "balance")
    rows = [[method.replace("--balance", "`--balance`"), *row] for method, row in cells.items()]
    return markdown_table(["value / density error, to random's", *SCANS], rows)


def rare(workspace: Workspace) -> str:
    """How many points of each of a pulse's returns a sample has, and what their weights sum to."""
    scan = read_scan("autzen", "return_number")
    returns = scan.fields["return_number"]
    source = workspace.write_points(scan.points, return_number=returns)
    flags = {"default": "uniform", "`rare:return_number`": "rare:return_number"}
    samples = {
        method: ranked_prefixes(workspace, source, f"--importance={kind}", [RARE_COUNT])[0]
        for method, kind in flags.items()
    } | peer_samples(scan.points, RARE_COUNT)
    classes = np.unique(returns)
    rows = [["all points", *(f"{np.sum(returns == each):,}" for each in classes)]]
    figure, axes = make_figure(2, 2, (12, 6.4))
    for (method, sample), panel in zip(samples.items(), axes.flat, strict=True):
        rows.append([method])
        image_axes(panel, method.strip("`"))
        styles = zip(["silver", "tab:blue", "tab:orange", "red"], [1, 2, 4, 16], strict=True)
        for number, (colour, size) in zip(classes, styles, strict=True):
            is_in = returns[sample.rows] == number
            rows[-1].append(f"{is_in.sum():,} ({sample.weights[is_in].sum():,.0f})")
            dots = scan.points[sample.rows[is_in], :2]
            panel.scatter(*dots.T, s=size, lw=0, c=colour, label=f"return {number}")
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    save_figure(figure, "rare")
    head = ["samples (the sum of their weights)", *(f"return {each}" for each in classes)]
    return markdown_table(head, rows)
