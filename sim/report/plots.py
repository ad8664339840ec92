"""The drawing that experiments share. No global matplotlib state is touched."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sim.report.content import number
from sim.report.sweep_view import Result, is_numeric

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, BLACK = PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c8c8c", "#222222",
)  # fmt: skip
MARKERS = "osD^PX*"
#: A larger sweep is drawn in part. results.csv always has all of it.
MOST_PLOTS = 12

_OUTCOME_COLOURS = {
    "clean": GREY,
    "located": GREEN,
    "missed": ORANGE,
    "mislocated": RED,
    "false_alarm": PURPLE,
    "flagged": BLUE,
    "violations": BLACK,
}
_STYLE = {
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.markersize": 4.5,
    "svg.hashsalt": "crossbar-ecc",
}


@contextmanager
def style() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE):
        yield


def plain(text: str) -> str:
    """Users' text, kept from being read as a formula."""
    return text.replace("$", r"\$")


def new_figure(title: str = "", panels: int = 1, height: float = 4.0) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(6.6, height), layout="constrained")
    axes = list(figure.subplots(panels, sharex=True, squeeze=False)[:, 0])
    axes[0].set_title(plain("\n".join(textwrap.wrap(title, 70, max_lines=3))))
    return figure, axes


def add_legend(figure: Figure, columns: int = 3) -> None:
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=columns)


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=130, metadata={"Date": None} if kind == "svg" else None)
    return buffer.getvalue()


class XAxis:
    """Lays points out along a swept key: by value if it is a number, else side by side."""

    def __init__(
        self, axes: Axes, results: Sequence[Result[Any]], key: str | None, label: str | None = None
    ) -> None:
        self.key = key
        values = [result.swept.get(key or "") for result in results]
        self.numeric = key is not None and is_numeric(values)
        self._names = list(dict.fromkeys(number(value) if key else "" for value in values))
        axes.set_xlabel(plain(label or key or ""))
        if not self.numeric:
            names = [plain(textwrap.fill(name[:80], 14)) for name in self._names]
            axes.set_xticks(range(len(names)), names, rotation=90 if len(names) > 6 else 0)
            axes.set_xlim(-0.5, len(names) - 0.5)
            return
        distinct = np.unique(np.array(values, dtype=float))
        positive = distinct[distinct > 0]
        wide = len(positive) > 1 and positive[-1] > 20 * positive[0] and distinct[0] >= 0
        # On a linear axis, values that grow by factors would crowd at the left.
        if wide and np.median(positive) < 0.3 * positive[-1]:
            if distinct[0] > 0:
                axes.set_xscale("log")
            else:
                axes.set_xscale("symlog", linthresh=positive[0], linscale=0.4)
        elif len(distinct) <= 12 and all(isinstance(value, int) for value in values):
            axes.set_xticks(distinct)

    def place(self, result: Result[Any]) -> float:
        value = result.swept.get(self.key or "")
        if self.numeric:
            return float(value or 0)
        return self._names.index(number(value) if self.key else "")

    def draw(
        self,
        axes: Axes,
        results: Sequence[Result[Any]],
        name: str,
        *,
        suffix: str = "",
        label: str,
        colour: str,
        marker: str = "o",
        zero_as_bound: bool = False,
    ) -> None:
        """A column with its interval. With `zero_as_bound`, a zero shows as its upper bound."""
        ordered = sorted(results, key=self.place)
        x = np.array([self.place(result) for result in ordered], dtype=float)
        value, low, high = (
            np.array([result.row.get(column) for result in ordered], dtype=float)
            for column in (name + suffix, f"{name}_low", f"{name}_high")
        )
        if np.isnan(value).all():
            return
        if zero_as_bound:
            zero = value == 0
            bound = "none seen: upper bound" if zero.any() else None
            axes.plot(x[zero], high[zero], "v", color=colour, markerfacecolor="none", markersize=7)
            axes.plot([], [], "v", color=GREY, markerfacecolor="none", markersize=7, label=bound)
            value = np.where(zero, np.nan, value)
        line = "-" if self.numeric else "none"
        axes.plot(x, value, marker=marker, linestyle=line, color=colour, label=plain(label))
        axes.vlines(x, np.where(np.isnan(value), np.nan, low), high, color=colour, linewidth=1.2)


def outcome_figure(
    results: Sequence[Result[Any]], key: str | None, title: str, x_label: str | None = None
) -> Figure:
    """The share of each outcome, and below it the failures on a log scale."""
    weighted = all(result.row.get("clean_rate") is None for result in results)
    figure, axes = new_figure(title, panels=1 if weighted else 2, height=4.2 if weighted else 6.0)
    x = XAxis(axes[-1], results, key, x_label)
    for (name, colour), marker in zip(_OUTCOME_COLOURS.items(), MARKERS, strict=True):
        seen = any(result.row.get(f"{name}_rate") for result in results)
        options: dict[str, Any] = {"label": name.replace("_", " "), "colour": colour}
        options |= {"suffix": "_rate", "marker": marker}
        if seen and not weighted and name != "violations":
            x.draw(axes[0], results, name, **options)
        if name == "violations" or ((seen or weighted) and name not in ("clean", "located")):
            x.draw(axes[-1], results, name, zero_as_bound=True, **options)
    if not weighted:
        axes[0].set(ylabel="share of words", ylim=(-0.04, 1.04))
    axes[-1].set(yscale="log", ylabel="share of words (log)")
    return figure


def scale_y(axes: Axes) -> None:
    """Logarithmic if the values span more than a decade, and else linear from zero."""
    values = np.concatenate([np.asarray(line.get_ydata(), dtype=float) for line in axes.lines])
    positive = values[values > 0]
    if len(positive) and positive.max() > 10 * positive.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
