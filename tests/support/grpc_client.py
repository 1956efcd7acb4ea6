"""The gRPC client that protoc generates, and the decoding of its messages."""

import functools
import importlib
import json
import sys
import tempfile

import grpc
import numpy as np
from grpc_tools import protoc

from support.paths import ROOT


@functools.cache
def stubs():
    """The messages and the client that protoc makes from proto/, as it would for a user."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        assert protoc.main(["", f"-I{ROOT}/proto/bluerank/v1", *outputs, "bluerank.proto"]) == 0
        sys.path.insert(0, folder)
        modules = [importlib.import_module(f"bluerank_pb2{end}") for end in ("", "_grpc")]
        sys.path.remove(folder)
    return modules


def pb():
    return stubs()[0]


def decode_column(column, rows):
    """The values of a gRPC column, by what proto/ says of it and nothing else."""
    count = rows * column.components
    if column.offsets:
        ends = np.frombuffer(column.offsets, "<u4")
        read = {"text": bytes.decode, "binary": bytes, "json": lambda b: json.loads(b or b"0")}
        flat = [read[column.type](column.data[ends[i] : ends[i + 1]]) for i in range(count)]
    else:
        kind = column.type.replace("timestamp", "datetime64")
        flat = np.frombuffer(column.data, kind).tolist()
    assert len(flat) == count
    if column.validity:
        present = np.unpackbits(np.frombuffer(column.validity, "u1"), bitorder="little")
        flat = [value if there else None for value, there in zip(flat, present, strict=False)]
    width = column.components
    return flat if width == 1 else [flat[i : i + width] for i in range(0, count, width)]


def columns(messages):
    """A stream of gRPC messages as lists of values, by column."""
    found = {}
    for message in messages:
        for column in message.columns:
            found.setdefault(column.name, []).extend(decode_column(column, message.rows))
    return found


def refusal(call):
    """The code and the text with which a gRPC call fails."""
    try:
        result = call()
        list(result) if hasattr(result, "__iter__") else None
    except grpc.RpcError as error:
        return error.code().name, error.details()
    raise AssertionError("the call succeeded")
