"""What the server's benchmarks share: a store of generated points, and a server on loopback."""

import http.client
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
from workspace import BINARY

ACCEPT_ZSTD = {"Accept": 'application/vnd.apache.arrow.stream; codecs="zstd"'}


@dataclass
class Measurement:
    """A row of a report. One without a target counts as met."""

    case: str
    measured: str
    target: str = ""
    is_met: bool = True


def write_points(path: Path, count: int) -> None:
    """Points in the unit cube with a vector and a scalar: 36 bytes a stored row."""
    position = np.random.default_rng(0).random((count, 3), dtype=np.float32)
    velocity = np.sin(6 * position[:, [1, 2, 0]])
    table = pa.table(
        {
            "position": pa.FixedSizeListArray.from_arrays(position.ravel(), 3),
            "velocity": pa.FixedSizeListArray.from_arrays(velocity.ravel(), 3),
            "pressure": (velocity**2).sum(axis=1),
        }
    )
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write_table(table, 1 << 20)


def rank(source: Path, store: Path, name: str, *flags: str) -> None:
    command = [BINARY, "rank", str(source), "--store", str(store), "--name", name, *flags]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


@dataclass
class Server:
    port: int
    pid: int

    def cpu_seconds(self) -> float:
        # After the command's name, fields 11 and 12 are the user and system time in clock ticks.
        fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def running(command: list[str]) -> Iterator["subprocess.Popen[str]"]:
    """Runs a command until the `with` ends."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def serve(store: Path | str, *flags: str) -> Iterator[Server]:
    command = [BINARY, "serve", "--store", str(store), "--listen", "127.0.0.1:0", *flags]
    with running(command) as process:
        assert process.stdout
        yield Server(int(process.stdout.readline().rsplit(":", 1)[1]), process.pid)


def points_path(name: str, query: str = "") -> str:
    return f"/v1/datasets/{name}/steps/0/points?{query}"


def request(port: int, path: str, headers: dict[str, str], body: str | None = None) -> bytes:
    """The body of the response to a GET, or to a POST if there is a `body` to send."""
    connection = http.client.HTTPConnection("127.0.0.1", port)
    connection.request("GET" if body is None else "POST", path, body, headers)
    return connection.getresponse().read()


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def wait_for_port(port: int) -> None:
    for _ in range(200):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.05)
    raise TimeoutError(f"nothing listens on port {port}")


def report(rows: list[Measurement]) -> int:
    """Prints what was measured beside its target, and returns the exit code."""
    print("| case | measured | target |\n| --- | --- | --- |")
    for row in rows:
        print(f"| {row.case} | {row.measured} | {row.target}{'' if row.is_met else ' (MISSED)'} |")
    return int(not all(row.is_met for row in rows))
