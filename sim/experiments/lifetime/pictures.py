"""The plots of a life: the error against the years, and the share of the chips that survive."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sim.experiments.chips.comparison import labels
from sim.experiments.chips.price_story import PRICE_HEADINGS, preset_words, price_cells
from sim.experiments.lifetime.columns import checkpoint_rows, sample_of
from sim.experiments.lifetime.settings import LifetimeSettings
from sim.experiments.lifetime.work import SURVIVAL_TIMES
from sim.report import plots
from sim.report.content import Plot
from sim.report.numbers import change
from sim.report.sweep_view import Result

PointResult = Result[LifetimeSettings]
_CURVES_IN_A_PLOT = 7


class Curve(NamedTuple):
    """One curve of a lifetime plot: a point's result, its line style, and a column prefix.

    The prefix is "unprotected_" for the chip with no protection, and else empty.
    """

    result: PointResult
    prefix: str
    style: dict[str, Any]


def curves_by_plot(group: Sequence[PointResult]) -> Iterator[list[Curve]]:
    """Yield a list of curves for each plot: the unprotected chip's, then one per protection.

    If there are too many for one plot, the remaining protections go into another.
    """
    bare = Curve(group[0], "unprotected_", plots.UNPROTECTED.as_curve | {"label": "no protection"})
    pairs = zip(group, labels(group), strict=True)
    named = [(result, name) for result, name in pairs if result.config.protection]
    with_looks = zip(named, plots.protection_looks(len(named)), strict=True)
    for batch in [*itertools.batched(with_looks, _CURVES_IN_A_PLOT, strict=False)] or [()]:
        curves = [bare]
        for (result, name), look in batch:
            costs = zip(price_cells(result.row), PRICE_HEADINGS, strict=True)
            changed = [
                f"{cost} {what}" for cost, what in costs if cost not in (change(0), change(None))
            ]
            price = ", ".join(changed) or "no cost to speak of"
            label = plots.plain(f"{name}: {price}")
            curves.append(Curve(result, "", look.as_curve | {"label": label}))
        yield curves


def error_over_the_years(curves: Sequence[Curve], title: str, unit: float, label: str) -> Plot:
    """Plot each protection's RMS output error, divided by `unit`, against the years."""
    figure, (axes,) = plots.new_figure(title, height=2.5)
    for result, prefix, style in curves:
        rows = checkpoint_rows(result.config, result.tally)
        name = "error_unprotected" if prefix else "error"
        new = sample_of(result.config, result.tally).value(
            "error_unprotected_new" if prefix else "error_healthy"
        )
        years = [0.0, *(row["years"] for row in rows)]
        values, lows, highs = (
            np.array([np.sqrt(new or 0.0), *(row[name + end] for row in rows)], float) / unit
            for end in ("", "_low", "_high")
        )
        axes.plot(years, values, **style)
        axes.fill_between(years, lows, highs, color=style["color"], alpha=0.12, linewidth=0)
    axes.set(xlabel="years", ylabel=label, xlim=(0, curves[0].result.config.life.years))
    plots.scale_y(axes)
    caption = "The RMS output error over the chips' life. Bands are 95% intervals."
    if len(curves) > 1 and (preset := preset_words(curve.result.row for curve in curves)):
        caption += f" The costs are those {preset}."
    return plots.finished("life", caption, figure)


def survival(curves: Sequence[Curve], title: str) -> Plot:
    """Plot the survival curve of each protection: the share of working chips against the years."""
    figure, (axes,) = plots.new_figure(title, height=2.2)
    for result, prefix, style in curves:
        survivors = sample_of(result.config, result.tally).average(f"{prefix}survivors")
        years = result.config.life.years * SURVIVAL_TIMES
        axes.plot(years, 100 * survivors, drawstyle="steps-post", **style)
    axes.set(xlabel="years", ylabel="chips that survive (%)", ylim=(-3, 103))
    axes.set_xlim(0, curves[0].result.config.life.years)
    caption = "The share of the chips that have not failed. life.csv has its intervals."
    if not all(curve.result.config.looks for curve in curves):
        caption += " A failure by error is dated by the next checkpoint, and so shows late."
    return plots.finished("survival", caption, figure)
