"""For the reports on chips: each kind of protection, the error that it leaves, and its cost."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sim.report.content import Row, Table
from sim.report.numbers import number, percent
from sim.report.sweep_view import Result, grouped
from sim.report.wording import PROTECTION

_MOST_TABLES = 4
# The keys, with all below them, that say how a chip is protected and not what it is up against.
_PROTECTING = (
    PROTECTION,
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


def final_error(row: Row) -> str:
    """The column of the error that the chip's user is left with."""
    return "error_repaired" if "error_repaired" in row else "error_corrected"


def _protecting_keys(results: Sequence[Result[Any]]) -> list[str]:
    keys = {key for result in results for key in result.swept}
    return [key for key in keys if any(f"{key}.".startswith(f"{p}.") for p in _PROTECTING)]


def by_protection(results: Sequence[Result[Any]]) -> Sequence[Result[Any]]:
    """The points, swept by way of protection in place of its keys, if that tells them apart."""
    keys = _protecting_keys(results)
    named = []
    for result in results:
        others = {key: value for key, value in result.swept.items() if key not in keys}
        named.append(replace(result, swept=others | {PROTECTION: result.config.protection}))
    ways = {result.config.protection for result in results}
    return named if len(ways) > 1 and len({r.label() for r in named}) == len(named) else results


def cost_cells(row: Row) -> list[str]:
    """A row's costs as text, in the order of `COST_HEADINGS`."""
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
    keys, tables = _protecting_keys(results), list[Table]()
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
        note = "" if tables else COST_NOTE
        tables.append(Table(f"{note} With {title}:" if title else note, cells))
    return tables[:_MOST_TABLES]
