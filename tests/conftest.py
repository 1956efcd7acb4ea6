"""Fixtures that drive the real binary."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import s3
from support.binary import Bluerank
from support.example_datasets import make_example_datasets
from support.paths import CLIENTS
from support.proxy import RecordingProxy
from support.server import Server

# A run in the background starts with Ctrl-C ignored, and its children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def bluerank(tmp_path):
    """The binary, with a scratch folder and an empty store."""
    return Bluerank(tmp_path)


@pytest.fixture(scope="session")
def corpus():
    """The folder of real files that other programs wrote."""
    folder = os.environ.get("BLUERANK_CORPUS")
    if not folder:
        pytest.skip("BLUERANK_CORPUS is not set, so the corpus of real files is skipped")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def example_server(tmp_path_factory):
    """A server with the datasets of `support/example_datasets.py`, which no test may change."""
    bluerank = Bluerank(tmp_path_factory.mktemp("examples"))
    make_example_datasets(bluerank)
    with Server(bluerank) as server:
        yield server


@pytest.fixture
def proxy(example_server):
    """A proxy in front of `example_server`."""
    with RecordingProxy(example_server) as proxy:
        yield proxy


@pytest.fixture(scope="module")
def s3_server(tmp_path_factory):
    """The port of moto, or of the MinIO that BLUERANK_MINIO names, and a botocore client for it."""
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in s3.ISOLATED_ENV.items():
            patch.setenv(name, value)
        if minio := os.environ.get("BLUERANK_MINIO"):
            server = s3.running_minio(minio, tmp_path_factory.mktemp("minio"))
        else:
            server = s3.running_moto()
        with server as port:
            yield port, s3.client(port)


@pytest.fixture
def bucket(s3_server, monkeypatch, tmp_path):
    """An empty bucket on loopback, which the binary reaches through `bucket.proxy`."""
    port, client = s3_server
    with s3.S3Proxy(port) as s3_proxy:
        monkeypatch.setenv("AWS_ENDPOINT_URL", s3_proxy.url)
        monkeypatch.setenv("BLUERANK_CACHE", str(tmp_path / "cache"))
        yield s3.Bucket(client, s3_proxy)


@pytest.fixture(scope="session")
def npm_project(tmp_path_factory):
    """A folder outside the checkout, with the TypeScript library installed from its archive."""
    folder = tmp_path_factory.mktemp("npm")
    pack = ["npm", "pack", "--workspace=typescript", f"--pack-destination={folder}"]
    subprocess.run(pack, cwd=CLIENTS, check=True)
    (folder / "package.json").write_text('{"type": "module"}')
    install = ["npm", "install", "--prefer-offline", "--no-audit", *folder.glob("*.tgz")]
    subprocess.run(install, cwd=folder, check=True)
    return folder


@pytest.fixture
def store_in_bucket(bluerank, bucket):
    """Puts the store of `bluerank` in the bucket."""
    bluerank.store = f"{bucket.url}/my store"
