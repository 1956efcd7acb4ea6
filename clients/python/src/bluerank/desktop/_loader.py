"""Fetches rows in the background, and holds them."""

import threading
from collections import OrderedDict

import pyarrow as pa

from .. import BluerankError, Dataset, _tables

# The steps that were looked at longest ago are dropped beyond this.
MOST_BYTES = 2 << 30


class Loader:
    """It fetches only the ranks that it lacks, and drops a stream that is no longer wanted."""

    def __init__(self, dataset: Dataset, fields: list[str]) -> None:
        self._dataset, self._fields = dataset, fields
        self._held: OrderedDict[int, list[pa.RecordBatch]] = OrderedDict()
        self._wanted: list[tuple[int, int]] = []
        self._changed = threading.Condition()
        self.error: str | None = None
        threading.Thread(target=self._work, daemon=True).start()

    def want(self, step: int, count: int) -> None:
        """Asks for a prefix of a step, and after that for the same of the next step."""
        steps = self._dataset.info["steps"]
        with self._changed:
            indices = [step, (step + 1) % len(steps)]
            self._wanted = [(index, min(count, steps[index]["points"])) for index in indices]
            for index in reversed(indices):
                self._held.setdefault(index, [])
                self._held.move_to_end(index)
            sizes = [sum(batch.nbytes for batch in batches) for batches in self._held.values()]
            while sum(sizes) > MOST_BYTES and len(sizes) > len(indices):
                self._held.popitem(last=False)
                del sizes[0]
            self.error = None
            self._changed.notify()

    def rows(self, step: int) -> int:
        with self._changed:
            return sum(batch.num_rows for batch in self._held.get(step, []))

    def prefix(self, step: int, count: int) -> pa.Table:
        with self._changed:
            return _tables.join(self._held[step]).slice(0, count)

    def _lacking(self) -> tuple[int, int] | None:
        return next(((step, to) for step, to in self._wanted if self.rows(step) < to), None)

    def _work(self) -> None:
        while True:
            with self._changed:
                while not (lacking := self._lacking()):
                    self._changed.wait()
            try:
                self._fetch(*lacking)
            except BluerankError as error:
                with self._changed:
                    self.error, self._wanted = str(error), []

    def _fetch(self, step: int, to: int) -> None:
        info, start = self._dataset.info, self.rows(step)
        groups = (group for group in info.get("field_groups", []) if step in group["steps"])
        shared = next((group["fields"] for group in groups), info["fields"])
        present = {field["name"] for field in info["steps"][step].get("fields", shared)}
        fields = [name for name in self._fields if name in present]
        for batch in self._dataset.points(step, from_=start, to=to, fields=fields):
            with self._changed:
                if step not in self._held or self.rows(step) != start:
                    return
                self._held[step].append(batch)
                start += batch.num_rows
                lacking = self._lacking()
                if start < to and (not lacking or lacking[0] != step):
                    return
