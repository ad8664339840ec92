"""Write the main finding of a fault-injection report whose sweep is the decoder's Δ/δ."""

from collections.abc import Sequence

from sim.experiments.chips.comparison import Entry
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.report.content import Row
from sim.report.numbers import exact, number, percent
from sim.report.sweep_view import Result

PointResult = Result[FaultInjectionSettings]
_KEY = "decoder.ratio"


def is_ratio_sweep(results: Sequence[PointResult]) -> bool:
    """Return whether only `decoder.ratio` (Δ/δ) is swept, and every point saw outliers."""
    return len(results) > 1 and all(
        result.swept.keys() == {_KEY}
        and result.config.decoder.ratio is not None
        and result.row.get("located_share") is not None
        for result in results
    )


def verdict(results: Sequence[PointResult]) -> str:
    """Summarise a sweep of the decoder's Δ/δ in two sentences at most.

    They give the share of outliers located at the lowest setting, and the setting from which no
    healthy column is blamed.
    """
    ordered = sorted(results, key=lambda result: result.swept[_KEY])
    lowest = ordered[0]
    wrong = [index for index, result in enumerate(ordered) if _named_healthy(result.row)]
    text = f"Set for Δ/δ = {_ratio(lowest)}, D₁ locates {_located(lowest)} of the outliers"
    if not wrong:
        return f"{text}, and no setting named a healthy column."
    text += ", but low settings also name healthy columns."
    if safe := ordered[wrong[-1] + 1 :]:
        text += f" From {_ratio(safe[0])} on it named none, and locates {_located(safe[0])}."
    return text


def _ratio(result: PointResult) -> str:
    return exact(result.swept[_KEY])


def _located(result: PointResult) -> str:
    return percent(result.row["located_share"])


def _named_healthy(row: Row) -> float:
    return float(row["false_alarm_rate"] + row["mislocated_rate"])


def _named_healthy_cell(entry: Entry) -> str:
    return percent(_named_healthy(entry.row)) if entry.protection else number(None)


def _proven_cell(entry: Entry) -> str:
    if not entry.protection:
        return number(None)
    return "yes" if entry.row["basis"] == "proven" else "no"


#: The columns that such a sweep adds to the table beside its verdict.
COLUMNS = {"wrong column": _named_healthy_cell, "proven": _proven_cell}
