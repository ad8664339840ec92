"""The report on a `lifetime` campaign."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from crossbar.devices.ageing import FITTED_LAWS
from sim.advice import Advice, suggest
from sim.experiments.chips import comparison_tables, price_story, silent_story
from sim.experiments.chips.comparison import Comparison, Entry, on_the_same_faults
from sim.experiments.chips.criterion import (
    Criterion,
    healthy_error_note,
    output_error,
    unprotected_error,
)
from sim.experiments.chips.report import ComparisonReport
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.verdict import Verdict, strongest
from sim.experiments.lifetime import pictures
from sim.experiments.lifetime.settings import LifetimeSettings
from sim.experiments.network import quality
from sim.report import plots
from sim.report.content import Story
from sim.report.numbers import number, span
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result

PointResult = Result[LifetimeSettings]
# A healthy chip's error up to this share of its outputs is only floating-point rounding.
_ROUNDING = 1e-6
_OPENING = (
    "An analog chip multiplies inputs by weights that are stored as conductances. Over the years "
    "its devices break one by one, and some kinds age. Here chips were simulated through a whole "
    "life, with and without protection, and their outputs compared with the exact ones."
)


def headline(results: Sequence[PointResult]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    columns = ["error_healthy", "error_end", "error_mean", "error_worst", "survived_share"]
    if any(result.row["median_years_to_failure"] is not None for result in results):
        columns.append("median_years_to_failure")
    return [*columns, *silent_story.headline(results), "writes_per_device", *PRICES]


class LifetimeReport(ComparisonReport[LifetimeSettings]):
    """The `lifetime` report: error growth, time to failure and price, for each protection."""

    opening = _OPENING

    @classmethod
    def story(cls, results: Sequence[PointResult]) -> Story:
        story = super().story(results)
        silent_story.add_to(story, results)
        return story

    @classmethod
    def duration(cls, results: Sequence[PointResult]) -> str:
        years = {result.config.life.years for result in results}
        return " over 1 year" if years == {1} else f" over {span(years)} years"

    def choose_criterion(self) -> Criterion:
        return output_error(self.results, lambda row: "error_end", _ROUNDING, is_final=True)

    def verdict_on(self, comparison: Comparison) -> Verdict:
        verdict = super().verdict_on(comparison)
        if comparison.results[0].config.model is None:
            return verdict
        name = quality.column_of(comparison.results[0])
        row = verdict.best.row
        end, bare = (quality.formatted(row[f"{at}_{name}"], name) for at in ("end", "unprotected"))
        return verdict._replace(aside=f"The {name} ends at {end}, against {bare} without it.")

    def plain_finding(self) -> str:
        return unprotected_error(self.results, self.criterion)

    def further_columns(self, compared: Sequence[Comparison]) -> comparison_tables.Columns:
        columns: dict[str, Callable[[Entry], str]] = {}
        points = _of_models(compared)
        for name in dict.fromkeys(map(quality.column_of, points)):
            columns[f"final {name}"] = partial(_final_metric, name=name)
        if any(quality.won_back_cell(point.row, "won_back") != number(None) for point in points):
            columns["loss won back"] = lambda entry: quality.won_back_cell(entry.row, "won_back")
        return columns

    def table_note(self, compared: Sequence[Comparison]) -> str:
        notes = [healthy_error_note(compared, self.criterion)]
        points = _of_models(compared)
        for name in dict.fromkeys(map(quality.column_of, points)):
            when_new = (p.row[f"healthy_{name}"] for p in points if quality.column_of(p) == name)
            formatted = partial(quality.formatted, name=name)
            notes.append(f"A new chip's {name} is {span(when_new, formatted)}.")
        return " ".join(filter(None, notes))

    def limits(self, result: PointResult) -> Iterator[Sentence | str]:
        return _limits(result)

    def add_figures(self, story: Story) -> None:
        if periods := [r.config.scrub.every_s for r in self.results if r.config.scrub]:
            every = span(periods, "{:,.10g}".format)
            story.conditions = f"{story.conditions} A scan comes every {every} s.".strip()
        groups = self._curves_by_plot()
        unit_of = self.criterion.unit
        label = "error (× healthy)" if unit_of else "RMS output error"
        for title, curves in groups[: plots.MOST_PLOTS // 2]:
            unit = unit_of(curves[0].result.row) if unit_of else 1.0
            story.plots.append(pictures.error_over_the_years(curves, title, unit, label))
            story.plots.append(pictures.survival(curves, title))
        if len(groups) > plots.MOST_PLOTS // 2:
            story.limits.append("Only the first of the lives are drawn. life.csv has all of them.")

    def _curves_by_plot(self) -> list[tuple[str, list[pictures.Curve]]]:
        """Return (title, curves) for each plot against time, the best protection's first."""
        groups = [
            (title, curves)
            for title, results in on_the_same_faults(self.results).items()
            for curves in pictures.curves_by_plot(results)
        ]
        if self.verdicts:  # The first plot stands beside the verdict, so it shows the winner.
            best = strongest(self.verdicts).best.row
            groups.sort(key=lambda group: all(curve.result.row is not best for curve in group[1]))
        return groups


def _of_models(compared: Sequence[Comparison]) -> list[PointResult]:
    return [r for comparison in compared for r in comparison.results if r.config.model is not None]


def _final_metric(entry: Entry, name: str) -> str:
    """The model's metric at the end of the life, under a protection or with none."""
    value = entry.row.get(f"end_{name}" if entry.protection else f"unprotected_{name}")
    return number(None) if value is None else quality.formatted(value, name)


def _limits(result: PointResult) -> Iterator[Sentence | str]:
    row = result.row
    config = result.config
    scrub = result.config.scrub
    yield Sentence(
        "A chip has failed once its error is {fails_at:g} times that when it was new, and stays so "
        "for {fails_after_s:,.10g} s. The faults' rate and onset are the config's assumption.",
        dict(config.life),
    )
    if config.life.fails_after_s > config.life.seconds:
        yield "`life.fails_after_s` is longer than the life, so no chip can fail by its error."
    if not config.looks:
        yield (
            "The error was not measured after each fault, so a failure is dated by the next "
            "checkpoint, and one that is mended before that can be missed. The mean error rests "
            "on the checkpoints alone, so it is too high if they fall just before scans, and too "
            "low if just after. See `life.looks`."
        )
        if config.matrix:
            yield "For the same reason, the life's silent errors are not counted."
    elif row["faults_per_chip"] > config.looks:
        yield "The error was measured after only some of the faults: see `life.looks`."
    if config.protection:
        yield Sentence.general("The price is an estimate, which counts every scan and write.")
        if config.pipeline.decoder == "circuit":
            yield Sentence.general(price_story.circuit_note(config.pipeline))
    if config.model is not None:
        yield from quality.training_notes(row, quality.column_of(result))
    if config.model is not None and (scrub or config.refresh) and row["silent_rate"]:
        yield Sentence.general(
            "A repaired weight is close to the old one, but not the same. Close answers that this "
            "changes count as silent errors too, and can far outnumber those of the waits."
        )
    if row["dead_share"]:
        yield Sentence(
            "{dead_share:percent} of the chips were declared dead, because their repairs outgrew "
            "`repair.most_digital_share`.",
            row,
        )
    has_free_range = config.crossbar.adc_bits and not config.crossbar.adc_full_scale
    if scrub and scrub.own_range and has_free_range:
        yield Advice(
            "A scan changes the ADC's range.",
            suggest("If yours cannot, set {}.", {"scrub.adc_range": "fixed"}),
        )
    if config.refresh:
        yield "A refresh needs a host that keeps the weights."
    elif scrub and (config.mending.method == "rewrite" or scrub.reference == "weights"):
        yield "A host must keep the weights."
    if scrub and config.code.family != "none" and all(f.kind != "transient" for f in config.faults):
        yield Advice(
            "Scans need no parity columns.",
            suggest("For lasting faults, {} takes less energy.", {"code": "none"}),
        )
    catches = config.code.family != "none" or config.decoder.correction == "retry"
    if scrub and not catches and any(f.kind == "transient" for f in config.faults):
        yield "No scan meets a transient. A code, a retry or copies catch one."
    if config.crossbar.device in FITTED_LAWS and config.crossbar.ageing == "basic":
        yield Advice(
            "This device has a law of ageing of its own.",
            suggest("Set {}.", {"crossbar.ageing": "fitted"}),
        )
