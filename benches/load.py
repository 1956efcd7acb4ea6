"""The server under load, beside nginx sending the same bytes from a file. It needs Linux, nginx
and wrk, and uses loopback only.

python benches/load.py [--points 2000000] [--seconds 2] [--rounds 3]
"""

import argparse
import asyncio
import http.client
import json
import os
import re
import resource
import socket
import statistics
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa

from server import (
    ACCEPT_ZSTD,
    Measurement,
    Server,
    free_port,
    points_path,
    rank,
    report,
    request,
    running,
    serve,
    wait_for_port,
    write_points,
)

# About 64 KiB of rows. It ends inside a chunk, which is the harder case.
PREFIX_QUERY = "to=1800"
STREAMS = 1000
# The dataset, the client's headers, and whether the targets apply.
CASES = {
    "none": ("none", {}, True),
    "zstd, accepted": ("zstd", ACCEPT_ZSTD, True),
    "zstd, decoded": ("zstd", {}, False),
}
NGINX_CONFIG = """
daemon off; worker_processes auto; pid nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{
    access_log off; keepalive_requests 1000000; open_file_cache max=16;
    client_body_temp_path t; proxy_temp_path t; fastcgi_temp_path t; uwsgi_temp_path t;
    scgi_temp_path t;
    server {{
        listen 127.0.0.1:{port};
        location /sendfile/ {{ alias {files}/; sendfile on; tcp_nopush on; }}
        location /copy/ {{ alias {files}/; output_buffers 2 256k; }}
    }}
}}
"""


@contextmanager
def nginx(files: Path) -> Iterator[int]:
    port = free_port()
    (files / "nginx.conf").write_text(NGINX_CONFIG.format(port=port, files=files))
    with running(["nginx", "-p", str(files), "-c", "nginx.conf", "-e", "stderr"]):
        wait_for_port(port)
        yield port


def wrk(port: int, path: str, headers: dict[str, str], clients: int, seconds: int) -> float:
    """Throughput in bytes a second, which includes responses that are unfinished at the end."""
    command = ["wrk", "-t1", f"-c{clients}", f"-d{seconds}s", "--timeout=30s"]
    command += [f"-H{name}: {value}" for name, value in headers.items()]
    text = subprocess.check_output([*command, f"http://127.0.0.1:{port}{path}"], text=True)
    found = re.search(r"Transfer/sec: +([\d.]+)(.)B", text)
    if not found or "Non-2xx" in text or "Socket errors" in text:
        sys.exit(text)
    return float(found[1]) * 1024.0 ** " KMG".index(found[2])


def against_nginx(server: Server, files: Path, seconds: int, rounds: int) -> Iterator[Measurement]:
    """For each case, the median ratio of throughput to the faster of two setups of nginx."""
    with nginx(files) as nginx_port:
        for case, (name, headers, has_target) in CASES.items():
            for query, clients in (("", 4), (PREFIX_QUERY, 32)):
                path = points_path(name, query)
                size = (files / "body").write_bytes(request(server.port, path, headers))
                file = (files / "body").rename(files / f"{name}-{clients}-{size}").name
                runs = [
                    (server.port, path),
                    (nginx_port, f"/sendfile/{file}"),
                    (nginx_port, f"/copy/{file}"),
                ]
                rates = [
                    [wrk(*run, headers, clients, seconds) for run in runs] for _ in range(rounds)
                ]
                ratio = statistics.median(ours / max(theirs) for ours, *theirs in rates)
                rate = statistics.median(ours for ours, *_ in rates)
                what = f"a prefix of {size >> 10} KiB" if query else "a whole step"
                speed = f"{rate / size:,.0f} requests/s" if query else f"{rate / 1e9:.2f} GB/s"
                is_met = ratio >= 1 or not has_target
                measured = f"{ratio:.2f} of nginx, {speed}"
                yield Measurement(f"{case}: {what}", measured, "1" if has_target else "", is_met)


async def read_stream(port: int, path: str, is_slow: bool, fast_done: asyncio.Event) -> int:
    """The checksum of a response's body. A slow reader is throttled until `fast_done` is set."""
    raw = socket.socket()
    raw.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 10)
    raw.setblocking(False)
    await asyncio.get_running_loop().sock_connect(raw, ("127.0.0.1", port))
    reader, writer = await asyncio.open_connection(sock=raw)
    writer.write(f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
    await reader.readuntil(b"\r\n\r\n")
    checksum = 0
    # The body is in HTTP's chunked encoding.
    while remaining := int(await reader.readline(), 16):
        while remaining:
            is_throttled = is_slow and not fast_done.is_set()
            piece = await reader.readexactly(min(remaining, 8192 if is_throttled else 1 << 16))
            checksum = zlib.crc32(piece, checksum)
            remaining = remaining - len(piece)
            if is_throttled:
                await asyncio.sleep(0.25)
        await reader.readline()
    writer.close()
    return checksum


async def read_concurrent_streams(server: Server, path: str) -> tuple[list[int], float]:
    """Every stream's checksum, and the server's peak anonymous memory in MiB."""
    fast_done = asyncio.Event()
    peak = 0.0
    tasks = [
        asyncio.create_task(read_stream(server.port, path, n % 2 == 1, fast_done))
        for n in range(STREAMS)
    ]
    while not all(task.done() for task in tasks):
        status = Path(f"/proc/{server.pid}/status").read_text()
        peak = max(peak, int(status.split("RssAnon:")[1].split()[0]) / 1024)
        if all(task.done() for task in tasks[::2]):
            fast_done.set()
        await asyncio.sleep(0.02)
    return [task.result() for task in tasks], peak


def many_streams(store: Path) -> Iterator[Measurement]:
    for case, path in {
        "as stored": points_path("none", "to=131072"),
        "decoded": points_path("zstd", "to=131072"),
        "decoded, with _rank": points_path(
            "zstd", "to=131072&fields=velocity,pressure,_index,_rank"
        ),
    }.items():
        with serve(store) as server:
            expected = zlib.crc32(request(server.port, path, {}))
            checksums, peak = asyncio.run(read_concurrent_streams(server, path))
        intact = checksums.count(expected)
        measured = f"{intact} whole, {peak:.0f} MiB"
        is_met = intact == STREAMS and peak < 512
        yield Measurement(
            f"{STREAMS} streams, half of them slow: {case}", measured, "all, 512 MiB", is_met
        )


def latency_during_a_job(server: Server) -> Iterator[Measurement]:
    def call(path: str, body: str | None = None) -> Any:
        return json.loads(request(server.port, path, {}, body))

    job = call("/v1/jobs", '{"inputs": ["dataset:zstd"], "name": "again", "importance": "entropy"}')
    latencies_ms: list[float] = []
    while (progress := call(f"/v1/jobs/{job['id']}"))["progress"] < 0.6 and not progress["ended"]:
        start = time.perf_counter()
        connection = http.client.HTTPConnection("127.0.0.1", server.port)
        connection.request("GET", points_path("zstd", f"from={len(latencies_ms)}"))
        pa.ipc.open_stream(connection.getresponse()).read_next_batch()
        latencies_ms.append((time.perf_counter() - start) * 1000)
        connection.close()
        time.sleep(0.02)
    median_ms = statistics.median(latencies_ms)
    measured = f"{median_ms:.1f} ms, {max(latencies_ms):.1f} ms at worst of {len(latencies_ms)}"
    yield Measurement("first rows while a job runs", measured, "100 ms", max(latencies_ms) <= 100)
    start = time.perf_counter()
    state = call(f"/v1/jobs/{job['id']}/cancel", "")["state"]
    cancel_ms = (time.perf_counter() - start) * 1000
    is_met = state == "cancelled" and cancel_ms <= 1000
    yield Measurement("cancelling that job", f"{cancel_ms:.0f} ms", "1000 ms", is_met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=2_000_000)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_NOFILE, (4 * STREAMS, 4 * STREAMS))
    with tempfile.TemporaryDirectory() as scratch:
        # nginx may read as another user.
        os.chmod(scratch, 0o755)
        folder = Path(scratch)
        store = Path(scratch) / "store"
        write_points(folder / "points.arrow", args.points)
        for compression in ("none", "zstd"):
            rank(folder / "points.arrow", store, compression, "--compression", compression)
        with serve(store) as server:
            rows = [*against_nginx(server, folder, args.seconds, args.rounds)]
            rows += latency_during_a_job(server)
        return report([*rows, *many_streams(store)])


if __name__ == "__main__":
    sys.exit(main())
