"""A proxy in front of a server. It records requests for rows, and can cut or pause responses."""

import contextlib
import select
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pyarrow as pa


@dataclass
class Fetch:
    """A request for rows, and the server's whole response. Trajectories have no step."""

    step: int | None
    query: dict
    body: bytes
    # Whether the client left before the end of a paused response.
    cancelled: bool = False

    def table(self):
        return pa.ipc.open_stream(self.body).read_all()


class RecordingProxy(ThreadingHTTPServer):
    """A test sets `cut_after` and `pause_after` to functions of a `Fetch`.

    Each returns the number of bytes after which the response ends or waits, or None.
    """

    def __init__(self, server):
        super().__init__(("127.0.0.1", 0), _ProxyHandler)
        self.upstream = server
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.fetches = []
        self.cut_after = lambda fetch: None
        self.pause_after = lambda fetch: None
        # Without a Content-Length, a response that is cut looks complete to HTTP.
        self.sends_length = True
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.resume()
        self.shutdown()
        self.server_close()

    def resume(self):
        self.pause_after = lambda fetch: None

    def ranges(self, step=0):
        """`from` and `to` of the fetches of a step that had no box."""
        queries = [f.query for f in self.fetches if f.step == step and "bbox" not in f.query]
        return [(int(query.get("from", 0)), int(query["to"])) for query in queries]


class _ProxyHandler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def forward(self):
        proxy = self.server
        _, _, path, query, _ = urlsplit(self.path)
        request_body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        response = proxy.upstream.request(self.command, self.path, request_body, dict(self.headers))
        fetch = None
        if response.status == 200 and path.endswith(("/points", "/trajectories")):
            step = int(path.split("/")[-2]) if path.endswith("/points") else None
            fetch = Fetch(step, dict(parse_qsl(query, keep_blank_values=True)), response.body)
            proxy.fetches.append(fetch)
        self.send_response_only(response.status)
        for name, value in response.headers.items():
            if name.lower() not in ("content-length", "transfer-encoding", "cache-control"):
                self.send_header(name, value)
        # A browser's cache would hide a request that is made twice.
        self.send_header("Cache-Control", "no-store")
        if proxy.sends_length:
            self.send_header("Content-Length", len(response.body))
        with contextlib.suppress(ConnectionError):
            self.end_headers()
            if fetch:
                self.send_rows(fetch)
            else:
                self.wfile.write(response.body)

    def send_rows(self, fetch):
        body = fetch.body[: self.server.cut_after(fetch)]
        pause_at = self.server.pause_after(fetch) or 0
        self.wfile.write(body[:pause_at])
        while self.server.pause_after(fetch) is not None:
            # The socket becomes readable when the client closes it.
            if select.select([self.connection], [], [], 0.01)[0]:
                fetch.cancelled = True
                return
        self.wfile.write(body[pause_at:])

    do_GET = do_PUT = do_POST = do_DELETE = forward
