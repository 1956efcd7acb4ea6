"""Helpers for the tests of jobs."""

from support.faults import Fault


def stall_before_step(bluerank, step):
    """A fault that stalls a job when it is about to stage this step."""
    return Fault(bluerank.folder, "stall", f"staged/{step}.arrow")


def leftover_files(bluerank):
    """Whatever is in the store besides datasets, uploads and the records of jobs."""
    queue = bluerank.store / ".bluerank-jobs"
    hidden = [path for path in bluerank.store.glob(".*") if path != queue]
    orphans = [path for path in bluerank.store.glob("[!.]*") if not list(path.glob("manifest*"))]
    return hidden + orphans + list(queue.glob("work/*")) + list(queue.glob("*/*.next"))


def job_info(server, job):
    return server.get(f"/v1/jobs/{job['id']}").json()
