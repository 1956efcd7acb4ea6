"""Streams whose clients are slow, stall or leave, or whose dataset or server goes away."""

import contextlib
import http.client
import signal
import socket

import pyarrow as pa
import pyarrow.csv
import pytest
from support.datasets import cloud, heavy
from support.files import files_under, read_step_file
from support.server import Server, points_path
from support.waiting import eventually


def test_a_kept_answer_reaches_a_slow_client_whole(stored, server):
    """Requests that are sent at once fill the socket, so that bodies go out in parts."""
    counts = [6000, 6000, 900, 6000, 10, 5000] * 8
    with socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        slow.connect(("127.0.0.1", server.port))
        path, answers = points_path("none"), slow.makefile("rb")
        slow.sendall("".join(f"GET {path}?to={n} HTTP/1.1\r\n\r\n" for n in counts).encode())
        for count in counts:
            assert b"200" in answers.readline()
            body = answers.read(int(http.client.parse_headers(answers)["Content-Length"]))
            assert pa.ipc.open_stream(body).read_all() == read_step_file(stored, "none")[:count]


def test_another_process_appends_and_replaces_under_a_stream(bluerank):
    source = cloud(bluerank, "set", 30_000, heavy=heavy(30_000))
    old = read_step_file(bluerank, "set")
    with Server(bluerank) as server, server.open(points_path("set")) as stream:
        start = stream.read(1000)
        cloud(bluerank, "set", 10, "--append")
        assert len(server.points("set", 1).table()) == 10
        assert server.points("set", to=5).table() == server.points("set", to=5).table() == old[:5]
        cloud(bluerank, "set", 20, "--replace")
        assert server.points("set", to=5).table() == read_step_file(bluerank, "set")[:5]
        assert len(server.points("set").table()) == 20
        assert server.request("DELETE", "/v1/datasets/set").status == 204
        server.points("set").problem(404)
        assert server.metric("bluerank_streams") == 1
        assert pa.ipc.open_stream(start + stream.read()).read_all() == old
    assert files_under(bluerank.store) == [] and source.exists()


@pytest.mark.parametrize("form", ["arrow", "json", "csv"])
def test_a_stalled_client_holds_up_nobody_and_one_that_leaves_is_forgotten(server, form):
    with server.open(f"{points_path('large')}?format={form}") as stalled:
        stalled.read(100)
        assert len(server.points("large").table()) == 30_000
        assert server.metric("bluerank_streams") == 1
    eventually(lambda: server.metric("bluerank_streams") == 0)


def test_an_answer_has_the_same_bytes_when_stalled_clients_hold_all_read_ahead(stored, server):
    alone = {name: server.points(name).body for name in ("zstd", "large")}
    with contextlib.ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(server.open(points_path("large"))).read(2 << 20)
        assert all(server.points(name).body == body for name, body in alone.items())
    assert pa.ipc.open_stream(alone["large"]).read_all() == read_step_file(stored, "large")
    eventually(lambda: server.metric("bluerank_streams") == 0)


def test_idle_slow_and_stalled_connections_time_out(stored):
    request = f"GET {points_path('large')} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
    half_upload = b"PUT /v1/uploads/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\na"
    http2 = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
    with Server(stored, "--idle-timeout", "400ms") as server:
        sockets = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(5)]
        for opened, sent in zip(
            sockets, [b"", request[:20], request, half_upload, http2], strict=True
        ):
            opened.sendall(sent)
        eventually(lambda: server.metric("bluerank_connections") == 1)
        assert files_under(stored.store / ".bluerank-jobs") == ["lock"]
        for opened in sockets:
            opened.close()


def test_sigterm_lets_streams_end(stored):
    def refuses():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", server.port)) != 0

    with Server(stored) as server, server.open(points_path("large")) as stream:
        idle = server.connect()
        idle.connect()
        start = stream.read(1000)
        server.process.send_signal(signal.SIGTERM)
        eventually(refuses)
        assert len(pa.ipc.open_stream(start + stream.read()).read_all()) == 30_000
        assert server.process.wait(20) == 0
