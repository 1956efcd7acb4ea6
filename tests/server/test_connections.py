"""Streams whose clients are slow, stall or leave, or whose dataset or server goes away."""

import contextlib
import http.client
import signal
import socket

import pyarrow as pa
import pytest
from support.datasets import incompressible_field, rank_random_cloud
from support.files import files_under, read_step_file
from support.server import Server, points_path
from support.waiting import eventually


def test_a_cached_response_reaches_a_slow_client_whole(bluerank_with_data, server):
    """Pipelined requests fill the socket's buffer, so that cached bodies go out in parts."""
    counts = [6000, 6000, 900, 6000, 10, 5000] * 8
    with socket.socket() as slow:
        slow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        slow.connect(("127.0.0.1", server.port))
        path = points_path("none")
        responses = slow.makefile("rb")
        slow.sendall("".join(f"GET {path}?to={n} HTTP/1.1\r\n\r\n" for n in counts).encode())
        for count in counts:
            assert b"200" in responses.readline()
            body = responses.read(int(http.client.parse_headers(responses)["Content-Length"]))
            expected = read_step_file(bluerank_with_data, "none")[:count]
            assert pa.ipc.open_stream(body).read_all() == expected


def test_another_process_appends_and_replaces_under_a_stream(bluerank):
    source = rank_random_cloud(bluerank, "set", 30_000, heavy=incompressible_field(30_000))
    old = read_step_file(bluerank, "set")
    with Server(bluerank) as server, server.open(points_path("set")) as stream:
        start = stream.read(1000)
        rank_random_cloud(bluerank, "set", 10, "--append")
        assert len(server.points("set", 1).table()) == 10
        assert server.points("set", to=5).table() == server.points("set", to=5).table() == old[:5]
        rank_random_cloud(bluerank, "set", 20, "--replace")
        assert server.points("set", to=5).table() == read_step_file(bluerank, "set")[:5]
        assert len(server.points("set").table()) == 20
        assert server.request("DELETE", "/v1/datasets/set").status == 204
        server.points("set").problem(404)
        assert server.metric("bluerank_streams") == 1
        assert pa.ipc.open_stream(start + stream.read()).read_all() == old
    assert files_under(bluerank.store) == [] and source.exists()


@pytest.mark.parametrize("format_name", ["arrow", "json", "csv"])
def test_a_stalled_client_holds_up_nobody_and_one_that_leaves_is_forgotten(server, format_name):
    with server.open(f"{points_path('large')}?format={format_name}") as stalled:
        stalled.read(100)
        assert len(server.points("large").table()) == 30_000
        assert server.metric("bluerank_streams") == 1
    eventually(lambda: server.metric("bluerank_streams") == 0)


def test_an_answer_has_the_same_bytes_when_stalled_clients_hold_all_read_ahead(
    bluerank_with_data, server
):
    unloaded = {name: server.points(name).body for name in ("zstd", "large")}
    with contextlib.ExitStack() as stack:
        for _ in range(8):
            stack.enter_context(server.open(points_path("large"))).read(2 << 20)
        assert all(server.points(name).body == body for name, body in unloaded.items())
    expected = read_step_file(bluerank_with_data, "large")
    assert pa.ipc.open_stream(unloaded["large"]).read_all() == expected
    eventually(lambda: server.metric("bluerank_streams") == 0)


def test_idle_slow_and_stalled_connections_time_out(bluerank_with_data):
    request = f"GET {points_path('large')} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
    half_upload = b"PUT /v1/uploads/a HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\na"
    http2_preface = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\4\0\0\0\0\0"
    with Server(bluerank_with_data, "--idle-timeout", "400ms") as server:
        sockets = [socket.create_connection(("127.0.0.1", server.port)) for _ in range(5)]
        for connection, sent in zip(
            sockets, [b"", request[:20], request, half_upload, http2_preface], strict=True
        ):
            connection.sendall(sent)
        eventually(lambda: server.metric("bluerank_connections") == 1)
        assert files_under(bluerank_with_data.store / ".bluerank-jobs") == ["lock"]
        for connection in sockets:
            connection.close()


def test_sigterm_lets_streams_end(bluerank_with_data):
    def refuses_connections():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", server.port)) != 0

    with Server(bluerank_with_data) as server, server.open(points_path("large")) as stream:
        idle = server.connect()
        idle.connect()
        start = stream.read(1000)
        server.process.send_signal(signal.SIGTERM)
        eventually(refuses_connections)
        assert len(pa.ipc.open_stream(start + stream.read()).read_all()) == 30_000
        assert server.process.wait(20) == 0
