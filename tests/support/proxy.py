"""A proxy before a server, which notes requests for rows, and can break or hold their answers."""

import contextlib
import select
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pyarrow as pa


@dataclass
class Fetch:
    step: int | None
    query: dict
    body: bytes
    # Whether the client left before the end of an answer that was held.
    cancelled: bool = False

    def table(self):
        return pa.ipc.open_stream(self.body).read_all()


class Relay(ThreadingHTTPServer):
    """`cut` and `hold` get a fetch, and say after how many bytes it breaks or waits, or None."""

    def __init__(self, server):
        super().__init__(("127.0.0.1", 0), Handler)
        self.upstream, self.url = server, f"http://127.0.0.1:{self.server_port}"
        self.fetches = []
        self.cut = self.hold = lambda fetch: None
        # Without a length, an answer that is cut looks whole to HTTP.
        self.tells_length = True
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.release()
        self.shutdown()
        self.server_close()

    def release(self):
        self.hold = lambda fetch: None

    def ranges(self, step=0):
        """`from` and `to` of the fetches of a step that had no box."""
        queries = [f.query for f in self.fetches if f.step == step and "bbox" not in f.query]
        return [(int(query.get("from", 0)), int(query["to"])) for query in queries]


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def forward(self):
        relay, (_, _, path, query, _) = self.server, urlsplit(self.path)
        sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        answer = relay.upstream.request(self.command, self.path, sent, dict(self.headers))
        fetch = None
        if answer.status == 200 and path.endswith(("/points", "/trajectories")):
            step = int(path.split("/")[-2]) if path.endswith("/points") else None
            fetch = Fetch(step, dict(parse_qsl(query, keep_blank_values=True)), answer.body)
            relay.fetches.append(fetch)
        self.send_response_only(answer.status)
        for name, value in answer.headers.items():
            if name.lower() not in ("content-length", "transfer-encoding", "cache-control"):
                self.send_header(name, value)
        # A browser's cache would hide a request that is made twice.
        self.send_header("Cache-Control", "no-store")
        if relay.tells_length:
            self.send_header("Content-Length", len(answer.body))
        with contextlib.suppress(ConnectionError):
            self.end_headers()
            self.send_rows(fetch) if fetch else self.wfile.write(answer.body)

    def send_rows(self, fetch):
        body, start = fetch.body[: self.server.cut(fetch)], self.server.hold(fetch) or 0
        self.wfile.write(body[:start])
        while self.server.hold(fetch) is not None:
            if select.select([self.connection], [], [], 0.01)[0]:
                fetch.cancelled = True
                return
        self.wfile.write(body[start:])

    do_GET = do_PUT = do_POST = do_DELETE = forward
