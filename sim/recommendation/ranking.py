"""Rank the candidates by the output error that they leave."""

import math

from sim.experiments.chips.settings import COSTS
from sim.recommendation.candidates import Candidate
from sim.report.content import Row

#: A code helps if it takes at least this share off the output error.
WORTHWHILE = 0.1
# Errors this close count as equal, and the cheaper candidate wins.
_TIE = 0.05


def final_error(row: Row) -> str:
    """The column of the error that the user is left with."""
    return "error_repaired" if "error_repaired" in row else "error_corrected"


def helps(row: Row) -> bool:
    """Against chips with the same faults and no code."""
    return bool(row[final_error(row)] < (1 - WORTHWHILE) * row["error_unprotected"])


def summary_row(candidate: Candidate, faults: Row, costs: Row) -> Row:
    row: Row = {"code": candidate.code_name, "decoder": candidate.decoder_name}
    row |= {"programming": candidate.programming, "reference": candidate.reference}
    for name in (
        "extra_columns",
        "basis",
        "guarantee",
        "adc_bits_needed",
        "largest_outlier",
        *COSTS,
    ):
        row[name] = faults.get(name)
    for name in ("smallest_located", "error_healthy", "error_unprotected", final_error(faults)):
        row |= {name + part: faults.get(name + part) for part in ("", "_low", "_high")}
    row |= {name: faults[name] for name in ("chips", "trials", "out_of_model_rate", "no_interval")}
    return row | {name: costs[name] for name in ("throughput_cost", "energy_cost", "cost_model")}


def winner(rows: list[Row]) -> int | None:
    """Of those within 5% of the least error: fewest columns, proven, fastest, least memory."""
    errors = {
        index: row[final_error(row)]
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


def best_trade_offs(rows: list[Row]) -> list[Row]:
    """The winner, the rivals, and each code that none with as few columns and its basis beats."""

    def beats(one: Row, other: Row) -> bool:
        return bool(
            one["extra_columns"] <= other["extra_columns"]
            and (one["basis"] == "proven" or other["basis"] != "proven")
            and one[final_error(one)] < other[final_error(other)]
        )

    best = winner(rows)
    coded = [row for row in rows if row["code"] != "none"]
    kept = [
        r
        for i, r in enumerate(rows)
        if i == best or r not in coded or not any(beats(o, r) for o in coded)
    ]
    return sorted(kept, key=lambda row: (row["extra_columns"], row[final_error(row)]))
