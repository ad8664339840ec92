"""Draw the price of protection: in a plot of its own, along an axis, and in a legend."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from sim.experiments.chips.comparison import Comparison
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.price_story import preset_words
from sim.report import plots
from sim.report.content import Plot, Row
from sim.report.numbers import change
from sim.report.sweep_view import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 6


def against_energy(compared: Sequence[Comparison], criterion: Criterion) -> list[Plot]:
    """Plot each protection's result against its added energy; return [] if energy is unknown."""
    priced = [
        comparison
        for comparison in compared
        if all(entry.row.get("energy_cost") is not None for entry in comparison.entries)
    ]
    if not priced:
        return []
    is_single = len(priced) == 1
    figure, (axes,) = plots.new_figure(priced[0].title if is_single else "")
    labels = dict.fromkeys(e.label for comparison in priced for e in comparison.entries)
    looks = dict(
        zip(labels, [plots.UNPROTECTED, *plots.protection_looks(len(labels) - 1)], strict=True)
    )
    drawn = priced[: len(plots.PALETTE)]
    for comparison, colour in zip(drawn, plots.PALETTE, strict=False):
        for entry in comparison.entries:
            # The marker shows the protection. With several sets of faults, the colour shows those.
            look = looks[entry.label]
            style: dict[str, Any] = look.as_mark | ({} if is_single else {"color": colour})
            x = 100 * entry.row["energy_cost"]
            axes.plot(x, entry.value, markersize=5, clip_on=False, **style)
            if entry.low is not None and entry.high is not None:
                axes.vlines(x, entry.low, entry.high, color=style["color"], linewidth=0.9)
            legend: dict[str, Any] = style | ({} if is_single else {"color": plots.GREY})
            axes.plot([], [], label=plots.plain(entry.label), **legend)
        if not is_single:
            axes.plot([], [], color=colour, linewidth=4, label=plots.plain(comparison.name))
    if criterion.reference_line:
        height, label = criterion.reference_line
        axes.axhline(height, color=plots.BLACK, linestyle=":", linewidth=0.9, label=label)
    axes.set(xlabel="energy added to a read (%)", ylabel=criterion.heading)
    if criterion.from_zero:
        plots.scale_y(axes)
    rows = (entry.row for comparison in drawn for entry in comparison.entries)
    costs = f"what it costs {preset_words(rows)}".strip()
    caption = f"What each protection gives, against {costs}. Whiskers are 95% intervals."
    if len(drawn) < len(priced):
        caption += f" This shows the first {len(drawn)} of the {len(priced)} settings."
    return [plots.finished("price", caption, figure)]


def mark_energy(axes: Axes, x: plots.XAxis, group: Sequence[Result[Any]]) -> None:
    """Write each point's added energy above it, along the top of a plot of errors."""
    priced = sorted((r for r in group if r.row.get("energy_cost") is not None), key=x.place)
    if shown := priced[:: -(-len(priced) // _MOST_MARKS) or 1]:
        labels = [change(result.row["energy_cost"]) for result in shown]
        top = axes.secondary_xaxis("top")
        top.set_xticks(list(map(x.place, shown)), labels, fontsize=7)
        top.set_xticks([], minor=True)
        top.set_xlabel(f"energy added {preset_words(result.row for result in shown)}".strip())


def in_legend(label: str, row: Row) -> str:
    """Return a plot's legend `label` with the protection's added energy appended, if known."""
    cost = row.get("energy_cost")
    return label if cost is None else f"{label}, {change(cost)} energy"
