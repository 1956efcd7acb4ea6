"""A dataset, its rows and its pathlines."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from ._http import BluerankError, Http, route
from ._rows import Rows
from ._types import DatasetInfo, Query, StepInfo


@dataclass(frozen=True)
class Pathline:
    """One particle in consecutive steps."""

    trajectory: int
    first_step: int
    columns: dict[str, NDArray[Any]]
    """As `Rows.to_numpy` gives them, a row a step."""


class Dataset:
    """A dataset as it was when it was opened. Its length is its number of steps."""

    def __init__(self, http: Http, name: str) -> None:
        self._http = http
        self.name = name
        self.info: DatasetInfo = http.json("GET", route("datasets", name))
        """The description. Its steps come without their curves."""

    def __len__(self) -> int:
        return len(self.info["steps"])

    def __repr__(self) -> str:
        fields = [field["name"] for field in self.info["fields"]]
        return f"<Dataset {self.name}: {self.info['dims']}D, {len(self)} steps, fields {fields}>"

    def _entry(self, step: int) -> StepInfo:
        if not -len(self) <= step < len(self):
            raise BluerankError(f"{self.name} has the steps 0 to {len(self) - 1}, not {step}")
        return self.info["steps"][step]

    def step(self, step: int = 0) -> StepInfo:
        """A step's description, with its curves. A negative step counts from the end."""
        entry = self._entry(step)
        path = route("datasets", self.name, "steps", entry["index"])
        found: StepInfo = self._http.json("GET", path)
        if found["version"] != entry["version"]:
            raise BluerankError(f"{self.name} has another version now; open it again", 409)
        return found

    def points(self, step: int = 0, *, progress: bool = False, **query: Unpack[Query]) -> Rows:
        """Rows of one step: all, a prefix by `to` or `max_error`, or by `bbox` and `where`."""
        entry = self._entry(step)
        path = route("datasets", self.name, "steps", entry["index"], "points")
        return Rows(self._http, path, {**query, "version": entry["version"]}, progress)

    def trajectories(
        self,
        *,
        first_step: int = 0,
        last_step: int = -1,
        progress: bool = False,
        **query: Unpack[Query],
    ) -> Rows:
        """As `points` for each of these steps, both included, with `_step` and `_trajectory`."""
        series = {
            "first_step": self._entry(first_step)["index"],
            "last_step": self._entry(last_step)["index"],
            "version": self.info["version"],
        }
        path = route("datasets", self.name, "trajectories")
        return Rows(self._http, path, {**query, **series}, progress)

    def pathlines(
        self,
        *,
        first_step: int = 0,
        last_step: int = -1,
        progress: bool = False,
        **query: Unpack[Query],
    ) -> list[Pathline]:
        """The rows of `trajectories`, by particle. One that leaves and returns has two lines."""
        columns = self.trajectories(
            first_step=first_step, last_step=last_step, progress=progress, **query
        ).to_numpy()
        order = np.lexsort((columns["_step"], columns["_trajectory"]))
        columns = {name: values[order] for name, values in columns.items()}
        ids, steps = columns["_trajectory"], columns["_step"]
        is_start = np.ones(len(order), bool)
        is_start[1:] = (ids[1:] != ids[:-1]) | (steps[1:] != steps[:-1] + 1)
        starts = np.flatnonzero(is_start).tolist()
        return [
            Pathline(int(ids[a]), int(steps[a]), {name: v[a:b] for name, v in columns.items()})
            for a, b in zip(starts, [*starts[1:], len(order)], strict=False)
        ]
