"""The files of a store, read without bluerank."""

import pyarrow as pa


def files_under(folder):
    return sorted(str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file())


def read_step_file(bluerank, name):
    """A dataset's only step, as pyarrow reads it from the store."""
    return pa.ipc.open_file(step_file_path(bluerank, name)).read_all()


def step_file_path(bluerank, name="set"):
    """The Arrow file of a dataset that has one step."""
    (path,) = (bluerank.store / name / "steps").glob("*.arrow")
    return path
