"""A running `bluerank serve`, with HTTP, gRPC and Flight clients for it."""

import functools
import http.client
import json
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from urllib.parse import quote, urlencode

import grpc
import pyarrow as pa
import pyarrow.flight as flight

from support.grpc_client import grpc_stub

ACCEPT_ZSTD = {"Accept": 'application/vnd.apache.arrow.stream; codecs="zstd"'}


@dataclass
class Response:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def json(self, status=200):
        assert self.status == status, self.body
        return json.loads(self.body)

    def table(self):
        assert self.status == 200, self.body
        return pa.ipc.open_stream(self.body).read_all()

    def problem(self, status):
        """Asserts that this is a problem document with that status, and returns its detail."""
        assert self.headers["Content-Type"] == "application/problem+json", self.status
        document = self.json(status)
        assert document["status"] == status
        return document["detail"]


class Server:
    """Serves the store of `bluerank` on a free port of loopback, until the `with` ends."""

    def __init__(self, bluerank, *args, env=None, tls=None, stderr=None):
        self.log_path = bluerank.folder / f"server-{time.monotonic_ns()}.log"
        env = {"BLUERANK_LISTEN": "127.0.0.1:0", "BLUERANK_BACKEND": "cpu", **(env or {})}
        with self.log_path.open("w") as log:
            self.process = bluerank.start(
                "serve", *args, env=env, stdout=subprocess.PIPE, stderr=stderr or log, text=True
            )
        line = self.process.stdout.readline()
        assert line.startswith("listening on http"), self.log()
        self.url = line.split()[-1]
        self.address = self.url.split("//")[1]
        self.port = int(self.address.split(":")[1])
        self.tls = tls

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        assert "panicked" not in self.log(), self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def log(self):
        return self.log_path.read_text()

    def connect(self):
        if self.tls:
            return http.client.HTTPSConnection(self.address, timeout=60, context=self.tls)
        return http.client.HTTPConnection(self.address, timeout=60)

    @contextmanager
    def open(self, path, method="GET", body=None, headers=None):
        """Sends a request, and gives the response before its body is read."""
        connection = self.connect()
        try:
            connection.request(method, path, body, headers or {})
            yield connection.getresponse()
        finally:
            connection.close()

    def request(self, method, path, body=None, headers=None):
        with self.open(path, method, body, headers) as response:
            return Response(response.status, response.headers, response.read())

    def get(self, path, headers=None, **parameters):
        query = f"?{urlencode(parameters)}" if parameters else ""
        return self.request("GET", path + query, headers=headers)

    def points(self, name, step=0, headers=None, **parameters):
        return self.get(points_path(name, step), headers, **parameters)

    def metric(self, name):
        lines = self.get("/metrics").body.decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(f"{name} "))

    def upload(self, path, name=None):
        """Uploads a file, and returns the input by which a job names it."""
        target = f"/v1/uploads/{quote(name or path.name)}"
        return self.request("PUT", target, path.read_bytes()).json(201)["input"]

    def submit(self, *inputs, headers=None, **settings):
        job = json.dumps({"inputs": [str(input) for input in inputs], **settings})
        return self.request("POST", "/v1/jobs", job, headers)

    def events(self, job):
        """The job's states as the server reports them, until it has ended."""
        lines = self.get(f"/v1/jobs/{job['id']}/events").body.decode().splitlines()
        return [json.loads(line[5:]) for line in lines if line.startswith("data:")]

    def run_job(self, *inputs, **settings):
        """Submits a job, and returns its final state."""
        return self.events(self.submit(*inputs, **settings).json(202))[-1]

    @functools.cached_property
    def channel(self):
        return grpc.insecure_channel(self.address, [("grpc.enable_http_proxy", 0)])

    @functools.cached_property
    def grpc(self):
        return grpc_stub(self.channel)

    @functools.cached_property
    def flight(self):
        options = [("grpc.enable_http_proxy", 0)]
        return flight.FlightClient(f"grpc://{self.address}", generic_options=options)

    def do_get(self, options=None, **ticket):
        return self.flight.do_get(flight.Ticket(json.dumps(ticket)), options).read_all()


def points_path(name, step=0):
    return f"/v1/datasets/{name}/steps/{step}/points"
