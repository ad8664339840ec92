"""Write the main finding of a fault-injection report whose sweep is the decoder's Δ/δ."""

from collections.abc import Sequence

from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.report.numbers import exact, percent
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
    """Summarise a sweep of the decoder's Δ/δ in a few sentences.

    They give the share of outliers located at the lowest setting, the setting from which no healthy
    column is blamed, and the lowest proven setting.
    """
    ordered = sorted(results, key=lambda result: result.swept[_KEY])
    lowest = ordered[0]
    wrong = [index for index, result in enumerate(ordered) if _named_healthy(result)]
    text = f"Set for Δ/δ = {_ratio(lowest)}, D₁ locates {_located(lowest)} of the outliers"
    if not wrong:
        text += ", and no setting named a healthy column."
    else:
        most = max(map(_named_healthy, ordered))
        text += f", but low settings name a healthy column in up to {percent(most)} of the words."
        if safe := ordered[wrong[-1] + 1 :]:
            text += f" From {_ratio(safe[0])} on it named none, and locates {_located(safe[0])}."
    proven = [result for result in ordered if result.row["basis"] == "proven"]
    if not proven:
        return f"{text} None of these settings is proven."
    return f"{text} The lowest proven setting tried is {_ratio(proven[0])}."


def _ratio(result: PointResult) -> str:
    return exact(result.swept[_KEY])


def _located(result: PointResult) -> str:
    return percent(result.row["located_share"])


def _named_healthy(result: PointResult) -> float:
    return float(result.row["false_alarm_rate"] + result.row["mislocated_rate"])
