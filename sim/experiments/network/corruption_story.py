"""The part of the `network` report on changed answers: which layers and which faults cause them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sim.experiments.chips import price_pictures
from sim.experiments.chips.comparison import labels
from sim.experiments.network import layer_table
from sim.experiments.network.layer_table import TRANSIENT
from sim.report import plots
from sim.report.content import Plot, Row, Story, Table
from sim.report.numbers import listed, number, percent, share_with_interval
from sim.report.sweep_view import Result, qualified

MOST_LAYERS = 24
#: The name of the plot of changed answers against the size of a transient.
BY_SIZE = "transient_faults_by_size"
# The layers that are named as worth protecting cause at least this share of the silent errors.
_MOST_OF_THE_HARM = 0.8
_WHISKERS = "Whiskers are 95% intervals over chips, and have no mark where no answer changed."
_BARE = "unprotected_"
_MOST_CURVES = 7
_SHARES = {
    TRANSIENT: "transients that silently change an answer",
    layer_table.LASTING: "answers that are silently changed",
}

PointResult = Result[Any]


def add_to(story: Story, title: str, rivals: Sequence[PointResult]) -> None:
    """Add the findings, the table and the plots on some faults, by layer and by size.

    `rivals` are the points that meet those faults, each with its protection, and `title` sets the
    faults apart from the campaign's others. The table is of the one with the fewest silent errors.
    """
    named = [
        _Rival(name, result)
        for name, result in zip(labels(rivals), rivals, strict=True)
        if result.row["silent_rate"] is not None
    ]
    protected = [rival for rival in named if rival.result.config.protection]
    for kind in _SHARES if named else ():
        best = min(protected or named, key=lambda rival: rival.result.row["silent_rate"])
        rows = _rows(best.result, kind)
        if not any(row[f"{_BARE}silent_share"] or row["silent_share"] for row in rows.values()):
            continue
        layers = _worst_first(rows, kind)
        table = _table(best.name if protected else None, rows, layers[:MOST_LAYERS], kind)
        story.tables.append(Table(qualified(title, table.caption), table.cells))
        curves = _curves(rows, protected, kind)
        if len(layers) > 1:
            story.findings += [qualified(title, text) for text in _worst_layers(rows, layers, kind)]
            story.plots.append(_by_layer(title, curves, layers, kind))
        if len(_sizes(rows)) > 1:
            story.plots.append(_by_size(title, curves))


class _Rival(NamedTuple):
    name: str
    result: PointResult


class _Curve(NamedTuple):
    """One chip's shares in a plot: its rows, the column to draw, and the style."""

    rows: _Rows
    column: str
    style: dict[str, Any]
    #: The style of the line that joins its marks, where they are joined.
    line: dict[str, Any]


#: A point's rows of layers.csv, by their layer and their range of sizes. None stands for all.
_Rows = dict[tuple[str | None, tuple[float, float] | None], Row]


def _rows(result: PointResult, kind: str) -> _Rows:
    return {
        (row["layer"], row["multiple_to"] and (row["multiple_from"], row["multiple_to"])): row
        for row in result.config.further_rows(result.tally)
        if row["fault_kind"] == kind
    }


def _sizes(rows: _Rows) -> list[tuple[float, float]]:
    return sorted({size for _, size in rows if size})


def _harm(rows: _Rows, layer: str | None, kind: str) -> float:
    """The share of all answers that a layer's faults change, with no protection."""
    return float(
        rows[layer, None][f"{_BARE}silent_{'rate' if kind == TRANSIENT else 'share'}"] or 0
    )


def _worst_first(rows: _Rows, kind: str) -> list[str]:
    layers = dict.fromkeys(layer for layer, _ in rows if layer is not None)
    return sorted(layers, key=lambda layer: -_harm(rows, layer, kind))


def _worst_layers(rows: _Rows, layers: list[str], kind: str) -> list[str]:
    """A sentence on the fewest layers that cause most changed answers, unless it takes them all."""
    harms = np.cumsum([_harm(rows, layer, kind) for layer in layers])
    count = int(np.searchsorted(harms, _MOST_OF_THE_HARM * harms[-1])) + 1
    if not harms[-1] or count == len(layers):
        return []
    named = listed((layer or "the model" for layer in layers[:count]), most=4)
    return [
        f"Most of the answers that {kind} faults change come from "
        f"{'layers' if count > 1 else 'layer'} {named}. `by_layer` can give each layer a "
        "protection of its own."
    ]


def _table(protection: str | None, rows: _Rows, layers: list[str], kind: str) -> Table:
    sizes = _sizes(rows) if len(_sizes(rows)) > 1 else []
    shown: list[str | None] = [*layers, *([None] if kind == TRANSIENT and layers[1:] else [])]
    whole = sum(_harm(rows, layer, kind) for layer in _worst_first(rows, kind))

    def pair(row: Row) -> str:
        if row["silent_share"] is None or row[f"{_BARE}silent_share"] is None:
            return number(None)
        bare = percent(row[f"{_BARE}silent_share"])
        return f"{bare} → {percent(row['silent_share'])}" if protection else bare

    cells = [["layer", "share of harm", "unprotected", *(["protected"] if protection else [])]]
    cells[0] += [f"{_size_words(size)} × g_max" for size in sizes]
    for layer in shown:
        row = rows[layer, None]
        cells.append(
            [
                "all layers" if layer is None else layer or "the model",
                percent(_harm(rows, layer, kind) / whole) if whole else number(None),
                share_with_interval(row, f"{_BARE}silent_share"),
                *([share_with_interval(row, "silent_share")] if protection else []),
                *(pair(rows[layer, size]) for size in sizes),
            ]
        )
    caption = f"The share of the {_SHARES[kind]}, by layer"
    if sizes:
        caption += " and by size" + (", without → with protection" if protection else "")
    if protection:
        caption += f" ({protection})" if sizes else f", under {protection}"
    if kind != TRANSIENT:
        caption += ", with that layer alone on its faulty chips"
    caption = f"{caption}. The harm is that to the unprotected chip. layers.csv has every figure."
    return Table(caption, cells)


def _size_words(size: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(number(end, 3) for end in size))


def _curves(bare_rows: _Rows, protected: Sequence[_Rival], kind: str) -> list[_Curve]:
    """The curves of the unprotected chip and of each protection."""
    bare = plots.UNPROTECTED.as_mark | {"label": "no protection"}
    curves = [_Curve(bare_rows, f"{_BARE}silent_share", bare, plots.UNPROTECTED.line)]
    looks = plots.protection_looks(len(protected))
    for (name, result), look in zip(protected[:_MOST_CURVES], looks, strict=False):
        style = look.as_mark | {"label": plots.plain(price_pictures.in_legend(name, result.row))}
        curves.append(_Curve(_rows(result, kind), "silent_share", style, look.line))
    return curves


def _percentages(rows: Sequence[Row | None], column: str) -> Any:
    """The column's values in percent, and the lower and the upper ends of their intervals."""
    ends = [[(row or {}).get(column + end) for row in rows] for end in ("", "_low", "_high")]
    percentages = 100 * np.array(ends, dtype=float)
    percentages[0, percentages[0] == 0] = np.nan  # A logarithmic axis has no place for a mark at 0.
    return percentages


def _by_layer(title: str, curves: Sequence[_Curve], layers: list[str], kind: str) -> Plot:
    names = layers[:MOST_LAYERS]
    height = 0.9 + len(names) * max(0.14, 0.07 * len(curves))
    figure, (axes,) = plots.new_figure(title, height=height)
    for slot, (rows, column, style, _) in enumerate(curves):
        places = np.arange(len(names)) + 0.7 * ((slot + 0.5) / len(curves) - 0.5)
        values, lows, highs = _percentages([rows.get((name, None)) for name in names], column)
        axes.plot(values, places, markersize=3, clip_on=False, **style)
        axes.hlines(places, lows, highs, color=style["color"], linewidth=0.9)
    ticks = distinctive(names)
    axes.set_yticks(range(len(names)), [plots.plain(tick) for tick in ticks], fontsize=7)
    what = "transients that change an answer" if kind == TRANSIENT else "changed answers"
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"{what} (%)", ylabel="layer")
    axes.set_xscale("log")
    plots.plain_ticks(axes)
    caption = f"The share of the {_SHARES[kind]}, by layer. {_WHISKERS}"
    if len(names) < len(layers):
        caption += f" The {len(names)} worst of {len(layers)} layers are shown."
    if ticks != names:
        caption += " What the names have in common is left out."
    return plots.finished(f"{kind}_faults_by_layer", caption, figure)


def _by_size(title: str, curves: Sequence[_Curve]) -> Plot:
    figure, (axes,) = plots.new_figure(title)
    for rows, column, style, line in curves:
        sizes = _sizes(rows)
        middles = np.sqrt(np.prod(sizes, axis=1))
        values, lows, highs = _percentages([rows[None, size] for size in sizes], column)
        axes.plot(middles, values, color=style["color"], **line)
        axes.plot(middles, values, **style)
        axes.vlines(middles, lows, highs, color=style["color"], linewidth=0.9)
    axes.set(xscale="log", xlim=(sizes[0][0] / 1.1, sizes[-1][1] * 1.1))
    axes.set(xlabel="size of the short (× g_max)", ylabel="hits that change an answer (%)")
    plots.plain_ticks(axes)
    axes.set_yscale("log")
    caption = (
        f"The share of the {_SHARES[TRANSIENT]}, by their size. Each mark stands in the middle "
        f"of a range of sizes. {_WHISKERS}"
    )
    return plots.finished(BY_SIZE, caption, figure)


def distinctive(names: list[str]) -> list[str]:
    """Layer names without their common prefix and suffix, and short enough for an axis."""
    parts = [name.split(".") for name in names]
    for end in (0, -1):
        while all(len(path) > 1 and path[end] == parts[0][end] for path in parts):
            parts = [path[1:] if end == 0 else path[:-1] for path in parts]
    return [name if len(name) <= 30 else f"…{name[-29:]}" for name in map(".".join, parts)]
