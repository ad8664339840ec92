"""The paper's Table 1: each family's exact Γ₂, against the growth that the table states."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import ecc
from sim.paper.checks import Check, Part, verdict
from sim.report import plots, wording
from sim.report.content import Plot, Story
from sim.report.numbers import span
from sim.report.page import Section


class Entry(NamedTuple):
    """A row of the paper's Table 1, and the simulator's code family on which it is checked."""

    source: str
    redundancy: str
    gamma: str
    family: str
    lengths: tuple[int, ...]
    #: The expression inside the O(·) of Γ₂.
    growth: Callable[[ecc.Code], float]
    #: An O(·) cannot be refuted at one length, so this explicit bound is checked in its place.
    bound: Callable[[ecc.Code], float]


ENTRIES = (
    Entry(
        "Roth, Proposition 6",
        "O(√n)",
        "O(n/r)",
        "weight2",
        (12, 30, 56, 132, 240),
        growth=lambda code: code.n / code.r,
        bound=lambda code: 2 * math.ceil(2 * code.n / code.r),
    ),
    Entry(
        "Roth, Section VI",
        "O(log n)",
        "O(n/√r)",
        "spherical",
        (16, 32, 64, 128, 256),
        growth=lambda code: code.n / math.sqrt(code.r),
        # H's rows are orthogonal, so Cauchy–Schwarz takes √r off Theorem 1's bound.
        bound=lambda code: 2 * code.n / math.sqrt(code.r * (1 - code.coherence**2)),
    ),
    Entry(
        "Roth, Proposition 11",
        "2",
        "O(n²)",
        "mds",
        (16, 32, 64, 128, 256, 512),
        growth=lambda code: code.n**2,
        bound=lambda code: ecc.gamma_lower_bound(code.n, 2, 2),
    ),
    Entry(
        "Song and Cai",
        "3",
        "O(n√n)",
        "construction1",
        (33, 73, 129, 289, 513),
        growth=lambda code: code.n**1.5,
        bound=lambda code: ecc.construction1_bounds(code.n)[0],
    ),
)
_HEADINGS = [
    *("source", "r, stated", "Γ₂, stated", "family here", "lengths n", "r"),
    *("exponent, stated", "exponent, measured"),
]
_LACKING = ["Zhengyi25", "2", "O(n²)", "none", "–", "–", "2.00", "–"]
_CAPTION = (
    "An exponent is the slope of log Γ₂ against log n. The stated one is that of the table's "
    "expression at the same n and r. The bounds that are checked at each length are 2⌈2n/r⌉, "
    "2n/√(r(1 − ρ²)), 1/sin²(π/2n) and Theorem 3's, and paper.csv has each."
)
_OPENING = (
    "A code adds r parity columns to an analog array, n columns in all, so that a faulty one can "
    "be located. Song and Cai bound Γ₂ for codes whose parity-check matrix H has columns of unit "
    "length, give the decoder D₁ for them, and construct such a code with r = 3. ρ, the "
    "coherence, is the largest cosine between two columns of H."
)


def table1() -> Part:
    """Work out Γ₂ for each family at each of its lengths."""
    families = [[_check(entry, n) for n in entry.lengths] for entry in ENTRIES]
    rows = [_row(entry, checks) for entry, checks in zip(ENTRIES, families, strict=True)]
    rows.insert(-1, _LACKING)
    every = [check for checks in families for check in checks]
    _, spherical, mds, construction1 = families
    story = Story(opening=_OPENING, plots=[_plot(families)])
    story.setup = (
        "Table 1 of Song and Cai, “Analog Error Correcting Codes with Constant Redundancy” "
        "(arXiv:2603.07117), compares codes that locate one outlier. Every Γ₂ here is exact."
    )
    story.findings = [
        verdict(
            every,
            f"Construction 1's Γ₂ grows as n to the power {_measured(construction1):.2f} with "
            f"three parity columns, where the best code with two has the power "
            f"{_measured(mds):.2f}. All {len(every)} codes are within their bounds.",
        ),
        "We lack the row that the paper cites as Zhengyi25, since we could not find that work. "
        "That loses nothing in Γ₂: the `mds` code meets the lower bound for r = 2 at every length "
        "here, so no code of that row can be better.",
        "At r = 3, every code has a Γ₂ of at least about "
        f"{ecc.gamma_lower_bound(10**6, 3, 2) / 1e9:.3f}·n√n, so Construction 1's exponent is the "
        "least possible. That lower bound is this project's, and has not been refereed.",
    ]
    constants = [check.measured / ENTRIES[1].growth(check.code) for check in spherical]
    story.limits = [
        f"The spherical code's Γ₂ goes from {constants[0]:.2f} to {constants[-1]:.2f} times n/√r "
        "over these lengths, so its measured exponent is not yet the stated one.",
        "Roth's families are built from the conditions that they must meet, since his paper of "
        "2020 was not at hand. The binary code behind the spherical one is from our own search.",
    ]
    return Part(Section("Table 1", story, [_HEADINGS, *rows], caption=_CAPTION), every)


def _check(entry: Entry, n: int) -> Check:
    code = ecc.FAMILIES[entry.family].build(n=n)
    return Check(f"Table 1, {entry.source}", code, "Γ₂", ecc.gamma(code, 2), entry.bound(code))


def _exponent(checks: Sequence[Check], values: Sequence[float]) -> float:
    lengths = [check.code.n for check in checks]
    return float(np.polyfit(np.log(lengths), np.log(values), 1)[0])


def _measured(checks: Sequence[Check]) -> float:
    return _exponent(checks, [check.measured for check in checks])


def _row(entry: Entry, checks: Sequence[Check]) -> list[str]:
    stated = _exponent(checks, [entry.growth(check.code) for check in checks])
    return [
        *(entry.source, entry.redundancy, entry.gamma, entry.family),
        *(span(entry.lengths), span(check.code.r for check in checks)),
        *(f"{stated:.2f}", f"{_measured(checks):.2f}"),
    ]


def _plot(families: Sequence[Sequence[Check]]) -> Plot:
    figure, (axes,) = plots.new_figure(height=2.8)
    for checks, colour, marker in zip(families, plots.PALETTE, plots.MARKERS, strict=False):
        lengths = [check.code.n for check in checks]
        label = f"{wording.choice_words(checks[0].code.name)}: $n^{{{_measured(checks):.2f}}}$"
        axes.loglog(lengths, [c.measured for c in checks], color=colour, marker=marker, label=label)
        axes.loglog(lengths, [c.bound for c in checks], "--", color=colour)
    axes.set(xlabel="length n", ylabel="exact Γ₂")
    plots.plain_ticks(axes)
    caption = "Γ₂ against the length. Each family's bound is dashed, where it is not attained."
    return plots.finished("table", caption, figure)
