"""Runs the examples in the Markdown files, as they are written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import laspy
import numpy as np
import pytest
from support.binary import Bluerank
from support.markdown import markdown_pages
from support.paths import BINARY, PYTHON_CLIENT, ROOT
from support.server import Server

CODE_BLOCK = re.compile(r"^```(sh|python|js)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# Commands that build, install, measure or open a window. They have their own tests.
SKIPPED_COMMANDS = re.compile(
    r"^(cargo|pip|npm|docker|podman|kubectl|tests/|python3? benches/|bluerank-view)\b.*",
    re.MULTILINE,
)
# Makes `serve` and `demo` stop as soon as they listen, so that the example goes on.
SHELL_PRELUDE = """set -euo pipefail
bluerank() {
  if [[ $1 != serve && $1 != demo ]]; then command bluerank "$@"; return; fi
  coproc { BLUERANK_LISTEN=127.0.0.1:0 exec bluerank "$@"; }
  local server=$COPROC_PID
  read -r <&"${COPROC[0]}" && kill $server && wait $server
}
"""
# The imports and the stub that the fragments in api.md take for granted.
API_PRELUDE = """import json, numpy, pyarrow.flight, grpc
from support import grpc_client
StreamPointsRequest = grpc_client.proto().StreamPointsRequest
stub = grpc_client.grpc_stub(grpc.insecure_channel("127.0.0.1:7700"))
"""


def examples():
    for page in markdown_pages():
        for number, (language, code) in enumerate(CODE_BLOCK.findall(page.read_text()), 1):
            code = SKIPPED_COMMANDS.sub("", code) if language == "sh" else code
            if code.strip():
                yield pytest.param(page, language, code, id=f"{page.relative_to(ROOT)}:{number}")


def write_scan(path):
    scan = laspy.create(point_format=3)
    scan.x, scan.y, scan.z = np.random.default_rng(0).random((3, 5000)) * 100
    scan.write(path)


@pytest.fixture(scope="module")
def example_store(tmp_path_factory):
    """A store with small datasets under the names that the examples use."""
    bluerank = Bluerank(tmp_path_factory.mktemp("docs"))
    write_scan(bluerank.folder / "scan.laz")
    bluerank.rank("scan", "scan.laz")
    bluerank.run("generate", "halos", "--points=20000", "-o", "halos.parquet")
    bluerank.rank("demo-halos", "halos.parquet")
    bluerank.rank("cloud", "halos.parquet", "--layout=compact")
    bluerank.run("generate", "vortex-street", "--points=500", "--steps=10", "-o", "street.parquet")
    bluerank.rank("demo-vortex-street", *bluerank.folder.glob("street*"), "--trajectories")
    return bluerank


@pytest.mark.parametrize(("page", "language", "code"), list(examples()))
def test_example(example_store, bluerank, npm_project, page, language, code):
    write_scan(bluerank.folder / "scan.laz")
    # An example that makes the dataset `scan` needs a store without it.
    if not (language == "sh" and "scan.laz" in code):
        subprocess.run(["cp", "-r", example_store.store, bluerank.store], check=True)
        (bluerank.folder / "bluerank-store").symlink_to(bluerank.store)
    env = bluerank.env(
        {
            "PATH": os.pathsep.join([str(Path(BINARY).parent), os.environ["PATH"]]),
            "PYTHONPATH": os.pathsep.join([str(PYTHON_CLIENT), str(ROOT / "tests")]),
        }
    )
    with Server(bluerank) as server:
        prelude = {
            "sh": SHELL_PRELUDE,
            "python": API_PRELUDE if page.name == "api.md" else "",
            "js": "",
        }
        script = (prelude[language] + code).replace("127.0.0.1:7700", server.address)
        command, folder = {
            "sh": (["bash", "-c"], bluerank.folder),
            "python": ([sys.executable, "-c"], bluerank.folder),
            "js": (["node", "--input-type=module", "-e"], npm_project),
        }[language]
        subprocess.run([*command, script], cwd=folder, env=env, check=True, timeout=120)
