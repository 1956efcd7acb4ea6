"""moto's S3 on loopback, behind a gate that checks signatures, keeps a log and can misbehave."""

import http.client
import os
import threading
import uuid
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import botocore.session
from botocore.auth import S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.config import Config
from botocore.credentials import Credentials

KEY, SECRET, REGION = "testing", "not/a+secret", "us-east-1"
# Nothing of the user's own settings is used, and no metadata service is asked.
ISOLATED = {
    "AWS_ACCESS_KEY_ID": KEY,
    "AWS_SECRET_ACCESS_KEY": SECRET,
    "AWS_SESSION_TOKEN": "session",
    "AWS_REGION": REGION,
    "AWS_MAX_ATTEMPTS": "3",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}
REFUSALS = {
    "deny": (403, "AccessDenied"),
    "busy": (503, "SlowDown"),
    "conflict": (409, "ConditionalRequestConflict"),
    "moved": (301, "PermanentRedirect"),
    "late": (200, "InternalError"),
    "ended": (404, "NoSuchUpload"),
}


def client(port):
    return botocore.session.get_session().create_client(
        "s3",
        REGION,
        endpoint_url=f"http://127.0.0.1:{port}",
        aws_access_key_id=KEY,
        aws_secret_access_key=SECRET,
        config=Config(proxies={}),
    )


class Bucket:
    def __init__(self, client, gate):
        self.client, self.gate, self.name = client, gate, uuid.uuid4().hex
        self.url = f"s3://{self.name}"
        client.create_bucket(Bucket=self.name)

    def put(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)
        return f"{self.url}/{key}"

    def get(self, key):
        return self.client.get_object(Bucket=self.name, Key=key)["Body"].read()

    def keys(self, ending=""):
        found = self.client.list_objects_v2(Bucket=self.name).get("Contents", [])
        return [entry["Key"] for entry in found if entry["Key"].endswith(ending)]


@dataclass
class Exchange:
    method: str
    path: str
    length: int = 0


class Mock(ThreadingHTTPServer):
    """A server on loopback, for the length of a `with`."""

    def __init__(self, handler, tls=None):
        super().__init__(("127.0.0.1", 0), handler)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.log, self.url = [], f"http{'s' * bool(tls)}://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Handler(BaseHTTPRequestHandler):
    def send(self, status, headers, content):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


class Gate(Mock):
    """`fault(exchange)` may return one of REFUSALS, "cut" for half an answer, "mute" for none,
    "page" for a web page, or "old" for a listing without a token for its next page."""

    def __init__(self, moto_port, tls=None):
        super().__init__(_Checker, tls)
        self.moto_port, self.fault, self.is_public = moto_port, lambda _: None, False
        # moto does not check a condition and write in one step, as S3 does.
        self.turn = threading.Lock()

    def fail(self, kind, method, text, times=10**9):
        left = iter(range(times))

        def fault(exchange):
            fits = exchange.method == method and text in exchange.path
            return kind if fits and next(left, None) is not None else None

        self.fault = fault

    def sent(self, text):
        return sum(e.length for e in self.log if e.method == "GET" and text in e.path)


class _Checker(Handler):
    def answer(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        exchange = Exchange(self.command, self.path)
        self.server.log.append(exchange)
        if not self.is_signed(body):
            return self.refuse(403, "SignatureDoesNotMatch")
        fault = self.server.fault(exchange)
        if fault in REFUSALS:
            return self.refuse(*REFUSALS[fault])
        if fault == "page":
            return self.send(200, [], b"<html><body>Sign in</body></html>")
        # Short pages, so that every listing has several.
        is_listing = "list-type" in self.path and "max-keys" not in self.path
        path = self.path + "&max-keys=2" * is_listing
        with self.server.turn:
            moto = http.client.HTTPConnection("127.0.0.1", self.server.moto_port, timeout=60)
            moto.request(self.command, path, body, dict(self.headers))
            response = moto.getresponse()
            content = response.read()
            moto.close()
        if is_listing:
            # moto cannot list a key with a character that XML forbids. S3 gives its number.
            content = content.replace(b"ZERO</Key>", b"&#0;</Key>")
        if fault == "old":
            content = content.replace(b"NextContinuationToken", b"SomeContinuationToken")
        exchange.length = len(content)
        if fault != "mute":
            sent = content[: len(content) // 2] if fault == "cut" else content
            self.send(response.status, response.getheaders(), sent)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    def is_signed(self, body):
        """Whether botocore comes to the same signature. A public bucket wants none."""
        given = self.headers.get("Authorization")
        if self.server.is_public or not given:
            return self.server.is_public and not given
        names = given.split("SignedHeaders=")[1].split(",")[0].split(";")
        # Without this header, botocore hashes the body itself.
        headers = {name: self.headers[name] for name in names if name != "x-amz-content-sha256"}
        path, _, query = self.path.partition("?")
        pairs = dict(parse_qsl(query, keep_blank_values=True))
        request = AWSRequest(self.command, self.server.url + path, headers, body, pairs)
        request.context["timestamp"] = self.headers["x-amz-date"]
        signer = S3SigV4Auth(Credentials(KEY, SECRET), "s3", REGION)
        request.headers["x-amz-content-sha256"] = signer.payload(request)
        text = signer.string_to_sign(request, signer.canonical_request(request))
        return given.endswith(f"Signature={signer.signature(text, request)}")

    def refuse(self, status, code):
        text = f"<Error><Code>{code}</Code></Error>".encode()
        region = "eu-north-1" if status == 301 else REGION
        headers = [("Content-Length", len(text)), ("x-amz-bucket-region", region)]
        self.send(status, headers, text * (self.command != "HEAD"))
