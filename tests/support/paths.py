"""Where things are in the checkout, and which binary is tested."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BINARY = str(Path(os.environ.get("BLUERANK", ROOT / "target/release/bluerank")).resolve())
CLIENTS = ROOT / "clients"
PYTHON_CLIENT = CLIENTS / "python/src"
SAMPLES_DIR = ROOT / "tests/samples"
