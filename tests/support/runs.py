"""The files of a small simulation run, and the warnings that ranking it gives."""

import json
import os
import re
import shlex
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ATOMS = range(1, 41)


def places(step, ids=ATOMS):
    """Where these atoms are in a step. They drift, and are mixed over the whole box."""
    start = np.random.default_rng(0).random((200, 3)) * 10
    return (start[list(ids)] + 0.001 * step).round(4)


def dump_frame(step, ids=ATOMS, mark=0, at=None):
    """A frame of a LAMMPS dump, with the field `mark`. `at` is the step whose places it has."""
    points = places(step if at is None else at, ids)
    rows = "".join(f"{i} {x} {y} {z} {mark}\n" for i, (x, y, z) in zip(ids, points, strict=True))
    return (
        f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(ids)}\n"
        f"ITEM: BOX BOUNDS pp pp pp\n0 11\n0 11\n0 11\nITEM: ATOMS id x y z mark\n{rows}"
    )


def xyz_frame(step, ids=ATOMS):
    """A frame of extended XYZ, which has no ids."""
    rows = "".join(f"Ar {x} {y} {z}\n" for x, y, z in places(step, ids))
    return f"{len(ids)}\nProperties=species:S:1:pos:R:3 Time={step}\n{rows}"


def csv_rows(step, ids=ATOMS):
    points = places(step, ids)
    return "".join(f"{i},{x},{y},{z},{step}\n" for i, (x, y, z) in zip(ids, points, strict=True))


def csv_frame(step, ids=ATOMS):
    return "id,x,y,z,t\n" + csv_rows(step, ids)


def parquet_frame(step, ids=ATOMS):
    sink = pa.BufferOutputStream()
    columns = dict(zip("xyz", places(step, ids).T, strict=True))
    pq.write_table(pa.table({"id": list(ids), **columns}), sink)
    return sink.getvalue().to_pybytes()


def write(bluerank, name, content, mode="wb", age=5):
    """Writes a file, which then looks `age` seconds old, so that no test waits for it to settle."""
    path = bluerank.folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, mode) as file:
        file.write(content.encode() if isinstance(content, str) else content)
    os.utime(path, (time.time() - age,) * 2)
    return path


class Ranked:
    """What one call of `rank --json` gave."""

    def __init__(self, bluerank, *args):
        result = bluerank.run("rank", *args, "--json")
        self.log = result.stderr
        self.description = json.loads(result.stdout)
        self.version = self.description["version"]
        self.steps = [(step["time"], step["points"]) for step in self.description["steps"]]
        self.warnings = [line for line in self.log.splitlines() if "WARN" in line]
        self.commands = [
            shlex.split(text)[2:] for text in re.findall("`(bluerank rank .*?)`", self.log)
        ]


def rank_anew(bluerank, *args):
    return Ranked(bluerank, *args, "--name", "set", "--replace")
