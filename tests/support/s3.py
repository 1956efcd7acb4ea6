"""moto or MinIO on loopback, behind a proxy that checks signatures, logs, and injects faults."""

import http.client
import os
import subprocess
import threading
import uuid
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import botocore.session
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials

from support.waiting import eventually, free_port, is_listening

ACCESS_KEY = "testing"
SECRET_KEY = "not/a+secret"
REGION = "us-east-1"
# With these, none of the user's AWS settings is used, and no metadata service is asked.
ISOLATED_ENV = {
    "AWS_ACCESS_KEY_ID": ACCESS_KEY,
    "AWS_SECRET_ACCESS_KEY": SECRET_KEY,
    "AWS_SESSION_TOKEN": "session",
    "AWS_REGION": REGION,
    "AWS_MAX_ATTEMPTS": "3",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}
ERROR_RESPONSES = {
    "deny": (403, "AccessDenied"),
    "busy": (503, "SlowDown"),
    "conflict": (409, "ConditionalRequestConflict"),
    "moved": (301, "PermanentRedirect"),
    "error-in-200": (200, "InternalError"),
    "no-upload": (404, "NoSuchUpload"),
    "unsupported": (501, "NotImplemented"),
}
CONDITIONS = ("if-match", "if-none-match")


@contextmanager
def running_moto():
    """Runs a mock of S3, and gives its port."""
    # Imported here, as it takes a second and few tests need it.
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield server.get_host_and_port()[1]
    server.stop()


@contextmanager
def running_minio(program, folder):
    """Runs MinIO with its data in the folder, and gives its port."""
    port = free_port()
    env = os.environ | {
        "MINIO_ROOT_USER": ACCESS_KEY,
        "MINIO_ROOT_PASSWORD": SECRET_KEY,
        # No console, and no look for a newer release.
        "MINIO_BROWSER": "off",
        "MINIO_UPDATE": "off",
        "HOME": str(folder),
    }
    command = [program, "server", "--quiet", "--address", f"127.0.0.1:{port}", folder / "data"]
    with subprocess.Popen(command, env=env) as process:
        try:
            eventually(lambda: is_listening(port))
            # botocore repeats this request while the server is starting.
            client(port).list_buckets()
            yield port
        finally:
            process.kill()


def client(port):
    return botocore.session.get_session().create_client(
        "s3",
        REGION,
        endpoint_url=f"http://127.0.0.1:{port}",
        aws_access_key_id=ACCESS_KEY,
        aws_secret_access_key=SECRET_KEY,
        config=Config(proxies={}),
    )


class Bucket:
    """A new, empty bucket. Its methods bypass the proxy, and so are not in its log."""

    def __init__(self, client, proxy):
        self.client = client
        self.proxy = proxy
        self.name = uuid.uuid4().hex
        self.url = f"s3://{self.name}"
        client.create_bucket(Bucket=self.name)

    def put(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)
        return f"{self.url}/{key}"

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def delete(self, key):
        self.client.delete_object(Bucket=self.name, Key=key)

    def keys(self, ending=""):
        found = self.client.list_objects_v2(Bucket=self.name).get("Contents", [])
        return [entry["Key"] for entry in found if entry["Key"].endswith(ending)]


@dataclass
class LoggedRequest:
    method: str
    path: str
    # Where the range of a GET starts.
    first_byte: int
    is_conditional: bool
    response_bytes: int = 0


class LoopbackServer(ThreadingHTTPServer):
    """An HTTP server on loopback, until the `with` ends."""

    request_queue_size = 128

    def __init__(self, handler, tls=None):
        super().__init__(("127.0.0.1", 0), handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.log = []
        scheme = "https" if tls else "http"
        self.url = f"{scheme}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class QuietHandler(BaseHTTPRequestHandler):
    def send(self, status, headers, content):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        # The client may have given up.
        with suppress(ConnectionError):
            self.end_headers()
            self.wfile.write(content)

    def log_message(self, *_):
        pass


class S3Proxy(LoopbackServer):
    """Forwards requests to the store, unless `fault(request)` returns one of these:

    a key of ERROR_RESPONSES   that error
    "truncate"                 half of the response's body
    "drop"                     no response, though the store has handled the request
    "html"                     a web page
    "no-token"                 a listing without the token for its next page
    "unconditional"            the request without If-Match and If-None-Match
    """

    def __init__(self, store_port, tls=None):
        super().__init__(_S3ProxyHandler, tls)
        self.store_port = store_port
        self.fault = lambda _: None
        self.is_public = False
        # moto does not check a condition and write in one step, as S3 does.
        self.store_lock = threading.Lock()

    def fail(self, kind, method, text, times=10**9):
        """Injects a fault into requests with this method and this text in their path."""
        remaining = iter(range(times))

        def fault(request):
            matches = request.method == method and text in request.path
            return kind if matches and next(remaining, None) is not None else None

        self.fault = fault

    def bytes_sent(self, text):
        """The bytes of all responses to GET requests with this text in their path."""
        return sum(
            request.response_bytes
            for request in self.log
            if request.method == "GET" and text in request.path
        )


class _S3ProxyHandler(QuietHandler):
    def respond(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        first_byte = int(self.headers.get("Range", "0").removeprefix("bytes=").split("-")[0])
        is_conditional = any(name in self.headers for name in CONDITIONS)
        request = LoggedRequest(self.command, self.path, first_byte, is_conditional)
        self.server.log.append(request)
        if not self.is_signed(body):
            return self.refuse(403, "SignatureDoesNotMatch")
        fault = self.server.fault(request)
        if fault in ERROR_RESPONSES:
            return self.refuse(*ERROR_RESPONSES[fault])
        if fault == "html":
            return self.send(200, [], b"<html><body>Sign in</body></html>")
        # Short pages, so that every listing has several.
        is_listing = "list-type" in self.path and "max-keys" not in self.path
        path = f"{self.path}&max-keys=2" if is_listing else self.path
        headers = self.forwarded_headers(path, body, keeps_conditions=fault != "unconditional")
        with self.server.store_lock:
            store = http.client.HTTPConnection("127.0.0.1", self.server.store_port, timeout=60)
            store.request(self.command, path, body, headers)
            response = store.getresponse()
            content = response.read()
            store.close()
        if is_listing:
            # S3 lists a character that XML forbids as a numeric reference, which moto cannot.
            # So a key that ends in ZERO stands for one that ends in a NUL.
            content = content.replace(b"ZERO</Key>", b"&#0;</Key>")
        if fault == "no-token":
            content = content.replace(b"NextContinuationToken", b"SomeContinuationToken")
        request.response_bytes = len(content)
        if fault != "drop":
            sent = content[: len(content) // 2] if fault == "truncate" else content
            self.send(response.status, response.getheaders(), sent)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = respond

    def forwarded_headers(self, path, body, keeps_conditions):
        """The headers that say what is wanted, with a signature for the request as it is now."""
        names = ("range", "content-type", *(CONDITIONS if keeps_conditions else ()))
        headers = {name: self.headers[name] for name in names if name in self.headers}
        path, _, query = path.partition("?")
        url = f"http://127.0.0.1:{self.server.store_port}{path}"
        pairs = dict(parse_qsl(query, keep_blank_values=True))
        aws_request = AWSRequest(self.command, url, headers, body, pairs)
        S3SigV4Auth(Credentials(ACCESS_KEY, SECRET_KEY), "s3", REGION).add_auth(aws_request)
        return dict(aws_request.headers)

    def is_signed(self, body):
        """Whether botocore computes the same signature. A public bucket expects none."""
        authorization = self.headers.get("Authorization")
        if self.server.is_public or not authorization:
            return self.server.is_public and not authorization
        names = authorization.split("SignedHeaders=")[1].split(",")[0].split(";")
        # Without this header, botocore hashes the body itself.
        headers = {name: self.headers[name] for name in names if name != "x-amz-content-sha256"}
        path, _, query = self.path.partition("?")
        pairs = dict(parse_qsl(query, keep_blank_values=True))
        aws_request = AWSRequest(self.command, self.server.url + path, headers, body, pairs)
        aws_request.context["timestamp"] = self.headers["x-amz-date"]
        signer = S3SigV4Auth(Credentials(ACCESS_KEY, SECRET_KEY), "s3", REGION)
        aws_request.headers["x-amz-content-sha256"] = signer.payload(aws_request)
        text = signer.string_to_sign(aws_request, signer.canonical_request(aws_request))
        return authorization.endswith(f"Signature={signer.signature(text, aws_request)}")

    def refuse(self, status, code):
        text = f"<Error><Code>{code}</Code></Error>".encode()
        region = "eu-north-1" if status == 301 else REGION
        headers = [("Content-Length", len(text)), ("x-amz-bucket-region", region)]
        self.send(status, headers, b"" if self.command == "HEAD" else text)
