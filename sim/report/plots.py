"""Plotting helpers that all experiments share. They change no global matplotlib state.

matplotlib loads only when something is drawn, so workers never pay for it.
"""

from __future__ import annotations

import colorsys
import itertools
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sim.report import wording
from sim.report.content import Plot
from sim.report.sweep_view import Result, is_numeric

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, BLACK = PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c8c8c", "#222222",
)  # fmt: skip
MARKERS = "osD^PX*"
# Those of Paul Tol's muted colours that stand apart from the palette's.
_MORE_COLOURS = ("#332288", "#999933", "#882255", "#44aa99", "#aa4499", "#ddcc77", "#117733")
_PROTECTION_COLOURS = (GREEN, BLUE, ORANGE, PURPLE, SKY, GREY, BLACK)
_PROTECTION_MARKERS = "oD^PX*v"
_DASHES = ("-", "--", "-.")
#: A larger sweep is drawn in part. results.csv always has all of it.
MOST_PLOTS = 12
#: A journal's column, in inches. Figures are drawn at that size, so their text stays legible.
WIDTH = 3.5
_LINE_LETTERS = 52
# A logarithmic y axis whose values span less than this factor has too few powers of ten to label.
_FEW_DECADES = 100

_OUTCOME_COLOURS = {
    "clean": GREY,
    "located": GREEN,
    "missed": ORANGE,
    "mislocated": RED,
    "false_alarm": PURPLE,
    "flagged": BLUE,
    "violations": BLACK,
}


class Look(NamedTuple):
    """How one protection is drawn, which is the same in every plot of a report."""

    colour: str
    marker: str
    line: dict[str, Any]

    @property
    def as_curve(self) -> dict[str, Any]:
        return {"color": self.colour} | self.line

    @property
    def as_mark(self) -> dict[str, Any]:
        return {"color": self.colour, "marker": self.marker, "linestyle": "none"}


#: Its curve is broad, so that it shows under that of a protection which does nothing.
UNPROTECTED = Look(RED, "s", {"linewidth": 3.5, "alpha": 0.7, "zorder": 1})


def colours(count: int, first: Sequence[str] = PALETTE) -> list[str]:
    """So many colours, of which no two are the same. They begin with those of `first`."""
    chosen = [*first, *_MORE_COLOURS]
    if count <= len(chosen):
        return chosen[:count]
    hues = np.linspace(0.15, 0.9, count)  # These leave out red, which is the unprotected chip's.
    shades = itertools.cycle((0.3, 0.45, 0.6))
    channels = map(colorsys.hls_to_rgb, hues, shades, itertools.repeat(0.7))
    return ["#" + bytes(round(255 * channel) for channel in rgb).hex() for rgb in channels]


def protection_looks(count: int) -> list[Look]:
    """The looks of so many protections that are compared, in the order of their points."""
    looks = zip(
        colours(count, _PROTECTION_COLOURS),
        itertools.cycle(_PROTECTION_MARKERS),
        itertools.cycle(_DASHES),
    )
    return [Look(colour, marker, {"linestyle": dash}) for colour, marker, dash in looks]


def plain(text: str) -> str:
    """Escape a user's text, so that matplotlib does not read it as a formula."""
    return text.replace("$", r"\$")


def new_canvas(figsize: tuple[float, float]) -> Figure:
    """An empty figure of this size, in inches."""
    from sim.report.figure import ReportFigure

    return ReportFigure(figsize=figsize, layout="constrained")


def new_figure(title: str = "", panels: int = 1, height: float = 2.6) -> tuple[Figure, list[Axes]]:
    """A figure as wide as a journal's column, and its panels, which share their x axis."""
    lines = textwrap.wrap(title[:1].upper() + title[1:], _LINE_LETTERS, max_lines=4)
    figure = new_canvas(figsize=(WIDTH, height + 0.14 * len(lines)))
    axes = list(figure.subplots(panels, sharex=True, squeeze=False)[:, 0])
    if lines:
        figure.suptitle(plain("\n".join(lines)), x=0.02, ha="left", fontsize="medium")
    return figure, axes


def add_legend(figure: Figure) -> None:
    """Put a legend below the axes, in as many columns as fit. The figure grows to make room."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        labels = [textwrap.fill(label, _LINE_LETTERS, max_lines=3) for label in entries]
        columns = int(np.clip(62 // (max(map(len, labels)) + 6), 1, 3))
        lines = -(-sum(1 + label.count("\n") for label in labels) // columns)
        figure.set_figheight(figure.get_figheight() + 0.16 * lines)
        figure.legend(entries.values(), labels, loc="outside lower center", ncols=columns)


def finished(name: str, caption: str, figure: Figure) -> Plot:
    """Add a legend to `figure`, and wrap it in a `Plot` with this file name and caption."""
    add_legend(figure)
    return Plot(name, caption, figure)


def plain_ticks(axes: Axes) -> None:
    """Label a logarithmic x axis of few decades as 1, 2, 5, 10, where powers would collide."""
    low, high = axes.get_xlim()
    widest = max(len(f"{10 ** np.floor(np.log10(end)):g}") for end in (2 * low, high))
    # Labels as long as 0.0001 run into each other over more decades than this.
    if high < (300 if widest < 5 else 70) * low:
        _label_plainly(axes.xaxis)


def _label_plainly(axis: Axis) -> None:
    from matplotlib import ticker

    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


class Series(NamedTuple):
    """One curve of a plot: the column `name + suffix` of `results`, with its label and style.

    Its error bars come from the columns `<name>_low` and `<name>_high`.
    """

    results: Sequence[Result[Any]]
    name: str
    label: str
    colour: str
    marker: str = "o"
    suffix: str = ""


class XAxis:
    """A plot's x axis for one swept key: a numeric scale for numbers, and else categories.

    With `zero_apart`, the point at 0 is not joined to the rest of its curve, since that segment
    would cross other curves where nothing was measured.
    """

    def __init__(
        self,
        axes: Axes,
        results: Sequence[Result[Any]],
        key: str | None,
        *,
        zero_apart: bool = False,
    ) -> None:
        self._zero_apart = zero_apart
        self.key = key
        self._model = type(results[0].config)
        values = [result.value(key or "") for result in results]
        self.numeric = key is not None and is_numeric(values)
        self._names = list(dict.fromkeys(map(self._name, values)))
        axes.set_xlabel(plain(wording.axis_label(self._model, key)) if key else "")
        if self.numeric:
            _scale_x(axes, values)
        else:
            _name_x(axes, self._names)

    def place(self, result: Result[Any]) -> float:
        value = result.value(self.key or "")
        if self.numeric:
            return float(value or 0)
        return self._names.index(self._name(value))

    def _name(self, value: Any) -> str:
        return wording.value_words(self._model, self.key, value) if self.key else ""

    def draw(
        self, axes: Axes, all_series: Iterable[Series], *, zero_as_bound: bool = False
    ) -> None:
        """Draw each series with its intervals: as a line along a numeric key, and else as dots.

        With `zero_as_bound`, a rate of 0 gets no marker. A shaded band shows its upper limit.
        """
        drawn = [
            s
            for s in all_series
            if any(r.row.get(s.name + s.suffix) is not None for r in s.results)
        ]
        bounds: dict[float, float] = {}
        width = 0.0 if self.numeric else 0.6 / max(len(drawn), 2)
        for slot, series in enumerate(drawn):
            ordered = sorted(series.results, key=self.place)
            colour = series.colour
            x = np.array([self.place(r) + width * (slot + (1 - len(drawn)) / 2) for r in ordered])
            value, low, high = (
                np.array([result.row.get(series.name + part) for result in ordered], dtype=float)
                for part in (series.suffix, "_low", "_high")
            )
            if zero_as_bound and (zero := value == 0).any():
                for at in np.flatnonzero(zero):
                    place = self.place(ordered[at])
                    bounds[place] = np.fmax(high[at], bounds.get(place, 0))
                value = np.where(zero, np.nan, value)
            style: dict[str, Any] = {"marker": series.marker}
            if not self.numeric:
                style |= {"linestyle": "none", "markersize": 5}
            if zero_as_bound and np.isnan(value).all():  # The legend gives it no mark either.
                axes.plot([], [], linestyle="none", label=f"no {plain(series.label)} seen")
                continue
            apart = int(self.numeric and self._zero_apart and x[0] == 0 and len(x) > 1)
            if apart:
                axes.plot(x[0], value[0], color=colour, **style)
            axes.plot(x[apart:], value[apart:], color=colour, label=plain(series.label), **style)
            low = np.where(np.isnan(value), np.nan, low)
            axes.vlines(x, low, high, color=colour, linewidth=0.9)
        if bounds := {place: bound for place, bound in sorted(bounds.items()) if bound > 0}:
            _shade_below(axes, list(bounds), list(bounds.values()))


def _shade_below(axes: Axes, places: list[float], bounds: list[float]) -> None:
    """Shade the region of a rate plot in which events are too rare to have been observed.

    `bounds` holds the rate's upper confidence limit at each of the x positions `places`.
    """
    axes.set_yscale("log")
    axes.update_datalim([(places[0], min(bounds)), (places[0], 10 * max(bounds))])
    axes.autoscale_view()
    (left, right) = axes.get_xlim()
    bottom = min(axes.get_ylim()[0], min(bounds) / 5)
    style: dict[str, Any] = {"color": "#dcdcdc", "linewidth": 0, "step": "mid", "zorder": 0}
    tops = [bounds[0], *bounds, bounds[-1]]
    axes.fill_between([left, *places, right], bottom, tops, label="too rare to see", **style)
    axes.set(xlim=(left, right), ylim=(bottom, axes.get_ylim()[1]))


def _name_x(axes: Axes, names: list[str]) -> None:
    room = 50 // len(names)
    is_upright = max(map(len, " ".join(names).replace("-", " ").split() or [""])) > room
    width, most = (26, max(1, 18 // len(names))) if is_upright else (room, 6)
    lines = (textwrap.wrap(name, width, max_lines=most, placeholder="…") for name in names)
    labels = [plain("\n".join(wrapped)) for wrapped in lines]
    axes.set_xticks(range(len(names)), labels, rotation=90 if is_upright else 0, fontsize=7)
    longest = max(len(line) for label in labels for line in label.split("\n"))
    taller = 0.055 * longest if is_upright else 0.11 * max(n.count("\n") for n in labels)
    figure: Any = axes.figure
    figure.set_figheight(figure.get_figheight() + taller)
    axes.set_xlim(-0.5, len(names) - 0.5)


def _scale_x(axes: Axes, values: list[Any]) -> None:
    distinct = np.unique(np.array(values, dtype=float))
    positive = distinct[distinct > 0]
    wide = len(positive) > 1 and positive[-1] > 20 * positive[0] and distinct[0] >= 0
    # On a linear axis, values that grow by factors would crowd at the left.
    if wide and (len(positive) == 2 or np.median(positive) < 0.3 * positive[-1]):
        if distinct[0] > 0:
            axes.set_xscale("log")
            axes.set_xlim(distinct[0] / 1.2, distinct[-1] * 1.2)
            plain_ticks(axes)
        else:
            axes.set_xscale("symlog", linthresh=positive[0], linscale=0.4)
    elif all(isinstance(value, int) for value in values) and _labels_fit(distinct):
        axes.set_xticks(distinct)
    else:
        axes.locator_params(axis="x", nbins=6)


def _labels_fit(places: Any) -> bool:
    """Whether every position can have its own tick label, on an axis of about 40 digits."""
    return bool((np.diff(places) >= np.ptp(places) * (len(f"{places[-1]:.0f}") + 1) / 40).all())


def outcome_figure(results: Sequence[Result[Any]], key: str | None, title: str) -> Figure:
    """Plot the share of words with each decoder outcome, and failure rates on a log scale."""
    weighted = all(result.row.get("clean_rate") is None for result in results)
    figure, axes = new_figure(title, panels=1 if weighted else 2, height=2.5 if weighted else 3.6)
    x = XAxis(axes[-1], results, key, zero_apart=True)
    observed = [
        Series(results, name, name.replace("_", " "), colour, marker, "_rate")
        for (name, colour), marker in zip(_OUTCOME_COLOURS.items(), MARKERS, strict=True)
        if name == "violations" or any(result.row.get(f"{name}_rate") for result in results)
    ]
    if not weighted:
        x.draw(axes[0], (series for series in observed if series.name != "violations"))
        axes[0].set(ylabel="share of words", ylim=(-0.04, 1.04))
    failures = (series for series in observed if series.name not in ("clean", "located"))
    x.draw(axes[-1], failures, zero_as_bound=True)
    axes[-1].set(yscale="log", ylabel="share of words that fail")
    return figure


def scale_y(axes: Axes) -> None:
    """Make the y axis logarithmic if the values span over a decade, and else start it at zero."""
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
    positive = values[values > 0]
    if len(positive) and positive.max() > 10 * positive.min():
        axes.set_yscale("log")
        axes.set_ylim(positive.min() / 2, 2 * positive.max())
        if positive.max() < _FEW_DECADES * positive.min():
            _label_plainly(axes.yaxis)
    else:
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
