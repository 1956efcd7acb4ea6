"""What is in a store's folder."""

import pyarrow as pa
import pyarrow.csv


def files_under(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def read_step_file(bluerank, name):
    """The step as pyarrow reads it from the store, which involves none of the server's code."""
    (path,) = (bluerank.store / name / "steps").glob("*.arrow")
    return pa.ipc.open_file(path).read_all()
