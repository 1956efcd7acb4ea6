"""The server against its own OpenAPI document."""

import subprocess
import sys

from support.datasets import rank_random_cloud
from support.server import Server


def test_schemathesis_finds_no_mismatch(bluerank):
    rank_random_cloud(bluerank, "example", 2000)
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_schema_conformance,response_headers_conformance"
    with Server(bluerank) as server:
        job = server.run_job("dataset:example", name="copy")
        settings = (
            f'[parameters]\n"path.name" = "example"\n"path.index" = 0\n"path.id" = "{job["id"]}"'
        )
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--checks", checks, "--seed", "1", "--max-examples", "15"]
        for config, flags in ((settings, ["--exclude-method=DELETE"]), ("", ["--phases=fuzzing"])):
            (bluerank.folder / "schemathesis.toml").write_text(config)
            result = subprocess.run(
                command + flags, cwd=bluerank.folder, capture_output=True, text=True
            )
            assert result.returncode == 0, result.stdout + result.stderr
