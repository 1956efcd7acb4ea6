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
def _generated_modules():
    """The modules of messages and of the service that protoc makes from proto/, as for a user."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = [f"--python_out={folder}", f"--grpc_python_out={folder}"]
        assert protoc.main(["", f"-I{ROOT}/proto/bluerank/v1", *outputs, "bluerank.proto"]) == 0
        sys.path.insert(0, folder)
        modules = [importlib.import_module(f"bluerank_pb2{suffix}") for suffix in ("", "_grpc")]
        sys.path.remove(folder)
    return modules


def proto():
    """The module of the protobuf messages."""
    return _generated_modules()[0]


def grpc_stub(channel):
    return _generated_modules()[1].BluerankStub(channel)


def decode_column(column, rows):
    """The values of a gRPC column, decoded only by what the comments in proto/ say."""
    count = rows * column.components
    if column.offsets:
        offsets = np.frombuffer(column.offsets, "<u4")
        decoders = {"text": bytes.decode, "binary": bytes, "json": lambda b: json.loads(b or b"0")}
        flat = [
            decoders[column.type](column.data[offsets[i] : offsets[i + 1]]) for i in range(count)
        ]
    else:
        dtype = column.type.replace("timestamp", "datetime64")
        flat = np.frombuffer(column.data, dtype).tolist()
    assert len(flat) == count
    if column.validity:
        present = np.unpackbits(np.frombuffer(column.validity, "u1"), bitorder="little")
        flat = [
            value if is_present else None for value, is_present in zip(flat, present, strict=False)
        ]
    width = column.components
    return flat if width == 1 else [flat[i : i + width] for i in range(0, count, width)]


def decode_columns(messages):
    """A stream of gRPC messages as lists of values, by column."""
    found = {}
    for message in messages:
        for column in message.columns:
            found.setdefault(column.name, []).extend(decode_column(column, message.rows))
    return found


def grpc_error(call):
    """The status code's name and the message with which a gRPC call must fail."""
    try:
        result = call()
        # A streaming call fails only when it is read.
        if hasattr(result, "__iter__"):
            list(result)
    except grpc.RpcError as error:
        return error.code().name, error.details()
    raise AssertionError("the call succeeded")
