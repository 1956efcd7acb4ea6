"""Real laser scans, from the folder that BLUERANK_CORPUS names."""

import os
from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
from workspace import Array

FOOT = 0.3048
# Each scan's file, the metres in its unit, and the fields that the experiments use.
SCANS = {
    "lone-star": ("lone-star.copc.laz", 1.0, ["intensity"]),
    "autzen": ("autzen_trim.laz", FOOT, ["intensity", "classification", "red"]),
}


@dataclass
class Scan:
    # In metres from the scan's centre, in the order of the file.
    points: Array
    fields: dict[str, Array]


def read_scan(name: str, *other_fields: str) -> Scan:
    file_name, unit, fields = SCANS[name]
    las = laspy.read(Path(os.environ["BLUERANK_CORPUS"]) / "las" / file_name)
    points = (las.xyz - las.xyz.mean(axis=0)) * unit
    values = {field: np.array(las[field]) for field in [*fields, *other_fields]}
    return Scan(points, values)
