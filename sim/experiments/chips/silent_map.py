"""A map of the silent errors that each protection leaves in each setting of a sweep."""

import re
import textwrap
from collections.abc import Sequence

import numpy as np

from sim.experiments.chips.comparison import Comparison
from sim.experiments.chips.silent_ranking import keeps_working
from sim.report import plots
from sim.report.content import Plot, Row

# With fewer settings or protections a table is clearer, and with more no label could be read.
_SIZES = range(3, 25)
# The colours span the shares from this one to 1.
_LEAST_SHARE = 0.01
_VAGUE_FACTOR = 100
_CAPTION = (
    "The silent errors that each protection leaves, in % of those of the unprotected chip. A star "
    "marks a chip that flags over a tenth of its reads, and so is of little use. A question "
    "mark says that the sample cannot rule out a hundred times the unprotected chip's errors."
)


def silent_map(compared: Sequence[Comparison]) -> list[Plot]:
    """Draw the map, if several settings have silent errors and the same several protections."""
    shown = [
        comparison
        for comparison in compared
        if all(entry.row.get("unprotected_silent_rate") for entry in comparison.entries)
    ]
    names = {tuple(entry.label for entry in comparison.entries[1:]) for comparison in shown}
    if len(shown) not in _SIZES or len(names) > 1 or len(labels := names.pop()) not in _SIZES:
        return []
    rows = [[entry.row for entry in comparison.entries[1:]] for comparison in shown]
    shares = np.array([list(map(_share_left, setting)) for setting in rows])
    figure, (axes,) = plots.new_figure(height=1.7 + 0.3 * len(shown))
    figure.set_figwidth(3.4 + 0.4 * len(labels))
    shades = np.log(shares.clip(_LEAST_SHARE, 1)) / np.log(_LEAST_SHARE)
    axes.imshow(shades, cmap="Blues", vmin=0, vmax=1.2, aspect="auto")
    for (down, across), share in np.ndenumerate(shares):
        text = f"{100 * share:.0f}" if share >= 0.095 or share < 5e-4 else f"{100 * share:.1f}"
        text += "" if keeps_working(rows[down][across]) else "*"
        text += "?" if _is_vague(rows[down][across]) else ""
        colour = "white" if shades[down, across] > 0.7 else plots.BLACK
        axes.text(across, down, text, color=colour, ha="center", va="center", fontsize=7)
    settings = _what_differs([comparison.title for comparison in shown])
    axes.set_yticks(range(len(shown)), _wrapped(settings, 48), fontsize=7)
    axes.set_xticks(range(len(labels)), _wrapped(labels, 34), fontsize=7, rotation=90)
    axes.grid(visible=False)
    return [Plot("map", _CAPTION, figure, leads=True)]


def _share_left(row: Row) -> float:
    return float(row["silent_rate"] / row["unprotected_silent_rate"])


def _is_vague(row: Row) -> bool:
    return bool((row["silent_high"] or 0) > _VAGUE_FACTOR * row["unprotected_silent_rate"])


def _what_differs(titles: Sequence[str]) -> list[str]:
    """The `titles`, which list settings, without the items that all of them have."""
    lists = [re.split(", | and ", title) for title in titles]
    return [
        ", ".join(item for item in items if not all(item in other for other in lists))
        for items in lists
    ]


def _wrapped(texts: Sequence[str], width: int) -> list[str]:
    return [plots.plain(textwrap.fill(text, width)) for text in texts]
