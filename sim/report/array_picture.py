"""A picture of a chip's tiles: where the faults are, and which of them diagnosis found."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from sim.report import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: Each kind of mark, with its label and its style. Later ones are drawn on top.
MARKS: dict[str, tuple[str, dict[str, Any]]] = {
    "born": ("born faulty", {"marker": ".", "color": plots.GREY}),
    "spare": ("faulty, in a spare", {"marker": "+", "color": plots.GREY}),
    "small": ("missed, a small error", {"marker": ".", "color": plots.ORANGE}),
    "fault": ("faulty", {"marker": "o", "color": plots.BLACK}),
    "named": ("named", {"marker": "o", "color": plots.GREEN}),
    "mended": ("mended", {"marker": "D", "color": plots.BLUE}),
    "missed": ("missed", {"marker": "s", "color": plots.ORANGE}),
    "misnamed": ("named, but healthy", {"marker": "x", "color": plots.RED}),
}
_TILE_INCHES = 2.9


class TileMap(TypedDict):
    """The data from which one tile's fault map is drawn, in a form that can be stored as JSON.

    Columns are ordered as data, then parity, then spares.
    """

    title: str
    first_row: int
    first_column: int
    rows: int
    #: How many columns are data, parity and spares.
    widths: list[int]
    #: For each of `MARKS`, pairs of a row and a column of the tile.
    marks: dict[str, list[list[int]]]
    #: The columns that were moved to a spare, or are recomputed.
    replaced: list[int]


def draw(tiles: Sequence[TileMap]) -> Figure:
    """Draw the fault maps of the tiles, two to a row, and return the figure."""
    across = min(2, len(tiles))
    down = -(-len(tiles) // across)
    figure = plots.new_canvas((plots.WIDTH * across, 3.3 * down))
    for index, tile in enumerate(tiles, start=1):
        _draw_tile(figure.add_subplot(down, across, index), tile)
    plots.add_legend(figure)
    return figure


def _draw_tile(axes: Axes, tile: TileMap) -> None:
    from matplotlib.ticker import MaxNLocator

    left = tile["first_column"]
    top = tile["first_row"]
    edges = left - 0.5 + np.cumsum([0, *tile["widths"]])
    for part, label, colour in ((1, "parity columns", "#d5e8f5"), (2, "spares", "#e6e6e6")):
        if tile["widths"][part]:
            axes.axvspan(*edges[part : part + 2], color=colour, linewidth=0, label=label)
    for column in tile["replaced"]:
        x = left + column
        axes.axvspan(x - 0.5, x + 0.5, color="#f0d5e5", linewidth=0, label="replaced column")
    size = float(np.clip(72 * _TILE_INCHES / max(tile["rows"], sum(tile["widths"])), 2.0, 6))
    for name, (label, style) in MARKS.items():
        if places := tile["marks"].get(name):
            rows, columns = np.array(places).T
            axes.plot(
                left + columns, top + rows, ls="none", ms=size, label=label, clip_on=False, **style
            )
    axes.set(xlim=edges[[0, -1]], ylim=(top + tile["rows"] - 0.5, top - 0.5))
    axes.set(xlabel="column of the weights", ylabel="row")
    axes.set_title(plots.plain(tile["title"]))
    ticks = MaxNLocator(5, integer=True).tick_values(left, edges[1])
    axes.set_xticks([tick for tick in ticks if left <= tick < edges[1]])
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(visible=False)
    axes.spines[:].set_visible(True)
