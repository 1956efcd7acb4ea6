"""Helpers for Arrow columns and streams."""

import pyarrow as pa


def to_matrix(column):
    """A column of fixed-size lists as a NumPy array, a row per point."""
    values = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return values.flatten().to_numpy(zero_copy_only=False).reshape(-1, values.type.list_size)


def batch_ends(body):
    """The byte offset at which each batch of an Arrow IPC stream ends."""
    source = pa.BufferReader(body)
    return [source.tell() for _ in pa.ipc.open_stream(source)]
