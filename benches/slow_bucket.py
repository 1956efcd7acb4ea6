"""As much of S3 as `bucket.py` needs, in memory and on loopback, with a delay before each answer.

    python benches/slow_bucket.py SECONDS FOLDER

The bucket `bench` starts with the files under FOLDER. The first line of output is the port.
"""

import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

BUCKET = "bench"


class SlowBucket(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, delay: float, folder: Path) -> None:
        super().__init__(("127.0.0.1", 0), ObjectHandler)
        self.delay = delay
        files = [path for path in folder.rglob("*") if path.is_file()]
        self.objects = {f"/{BUCKET}/{p.relative_to(folder)}": p.read_bytes() for p in files}


class ObjectHandler(BaseHTTPRequestHandler):
    """Checks neither signatures nor conditions, and lists every prefix as empty."""

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: SlowBucket

    def do_GET(self) -> None:
        content = self.server.objects.get(self.path)
        if "list-type" in self.path:
            self.answer(200, b"<ListBucketResult></ListBucketResult>")
        elif content is None:
            self.answer(404, b"<Error><Code>NoSuchKey</Code></Error>")
        elif "Range" in self.headers:
            first, last = self.headers["Range"].removeprefix("bytes=").split("-")
            start, end = int(first), min(int(last or len(content)) + 1, len(content))
            content_range = f"bytes {start}-{end - 1}/{len(content)}"
            self.answer(206, memoryview(content)[start:end], {"Content-Range": content_range})
        else:
            self.answer(200, content)

    def do_HEAD(self) -> None:
        self.do_GET()

    def do_PUT(self) -> None:
        self.server.objects[self.path] = self.rfile.read(int(self.headers["Content-Length"]))
        self.answer(200, b"")

    def do_DELETE(self) -> None:
        self.server.objects.pop(self.path, None)
        self.answer(200, b"")

    def answer(
        self, status: int, body: bytes | memoryview, headers: dict[str, str] | None = None
    ) -> None:
        time.sleep(self.server.delay)
        self.send_response_only(status)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", '"any"')
        self.send_header("Last-Modified", self.date_time_string(0))
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)


if __name__ == "__main__":
    with SlowBucket(float(sys.argv[1]), Path(sys.argv[2])) as bucket:
        print(bucket.server_port, flush=True)
        bucket.serve_forever()
