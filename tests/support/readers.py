"""Twelve points for the readers' tests, and helpers that compare what was read with them."""

import numpy as np
import pyarrow as pa

from support.arrow import to_matrix

RNG = np.random.default_rng(7)
POINTS = RNG.uniform(-5, 5, (12, 3))
VELOCITY = RNG.normal(size=(12, 3)).astype("f4")
# Above 2^53, so that a reader that passes them through float64 changes them.
IDS = np.arange(12, dtype="i8") + 2**53 + 1


def rank_and_export(bluerank, *args):
    """Ranks the inputs as `set`. Returns its description and its first step in source order."""
    description = bluerank.rank("set", *args, "--replace", "--backend", "cpu")
    return description, export_step(bluerank, 0)


def export_step(bluerank, index):
    """A step of the dataset `set`, in source order."""
    return bluerank.export("set", "--step", index).sort_by("_index").drop_columns("_index")


def step_times(description):
    return [step["time"] for step in description["steps"]]


def step_counts(description):
    return [step["points"] for step in description["steps"]]


def to_numpy(table, name):
    """A column as a NumPy array, with a second axis for a vector's components."""
    column = table[name]
    return to_matrix(column) if pa.types.is_fixed_size_list(column.type) else column.to_numpy()


def assert_columns(table, **columns):
    """Asserts that the table has these columns. An array's type must match too; a list's not."""
    for name, expected in columns.items():
        if isinstance(expected, list):
            assert table[name].to_pylist() == expected, name
        else:
            native = expected.astype(expected.dtype.newbyteorder("="))
            np.testing.assert_array_equal(to_numpy(table, name), native, name, strict=True)


def save_file(bluerank, name, content):
    """Writes text or bytes to a file in the scratch folder."""
    path = bluerank.folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def text_rows(array, separator=" "):
    """The rows of an array as lines of text."""
    return "".join(separator.join(map(str, row)) + "\n" for row in np.asarray(array).tolist())
