"""A whole step over Arrow Flight, beside pyarrow's own server sending it from a memory map of the
same file. It needs Linux, and uses loopback only.

python benches/flight.py [--points 5000000] [--rounds 15]
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
from pyarrow import flight

from server import Measurement, Server, rank, report, running, serve, write_points


def serve_with_pyarrow(path: str) -> None:
    """Serves a step file with pyarrow.

    An uncompressed file is opened once, as a table on the memory map. A compressed one is decoded
    for each request, as bluerank does.
    """
    file = pa.ipc.open_file(pa.memory_map(path))
    table = file.read_all()
    # Only a compressed file needs memory beside the map.
    if pa.total_allocated_bytes() > table.nbytes / 2:
        table = None

    class PeerServer(flight.FlightServerBase):  # type: ignore[misc]
        def do_get(self, *_: object) -> flight.RecordBatchStream:
            batches = map(file.get_batch, range(file.num_record_batches))
            return flight.RecordBatchStream(
                table or pa.RecordBatchReader.from_batches(file.schema, batches)
            )

    server = PeerServer("grpc://127.0.0.1:0")
    print(server.port, flush=True)
    server.serve()


def compare(compression: str, servers: list[Server], rounds: int) -> Measurement:
    """The median ratio of rounds in which the two take turns, for a client that keeps no batch."""
    ticket = flight.Ticket(json.dumps({"dataset": compression}))
    options = [("grpc.enable_http_proxy", 0)]
    clients = [
        flight.connect(f"grpc://127.0.0.1:{server.port}", generic_options=options)
        for server in servers
    ]
    ours, theirs = (client.do_get(ticket).read_all() for client in clients)
    if ours != theirs:
        sys.exit("the two servers send different rows")

    def seconds(client: flight.FlightClient) -> float:
        start = time.perf_counter()
        assert sum(len(chunk.data) for chunk in client.do_get(ticket)) == len(ours)
        return time.perf_counter() - start

    before = [server.cpu_seconds() for server in servers]
    times = [[seconds(client) for client in clients] for _ in range(rounds)]
    gigabytes = ours.nbytes / 1e9
    our_cpu, peer_cpu = [
        (server.cpu_seconds() - start) / rounds / gigabytes
        for server, start in zip(servers, before, strict=True)
    ]
    ratio = statistics.median(peer / own for own, peer in times)
    rate = gigabytes / statistics.median(own for own, _ in times)
    measured = (
        f"{ratio:.2f} of pyarrow, {rate:.2f} GB/s; {our_cpu:.2f} against {peer_cpu:.2f} CPU s a GB"
    )
    return Measurement(f"{compression}: a whole step", measured, "1", ratio >= 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--peer", help=argparse.SUPPRESS)
    args = parser.parse_args()
    rows = []
    if args.peer:
        serve_with_pyarrow(args.peer)
        return 0
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "points.arrow"
        store = Path(scratch) / "store"
        write_points(source, args.points)
        for compression in ("none", "zstd"):
            rank(source, store, compression, "--compression", compression, "--method=random")
            (file,) = store.glob(f"{compression}/steps/*.arrow")
            peer_command = [sys.executable, __file__, f"--peer={file}"]
            with serve(store) as server, running(peer_command) as process:
                assert process.stdout
                peer = Server(int(process.stdout.readline()), process.pid)
                rows.append(compare(compression, [server, peer], args.rounds))
    return report(rows)


if __name__ == "__main__":
    sys.exit(main())
