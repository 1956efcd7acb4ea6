"""The server against its own OpenAPI document."""

import subprocess
import sys

from support.datasets import cloud
from support.server import Server


def test_schemathesis_finds_no_mismatch(bluerank):
    cloud(bluerank, "example", 2000)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance,response_headers_conformance"
    with Server(bluerank) as server:
        job = server.run_job("dataset:example", name="copy")
        settings = (
            f'[parameters]\n"path.name" = "example"\n"path.index" = 0\n"path.id" = "{job["id"]}"'
        )
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--checks", checks, "--seed", "1", "--max-examples", "15"]
        for known, more in ((settings, ["--exclude-method=DELETE"]), ("", ["--phases=fuzzing"])):
            (bluerank.folder / "schemathesis.toml").write_text(known)
            done = subprocess.run(
                command + more, cwd=bluerank.folder, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stdout + done.stderr
