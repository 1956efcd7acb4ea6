"""Real files that other programs wrote, against the figures of independent readers."""

import json

import numpy as np
import pyarrow as pa
from support.readers import counts, read


def sums(table):
    """The sum, and that of the magnitudes, of each numeric field and each of its components."""
    for name in set(table.column_names) - {"position"}:
        column = table[name].combine_chunks().drop_null()
        width = column.type.list_size if pa.types.is_fixed_size_list(column.type) else 1
        flat = column.flatten() if width > 1 else column
        if pa.types.is_integer(flat.type) or pa.types.is_floating(flat.type):
            numbers = flat.to_numpy(zero_copy_only=False).astype("f8").reshape(-1, width)
            yield from ((np.nansum(v), np.nansum(np.abs(v))) for v in (numbers, *numbers.T))


def test_every_set_of_the_corpus(bluerank, corpus):
    entries = json.loads((corpus / "manifest.json").read_text())
    assert entries
    for entry in entries:
        path, truth = entry["path"], entry["first_step"]
        described, table = read(bluerank, corpus / path, *entry["args"])
        points = counts(described)
        assert (len(points), sum(points)) == (entry["steps"], entry["all_points"]), path
        assert table.num_rows == truth["points"], path
        bounds, expected = described["steps"][0]["bounds"], [truth["min"], truth["max"]]
        slack = 1e-6 * (np.ptp(expected, axis=0).max() or 1)
        np.testing.assert_allclose([bounds["min"], bounds["max"]], expected, 0, slack, err_msg=path)
        found = list(sums(table))
        for name, total in truth["sums"].items():
            assert total is None or any(abs(s - total) <= 1e-6 * n for s, n in found), (path, name)
