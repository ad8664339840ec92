"""The plots of a `fault_injection` report: errors, outcomes, error over time, and fault maps."""

from collections.abc import Iterator, Sequence

import numpy as np

from sim.experiments.chips import price_pictures
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.fault_injection.work import TIME_BINS
from sim.report import array_picture, plots
from sim.report.content import Plot
from sim.report.numbers import number
from sim.report.sweep_view import Result, grouped, main_key

PointResult = Result[FaultInjectionSettings]
_ERRORS = {
    "unprotected": ("faulty, unprotected", plots.RED, "s"),
    "corrected": ("faulty, protected in each read", plots.BLUE, "D"),
    "repaired": ("diagnosed and repaired", plots.GREEN, "^"),
    "healthy": ("healthy", plots.GREY, "_"),
}
_MOST_TIMELINES = 4
_MOST_PICTURES = 2


def all_plots(results: Sequence[PointResult]) -> Iterator[Plot]:
    """Yield the report's plots: errors and decoder outcomes, error over time, and fault maps."""
    key = main_key(results)
    for title, group in list(grouped(results, key).items())[: plots.MOST_PLOTS // 2]:
        yield _error_plot(group, key, title)
        caption = "The outcomes of the words. Whiskers are 95% intervals over chips."
        yield plots.finished("outcomes", caption, plots.outcome_figure(group, key, title))
    changing = [r for r in results if r.config.repair or r.config.faults_from_read]
    yield from map(_timeline, changing[:_MOST_TIMELINES])
    pictured = [
        result
        for result in results
        if "picture" in result.tally.facts and (result.config.repair or result.config.born_faults)
    ]
    pictured.sort(key=lambda r: (not r.config.repair, r.config.code.family == "none"))
    yield from map(_picture, pictured[:_MOST_PICTURES])


def _picture(result: PointResult) -> Plot:
    caption = "The faults of one chip"
    if result.config.repair:
        caption += ", and what diagnosis made of them. An error is small below half of full scale"
    figure = array_picture.draw([result.tally.facts["picture"]])
    return Plot("array", result.about(f"{caption}."), figure)


def _error_plot(group: Sequence[PointResult], key: str | None, title: str) -> Plot:
    figure, (axes,) = plots.new_figure(title, height=2.9)
    x = plots.XAxis(axes, group, key)
    price_pictures.mark_energy(axes, x, group)
    x.draw(axes, (plots.Series(group, f"error_{p}", *look) for p, look in _ERRORS.items()))
    axes.set_ylabel("RMS output error")
    plots.scale_y(axes)
    scale = number(group[0].row["output_rms"])
    caption = f"Output error against the exact product, whose own RMS is {scale}."
    return plots.finished("output-error", caption, figure)


def _timeline(result: PointResult) -> Plot:
    config = result.config
    faulty_reads = config.budget.reads - config.faults_from_read
    phases = {"healthy": "healthy", "corrected": f"faulty\n{faulty_reads:,} reads"}
    if config.repair:
        phases["diagnosing"] = f"diagnosis\n{config.repair.reads:,} reads"
        phases["repaired"] = f"repaired\n{config.budget.reads:,} reads"

    def errors(phase: str) -> list[float]:
        squares, reads = config.sample(result.tally, "clean").average(f"timeline_{phase}")
        return list(np.sqrt(squares / np.where(reads > 0, reads, np.nan)))

    figure, (axes,) = plots.new_figure(result.label())
    time = (np.arange(len(phases) * TIME_BINS) + 0.5) / TIME_BINS
    series = [error for phase in phases for error in errors(phase)]
    label, colour, _ = _ERRORS["unprotected"]
    axes.plot(
        time[TIME_BINS : 2 * TIME_BINS], errors("unprotected"), "--", color=colour, label=label
    )
    label = price_pictures.in_legend("protected chip", result.row)
    axes.plot(time, series, ".-", drawstyle="steps-mid", color=plots.BLUE, label=label)
    for index in range(1, len(phases), 2):
        axes.axvspan(index, index + 1, color="#f2f2f2", zorder=0)
    axes.set_xticks(np.arange(len(phases)) + 0.5, list(phases.values()), fontsize=7)
    axes.set(xlim=(0, len(phases)), ylabel="RMS output error")
    axes.grid(axis="x", visible=False)
    plots.scale_y(axes)
    caption = "Output error over a chip's life. The phases are not to scale."
    return plots.finished("timeline", caption, figure)
