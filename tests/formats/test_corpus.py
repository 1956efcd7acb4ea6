"""Real files that other programs wrote, against the figures of independent readers."""

import json

import numpy as np
import pyarrow as pa
from support.readers import rank_and_export, step_counts


def field_sums(table):
    """Yields (sum, sum of magnitudes) for each numeric field, and for each of its components."""
    for name in set(table.column_names) - {"position"}:
        column = table[name].combine_chunks().drop_null()
        width = column.type.list_size if pa.types.is_fixed_size_list(column.type) else 1
        flat = column.flatten() if width > 1 else column
        if pa.types.is_integer(flat.type) or pa.types.is_floating(flat.type):
            numbers = flat.to_numpy(zero_copy_only=False).astype("f8").reshape(-1, width)
            for part in (numbers, *numbers.T):
                yield np.nansum(part), np.nansum(np.abs(part))


def test_every_set_of_the_corpus(bluerank, corpus):
    entries = json.loads((corpus / "manifest.json").read_text())
    assert entries
    for entry in entries:
        path = entry["path"]
        reference = entry["first_step"]
        description, table = rank_and_export(bluerank, corpus / path, *entry["args"])
        points = step_counts(description)
        assert (len(points), sum(points)) == (entry["steps"], entry["all_points"]), path
        assert table.num_rows == reference["points"], path
        bounds = description["steps"][0]["bounds"]
        expected = [reference["min"], reference["max"]]
        tolerance = 1e-6 * (np.ptp(expected, axis=0).max() or 1)
        np.testing.assert_allclose(
            [bounds["min"], bounds["max"]], expected, 0, tolerance, err_msg=path
        )
        found = list(field_sums(table))
        for name, total in reference["sums"].items():
            if total is not None:
                matches = (abs(sum_ - total) <= 1e-6 * magnitude for sum_, magnitude in found)
                assert any(matches), (path, name)
