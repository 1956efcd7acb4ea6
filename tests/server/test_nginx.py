"""The server behind a real nginx: with the shipped configuration, and with nginx's defaults."""

import http.client
import socket
from urllib.parse import urljoin

import pytest
from support.binary import Bluerank
from support.datasets import incompressible_field, rank_random_cloud, write_random_points
from support.files import step_file_path
from support.nginx import DEFAULT_CONFIG, SHIPPED_CONFIG, Nginx
from support.server import Server, points_path

COUNT = 20_000
with_each_config = pytest.mark.parametrize(
    "config", [SHIPPED_CONFIG, DEFAULT_CONFIG], ids=["shipped", "default"]
)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A store with a step of 20 MB, which is more than the server checks before it answers."""
    bluerank = Bluerank(tmp_path_factory.mktemp("nginx"))
    rank_random_cloud(bluerank, "set", COUNT, heavy=incompressible_field(COUNT))
    return bluerank


def step_version(server):
    return server.get("/v1/datasets/set/steps/0").json()["version"]


@with_each_config
def test_a_stream_that_breaks_off_is_an_error_and_is_not_cached(large, tmp_path, config):
    path = step_file_path(large)
    intact = path.read_bytes()
    offset = len(intact) * 9 // 10
    path.write_bytes(intact[:offset] + bytes([intact[offset] ^ 1]) + intact[offset + 1 :])
    with Server(large) as server, Nginx(tmp_path, server, config) as nginx:
        version = step_version(nginx)
        try:
            with pytest.raises(http.client.IncompleteRead):
                nginx.points("set", version=version)
        finally:
            path.with_suffix(".restored").write_bytes(intact)
            path.with_suffix(".restored").replace(path)
        assert len(nginx.points("set", version=version).table()) == COUNT


@with_each_config
def test_a_whole_stream_is_cached_only_if_its_end_is_marked(large, tmp_path, config):
    with Server(large) as server, Nginx(tmp_path, server, config) as nginx:
        version = step_version(nginx)
        whole = nginx.points("set", version=version).table()
        assert whole == server.points("set").table()
        assert ("HTTP/1.0" in server.log()) == (config == DEFAULT_CONFIG)
        server.kill()
        again = nginx.points("set", version=version)
        assert again.table() == whole if config == SHIPPED_CONFIG else again.status == 502


@pytest.mark.parametrize("stop", ["kill", "terminate"])
def test_http_1_0_sees_a_reset_if_the_server_ends_during_a_stream(large, stop):
    with (
        Server(large, "--drain-timeout=10ms") as server,
        socket.create_connection(("127.0.0.1", server.port), timeout=30) as client,
    ):
        client.sendall(f"GET {points_path('set')} HTTP/1.0\r\n\r\n".encode())
        assert b" 200 " in client.recv(100)
        getattr(server.process, stop)()
        server.process.wait()
        with pytest.raises(ConnectionResetError):
            while client.recv(1 << 20):
                pass


@with_each_config
def test_a_job_is_found_under_a_path_prefix(bluerank, config):
    with Server(bluerank) as server, Nginx(bluerank.folder, server, config) as nginx:
        response = nginx.submit(nginx.upload(write_random_points(bluerank, 50)), name="set")
        job = response.json(202)
        address = urljoin(f"{nginx.url}/v1/jobs", response.headers["Location"])
        assert address == f"{nginx.url}/v1/jobs/{job['id']}"
        assert nginx.events(job)[-1]["state"] == "succeeded"
        assert len(nginx.points("set").table()) == 50


def test_the_shipped_configuration_passes_on_uploads_conditions_and_the_host(large, tmp_path):
    with Server(large) as server, Nginx(tmp_path, server, SHIPPED_CONFIG) as nginx:
        assert nginx.request("PUT", "/v1/uploads/a", bytes(3 << 20)).status == 201
        etag = nginx.points("set", to=10).headers["ETag"]
        assert nginx.points("set", to=10, headers={"If-None-Match": etag}).status == 304
        assert nginx.points("set", to=10, headers={"If-Match": '"other"'}).status == 412
        assert "--token" in nginx.get("/v1/datasets", {"Host": "points.example"}).problem(403)
