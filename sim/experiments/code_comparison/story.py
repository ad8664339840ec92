"""The report on a `code_comparison`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import ecc
from sim.advice import Advice, suggest
from sim.coding.basis import lewis_helps
from sim.experiments.code_comparison.settings import CodeComparisonSettings
from sim.experiments.code_comparison.work import SIZE_KEYS, has_gamma
from sim.plugins import short_name
from sim.report import plots, wording
from sim.report.content import Plot, Story, Table
from sim.report.numbers import counted, listed, number, span
from sim.report.sweep_view import Result, grouped, merged

PointResult = Result[CodeComparisonSettings]
_OPENING = (
    "A code adds r parity columns to k data columns of an analog array, n in all, so that a faulty "
    "column can be located. These figures are exact, and nothing was simulated. The lower Δ/δ is, "
    "the smaller the faults that the code locates."
)


def headline(results: Sequence[PointResult]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    return ["n", "r", "gamma2", "gamma2_lower_bound", "d1_tight", "adc_bits_needed", "exponent"]


def report(results: Sequence[PointResult]) -> Story:
    """Build the report: the code with the least Δ/δ for its redundancy, and how Γ₂ grows with n."""
    families = list(grouped(results, *SIZE_KEYS).values())
    story = Story(opening=_OPENING)
    lengths = span(result.row["n"] for result in results)
    story.setup = (
        f"The exact figures of {counted(len(results), 'code')}, of {lengths} columns: "
        f"{listed(map(_name, results), most=4)}."
    )
    peers = _most_alike([result for result in results if result.row["best_ratio"]])
    if peers:
        front = _unbeaten(peers)
        story.findings.append(_verdict(front))
        if len(results) > 1:
            story.tables.append(_table(front))
    else:
        story.findings.append("None of these codes can locate an error.")
    story.findings += merged(results, _offer_of_a_basis)
    story.limits.append(
        "These are the codes' own figures, for equal noise on every column. On a chip the parity "
        "columns are noisier, by a gain that depends on the weights."
    )
    too_slow = "Γ₂ would take too long, and is left out. Raise `limit_s`."
    story.limits += merged(results, lambda r: [too_slow] if r.row["gamma2"] is None else [])
    if any(has_gamma(result.row) for result in results):
        story.plots.append(_growth(families))
    if peers:
        story.plots.append(_trade_off(families, peers))
    return story


def _unbeaten(peers: Sequence[PointResult]) -> list[PointResult]:
    """The codes that no other beats with as few parity columns, by their number of those."""
    ranked = sorted(peers, key=lambda result: (result.row["r"], result.row["best_ratio"]))
    return [
        result
        for place, result in enumerate(ranked)
        if all(result.row["best_ratio"] < other.row["best_ratio"] for other in ranked[:place])
    ]


def _verdict(front: Sequence[PointResult]) -> str:
    def reach(result: PointResult) -> str:
        return f"Δ/δ = {number(result.row['best_ratio'])} with {result.row['r']} parity columns"

    def family(result: PointResult) -> str:
        return wording.choice_words(short_name(result.config.code.family))

    fewest = front[0]
    size = span(result.row["k"] for result in front)
    verdict = f"For {size} data columns, the code {family(fewest)} reaches {reach(fewest)}."
    if front[1:]:
        verdict += f" The lowest is {reach(front[-1])}, by the code {family(front[-1])}."
    return verdict


def _table(front: Sequence[PointResult]) -> Table:
    cells = [["code", "parity columns", "Δ/δ", wording.column_heading("exponent")]]
    for result in front:
        row = result.row
        figures = number(row["r"]), number(row["best_ratio"]), number(row["exponent"], 3)
        cells.append([_name(result), *figures])
    caption = (
        "The codes of this size that no other beats with as few parity columns. Δ/δ is that of the "
        "best decoder for one error, and Γ₂ grows as n to the power of the exponent."
    )
    return Table(caption, cells, leads=True)


def _offer_of_a_basis(result: PointResult) -> list[str]:
    if not lewis_helps(result.row["d1_tight"], result.row.get("d1_lewis")):
        return []
    finding = (
        "D₁ does better with H in its Lewis basis, as the column `d1_lewis` of results.csv shows."
    )
    return [Advice(finding, suggest("Set {} to take it.", {"code.basis": "lewis"}))]


def _name(result: PointResult) -> str:
    code = result.config.code
    options = [f"{name} = {getattr(code, name)}" for name in code.changed("r", "m", "seed")]
    options += [f"{name} = {value}" for name, value in (code.options or {}).items()]
    return ", ".join([wording.choice_words(short_name(code.family)), *options])


def _most_alike(results: Sequence[PointResult]) -> list[PointResult]:
    """Return the results at the code size that has the most results, the largest size in a tie."""

    def size(result: PointResult) -> int:
        return int(result.config.code.k or result.row["n"])

    counts = Counter(map(size, results))
    chosen = max(counts, key=lambda value: (counts[value], value), default=0)
    return [result for result in results if size(result) == chosen]


def _style(index: int, count: int) -> dict[str, Any]:
    """Return the plot colour and marker of the code family with this index, of `count` in all."""
    markers = plots.MARKERS
    return {"color": plots.colours(count)[index], "marker": markers[index % len(markers)]}


def _growth(families: list[list[PointResult]]) -> Plot:
    figure, (axes,) = plots.new_figure(height=2.8)
    for index, family in enumerate(families):
        known = sorted((r.row["n"], r.row["gamma2"]) for r in family if has_gamma(r.row))
        exponent = family[0].row["exponent"]
        label = _name(family[0]) + ("" if exponent is None else f": $n^{{{exponent:.2f}}}$")
        if known:
            axes.loglog(*zip(*known, strict=True), label=label, **_style(index, len(families)))
    axes.set(xlabel="length n", ylabel="exact Γ₂")
    plots.plain_ticks(axes)
    caption = "Γ₂ against the length, with each family's fitted exponent."
    return plots.finished("growth", caption, figure)


def _trade_off(families: list[list[PointResult]], peers: list[PointResult]) -> Plot:
    figure, (axes,) = plots.new_figure(height=2.8)
    for index, family in enumerate(families):
        for result in family:
            if any(result is peer for peer in peers):
                place = result.row["r"], result.row["best_ratio"]
                axes.loglog(
                    *place, ls="none", ms=5, label=_name(result), **_style(index, len(families))
                )
    k = min(result.row["k"] for result in peers)
    redundancies = range(2, max(result.row["r"] for result in peers) + 2)
    bounds = [ecc.gamma_lower_bound(k + r, r, 2) for r in redundancies]
    axes.loglog(redundancies, bounds, "--", color="grey", label="lower bound for any code")
    axes.set(xlabel="redundancy r", ylabel="Δ/δ of the best decoder")
    plots.plain_ticks(axes)
    caption = "What each further parity column buys, at one size. A lower Δ/δ is better."
    return replace(plots.finished("trade-off", caption, figure), leads=len(peers) > 1)
