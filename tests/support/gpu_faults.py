"""Makes the software GPU look like hardware, and fail as hardware does."""

import functools
import os
import subprocess
import tempfile

from support.paths import ROOT

# Values of VkPhysicalDeviceType.
INTEGRATED, DISCRETE = 1, 2


class GpuFault:
    """The environment in which a fault strikes at its `at`th chance, or never with 0.

    `gpu_faults.c` has the kinds.
    """

    def __init__(self, folder, kind="", at=0, device_type=DISCRETE):
        self.log = folder / "gpu-faults.log"
        self.log.write_text("")
        self.env = {
            "LD_LIBRARY_PATH": _loader_folder().name,
            "GPU_TYPE": str(device_type),
            "GPU_FAULT": kind,
            "GPU_FAULT_AT": str(at),
            "GPU_FAULT_LOG": str(self.log),
        }

    def chances(self):
        """How often the fault could have struck."""
        return self.log.stat().st_size


@functools.cache
def _loader_folder():
    """A temporary folder with the compiled stand-in for Vulkan's loader."""
    folder = tempfile.TemporaryDirectory()
    name = "libvulkan.so.1"
    real = subprocess.check_output(["cc", f"-print-file-name={name}"], text=True).strip()
    command = ["cc", "-shared", "-fPIC", f'-DREAL_LOADER="{os.path.realpath(real)}"', "-o", name]
    subprocess.run([*command, ROOT / "tests/support/gpu_faults.c"], cwd=folder.name, check=True)
    return folder
