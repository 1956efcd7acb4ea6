"""ETags, conditional requests and `Cache-Control`."""

import http.client
import io
import subprocess

import pytest
from support.datasets import rank_random_cloud
from support.server import ACCEPT_ZSTD, Server, points_path


def test_etags_and_versions(server):
    version = server.get("/v1/datasets/zstd/steps/0").json()["version"]
    first = server.points("zstd", to=10)
    assert (first.headers["Vary"], first.headers["Cache-Control"]) == ("Accept", "no-cache")
    if_none_match = {"If-None-Match": f'"other", {first.headers["ETag"]}'}
    assert server.points("zstd", headers=if_none_match, to=10).status == 304
    assert server.points("zstd", headers=if_none_match, to=11).status == 200
    assert server.points("zstd", headers=if_none_match | ACCEPT_ZSTD, to=10).status == 200
    assert "immutable" in server.points("zstd", to=10, version=version).headers["Cache-Control"]
    assert version in server.points("zstd", version="0" * 32).problem(409)
    if_none_match = {"If-None-Match": server.get("/v1/datasets").headers["ETag"]}
    assert server.get("/v1/datasets", if_none_match).status == 304


@pytest.mark.quick
def test_if_match_guards_reading_and_deleting(bluerank):
    rank_random_cloud(bluerank, "set", 10)
    with Server(bluerank) as server:
        for path in (points_path("set"), "/v1/datasets/set"):
            server.get(path, {"If-Match": '"old"'}).problem(412)
            etag = server.get(path).headers["ETag"]
            tags = ["*", f'"old", {etag}', '"old"', f"W/{etag}"]
            found = [server.get(path, {"If-Match": tag}).status for tag in tags]
            assert found == [200, 200, 412, 412]
        server.request("DELETE", path, headers={"If-Match": '"old"'}).problem(412)
        assert server.request("DELETE", path, headers={"If-Match": etag}).status == 204


@pytest.mark.parametrize("version", ["--http1.1", "--http2-prior-knowledge"])
def test_an_answer_without_its_body_claims_no_other_length(server, version):
    def fetch_headers(path, *flags):
        command = ["curl", "-s", "--noproxy", "*", version, "-D-", "-o/dev/null", *flags]
        lines = subprocess.check_output([*command, server.url + path]).partition(b"\n")[2]
        return http.client.parse_headers(io.BytesIO(lines))

    rows = points_path("none")
    for path in ("/", "/v1/datasets", f"{rows}?to=11", rows, f"{rows}?to=11&format=csv"):
        whole = server.get(path)
        if_none_match = ["-H", f"If-None-Match: {whole.headers['ETag']}"]
        for found in (
            fetch_headers(path, "--head"),
            fetch_headers(path, *if_none_match),
            fetch_headers(path, "--head", *if_none_match),
        ):
            assert found["Content-Length"] in (None, str(len(whole.body))), path
            for name in ("ETag", "Vary", "Cache-Control"):
                assert found[name] == whole.headers[name]


def test_no_cache_keeps_what_has_no_validator(server):
    for path in ("/v1/jobs", "/readyz", "/metrics", "/openapi.json", "/v1/datasets/absent"):
        assert server.get(path).headers["Cache-Control"] == "no-store"
