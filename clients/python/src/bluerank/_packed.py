"""Undoes `pack`, as docs/reference/api.md specifies it."""

import numpy as np
import pyarrow as pa


def schema(packed: pa.Schema) -> pa.Schema:
    return pa.schema(map(_field, packed))


def _field(packed: pa.Field) -> pa.Field:
    if pa.types.is_list(packed.type):
        return packed.type.value_field
    metadata = dict(packed.metadata)
    kind = pa.type_for_alias(metadata.pop(b"type").decode())
    if components := metadata.pop(b"components", None):
        kind = pa.list_(kind, int(components))
    return pa.field(packed.name, kind, metadata=metadata or None)


def batch(packed: pa.RecordBatch) -> pa.RecordBatch:
    fields = schema(packed.schema)
    columns = [
        cell.values if isinstance(cell, pa.ListScalar) else _column(cell.as_buffer(), field.type)
        for (cell,), field in zip(packed.columns, fields, strict=True)
    ]
    return pa.RecordBatch.from_arrays(columns, schema=fields)


def _column(frame: pa.Buffer, kind: pa.DataType) -> pa.Array:
    is_vector = pa.types.is_fixed_size_list(kind)
    leaf, components = (kind.value_type, kind.list_size) if is_vector else (kind, 1)
    data, width = pa.input_stream(frame, compression="zstd").read(), leaf.byte_width
    spacings = np.frombuffer(data, "<f8", components)
    planes = np.frombuffer(data, np.int8, offset=8 * components).reshape(components, 1 + width, -1)
    whole = np.zeros((planes.shape[2], components), f"i{width}")
    for byte in range(width):
        whole += planes[:, 1 + byte].T.astype(whole.dtype) << 8 * byte
    whole = whole.cumsum(axis=0, dtype=whole.dtype)
    values = whole.view(leaf.to_pandas_dtype())
    for component in np.flatnonzero(spacings):
        values[:, component] = whole[:, component] * spacings[component]
    column = pa.array(values.ravel(), mask=planes[:, 0].T.ravel() == 0)
    return pa.FixedSizeListArray.from_arrays(column, components) if is_vector else column
