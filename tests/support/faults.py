"""Makes file operations of the binary fail, by preloading `faults.c`."""

import functools
import os
import subprocess
import tempfile

from support.paths import ROOT


class Fault:
    """Makes one file operation of the binary fail; `faults.c` has the details."""

    def __init__(self, folder, kind, path, at=1, process=""):
        self.mark = folder / "fault-fired"
        self.mark.unlink(missing_ok=True)
        self.env = {
            "LD_PRELOAD": os.path.join(_fault_library().name, "faults.so"),
            "FAULT": kind,
            "FAULT_PATH": str(path),
            "FAULT_AT": str(at),
            "FAULT_PROCESS": process,
            "FAULT_MARK": str(self.mark),
        }

    def fired(self):
        return self.mark.exists()


@functools.cache
def _fault_library():
    folder = tempfile.TemporaryDirectory()
    command = ["cc", "-shared", "-fPIC", "-o", "faults.so", ROOT / "tests/support/faults.c", "-ldl"]
    subprocess.run(command, cwd=folder.name, check=True)
    return folder
