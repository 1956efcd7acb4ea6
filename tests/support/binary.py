"""Runs the binary that BLUERANK names, as a user would."""

import json
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from support.paths import BINARY

# Runs a command, and prints its exit code and peak memory in KiB. On Linux a child's peak starts
# at its parent's, so this small process is the parent in place of pytest.
PEAK_MEMORY_SCRIPT = """import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Bluerank:
    """Runs the binary in a scratch folder, which also holds the store."""

    def __init__(self, folder):
        self.folder = folder
        self.store = folder / "store"

    def env(self, extra=None):
        return {**os.environ, "BLUERANK_STORE": str(self.store), **(extra or {})}

    def start(self, *args, env=None, **options):
        """Starts a command and does not wait for it."""
        command = [BINARY, *map(str, args)]
        return subprocess.Popen(command, cwd=self.folder, env=self.env(env), **options)

    def run(self, *args, code=0, env=None):
        """Runs a command, which must end with this exit code and without a panic."""
        result = subprocess.run(
            [BINARY, *map(str, args)],
            cwd=self.folder,
            env=self.env(env),
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert "panicked" not in result.stderr, result.stderr
        assert result.returncode == code, result.stderr
        return result

    def fail(self, *args, code=1, env=None):
        """Runs a command that must fail, and returns its standard error."""
        return self.run(*args, code=code, env=env).stderr

    def peak_memory(self, *args, env=None):
        """Runs a command, and returns its exit code and its peak resident memory in MiB."""
        command = [sys.executable, "-c", PEAK_MEMORY_SCRIPT, BINARY, *map(str, args)]
        code, peak_kib = subprocess.check_output(
            command, cwd=self.folder, env=self.env(env)
        ).split()
        return int(code), int(peak_kib) / 1024

    def json(self, *args):
        """Runs a command with `--json`, and returns what it prints."""
        return json.loads(self.run(*args, "--json").stdout)

    def write_points(self, name, points, **fields):
        """Saves points as NAME.parquet, with the columns x, y and perhaps z."""
        path = self.folder / f"{name}.parquet"
        pq.write_table(pa.table(dict(zip("xyz", points.T, strict=False)) | fields), path)
        return path

    def rank(self, name, *args):
        """Ranks inputs into the dataset NAME, and returns its description."""
        return self.json("rank", *args, "--name", name)

    def export(self, name, *args):
        """A stored step as an Arrow table, in rank order."""
        path = self.folder / "export.arrow"
        self.run("export", name, "-o", path, *args)
        with pa.OSFile(str(path)) as file:
            return pa.ipc.open_file(file).read_all()

    def order(self, name, *args):
        """The source rows of a stored step, in rank order."""
        return self.export(name, *args)["_index"].to_numpy().astype(np.int64)
