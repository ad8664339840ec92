"""Test D₁ on the paper's channel, under adversarial noise within δ."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import ecc
from sim.config import load_campaign
from sim.paper.checks import Check, Part, verdict, yes_or_no
from sim.report import plots
from sim.report.content import Plot, Row, Story
from sim.report.numbers import number
from sim.report.page import Section

_LENGTH = 129
#: The number of words with outliers of random sizes on which each decoder is tested.
WORDS = 1_000_000
_WORDS_AT_A_SIZE = 2000
_STRONGEST_WORDS = 1000
_SIZES = np.linspace(0, 1600, 81)[1:].tolist()
_TOO_LOW = 0.999


class Outcome(NamedTuple):
    """One decoder's results on the adversary's words."""

    label: str
    #: The rows for outliers of random sizes, and for the adversary's strongest word.
    random: Row
    strongest: Row

    def count(self, name: str) -> int:
        return int(self.random[name] + self.strongest[name])


def worst_noise() -> Part:
    """Check that three decoders with proven thresholds keep their guarantees under worst noise.

    As a control, a D₁ whose θ is slightly too low must fail. Return the page's section and checks.
    """
    code = ecc.construction1(n=_LENGTH)
    tight = ecc.D1Decoder(code, thresholds="tight")
    proven: dict[str, dict[str, Any]] = {
        "D₁, the paper's θ": {"kind": "d1", "thresholds": "paper"},
        "D₁, tight θ": {"kind": "d1", "thresholds": "tight"},
        "pairwise": {"kind": "pairwise"},
    }
    outcomes = [_attacked(label, decoder) for label, decoder in proven.items()]
    checks = [
        Check(f"No violation by {each.label}", code, "violations", each.count("violations"), 0)
        for each in outcomes
    ]
    # The control shows that the adversary can break a decoder, so that its failures mean something.
    control = _attacked(f"D₁, {_TOO_LOW} of the tight θ", {"theta": _TOO_LOW * tight.theta})
    withstood = control.strongest["trials"] - control.strongest["violations"]
    checks.append(
        Check("The adversary breaks a θ that is too low", code, "withstood", withstood, 0)
    )
    rows = [_row(*pair) for pair in zip([*outcomes, control], checks, strict=True)]
    story = Story(
        setup=f"Construction 1 with n = {_LENGTH}. In every word, an adversary sets the noise of "
        "each output to +δ or −δ, so as to hide the outlier or to have another column named. "
        f"{WORDS:,} words have an outlier of a random size, up to {_SIZES[-1]:,.0f}·δ, and "
        f"{_STRONGEST_WORDS:,} more have the one that the adversary finds strongest.",
        findings=[
            verdict(
                checks,
                f"D₁ makes no violation in {outcomes[0].count('trials'):,} words under the worst "
                "noise, with the paper's θ or with the tight one. A θ that is "
                f"{1 - _TOO_LOW:.1%} below the tight one is broken at once.",
            ),
            "The pairwise decoder, which is not in the paper, guarantees Δ/δ = "
            f"{number(outcomes[-1].random['guarantee_ratio'])}. That is Γ₂, so none can do better.",
        ],
        limits=[
            "This is the paper's channel, with the same δ on every column and no ADC. On a chip, "
            "the parity columns are noisier, and an ADC clips large outliers."
        ],
        plots=[_plot(outcomes, list(proven.values()))],
    )
    headings = ["decoder", "Δ/δ", "words", "with an outlier above Δ", "violations", "as expected"]
    caption = "The last row is the control: it has to have violations."
    section = Section("D₁ under the worst noise", story, [headings, *rows], caption=caption)
    return Part(section, checks)


def _run(decoder: dict[str, Any], outliers: list[dict[str, Any]], words: int) -> list[Row]:
    """Run a `threshold_sweep` under adversarial noise, and return a row for each of `outliers`.

    Each row is from `words` words. Nothing is stored.
    """
    config = {
        "experiment": "threshold_sweep",
        "code": {"family": "construction1", "n": _LENGTH},
        "decoder": decoder,
        "noise": {"kind": "adversarial"},
        "sweep": {"outlier": outliers},
    }
    points = [point for _, point in load_campaign(config).points]
    return [point.row(point.run(0, words)) | {"trials": words} for point in points]


def _attacked(label: str, decoder: dict[str, Any]) -> Outcome:
    (random,) = _run(decoder, [{"ratio": 0, "up_to": _SIZES[-1]}], WORDS)
    (strongest,) = _run(decoder, [{"ratio": "worst"}], _STRONGEST_WORDS)
    return Outcome(label, random, strongest)


def _row(outcome: Outcome, check: Check) -> list[str]:
    counts = (outcome.count(name) for name in ("trials", "above_guarantee", "violations"))
    guarantee = number(outcome.random["guarantee_ratio"])
    return [outcome.label, guarantee, *map(number, counts), yes_or_no(check)]


def _plot(outcomes: Sequence[Outcome], decoders: Sequence[dict[str, Any]]) -> Plot:
    figure, (axes,) = plots.new_figure(height=2.4)
    for outcome, decoder, colour in zip(outcomes, decoders, plots.PALETTE, strict=False):
        rows = _run(decoder, [{"ratio": size} for size in _SIZES], _WORDS_AT_A_SIZE)
        axes.plot(_SIZES, [row["located_rate"] for row in rows], color=colour, label=outcome.label)
        axes.axvline(outcome.random["guarantee_ratio"], color=colour, linestyle="--", linewidth=0.9)
    axes.set(xlabel="outlier size |e|/δ", ylabel="share of outliers located")
    caption = (
        f"Outliers located under the worst noise, from {_WORDS_AT_A_SIZE:,} words at each size. "
        "Each decoder's Δ/δ is dashed."
    )
    return plots.finished("worst-noise", caption, figure)
