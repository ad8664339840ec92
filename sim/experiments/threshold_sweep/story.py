"""The report on a `threshold_sweep`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sim.coding import outcomes
from sim.coding.decoders import BY_HAND
from sim.experiments.threshold_sweep import verdict
from sim.experiments.threshold_sweep.settings import ThresholdSweepSettings
from sim.plugins import short_name
from sim.report import plots
from sim.report.content import Plot, Story
from sim.report.numbers import listed, number, span
from sim.report.sweep_view import Result, grouped, is_numeric, main_key, varied
from sim.report.wording import choice_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PointResults = Sequence[Result[ThresholdSweepSettings]]
_PREFERRED_KEYS = ("outlier.ratio", "decoder.ratio")
_OPENING = (
    "A code adds parity to the outputs of an analog array, so that a decoder can locate one that "
    "is far off. Here the decoder is tried alone: it gets made-up words with noise and outliers, "
    "and each of its verdicts is checked."
)


def headline(results: PointResults) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    if any(result.config.search for result in results):
        return ["guarantee_ratio", "smallest_located"]
    if any(result.config.sampling == "importance" for result in results):
        return sorted({f"{result.config.rare_event}_rate" for result in results})
    observed = [name for name in outcomes.CLASSES if any(r.row[name] for r in results)]
    if any(result.config.outlier.count > 1 for result in results):
        observed.append("all_located")
    if any(result.config.decoder.verify for result in results):
        observed += ["ambiguous_share", "left_behind_share", "mean_candidates"]
    return [*observed, "violations"]


def report(results: PointResults) -> Story:
    """Build the report: whether the decoder kept its guarantee, and which outliers it located."""
    story = Story(opening=_OPENING, setup=_setup(results))
    compared: list[Plot] = []
    searches = [result for result in results if result.config.search]
    weighted = [result for result in results if result.config.sampling == "importance"]
    plain = [r for r in results if not r.config.search and r.config.sampling == "plain"]
    for part in filter(None, (plain, weighted)):
        key = main_key(part, _PREFERRED_KEYS)
        groups = grouped(part, key)
        story.findings.append(
            verdict.on_plain_words(part, key) if part is plain else verdict.on_rare_events(part)
        )
        story.plots += [_outcomes(g, key, t) for t, g in list(groups.items())[: plots.MOST_PLOTS]]
        if part is plain and key and 1 < len(groups) <= len(plots.PALETTE):
            compared.append(_side_by_side(groups, key))
    if searches:
        story.findings.append(verdict.on_searches(searches))
        story.plots.append(_search_plot(searches))
    story.plots += compared  # Last, so that the others keep their numbers.
    story.limits = _limits(results)
    return story


def _setup(results: PointResults) -> str:
    rows = [result.row for result in results]
    configs = [result.config for result in results]
    names = listed((choice_words(short_name(config.code.family)) for config in configs), "or", 3)
    sizes = span(row["n"] for row in rows), span(row["n"] - row["k"] for row in rows)
    noise = listed((config.noise.kind for config in configs), "or").replace("gauss", "Gauss")
    words = sum(row["trials"] for row in rows)
    return (
        f"{words:,} words of the code {names}, with {sizes[0]} columns of which {sizes[1]} are "
        f"parity, under {noise} noise.{varied(results, 'code.n', 'code.family', 'noise.kind')}"
    )


def _limits(results: PointResults) -> list[str]:
    limits = []
    counted = [result for result in results if "violations" in result.row]
    if any(result.config.decoder.statistical for result in results):
        limits.append(
            "Statistical thresholds are measured, not proven: they guarantee nothing, and each "
            "false alarm within δ counts as a violation."
        )
    if any(result.row["basis"] == BY_HAND for result in results):
        limits.append("A threshold set by hand below the tight one is not proven.")
    if any(result.config.sampling == "importance" for result in results):
        limits.append(
            "Under importance sampling the counts are of tilted noise. Only the weighted rate "
            "describes the real channel."
        )
    elif counted and not any(result.row["above_guarantee"] for result in counted):
        limits.append("No outlier was above a guarantee, so these words did not test one.")
    weighted = [result for result in results if result.config.sampling == "importance"]
    if any(result.row[f"{result.config.rare_event}_rate"] is None for result in weighted):
        limits.append("A rate is not known where trials were too few, or it is below any float.")
    if any(result.config.search and result.row["smallest_located"] is None for result in results):
        limits.append("Where the table has no size, no outlier is located that reliably.")
    if any(result.config.decoder.verify for result in results):
        limits.append(
            "The shares are of the words that raised an alarm under `verify`. An ambiguous word "
            "had several candidates, and an outlier is left behind if it is not among them."
        )
    if outside := sum(r.row["out_of_model"] for r in counted if r.config.sampling == "plain"):
        limits.append(
            f"{outside:,} words had noise beyond δ, or more outliers than the decoder covers. "
            "No guarantee applies to them."
        )
    if any(r.row["missed"] and r.row["guarantee_ratio"] for r in counted):
        limits.append(
            "An outlier below Δ may be missed: that is allowed, and it stays in the output."
        )
    return limits


def _outcomes(group: PointResults, key: str | None, title: str) -> Plot:
    figure = plots.outcome_figure(group, key, title)
    caption = "The outcomes of the words. Whiskers are 95% intervals."
    if key == "outlier.ratio" and all(result.config.outlier.ratio != "worst" for result in group):
        _mark(figure, group[0].row["theta_ratio"], "θ", ":")
        _mark(figure, group[0].row["guarantee_ratio"], "Δ", "--")
        caption = "Outcomes against the outlier's size. The decoder must locate those above Δ."
        if group[0].row["theta_ratio"]:
            caption += " It speaks from about θ."
    elif key == "decoder.ratio":
        caption = "Outcomes against the decoder's Δ/δ: lower catches more, until it errs."
    return plots.finished("outcomes", caption, figure)


def _side_by_side(groups: dict[str, list[Result[ThresholdSweepSettings]]], key: str) -> Plot:
    """Plot the share of words located against the swept `key`, with one curve for each group.

    If no outliers were injected, plot the false-alarm rate instead.
    """
    every = [result for group in groups.values() for result in group]
    has_outliers = any(r.config.outlier.ratio or r.config.outlier.up_to for r in every)
    name, words = ("located", "located") if has_outliers else ("false_alarm", "with a false alarm")
    figure, (axes,) = plots.new_figure(height=2.5)
    looks = list(zip(groups.items(), plots.PALETTE, itertools.cycle(plots.MARKERS)))
    series = (plots.Series(g, name, title, c, mark, "_rate") for (title, g), c, mark in looks)
    plots.XAxis(axes, every, key, zero_apart=True).draw(axes, series)
    axes.set(ylabel=f"share of words {words}", ylim=(-0.04, 1.04))
    caption = f"The share of the words {words}. Whiskers are 95% intervals."
    if key == "outlier.ratio" and is_numeric(r.config.outlier.ratio for r in every):
        caption += " Dashed lines mark each guarantee Δ."
        for (_, group), colour, _ in looks:
            if guarantee := group[0].row["guarantee_ratio"]:
                axes.axvline(guarantee, color=colour, linestyle="--", linewidth=0.9)
    return replace(plots.finished("comparison", caption, figure), leads=True)


def _mark(figure: Figure, ratio: float | None, symbol: str, line: str) -> None:
    for axes in figure.axes if ratio else ():
        label = f"{symbol} = {number(ratio)}δ"
        axes.axvline(ratio or 0, color=plots.BLACK, linestyle=line, linewidth=1, label=label)


def _search_plot(results: PointResults) -> Plot:
    figure, (axes,) = plots.new_figure()
    key = main_key(results)
    x = plots.XAxis(axes, results, key)
    series = []
    for (title, group), colour in zip(grouped(results, key).items(), plots.PALETTE, strict=False):
        series.append(plots.Series(group, "smallest_located", title or "measured", colour))
        series.append(plots.Series(group, "guarantee_ratio", "guarantee Δ", plots.GREY, "_"))
    x.draw(axes, series)
    axes.set_ylabel("|e|/δ")
    plots.scale_y(axes)
    caption = "The smallest outlier that is located reliably, and the guarantee."
    return plots.finished("search", caption, figure)
