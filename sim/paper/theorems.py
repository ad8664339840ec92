"""The paper's Theorems 1 to 3, beside the exact values that they bound."""

import math
from collections.abc import Iterable, Sequence

import ecc
from sim.paper.checks import Check, Part, code_name, verdict, yes_or_no
from sim.report import plots
from sim.report.content import Plot, Story
from sim.report.numbers import number, span
from sim.report.page import Section

# The paper's own lengths are n = 2t² + 1, for t above 3.
_RINGS = (4, 6, 8, 12, 16)
_SUBSCRIPTS = str.maketrans("123", "₁₂₃")


def _codes() -> list[ecc.Code]:
    """Codes whose H has columns of unit length, as the theorems ask."""
    return [
        ecc.icosahedral(),
        ecc.dodecahedral(),
        ecc.mds(n=32),
        ecc.spherical(n=32),
        ecc.construction1(n=129),
    ]


def _slack(checks: Iterable[Check]) -> str:
    return span((check.bound / check.measured for check in checks), "{:.2f}".format)


def _least_ratio_of_d1(code: ecc.Code) -> float:
    return ecc.D1Decoder(code, thresholds="tight").guarantee


def theorem1() -> Part:
    """Check Theorem 1, Γₘ ≤ 2n/√(1 − ρ²), for every m up to 3 at which the bound is finite.

    Γₘ generalises Γ₂: it is the least Δ/δ to locate τ outliers and detect σ more, for m = 2τ + σ. ρ
    is the largest cosine between a column of H and the span of m − 1 others.
    """
    checks = [
        Check("Theorem 1", code, f"Γ{m}".translate(_SUBSCRIPTS), ecc.gamma(code, m), bound)
        for code in _codes()
        for m in (1, 2, 3)
        if math.isfinite(bound := ecc.gamma_bound(code, m))
    ]
    rows = [
        [code_name(c.code), c.figure, number(c.bound), number(c.measured), yes_or_no(c)]
        for c in checks
    ]
    story = Story(
        setup="Theorem 1 says that Γₘ ≤ 2n/√(1 − ρ²). Here ρ is the largest cosine between a "
        "column of H and the span of m − 1 others, and Γₘ is the least Δ/δ at which a code can "
        "locate τ outliers and detect σ more, for m = 2τ + σ.",
        findings=[
            verdict(
                checks,
                f"Theorem 1 holds in all {len(checks)} cases, and its bound is {_slack(checks)} "
                "times the exact value.",
            )
        ],
    )
    table = [["code", "figure", "Theorem 1", "exact", "holds"], *rows]
    caption = "An m is left out where m columns of H are dependent, since Γₘ is then infinite."
    return Part(Section("Theorem 1", story, table, caption=caption), checks)


def theorem2() -> Part:
    """Check Theorem 2: D₁ locates one outlier at Δ/δ = (√((1 + ρ)/(1 − ρ)) + 1)·n.

    ρ is the largest |cosine| between two columns of H.
    """
    checks = []
    rows = []
    for code in _codes():
        rho = code.coherence
        stated = (math.sqrt((1 + rho) / (1 - rho)) + 1) * code.n
        check = Check("Theorem 2", code, "Δ/δ of D₁", _least_ratio_of_d1(code), stated)
        figures = rho, stated, check.measured, ecc.gamma(code, 2)
        checks.append(check)
        rows.append([code_name(code), *map(number, figures), yes_or_no(check)])
    story = Story(
        setup="Theorem 2 says that D₁ locates any one outlier above "
        "Δ = (√((1 + ρ)/(1 − ρ)) + 1)·n·δ, and never names a healthy column.",
        findings=[
            verdict(
                checks,
                f"Theorem 2 holds on all {len(checks)} codes. Its Δ is {_slack(checks)} times "
                "what the same decoder guarantees with the least safe θ.",
            )
        ],
    )
    table = [["code", "ρ", "Δ/δ, Theorem 2", "Δ/δ, tight θ", "exact Γ₂", "holds"], *rows]
    caption = "The tight θ is the least at which no noise within δ makes D₁ name a healthy column."
    return Part(Section("Theorem 2", story, table, caption=caption), checks)


def theorem3() -> Part:
    """Check Theorem 3 on Construction 1: Γ₂ ≤ 2n/sin(π/2t), and D₁'s Δ/δ = (cot(π/4t) + 1)·n.

    The code's length is n = 2t² + 1.
    """
    gammas = []
    ratios = []
    rows = []
    for t in _RINGS:
        code = ecc.construction1(n=2 * t**2 + 1)
        gamma_bound, ratio_bound = ecc.construction1_bounds(code.n)
        gamma = Check("Theorem 3", code, "Γ₂", ecc.gamma(code, 2), gamma_bound)
        ratio = Check("Theorem 3", code, "Δ/δ of D₁", _least_ratio_of_d1(code), ratio_bound)
        least = ecc.gamma_lower_bound(code.n, code.r, 2)
        figures = code.n, gamma_bound, gamma.measured, least, ratio_bound, ratio.measured
        gammas.append(gamma)
        ratios.append(ratio)
        rows.append([*map(number, figures), yes_or_no(gamma, ratio)])
    story = Story(
        setup="Theorem 3 is about Construction 1 at the lengths n = 2t² + 1. It says that "
        "Γ₂ ≤ 2n/sin(π/2t), and that D₁ reaches Δ/δ = (cot(π/4t) + 1)·n.",
        findings=[
            verdict(
                gammas + ratios,
                f"Theorem 3 holds at all {len(_RINGS)} lengths. Its bound on Γ₂ is "
                f"{_slack(gammas)} times the exact value, and its Δ is {_slack(ratios)} times the "
                "tight one.",
            )
        ],
        plots=[_plot(gammas, ratios)],
    )
    headings = ["n", "Γ₂, Theorem 3", "Γ₂, exact", "Γ₂, lower bound for any code"]
    headings += ["Δ/δ, Theorem 3", "Δ/δ, tight θ", "holds"]
    caption = "The lower bound holds for every code of that length with r = 3."
    return Part(Section("Theorem 3", story, [headings, *rows], caption=caption), gammas + ratios)


def _plot(gammas: Sequence[Check], ratios: Sequence[Check]) -> Plot:
    lengths = [check.code.n for check in gammas]
    curves = [
        ("Δ/δ, Theorem 3", [c.bound for c in ratios], plots.ORANGE, "--"),
        ("Δ/δ, tight θ", [c.measured for c in ratios], plots.ORANGE, "s-"),
        ("Γ₂, Theorem 3", [c.bound for c in gammas], plots.BLUE, "--"),
        ("Γ₂, exact", [c.measured for c in gammas], plots.BLUE, "o-"),
        ("lower bound", [ecc.gamma_lower_bound(n, 3, 2) for n in lengths], plots.GREY, ":"),
    ]
    figure, (axes,) = plots.new_figure(height=2.4)
    for label, values, colour, style in curves:
        scaled = [value / n**1.5 for value, n in zip(values, lengths, strict=True)]
        axes.semilogx(lengths, scaled, style, color=colour, label=label)
    axes.set(xlabel="length n", ylabel="the figure over n√n", ylim=(0, None))
    plots.plain_ticks(axes)
    caption = "Construction 1's figures over n√n. A level curve grows as n√n."
    return plots.finished("theorem", caption, figure)
