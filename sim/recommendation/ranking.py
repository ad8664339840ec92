"""Rank the candidates by the output error and the silent errors that they leave."""

import math
import operator
from typing import Any

from sim.experiments.chips.comparison import TIE, WORTHWHILE, final_error
from sim.experiments.chips.price_columns import on_preset
from sim.experiments.chips.settings import COSTS, PRICES
from sim.experiments.chips.silent_ranking import (
    adds_silent_errors,
    cuts_silent_errors,
    keeps_working,
    silent_errors_decide,
    with_fewest_silent_errors,
)
from sim.pipeline.presets import PRESETS
from sim.recommendation.candidates import Candidate, Recommend
from sim.report.content import Row

SILENT_ERRORS = "silent errors"
_FIGURES = ("extra_columns", "basis", "guarantee", "adc_bits_needed", "largest_outlier")
_SAMPLE = ("chips", "trials", "out_of_model_rate", "no_interval")
_ENERGY = ("cost_model", "preset", "energy_pj", "bare_energy_pj", "energy_dac_pj")


def error_left(row: Row) -> float:
    """Return a candidate's final RMS output error, after correction and any repair."""
    return float(row[final_error(row)])


class Summary(dict[str, Any]):
    """One candidate protection's row of results.csv, with the `Candidate` itself attached."""

    def __init__(self, candidate: Candidate, faults: Row) -> None:
        """Build the candidate's summary from `faults`, its row of `fault_injection` results."""
        self.candidate = candidate
        self.update(code=candidate.code_name(), decoder=candidate.decoder_name())
        self.update(
            programming=candidate.programming,
            reference=candidate.reference,
            copies=candidate.copies,
        )
        self.update({name: faults.get(name) for name in (*_FIGURES, *COSTS)})
        for name in ("smallest_located", "error_healthy", "error_unprotected", final_error(faults)):
            self.update({name + end: faults.get(name + end) for end in ("", "_low", "_high")})
        change = f"{final_error(faults)}_change"
        self.update({change + end: faults.get(change + end) for end in ("", "_low", "_high")})
        for name in ("silent", "unprotected_silent", "flagged_reads"):
            self.update({name + end: faults.get(name + end) for end in ("_rate", "_low", "_high")})
        self.update({name: faults[name] for name in _SAMPLE})
        self.update({name: faults.get(name) for name in (*PRICES, *_ENERGY)})
        elsewhere = (on_preset(name, preset) for preset in PRESETS for name in PRICES)
        self.update({name: faults.get(name) for name in elsewhere})


def smallest_located(row: Row) -> float:
    """The smallest outlier that a candidate locates reliably."""
    return float(row["smallest_located"] or math.inf)


def share_the_unprotected_chip(rows: list[Summary]) -> None:
    """Overwrite every row's unprotected error with that of the least protected candidate.

    All candidates have the same faults in their weights. But each measured a slightly different
    error without correction, because its parity columns widen the ADC's range.
    """
    plainest = min(rows, key=lambda row: (row.candidate.has_code, row["extra_columns"]))
    shared = {name: value for name, value in plainest.items() if name.startswith("error_unprot")}
    for row in rows:
        row.update(shared)


def choose_ranking(question: Recommend, rows: list[Summary]) -> None:
    """Set every row's `ranked_by` to the figure that decides: the error, or the silent errors."""
    affordable = [row for row in rows if row["within_budget"]]
    if not any(_lowers_the_error(row) or cuts_silent_errors(row) for row in affordable):
        affordable = rows
    best = min(filter(cuts_silent_errors, affordable), key=loss, default=None)
    is_by_silent = best is not None and silent_errors_decide(
        question.faults, best, mean_improves=any(map(_lowers_the_error, affordable))
    )
    for row in rows:
        row["ranked_by"] = SILENT_ERRORS if is_by_silent else "output error"


def is_ranked_by_silent_errors(row: Row) -> bool:
    return row.get("ranked_by") == SILENT_ERRORS


def loss(row: Row) -> float:
    """The figure by which a candidate is ranked. One that flags most reads comes last."""
    if not is_ranked_by_silent_errors(row):
        return error_left(row)
    return float(row["silent_rate"] if keeps_working(row) else 1.0)


def helps(row: Row) -> bool:
    """Return whether a candidate halves the silent errors, or else takes 10% off the output error.

    Which of the two counts is the row's `ranked_by`.
    """
    return cuts_silent_errors(row) if is_ranked_by_silent_errors(row) else _lowers_the_error(row)


def _lowers_the_error(row: Row) -> bool:
    return bool(error_left(row) < (1 - WORTHWHILE) * row["error_unprotected"])


def winner(rows: list[Summary]) -> int | None:
    """Return the index of the best candidate that helps and is within budget, or None.

    Candidates within 5% of the lowest error count as tied, and those of them that add silent errors
    are passed over. Where silent errors decide, those within twice the fewest are tied. Ties go to
    the lowest energy, then the fewest extra columns, a proven threshold, the smallest area, and the
    lowest error.
    """
    helping = [index for index, row in enumerate(rows) if helps(row) and row["within_budget"]]
    if helping and is_ranked_by_silent_errors(rows[0]):
        close = with_fewest_silent_errors(helping, rows.__getitem__)
    else:
        least = min((error_left(rows[index]) for index in helping), default=0.0)
        close = [index for index in helping if error_left(rows[index]) <= (1 + TIE) * least]
        close = [index for index in close if not adds_silent_errors(rows[index])] or close

    def cost(index: int) -> tuple[float, ...]:
        row = rows[index]
        energy, area = _price(row)
        is_unproven = row["basis"] not in ("proven", None)
        return round(energy, 2), row["extra_columns"], is_unproven, area, loss(row)

    return min(close, key=cost, default=None)


def rival_of(best: Summary, rows: list[Summary]) -> Summary | None:
    """Return the lowest-error candidate with no code if `best` has one, and else with a code.

    Return None if there is no such candidate.
    """
    others = (row for row in rows if row.candidate.has_code != best.candidate.has_code)
    return min(others, key=loss, default=None)


def cheapest_that_helps(rows: list[Summary]) -> Summary | None:
    """The candidate that helps for the least energy, even if it is over the budget."""
    return min(filter(helps, rows), key=lambda row: row["energy_cost"] or 0, default=None)


def mark_trade_offs(rows: list[Summary]) -> list[Summary]:
    """Return the candidates on the Pareto front of `loss`, energy and area, and flag their rows.

    Candidates that the report's text mentions are included too: the winner and its best rival, or
    else the cheapest candidate that helps, or else the most sensitive one. The flag is the column
    `is_trade_off`.
    """

    def beats(one: Row, other: Row) -> bool:
        first, second = ((loss(row), *_price(row)) for row in (one, other))
        return first != second and all(map(operator.le, first, second, strict=True))

    if (best := winner(rows)) is not None:
        named = [rows[best], rival_of(rows[best], rows)]
    else:
        named = [cheapest_that_helps(rows) or min(rows, key=smallest_located, default=None)]
    for row in rows:
        is_named = any(row is design for design in named)
        row["is_trade_off"] = is_named or not any(beats(other, row) for other in rows)
    return sorted((row for row in rows if row["is_trade_off"]), key=_price)


def _price(row: Row) -> tuple[float, float]:
    return row["energy_cost"] or 0.0, row["area_cost"] or 0.0
