"""The report on a `latency` run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sim.circuit.shape import Shape
from sim.experiments.latency.settings import LatencySettings
from sim.plugins import short_name
from sim.report import plots, wording
from sim.report.content import Plot, Story
from sim.report.numbers import listed, percent, span
from sim.report.sentences import Sentence, as_one
from sim.report.sweep_view import Result, grouped, main_key, merged

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Point = Result[LatencySettings]
_OPENING = (
    "A decoder looks at the outputs of one read of an analog array, and names the faulty column. "
    "These are the real times of that work in software. A call from Python pays for entering and "
    "leaving the decoder each time. In the compiled loop, one call decodes a large batch, so the "
    "time of a word is the decoder's own."
)
_USUAL_LENGTH = 129
_COMPILED = ("d1", "pairwise", "integer", "optimal")
_FEW_CALLS = 1000
_FEW_OUTLIERS = 10


def headline(results: Sequence[Point]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    compared = ("numpy_median_ns", "numpy_batch_ns", "circuit_cycles", "circuit_search_cycles")
    known = [name for name in compared if any(result.row[name] for result in results)]
    # Where only some cases name a size or a decoder, the swept keys do not tell the points apart.
    unnamed = [
        column
        for column, key in (("n", "code.n"), ("decoder_kind", "decoder.kind"))
        if _varies(results, column) and any(key not in result.swept for result in results)
    ]
    return [*unnamed, "median_ns", "p99_ns", "compiled_ns", *known]


def tell(results: Sequence[Point]) -> Story:
    """Build the latency report: decoding time per word, against NumPy's and a circuit's."""
    results = _with_uniform_keys(results)
    key = main_key(results, ["code.n"])
    shown = _at_the_usual_length(results)
    story = Story(opening=_OPENING, setup=_setup(results), conditions=_conditions(results))
    story.findings = [_verdict(shown)]
    if any(result.row["circuit_cycles"] for result in results):
        story.conditions += (
            f" The cycles are those of a circuit that takes {Shape().lanes} outputs in each."
        )
    story.limits = merged(results, _limits)
    story.limits.append(
        "These are times of software on one machine. For a chip's reads, with the decoder's "
        "circuit in their path, run the `throughput` experiment."
    )
    if key:
        curves = list(grouped(results, key).items())
        story.plots.append(_sweep_plot(key, results, dict(curves[: len(plots.PALETTE)])))
        if left_out := len(curves[len(plots.PALETTE) :]):
            story.limits.append(f"The first plot leaves out {left_out} of {len(curves)} curves.")
    story.plots.append(_distribution(shown, len(results)))
    return story


def _varies(results: Sequence[Point], column: str) -> bool:
    return len({result.row[column] for result in results}) > 1


def _with_uniform_keys(results: Sequence[Point]) -> list[Point]:
    """Return the results, labelled by whichever of code family, decoder and length vary.

    Configs can set these in several ways, such as by `code.k` or `code.n`, and this gives every
    point the same labels.
    """
    values: dict[str, list[Any]] = {
        "code.family": [short_name(result.config.code.family) for result in results],
        "decoder.kind": [result.row["decoder_kind"] for result in results],
        "code.n": [result.row["n"] for result in results],
    }
    differing = {key: column for key, column in values.items() if len({*column}) > 1}
    named = []
    for index, result in enumerate(results):
        others = {k: v for k, v in result.swept.items() if k not in (*values, "code.k")}
        uniform = {key: column[index] for key, column in differing.items()}
        named.append(replace(result, swept=uniform | others))
    return named


def _decoder_name(result: Point) -> str:
    return wording.choice_words(short_name(result.row["decoder_kind"]))


def _decoder_words(result: Point) -> str:
    name = _decoder_name(result)
    return name if result.row["decoder_kind"] == "d1" else f"the {name} decoder"


def _setup(results: Sequence[Point]) -> str:
    decoders = dict.fromkeys(map(_decoder_name, results))
    codes = (wording.choice_words(short_name(result.config.code.family)) for result in results)
    machines = listed(result.row["cpu"] for result in results)
    return (
        f"Timed the {listed(decoders, most=4)} decoder{'s' * (len(decoders) > 1)} on the code "
        f"{listed(codes, most=4)} with n = {span(result.row['n'] for result in results)}, one "
        f"point at a time, on one thread of {machines}."
    )


def _conditions(results: Sequence[Point]) -> str:
    words = [result.config.words for result in results]
    return (
        f"The words are in {listed(each.dtype for each in words)}, and "
        f"{span((each.outliers for each in words), percent)} of them have an outlier of "
        f"{span(each.over_guarantee for each in words)} times Δ. Times are medians for one word, "
        "and a call's includes about "
        f"{np.median([result.row['clock_ns'] for result in results]):.0f} ns for reading the "
        f"clock. The software is {listed(result.row['software'] for result in results)}."
    )


def _at_the_usual_length(results: Sequence[Point]) -> list[Point]:
    """From each series of points that differ only in code length, pick the one nearest n = 129."""
    return [
        min(lengths, key=lambda result: abs(np.log(result.row["n"] / _USUAL_LENGTH)))
        for lengths in grouped(results, "code.n").values()
    ]


def _verdict(shown: Sequence[Point]) -> str:
    by_decoder: dict[str, list[Point]] = {}
    for result in shown:
        by_decoder.setdefault(_decoder_words(result), []).append(result)

    def phrase(template: str, points: Sequence[Point]) -> str:
        return as_one([Sentence(template, point.row) for point in points])

    loops = [
        f"{phrase('{compiled_ns:,.0f}', points)} ns with {name}"
        for name, points in by_decoder.items()
    ]
    calls = phrase("{median_ns:,.0f}", shown)
    is_compiled = all(result.row["decoder_kind"] in _COMPILED for result in shown)
    place = "inside the compiled loop" if is_compiled else "in a large batch"
    return (
        f"At n = {phrase('{n}', shown)}, a word {place} takes {listed(loops, most=3)}. "
        f"A call from Python takes {calls} ns a word."
    )


def _limits(result: Point) -> Iterator[Sentence | str]:
    row = result.row
    spread = row["compiled_upper_quartile_ns"] / row["compiled_lower_quartile_ns"]
    if row["numpy_batch_ns"] and row["numpy_batch_ns"] * spread < row["compiled_ns"]:
        yield "The same decoder in NumPy is faster on the large batch."
    if row["decoder_kind"] not in _COMPILED:
        yield (
            f"The {_decoder_name(result)} decoder is not among this project's numba kernels. Its "
            "time in the compiled loop is that of one call on a large batch, over its words."
        )
    if row["guarantee_ratio"] is None and row["outlier_words"]:
        yield Sentence(
            "The decoder promises no Δ, so 100·n²·δ stands in for it, and the outliers are "
            "{outlier_ratio:,.0f} times δ.",
            row,
        )
    if row["calls"] < _FEW_CALLS:
        yield Sentence("The 99th percentile is rough, since it rests on {calls} calls.", row)
    if result.config.words.outliers and row["outlier_words"] < _FEW_OUTLIERS:
        yield Sentence(
            "Only {outlier_words} of the {loop_words:,} timed words had an outlier, so the times "
            "say little about those.",
            row,
        )


def _sweep_plot(key: str, results: Sequence[Point], curves: dict[str, list[Point]]) -> Plot:
    figure, (calls, loop) = plots.new_figure(panels=2, height=3.9)
    x = plots.XAxis(loop, results, key)
    panels = [
        (calls, "median_ns", "numpy_median_ns", "call from Python"),
        (loop, "compiled_ns", "numpy_batch_ns", "compiled loop"),
    ]
    for axes, column, twin, title in panels:
        for index, (label, points) in enumerate(curves.items()):
            colour = plots.PALETTE[index]
            marker = plots.MARKERS[index % len(plots.MARKERS)]
            x.draw(
                axes,
                [plots.Series(points, column, label or _decoder_name(points[0]), colour, marker)],
            )
            twins = sorted((x.place(p), p.row[twin]) for p in points if p.row[twin])
            if twins:
                axes.plot(*zip(*twins, strict=True), ":", color=colour, marker=marker, mfc="none")
        axes.set_ylabel(f"{title}\n(ns a word)")
        plots.scale_y(axes)
    caption = "The median time of one word, in a call from Python and inside the compiled loop."
    if any(result.row["numpy_batch_ns"] for result in results):
        loop.plot([], [], ":", color=plots.GREY, marker="o", mfc="none", label="the same in NumPy")
    return plots.finished("latency", caption, figure)


def _distribution(shown: Sequence[Point], points: int) -> Plot:
    figure, (axes,) = plots.new_figure()
    drawn = shown[: len(plots.PALETTE)]
    for result, colour in zip(drawn, plots.PALETTE, strict=False):
        label = result.label() or f"n = {result.row['n']}"
        _draw_tail(axes, result, "call", color=colour, label=plots.plain(label))
        _draw_tail(axes, result, "numpy_call", color=colour, linestyle=":")
    if any(result.row["numpy_median_ns"] for result in drawn):
        axes.plot([], [], ":", color=plots.GREY, label="the same in NumPy")
    axes.set(xscale="log", xlabel="time of a call from Python (ns a word)")
    axes.set(yscale="log", ylabel="share of calls at least that slow")
    caption = "The distribution of the calls' times."
    if len(drawn) < points:
        caption += f" This shows {len(drawn)} of the {points} points, and samples.csv has all."
    return plots.finished("distribution", caption, figure)


def _draw_tail(axes: Axes, result: Point, timed: str, **style: Any) -> None:
    if times := result.tally.histograms.get(timed):
        ns, counts = np.array(sorted(times.items())).T
        at_least = np.cumsum(counts[::-1])[::-1] / counts.sum()
        axes.step(ns / result.row["batch"], at_least, where="pre", **style)
