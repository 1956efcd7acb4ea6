"""The datasets of the `example_server` fixture: one of each kind that a client must handle."""

import numpy as np
import pyarrow as pa

# The name of a field and one of its values, which must stay text in a page and in a query.
MARKUP = '<img src=x onerror="window.ran=1">, \\ $a$'
# Neither int64 nor float64 holds the ids that start here.
FIRST_ID = 2**63 + 1
SURVEY_ORIGIN = np.array([636_000.0, 4_918_000.0])


def make_example_datasets(bluerank):
    rng = np.random.default_rng(0)
    _make_ball(bluerank, rng)
    _make_plain(bluerank, rng)
    _make_quirks(bluerank, rng)
    _make_street(bluerank)


def _make_ball(bluerank, rng):
    """Points in a ball, whose fields are functions of the position."""
    points = rng.normal(size=(60_000, 3)).astype(np.float32)
    points *= (rng.random(60_000) ** (1 / 3) / np.linalg.norm(points, axis=1))[:, None]
    fields = {
        "heat": 10 ** (2 * points[:, 2]),
        "flow": pa.FixedSizeListArray.from_arrays(points[:, [1, 0, 2]].ravel(), 3),
        "id": FIRST_ID + np.arange(60_000, dtype=np.uint64),
    }
    bluerank.rank("ball", bluerank.write_points("ball", points, **fields))


def _make_plain(bluerank, rng):
    """A sample of a lattice at survey coordinates, with points on the faces of any box."""
    cells = np.append(rng.choice(513 * 513, 100_000, replace=False), [0, 513 * 513 - 1])
    points = np.column_stack(np.divmod(cells, 513)) / 512 * [4, 3]
    east = (points[:, 0] > 2).astype(np.uint8) * 255
    colours = {"red": east, "green": 0 * east, "blue": 255 - east}
    bluerank.rank("plain", bluerank.write_points("plain", points + SURVEY_ORIGIN, **colours))


def _make_quirks(bluerank, rng):
    """Values that are easily lost, and an importance that is 0 for a tenth of the points."""
    points = rng.random((3000, 2))
    missing = np.arange(3000) % 3 == 0
    pairs = pa.array(rng.random(6000))
    fields = {
        MARKUP: pa.array(np.where(points[:, 0] < 0.5, MARKUP, "östlich")),
        "__proto__": pa.array(FIRST_ID + np.arange(3000, dtype=np.uint64), mask=missing),
        "pair": pa.FixedSizeListArray.from_arrays(pairs, 2, mask=pa.array(missing)),
        "flag": pa.array(points[:, 1] < 0.5, mask=missing),
        "when": pa.array(np.arange(3000) + 1_700_000_000_000_000_001, pa.timestamp("ns")),
        "stress": np.where(points[:, 0] < 0.1, 0, points[:, 0] ** 2),
    }
    bluerank.rank(
        "quirks", bluerank.write_points("quirks", points, **fields), "--importance=field:stress"
    )


def _make_street(bluerank):
    """Twelve steps with trajectories."""
    bluerank.run("generate", "vortex-street", "--points=4000", "--steps=12", "-o", "street.parquet")
    bluerank.rank("street", *sorted(bluerank.folder.glob("street*")), "--trajectories")
