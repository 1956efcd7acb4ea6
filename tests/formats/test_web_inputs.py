"""Inputs at `https://` and `http://` URLs, from servers on loopback."""

import ssl
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from support.datasets import uniform_points
from support.files import files_under
from support.readers import step_counts
from support.s3 import LoopbackServer, QuietHandler
from support.server import Server
from support.tls import make_certificate


class FileHandler(QuietHandler):
    """Serves `server.files`. A text there is a redirect, and a number a status."""

    def do_GET(self):
        server = self.server
        server.log.append((self.path, self.headers["Range"]))
        content = server.files.get(unquote(urlsplit(self.path).path), 404)
        if isinstance(content, int):
            return self.send(content, [("Content-Length", 0)], b"")
        if isinstance(content, str):
            return self.send(302, [("Location", content), ("Content-Length", 0)], b"")
        headers = [("Last-Modified", "Wed, 21 Oct 2015 07:28:00 GMT")]
        if server.etag:
            headers.append(("ETag", server.etag))
        status = 200
        if self.headers["Range"] and server.has_ranges:
            start = int(self.headers["Range"].removeprefix("bytes=").removesuffix("-"))
            headers.append(("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}"))
            status, content = 206, content[start:]
        headers.append(("Content-Length", len(content)))
        if server.breaks:
            server.breaks.pop()()
            content = content[: len(content) // 2]
        return self.send(status, headers, content)


def web_server(tls=None):
    server = LoopbackServer(FileHandler, tls)
    server.files, server.breaks, server.etag, server.has_ranges = {}, [], '"1"', True
    return server


@pytest.fixture
def web(bluerank, monkeypatch):
    chain, key = make_certificate(bluerank.folder)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(chain, key)
    monkeypatch.setenv("SSL_CERT_FILE", str(chain))
    with web_server(context) as server:
        yield server


def cloud(bluerank, count, seed=0):
    return bluerank.write_points("local", uniform_points(count, seed=seed)).read_bytes()


def test_files_on_a_server_give_what_local_files_give(bluerank, web):
    web.files = {"/run/step 10.parquet": cloud(bluerank, 30), "/run/step 9.parquet": "/moved/a"}
    web.files["/moved/a"] = cloud(bluerank, 20)
    urls = [f"{web.url}/run/step%20{number}.parquet?token=secret" for number in (9, 10)]
    assert step_counts(bluerank.rank("set", *urls)) == [20, 30]
    bluerank.rank("local", "local.parquet")
    assert bluerank.export("set") == bluerank.export("local")
    assert ("/run/step%2010.parquet?token=secret", None) in web.log
    assert bluerank.json("inspect", urls[1])["file"] == f"{web.url}/run/step 10.parquet"
    assert not [name for name in files_under(bluerank.store) if "copies" in name]
    for _ in range(2):
        assert step_counts(bluerank.rank("updated", *urls, "--update")) == [20, 30]


@pytest.mark.parametrize(
    ("etag", "has_ranges", "resumes"),
    [('"1"', True, True), ('"1"', False, True), ('W/"1"', True, False), (None, True, False)],
)
def test_a_download_that_breaks_off_goes_on(bluerank, web, etag, has_ranges, resumes):
    web.files["/a.parquet"] = cloud(bluerank, 20_000)
    web.etag, web.has_ranges, web.breaks = etag, has_ranges, [lambda: None] * 2
    assert step_counts(bluerank.rank("set", f"{web.url}/a.parquet")) == [20_000]
    assert any(asked for _, asked in web.log) == resumes


def test_a_file_that_changes_meanwhile_is_not_mixed_with_its_old_bytes(bluerank, web):
    def as_npy(points):
        np.save(bluerank.folder / "a.npy", points)
        return (bluerank.folder / "a.npy").read_bytes()

    def change():
        web.files["/a.npy"], web.etag = as_npy(uniform_points(20_000) + 10), '"2"'

    web.files["/a.npy"], web.breaks = as_npy(uniform_points(20_000)), [change]
    assert min(bluerank.rank("set", f"{web.url}/a.npy")["steps"][0]["bounds"]["min"]) >= 10


def test_a_failure_names_the_url_and_the_cause_but_no_secret(bluerank, web, monkeypatch):
    web.files = {"/private.csv": 403, "/busy.csv": 503, "/loop.csv": "/loop.csv", "/bad.las": b"no"}
    web.files["/plain.csv"] = web.url.replace("https", "http") + "/a.csv"
    causes = {
        "/missing.csv": "404",
        "/private.csv": "403",
        "/busy.csv": "503",
        "/loop.csv": "more than 10 redirects",
        "/plain.csv": "not encrypted",
        "/bad.las": "does not start as",
        "/folder/": "cannot be listed",
    }
    for path, cause in causes.items():
        message = bluerank.fail("rank", f"{web.url}{path}?token=secret")
        assert f"{web.url}{path}" in message and cause in message and "secret" not in message
    assert "secret" not in bluerank.fail(
        "rank", web.url.replace("//", "//me:secret@") + "/a", code=2
    )
    assert "only in their query" in bluerank.fail(
        "rank", f"{web.url}/a?1", f"{web.url}/a?2", code=2
    )
    assert "cannot be watched" in bluerank.fail("rank", f"{web.url}/a.csv", "--watch", code=2)
    monkeypatch.delenv("SSL_CERT_FILE")
    assert "certificate" in bluerank.fail("rank", f"{web.url}/missing.csv")


def test_a_job_reads_only_under_the_sources_redirects_included(bluerank):
    with web_server() as web, web_server() as other:
        content = cloud(bluerank, 10)
        other.files = {"/open/a.parquet": content}
        web.files = {"/open/a.parquet": content, "/open-not/a.parquet": content}
        web.files |= {"/open/in.parquet": "a.parquet", "/open/out.parquet": "/open-not/a.parquet"}
        web.files["/open/away.parquet"] = f"{other.url}/open/a.parquet"
        with Server(bluerank, "--sources", f"{web.url}/open") as server:
            job = server.run_job(f"{web.url}/open/in.parquet?v=1")
            assert (job["state"], job["dataset"]) == ("succeeded", "in")
            bluerank.run("rank", f"{web.url}/open/a.parquet", "--server", server.url)
            for path in (
                "/open-not/a.parquet",
                "/open/../open-not/a.parquet",
                "/open/..%2Fopen-not/a",
            ):
                assert "--sources" in server.submit(web.url + path).problem(403)
            assert "--sources" in server.submit(f"{other.url}/open/a.parquet").problem(403)
            for name in ("out", "away"):
                job = server.run_job(f"{web.url}/open/{name}.parquet")
                assert job["state"] == "failed" and "not under a prefix" in job["error"]
        assert other.log == [] and not [path for path, _ in web.log if "open-not" in path]
