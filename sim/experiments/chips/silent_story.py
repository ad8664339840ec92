"""What a report says of silent errors: a table of rates, their limits, and the tail's plot."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sim.experiments.chips.comparison import by_protection, labels, on_the_same_faults
from sim.report import plots
from sim.report.content import Plot, Row, Story, Table
from sim.report.numbers import exact, number, percent, span, with_interval
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, merged

_MOST_CURVES = 21
_MOST_ROWS = 60
# A wider interval than this factor would cover the other curves.
_WIDEST_BAND = 30
# The plot goes down to this factor below the unprotected chip's share at the tolerance, or
# further if a protection's rate is known there.
_DEEPEST = 1e-5
# False alarms are worth a remark from this share of the silent errors on.
_NOTABLE = 0.25
# On some chips, noise alone reaches up to about so many times its RMS.
_NOISE_REACH = 7


def headline(results: Sequence[Result[Any]]) -> list[str]:
    """The columns on silent errors for the summary table, if any point has them."""
    return ["silent_rate"] if _known(results) else []


def add_to(story: Story, results: Sequence[Result[Any]]) -> None:
    """Add the table of silent errors, their limits and the plots of the tail to `story`.

    The tail is drawn for the first and the last setting of a sweep. tail.csv has them all.
    """
    if not (known := _known(by_protection(results))):
        return
    groups = on_the_same_faults(known)
    story.tables.append(_table(groups))
    story.limits += merged(known, _limits)
    titles = [title for title, group in groups.items() if any(map(_has_a_tail, group))]
    ends = dict.fromkeys(titles[:1] + titles[-1:])
    story.plots += [tail_plot(groups[title], title) for title in ends]


def tail_plot(group: Sequence[Result[Any]], title: str = "") -> Plot:
    """Plot the share of the reads that are silently off by more than x, for each protection."""
    figure, (axes,) = plots.new_figure(title, height=2.9)
    tolerance = group[0].config.tolerance
    tails = [result.config.tail_rows(result.tally) for result in group]
    plainest = min(range(len(group)), key=lambda index: group[index].row["extra_columns"])
    curves = [(tails[plainest], "unprotected_share", "no protection", plots.UNPROTECTED)]
    named = [
        (rows, name)
        for rows, name, result in zip(tails, labels(group), group, strict=True)
        if result.config.protection
    ]
    for (rows, name), look in zip(named, plots.protection_looks(len(named)), strict=True):
        curves.append((rows, "silent_share", name, look))
    for rows, column, name, look in curves[: 1 + _MOST_CURVES]:
        _draw_curve(axes, rows, column, label=plots.plain(name), **look.as_curve)
        if column == "silent_share" and rows[0]["guarantee"]:
            _mark(axes, rows[0]["guarantee"] * _sizes(rows)[0] / rows[0]["error"], "Δ", look.colour)
    if group[0].row["tolerated_error"] is not None:
        _mark(axes, tolerance.size, "tolerance", plots.GREY)
    unit = "the outputs' units" if tolerance.absolute else "σ"
    axes.set(xscale="log", yscale="log", xlabel=f"x, in {unit}")
    resolved = [
        row["silent_rate"] / 100
        for row in (result.row for result in group)
        if row["silent_rate"] and (row["silent_high"] or 0) < _WIDEST_BAND * row["silent_rate"]
    ]
    bottom = min([_DEEPEST * group[plainest].row["unprotected_silent_rate"], *resolved])
    axes.set_ylim(max(axes.get_ylim()[0], bottom, 0) or _DEEPEST, 2)
    plots.plain_ticks(axes)
    counted = _counted(group[0])
    axes.set_ylabel(f"share of {counted} silently off by over x")
    caption = (
        f"The tail: the {counted} that the chip does not flag, by the error of their worst output. "
        "A curve ends where none that was simulated lay beyond it. Bands are 95% intervals, but "
        f"for the widest. Where a curve is dotted, the truth may lie {_WIDEST_BAND} times higher."
    )
    if _is_of_a_model(group[0]):
        caption += " The error is against the same chip with the same noise and no fault."
    elif not any(rows[0]["guarantee"] for rows in tails):
        caption += " No threshold here is proven, so there is no Δ to mark."
    return plots.finished("tail", caption, figure)


def _known(results: Sequence[Result[Any]]) -> list[Result[Any]]:
    """The points whose tail was counted, as it was not in the runs of earlier releases."""
    return [result for result in results if result.row.get("silent_rate") is not None]


def _has_a_tail(result: Result[Any]) -> bool:
    rows = result.config.tail_rows(result.tally)
    return any(row["silent_share"] or row["unprotected_share"] for row in rows)


def _is_of_a_model(result: Result[Any]) -> bool:
    return result.config.matrix is None


def _counted(result: Result[Any]) -> str:
    """What a point's rates are shares of."""
    return "answers" if _is_of_a_model(result) else "reads"


def _sizes(rows: Sequence[Row]) -> list[float]:
    return [row["sigmas"] or row["error"] for row in rows]


def _draw_curve(axes: Any, rows: Sequence[Row], column: str, **style: Any) -> None:
    sizes = np.array(_sizes(rows))
    shares, lows, highs = (
        np.array([row[column + end] for row in rows], float) for end in ("", "_low", "_high")
    )
    # To the left of this, all reads are off by more.
    is_shown = (shares > 0) & (np.append(shares[1:], 0) < 0.999)
    is_vague = highs > _WIDEST_BAND * shares
    axes.plot(sizes[is_shown], np.where(is_vague, np.nan, shares)[is_shown], **style)
    if (is_shown & is_vague).any():
        faint = {"color": style["color"], "linestyle": ":", "linewidth": 0.8}
        axes.plot(sizes[is_shown], shares[is_shown], **faint)
    is_narrow = is_shown & (highs < _WIDEST_BAND * lows)
    axes.fill_between(sizes, lows, highs, is_narrow, color=style["color"], alpha=0.15, linewidth=0)


def _mark(axes: Any, size: float, name: str, colour: str) -> None:
    axes.axvline(size, color=colour, linestyle=":", linewidth=0.9)
    place = {"xycoords": ("data", "axes fraction"), "xytext": (0, 2), "textcoords": "offset points"}
    axes.annotate(name, (size, 1), color=colour, ha="center", fontsize=7, **place)


def _table(groups: dict[str, list[Result[Any]]]) -> Table:
    """The rates of each protection, below those of the unprotected chip on the same faults."""
    cells = []
    for title, group in groups.items():
        plainest = min(group, key=lambda result: result.row["extra_columns"]).row
        rows = [["none", *_silent_cells(plainest, "unprotected_silent"), "–", "–", "–"]]
        for result, name in zip(group, labels(group), strict=True):
            row = result.row
            share = row["silent_false_alarm_share"]
            others = [with_interval(row, f"{it}_reads", "_rate") for it in ("flagged", "corrected")]
            if result.config.protection:
                alarms = number(None) if share is None else percent(share)
                rows.append([name, *_silent_cells(row, "silent"), alarms, *others])
        cells += [[title, *row] for row in rows]
    headings = ["setting", "protection", "silent errors", "FIT", "from false alarms"]
    cells = [[*headings, "flagged", "corrected"], *cells[:_MOST_ROWS]]
    every = [result for group in groups.values() for result in group]
    speeds = span((result.row["fit_reads_per_s"] for result in every), "{:.2g}".format)
    counted = _counted(every[0])
    caption = (
        f"Shares of the {counted}. {_what_is_wrong(every)} FIT is at {speeds} {counted} a second."
    )
    if len(groups) > 1:
        return Table(caption, cells, keys=2)
    return Table(caption, [row[1:] for row in cells])


def _silent_cells(row: Row, name: str) -> list[str]:
    fit = row[f"{name}_fit"]
    in_fit = (
        f"{fit:.2g}" if fit or not row[f"{name}_fit_high"] else with_interval(row, f"{name}_fit")
    )
    return [with_interval(row, name, "_rate"), in_fit]


def _what_is_wrong(results: Sequence[Result[Any]]) -> str:
    if not _is_of_a_model(results[0]):
        return f"A read is wrong if an output is off by more than {_limit(results)}."
    text = "An answer is wrong if it differs from the same chip's with the same noise and no fault"
    by_size = [result for result in results if result.row["tolerated_error"] is not None]
    return f"{text}, by more than {_limit(by_size)}." if by_size else f"{text}."


def _limit(results: Sequence[Result[Any]]) -> str:
    tolerances = {result.config.tolerance for result in results}
    if len(tolerances) > 1:
        return "the tolerance"
    (tolerance,) = tolerances
    if tolerance.absolute:
        return exact(tolerance.absolute)
    return f"{exact(tolerance.sigmas)}σ, where σ is the RMS error of a healthy chip with no code"


def _is_within_the_noise(row: Row) -> bool:
    return bool(row["tolerated_error"] < _NOISE_REACH * row.get("error_healthy", 0))


def _limits(result: Result[Any]) -> Iterator[Sentence | str]:
    row = result.row
    silent = row["silent_rate"]
    floor = row["silent_floor_rate"]
    has_lasting_faults = any(section.kind != "transient" for section in result.config.faults)
    if _is_of_a_model(result):
        subtracts = result.config.decoder.correction in ("subtract", "retry")
        if subtracts and result.config.spec.has_code and row["silent_false_alarm_rate"] is None:
            yield Sentence(
                "The rates leave out what false alarms do to a healthy chip. The sample shows that "
                "they change fewer than {silent_floor_high:.2g} of its answers.",
                row,
            )
    elif silent and floor and floor > silent / 2 and not has_lasting_faults:
        yield Sentence(
            "Even with no fault, {silent_floor_rate:.2g} of the reads are silently wrong. Such a "
            "share differs widely between chips, so its interval can be too narrow.",
            row,
        )
    elif _is_within_the_noise(row) and not has_lasting_faults:
        yield (
            "The tolerance lies so near the noise that a few healthy chips may pass it. The "
            "interval of the silent errors can miss such chips, and so be too low."
        )
    elif silent and (row["silent_floor_high"] or 0) > (row["silent_high"] or 1):
        yield Sentence(
            "Further reads may be silently wrong with no new fault, as by noise or clipping. The "
            "sample shows only that those are fewer than {silent_floor_high:.2g} of all.",
            row,
            is_general=True,
        )
    if (row["silent_false_alarm_share"] or 0) > _NOTABLE:
        yield Sentence(
            "False alarms cause {silent_false_alarm_share:percent} of the silent errors, since the "
            "chip then subtracts an outlier that is not there. Rarer false alarms would lessen "
            "that, and miss more faults.",
            row,
        )
