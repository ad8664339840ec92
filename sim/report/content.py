"""What an experiment hands to the report: its findings, limits, plots and tables."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from sim.report import rendering, wording
from sim.report.numbers import Row as Row
from sim.report.numbers import change, number, percent, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDEST_COLUMN_INCHES = 5


@dataclass(frozen=True)
class Plot:
    """A figure with its caption, and the name that its files get."""

    name: str
    caption: str
    figure: Figure
    #: Whether the page shows it first. The number in its files' names stays as it is.
    leads: bool = False

    @property
    def is_wide(self) -> bool:
        """Whether the figure needs more room on the page than one of a journal's column."""
        return self.figure.get_figwidth() > _WIDEST_COLUMN_INCHES

    @cached_property
    def files(self) -> dict[str, bytes]:
        return rendering.render(self.figure)


@dataclass(frozen=True)
class Table:
    """A table of text, with its caption."""

    caption: str
    #: The headings, and then the rows.
    cells: list[list[str]]
    #: Whether it stands beside the verdict. The terminal then shows it in place of the points.
    leads: bool = False
    #: How many of the first columns say what a row is about.
    keys: int = 1
    #: For each column, a heading above its own, which it shares with its neighbours, or "".
    groups: Sequence[str] = ()

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each of the `groups`, with the number of its columns."""
        return [(group, len([*columns])) for group, columns in itertools.groupby(self.groups)]


@dataclass
class Story:
    """The content of one campaign's report: its findings, limits, plots and tables.

    The first finding is the verdict, in one or two short sentences. The others say only what no
    table does. The limits are caveats, such as where the code does not help.
    """

    findings: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    #: What was simulated, for a reader who knows nothing of the project.
    opening: str = ""
    #: What was run, in one line, and a sentence on the hardware or the noise.
    setup: str = ""
    conditions: str = ""

    @property
    def leading_plot(self) -> Plot | None:
        """The report's main plot, shown beside its main finding, or None if there are no plots."""
        return max(self.plots, key=lambda plot: plot.leads, default=None)


def table(
    model: type, rows: Sequence[Row], keys: Sequence[str], columns: Sequence[str]
) -> list[list[str]]:
    """Format result rows as a table of strings, with the headings first.

    The table shows the swept `keys` of the settings class `model`, then `columns` with their
    confidence intervals.
    """

    def swept(row: Row, key: str) -> str:
        return number(None) if row.get(key) is None else wording.value_words(model, key, row[key])

    def cell(row: Row, column: str) -> str:
        if column == "digital_share" and column in row:
            return percent(row[column])
        if column.endswith("_cost"):
            cost = row.get(column)
            return change(cost and -cost if column == "throughput_cost" else cost)
        if column.endswith("_rate"):
            return with_interval(row, column.removesuffix("_rate"), "_rate")
        is_count = f"{column}_rate" in row
        return number(row.get(column)) if is_count else with_interval(row, column)

    body = [[swept(row, key) for key in keys] + [cell(row, c) for c in columns] for row in rows]
    labels = [wording.axis_label(model, key) for key in keys]
    return [[*labels, *map(wording.column_heading, columns)], *body]
