"""What the tests of the readers share: a small cloud, and the way back from the store."""

import numpy as np
import pyarrow as pa

from support.arrow import matrix

RNG = np.random.default_rng(7)
POINTS = RNG.uniform(-5, 5, (12, 3))
VELOCITY = RNG.normal(size=(12, 3)).astype("f4")
IDS = np.arange(12, dtype="i8") + 2**53 + 1


def read(bluerank, *words):
    """Ranks the inputs, and gives the description and the first step in the source's order."""
    described = bluerank.rank("set", *words, "--replace", "--backend", "cpu")
    return described, step(bluerank, 0)


def step(bluerank, index):
    return bluerank.export("set", "--step", index).sort_by("_index").drop_columns("_index")


def times(described):
    return [step["time"] for step in described["steps"]]


def counts(described):
    return [step["points"] for step in described["steps"]]


def values(table, name):
    column = table[name]
    return matrix(column) if pa.types.is_fixed_size_list(column.type) else column.to_numpy()


def check(table, **columns):
    """The table has these columns, with the same types and values."""
    for name, expected in columns.items():
        if isinstance(expected, list):
            assert table[name].to_pylist() == expected, name
        else:
            native = expected.astype(expected.dtype.newbyteorder("="))
            np.testing.assert_array_equal(values(table, name), native, name, strict=True)


def save(bluerank, name, content):
    path = bluerank.folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def rows(array, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in np.asarray(array).tolist())
