"""Injects faults into the binary's file operations, by preloading `faults.c`."""

import functools
import os
import subprocess
import tempfile

from support.paths import ROOT


class Fault:
    """The environment in which the `at`th operation on `path` fails. `faults.c` has the kinds."""

    def __init__(self, folder, kind, path, at=1, process=""):
        self.marker = folder / "fault-fired"
        self.marker.unlink(missing_ok=True)
        self.env = {
            "LD_PRELOAD": os.path.join(_fault_library().name, "faults.so"),
            "FAULT": kind,
            "FAULT_PATH": str(path),
            "FAULT_AT": str(at),
            "FAULT_PROCESS": process,
            "FAULT_MARK": str(self.marker),
        }

    def fired(self):
        return self.marker.exists()


@functools.cache
def _fault_library():
    """A temporary folder with the compiled `faults.so`."""
    folder = tempfile.TemporaryDirectory()
    command = ["cc", "-shared", "-fPIC", "-o", "faults.so", ROOT / "tests/support/faults.c", "-ldl"]
    subprocess.run(command, cwd=folder.name, check=True)
    return folder
