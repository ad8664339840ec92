"""Rank the candidates by the output error that they leave."""

import math
from typing import Any

from sim.experiments.chips.protection import final_error
from sim.experiments.chips.settings import COSTS
from sim.recommendation.candidates import Candidate
from sim.report.content import Row

#: A code helps if it takes at least this share off the output error.
WORTHWHILE = 0.1
# Errors this close count as equal, and the cheaper candidate wins.
_TIE = 0.05
_FIGURES = ("extra_columns", "basis", "guarantee", "adc_bits_needed", "largest_outlier")
_SAMPLE = ("chips", "trials", "out_of_model_rate", "no_interval")
_PRICES = ("throughput_cost", "energy_cost", "cost_model")


def error_left(row: Row) -> float:
    """The output error that a candidate's user is left with."""
    return float(row[final_error(row)])


class Summary(dict[str, Any]):
    """A candidate's row of results.csv, which keeps the candidate beside its name."""

    def __init__(self, candidate: Candidate, faults: Row, costs: Row) -> None:
        """`faults` is its row of `fault_injection`, and `costs` that of `throughput`."""
        self.candidate = candidate
        self.update(code=candidate.code_name(), decoder=candidate.decoder_name())
        self.update(programming=candidate.programming, reference=candidate.reference)
        self.update({name: faults.get(name) for name in (*_FIGURES, *COSTS)})
        for name in ("smallest_located", "error_healthy", "error_unprotected", final_error(faults)):
            self.update({name + end: faults.get(name + end) for end in ("", "_low", "_high")})
        self.update({name: faults[name] for name in _SAMPLE})
        self.update({name: costs[name] for name in _PRICES})


def helps(row: Row) -> bool:
    """Whether the error left is clearly below that of chips with the same faults and no code."""
    return bool(error_left(row) < (1 - WORTHWHILE) * row["error_unprotected"])


def winner(rows: list[Summary]) -> int | None:
    """The index of the best candidate that helps, if any does.

    Of those within 5% of the least error: fewest columns, proven, fastest, least memory.
    """
    errors = {
        index: error_left(row)
        for index, row in enumerate(rows)
        if helps(row) and row["within_budget"]
    }
    least = min(errors.values(), default=0.0)

    def cost(index: int) -> tuple[float, bool, float, int, float]:
        row = rows[index]
        slower = round(row["throughput_cost"], 2)
        return (
            row["extra_columns"],
            row["basis"] not in ("proven", None),
            slower,
            round(math.log2(1 + row["stored_bits"])),
            errors[index],
        )

    return min((i for i in errors if errors[i] <= (1 + _TIE) * least), key=cost, default=None)


def best_trade_offs(rows: list[Summary]) -> list[Summary]:
    """The winner, the rivals, and each code that none with as few columns and its basis beats."""

    def beats(one: Row, other: Row) -> bool:
        return bool(
            one["extra_columns"] <= other["extra_columns"]
            and (one["basis"] == "proven" or other["basis"] != "proven")
            and error_left(one) < error_left(other)
        )

    best = winner(rows)
    coded = [row for row in rows if row.candidate.has_code]
    kept = [
        r
        for i, r in enumerate(rows)
        if i == best or r not in coded or not any(beats(o, r) for o in coded)
    ]
    return sorted(kept, key=lambda row: (row["extra_columns"], error_left(row)))
