"""Fixtures that drive the real binary."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import s3
from support.binary import Bluerank
from support.client_datasets import fill
from support.paths import CLIENTS
from support.proxy import Relay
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
def served(tmp_path_factory):
    """A server with the datasets of `support/client_datasets.py`, which no test may change."""
    bluerank = Bluerank(tmp_path_factory.mktemp("showcase"))
    fill(bluerank)
    with Server(bluerank) as server:
        yield server


@pytest.fixture
def relay(served):
    with Relay(served) as relay:
        yield relay


@pytest.fixture(scope="module")
def moto():
    # It takes a second to import.
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in s3.ISOLATED.items():
            patch.setenv(name, value)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        port = server.get_host_and_port()[1]
        yield port, s3.client(port)
        server.stop()


@pytest.fixture
def bucket(moto, monkeypatch, tmp_path):
    """An empty bucket on loopback, which the binary reaches through `bucket.gate`."""
    with s3.Gate(moto[0]) as gate:
        monkeypatch.setenv("AWS_ENDPOINT_URL", gate.url)
        monkeypatch.setenv("BLUERANK_CACHE", str(tmp_path / "cache"))
        yield s3.Bucket(moto[1], gate)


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
def remote(bluerank, bucket):
    """The binary, with its store in the bucket."""
    bluerank.store = f"{bucket.url}/my store"
    return bluerank
