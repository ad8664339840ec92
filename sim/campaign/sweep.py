"""Expand `sweep` and `cases` into points, and set or remove values by their dotted keys."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from crossbar.settings import SettingError, Settings

MOST_POINTS = 10_000


class Spaced(float):
    """A value that a range generated. A key that takes whole numbers may round it."""


class Range(Settings):
    """Evenly spaced values of a swept key."""

    start: float = Field(alias="from")
    """The first value, in the key's own unit."""
    to: float
    """The last value."""
    points: int = Field(ge=2, le=MOST_POINTS)
    """Number of values."""
    scale: Literal["linear", "log"] = "linear"
    """Whether the differences or the ratios are equal."""

    @model_validator(mode="after")
    def _log_is_positive(self) -> Self:
        if self.scale == "log" and min(self.start, self.to) <= 0:
            raise SettingError("scale", "a log scale needs `from` and `to` above 0")
        return self

    def values(self) -> list[Spaced]:
        spacing = np.geomspace if self.scale == "log" else np.linspace
        # Twelve digits, so that a finer range meets the same points and reuses their counts.
        return [Spaced(f"{value:.12g}") for value in spacing(self.start, self.to, self.points)]


def combinations(
    axes: dict[str, list[Any]], cases: list[dict[str, Any]]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each case's index with each combination of the axes. The last axis runs fastest."""
    count = len(cases) * math.prod(len(values) for values in axes.values())
    if count > MOST_POINTS:
        raise SettingError("sweep", f"has {count:,} points, and the limit is {MOST_POINTS:,}")
    for index, case in enumerate(cases):
        for values in itertools.product(*axes.values()):
            yield index, case | dict(zip(axes, values, strict=True))


def assigned(data: Any, key: str, value: Any) -> Any:
    """A copy of `data` with the dotted key set. In a list, a part of the key is an index.

    >>> assigned({"faults": [{"kind": "short"}]}, "faults.0.count", 2)
    {'faults': [{'kind': 'short', 'count': 2}]}
    """
    head, _, rest = key.partition(".")
    if isinstance(data, list):
        if not head.isdecimal() and len(data) == 1:
            return [assigned(data[0], key, value)]
        if not head.isdecimal() or int(head) >= len(data):
            raise ValueError(f"goes through a list of {len(data)}: name an item by its index")
        items = list(data)
        items[int(head)] = assigned(items[int(head)], rest, value) if rest else value
        return items
    if data is not None and not isinstance(data, dict):
        raise ValueError(f"goes through {data!r}, which is a value and not a section")
    section = data or {}
    return section | {head: assigned(section.get(head), rest, value) if rest else value}


def without_key(data: dict[str, Any], key: str) -> dict[str, Any]:
    """A copy of nested settings without a dotted key, and without a section that it leaves empty.

    >>> without_key({"seed": 1, "crossbar": {"copies": 3}}, "crossbar.copies")
    {'seed': 1}
    """
    kept = dict(data)
    head, _, rest = key.partition(".")
    section = kept.pop(head, None)
    if rest and isinstance(section, list):
        kept[head] = [without_key(item, rest) for item in section]
    elif rest and section and (others := without_key(section, rest)):
        kept[head] = others
    return kept
