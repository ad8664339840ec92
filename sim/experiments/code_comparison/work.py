"""Compute each code's exact figures, such as Γ₂, and fit how Γ₂ grows with the code's length."""

import math
from collections.abc import Sequence

import numpy as np

from sim.campaign.tally import Tally
from sim.coding.code_figures import DECODER_LABELS, adc_bits, code_figures, lower_bounds
from sim.experiments.code_comparison.settings import CodeComparisonSettings
from sim.report.content import Row
from sim.report.sweep_view import Result, grouped

SIZE_KEYS = ("code.n", "code.k")


def run_chunk(point: CodeComparisonSettings, start: int, stop: int) -> Tally:
    """Work out the code's figures. They are exact, so a point has only one chunk."""
    return Tally(facts=dict(code_figures(point.code.build(), point.limit_s)))


def row(point: CodeComparisonSettings, tally: Tally) -> Row:
    """Return a code's row of results: its figures, lower bounds, best Δ/δ and ADC bits needed."""
    figures = tally.facts | lower_bounds(tally.facts["n"], tally.facts["r"])
    ratios = [figures.get(name) for name in DECODER_LABELS if name != "detection"]
    best = min((ratio for ratio in ratios if ratio), default=None)
    return figures | {"best_ratio": best, "adc_bits_needed": best and adc_bits(best)}


def complete_rows(results: Sequence[Result[CodeComparisonSettings]]) -> None:
    """Add `exponent`: the slope of log Γ₂ against log n, over points that differ only in size."""
    for family in grouped(results, *SIZE_KEYS).values():
        known = {r.row["n"]: r.row["gamma2"] for r in family if has_gamma(r.row)}
        slope = None
        if len(known) > 1:
            slope = float(np.polyfit(np.log(list(known)), np.log(list(known.values())), 1)[0])
        for result in family:
            result.row["exponent"] = slope and round(slope, 6) + 0.0


def has_gamma(row: Row) -> bool:
    """Whether the row's Γ₂ is known and finite."""
    return row["gamma2"] is not None and row["gamma2"] < math.inf
