"""The server's JSON documents, and the keywords of its requests."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired, TypedDict

from numpy.typing import ArrayLike


class DatasetSummary(TypedDict):
    name: str
    dims: int
    version: str
    step_count: int
    points: int


class Category(TypedDict):
    value: int | str
    count: int
    label: NotRequired[str]


class FieldInfo(TypedDict):
    name: str
    type: str
    components: int
    min: list[float | None]
    max: list[float | None]
    unit: NotRequired[str]
    categories: NotRequired[list[Category]]


class FieldGroup(TypedDict):
    steps: list[int]
    fields: list[FieldInfo]


class Bounds(TypedDict):
    min: list[float]
    max: list[float]


class PeriodicBox(TypedDict):
    origin: list[float]
    vectors: list[list[float]]
    periodic: list[bool]


class ErrorEntry(TypedDict):
    count: int
    error: float
    fields: dict[str, float]


class ImportanceEntry(TypedDict):
    count: int
    scale: float


class StepInfo(TypedDict):
    index: int
    time: float
    version: str
    source_points: int
    skipped_points: int
    points: int
    within_gap: NotRequired[float]
    bounds: Bounds
    fields: NotRequired[list[FieldInfo]]
    crs: NotRequired[str]
    position_unit: NotRequired[str]
    axes: NotRequired[list[str]]
    metric: NotRequired[str]
    scale: NotRequired[list[float]]
    time_unit: NotRequired[str]
    periodic_box: NotRequired[PeriodicBox]
    redshift: NotRequired[float]
    scale_factor: NotRequired[float]
    settings: NotRequired[dict[str, Any]]
    error_curve: NotRequired[list[ErrorEntry]]
    importance_scale: NotRequired[list[ImportanceEntry]]


class DatasetInfo(TypedDict):
    name: str
    dims: int
    version: str
    fields: list[FieldInfo]
    settings: dict[str, Any]
    steps: list[StepInfo]
    field_groups: NotRequired[list[FieldGroup]]
    crs: NotRequired[str]
    position_unit: NotRequired[str]
    axes: NotRequired[list[str]]
    metric: NotRequired[str]
    scale: NotRequired[list[float]]
    time_unit: NotRequired[str]
    periodic_box: NotRequired[PeriodicBox]
    redshift: NotRequired[float]
    scale_factor: NotRequired[float]


class JobInfo(TypedDict):
    id: str
    state: Literal["queued", "running", "succeeded", "failed", "cancelled"]
    progress: float
    dataset: str
    error: str | None
    inputs: list[str]
    submitted: float
    ended: float | None
    attempts: int
    reused_steps: int
    notes: list[str]


class Query(TypedDict, total=False):
    """The parameters of the route `points`. Python reserves `from`, so it is `from_` here."""

    from_: int
    to: int | None
    max_error: float | None
    fields: Sequence[str] | None
    bbox: ArrayLike | None
    where: str | None
    limit: int | None
    quantize: Literal[16] | None
    pack: int | None
