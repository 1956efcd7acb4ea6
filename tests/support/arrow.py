"""Arrow columns and streams, taken apart."""

import pyarrow as pa


def matrix(column):
    """A column of fixed-size lists as a NumPy array, a row per point."""
    values = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    return values.flatten().to_numpy(zero_copy_only=False).reshape(-1, values.type.list_size)


def batch_ends(body):
    """Where each batch of an Arrow stream ends."""
    source = pa.BufferReader(body)
    return [source.tell() for _ in pa.ipc.open_stream(source)]
