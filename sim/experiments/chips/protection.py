"""The table that sets each kind of protection beside its cost, for the reports on chips."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sim.report.content import Row, Table
from sim.report.numbers import number, percent
from sim.report.sweep_view import Result, grouped

_MOST_TABLES = 4
#: The swept key that `by_protection` makes.
WAY = "protection"
# The keys, with all below them, that say how a chip is protected and not what it is up against.
_PROTECTING = (
    WAY,
    "code",
    "decoder",
    "repair",
    "search",
    "crossbar.programming",
    "crossbar.correct_above",
)
COST_HEADINGS = ["extra columns", "digital share", "stored bits", "reads spent"]
COST_NOTE = (
    "The digital share is the repairs' multiply-adds in a read, over those of the whole product. "
    "Stored bits and reads spent are for each chip. A code whose correction is to recompute stores "
    "a copy of the weights too."
)


def protecting_keys(results: Sequence[Result[Any]]) -> list[str]:
    keys = {key for result in results for key in result.swept}
    return [key for key in keys if any(f"{key}.".startswith(f"{p}.") for p in _PROTECTING)]


def by_protection(results: Sequence[Result[Any]]) -> Sequence[Result[Any]]:
    """Where the ways of protection tell the points apart, they replace the keys that set them."""
    keys = protecting_keys(results)
    named = [
        replace(
            r,
            swept={k: v for k, v in r.swept.items() if k not in keys} | {WAY: r.config.protection},
        )
        for r in results
    ]
    ways = {result.config.protection for result in results}
    return named if len(ways) > 1 and len({r.label() for r in named}) == len(named) else results


def cost_cells(row: Row) -> list[str]:
    counts = (
        None if row.get(name) is None else round(row[name])
        for name in ("stored_bits", "reads_spent")
    )
    return [
        percent(row["extra_columns"]),
        percent(row.get("digital_share") or 0),
        *map(number, counts),
    ]


def comparisons(
    results: Sequence[Result[Any]],
    heading: str,
    unprotected: Callable[[Row], str],
    protected: Callable[[Row, Row], str],
) -> list[Table]:
    """A table for each set of faults that is met by repair, by programming or in several ways.

    `protected` gets a point's row, and then the one row that the whole table is measured against.
    That has no code if any point has none, since parity columns cost even a healthy chip accuracy.
    """
    keys, tables = protecting_keys(results), list[Table]()
    for title, group in grouped(results, *keys).items():
        ways = [result.config.protection for result in group]
        mends = any(r.config.repair or r.config.crossbar.programming != "plain" for r in group)
        if not (mends or len(set(ways)) > 1) or "digital_share" not in group[0].row:
            continue
        cells = [["protection", heading, *COST_HEADINGS]]
        yardstick = min(group, key=lambda result: result.config.code.family != "none").row
        cells.append(["none", unprotected(yardstick), "0.0%", "0.0%", "0", "0"])
        for result, way in zip(group, ways, strict=True):
            if ways.count(way) > 1:
                way += f" ({result.label(*(result.swept.keys() - keys))})"
            if way != "none":
                cells.append([way, protected(result.row, yardstick), *cost_cells(result.row)])
        tables.append(Table(COST_NOTE * (not tables) + f" With {title}:" * bool(title), cells))
    return tables[:_MOST_TABLES]
