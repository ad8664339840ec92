"""What an experiment hands to the report, and how numbers are worded."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    figure: "Figure"


@dataclass(frozen=True)
class Table:
    caption: str
    #: The headings, and then the rows.
    cells: list[list[str]]


@dataclass
class Story:
    """The first finding leads the report. Limits say where the code does not help."""

    findings: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def number(value: Any, digits: int = 4) -> str:
    """Any cell, for people: a few digits of a float, and a dash for what is unknown."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and math.isinf(value):
        return "∞"
    if isinstance(value, int) or (isinstance(value, float) and 1e3 <= abs(value) < 1e9):
        return f"{value:,.{1 if abs(value) < 1e4 and round(value, 1) % 1 else 0}f}"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {exact(item)}" for key, item in value.items()) or "defaults"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def exact(value: Any) -> str:
    """A swept value, with enough digits to tell it from its neighbours."""
    return f"{value:.7g}" if isinstance(value, float) else number(value)


def percent(share: float) -> str:
    """Never rounded to none or to all."""
    if 0 < share < 0.001:
        return f"{100 * share:.2g}%"
    return "over 99.9%" if 0.999 < share < 1 else f"{100 * share:.1f}%"


def with_interval(row: Row, name: str, suffix: str = "") -> str:
    value, low, high = row.get(name + suffix), row.get(f"{name}_low"), row.get(f"{name}_high")
    if value == 0 and high:
        return f"below {high:.2g}"
    if value is None or low is None:
        return number(value)
    digits = 4 if high and high - low < 0.02 * abs(value) else 3
    top = "unknown" if high is None else number(high, digits)
    return f"{number(value, digits)} ({number(low, digits)} to {top})"


def table(rows: Sequence[Row], keys: Sequence[str], columns: Sequence[str]) -> list[list[str]]:
    """The headings, then each row's `keys` as they are and its `columns` with their intervals."""

    def cell(row: Row, column: str) -> str:
        if column.endswith("_rate"):
            return with_interval(row, column.removesuffix("_rate"), "_rate")
        is_count = f"{column}_rate" in row
        return number(row.get(column)) if is_count else with_interval(row, column)

    body = [[exact(row.get(key)) for key in keys] + [cell(row, c) for c in columns] for row in rows]
    return [[*keys, *(column.replace("_", " ") for column in columns)], *body]
