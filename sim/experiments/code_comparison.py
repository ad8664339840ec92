"""`code_comparison`: the paper's Table 1, with exact values in place of its O(·) terms."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field

from sim.campaign.tally import Tally
from sim.code_figures import DECODER_LABELS, adc_bits, code_figures
from sim.codes import CodeConfig
from sim.errors import blame
from sim.experiments.base import Experiment
from sim.report.content import Row, Story
from sim.report.sweep_view import Result, grouped

SIZE_KEYS = ("code.n", "code.k")


class CodeComparison(Experiment):
    """Each point is one code. Sweep its family and its size."""

    experiment: Literal["code_comparison"]
    """Which experiment to run."""
    code: CodeConfig = CodeConfig()
    """The code."""
    limit_s: float = Field(default=60.0, gt=0)
    """An exact Γ that would take longer than about this many seconds is left empty."""

    def check(self) -> None:
        with blame("code"):
            self.code.build()

    def run_chunk(self, start: int, stop: int) -> Tally:
        return Tally(facts=dict(code_figures(self.code.build(), self.limit_s)))

    def row(self, tally: Tally) -> Row:
        ratios = [tally.facts[name] for name in DECODER_LABELS if name != "detection"]
        best = min((ratio for ratio in ratios if ratio), default=None)
        return tally.facts | {"best_ratio": best, "adc_bits_needed": best and adc_bits(best)}

    @classmethod
    def complete_rows(cls, results: Sequence[Result[Self]]) -> None:
        """`exponent`: the slope of log Γ₂ against log n, over points that differ only in size."""
        for family in grouped(results, *SIZE_KEYS).values():
            known = {r.row["n"]: r.row["gamma2"] for r in family if has_gamma(r.row)}
            slope = None
            if len(known) > 1:
                slope = float(np.polyfit(np.log(list(known)), np.log(list(known.values())), 1)[0])
            for result in family:
                result.row["exponent"] = slope and round(slope, 6) + 0.0

    @classmethod
    def headline(cls, results: Sequence[Result[Self]]) -> list[str]:
        return ["n", "r", "gamma2", "d1_tight", "adc_bits_needed", "exponent"]

    @classmethod
    def story(cls, results: Sequence[Result[Self]]) -> Story:
        from sim.experiments.stories.code_comparison import tell

        return tell(results)


def has_gamma(row: Row) -> bool:
    return row["gamma2"] is not None and row["gamma2"] < math.inf
