"""Runs the binary that BLUERANK names, as a user would."""

import json
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from support.paths import BINARY

# A child's peak starts at that of its parent, so a small process has to come between.
PEAK = """import resource, subprocess, sys
code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Bluerank:
    """A scratch folder that is the working directory of every command, and holds the store."""

    def __init__(self, folder):
        self.folder = folder
        self.store = folder / "store"

    def env(self, extra=None):
        return {**os.environ, "BLUERANK_STORE": str(self.store), **(extra or {})}

    def start(self, *words, env=None, **options):
        """Starts a command and does not wait for it."""
        command = [BINARY, *map(str, words)]
        return subprocess.Popen(command, cwd=self.folder, env=self.env(env), **options)

    def run(self, *words, code=0, env=None):
        """Runs a command, which must end with this exit code and without a panic."""
        done = subprocess.run(
            [BINARY, *map(str, words)],
            cwd=self.folder,
            env=self.env(env),
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert "panicked" not in done.stderr, done.stderr
        assert done.returncode == code, done.stderr
        return done

    def fail(self, *words, code=1, env=None):
        """Runs a command that must fail, and returns its standard error."""
        return self.run(*words, code=code, env=env).stderr

    def peak(self, *words, env=None):
        """The exit code of a command, and the most MiB that it held."""
        command = [sys.executable, "-c", PEAK, BINARY, *map(str, words)]
        code, peak = subprocess.check_output(command, cwd=self.folder, env=self.env(env)).split()
        return int(code), int(peak) / 1024

    def json(self, *words):
        return json.loads(self.run(*words, "--json").stdout)

    def write(self, name, points, **fields):
        """Saves points as NAME.parquet, with the columns x, y and perhaps z."""
        path = self.folder / f"{name}.parquet"
        pq.write_table(pa.table(dict(zip("xyz", points.T, strict=False)) | fields), path)
        return path

    def rank(self, name, *words):
        """Ranks inputs into the dataset NAME, and returns its description."""
        return self.json("rank", *words, "--name", name)

    def export(self, name, *words):
        """A stored step as an Arrow table, in rank order."""
        path = self.folder / "export.arrow"
        self.run("export", name, "-o", path, *words)
        with pa.OSFile(str(path)) as file:
            return pa.ipc.open_file(file).read_all()

    def order(self, name, *words):
        """The source rows of a stored step, in rank order."""
        return self.export(name, *words)["_index"].to_numpy().astype(np.int64)
