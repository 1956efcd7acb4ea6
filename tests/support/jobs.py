"""Holding a job, and looking at its state and at what it leaves behind."""

from support.faults import Fault


def stall(bluerank, step):
    """Holds a job when it is about to stage this step."""
    return Fault(bluerank.folder, "stall", f"staged/{step}.arrow")


def litter(bluerank):
    """What is in the store beside datasets, uploads and the records of jobs."""
    queue = bluerank.store / ".bluerank-jobs"
    hidden = [path for path in bluerank.store.glob(".*") if path != queue]
    orphans = [path for path in bluerank.store.glob("[!.]*") if not list(path.glob("manifest*"))]
    return hidden + orphans + list(queue.glob("work/*")) + list(queue.glob("*/*.next"))


def state(server, job):
    return server.get(f"/v1/jobs/{job['id']}").json()
