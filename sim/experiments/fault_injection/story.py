"""The report on a `fault_injection` campaign."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from sim.advice import Changes
from sim.campaign.sample import NONE_DRAWN
from sim.experiments.chips import comparison_tables, price_story, silent_story
from sim.experiments.chips.comparison import Comparison, Entry, final_error, repair_to_try
from sim.experiments.chips.criterion import (
    Criterion,
    healthy_error_note,
    output_error,
    unprotected_error,
)
from sim.experiments.chips.report import ComparisonReport
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.verdict import Verdict, verdict
from sim.experiments.fault_injection import limits, pictures, ratio_sweep
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.report.content import Story, Table
from sim.report.numbers import number, percent, span, with_interval
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result

PointResult = Result[FaultInjectionSettings]
# A healthy chip's error up to this share of its outputs is only floating-point rounding.
_ROUNDING = 1e-9
_MEANINGS = {
    "located": "Located is a share of the reads that a fault hit.",
    "wrong column": "The wrong column was named in that share of the words.",
    "smallest located": (
        "The smallest outlier that is located reliably is in full-scale weights, and has a dash if "
        "the ADC cannot show it."
    ),
}
_OPENING = (
    "An analog chip multiplies inputs by weights that are stored as conductances, and a faulty "
    "device spoils one of its outputs. A code adds a few parity columns, from which a decoder "
    "locates that output so that it can be corrected. Here chips were simulated with faults, and "
    "their outputs compared with the exact product."
)


def headline(results: Sequence[PointResult]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    wanted = (
        ["caught_share"] if any(limits.only_detects(result.config) for result in results) else []
    )
    wanted += [
        "located_share",
        "error_healthy",
        "error_unprotected",
        "error_corrected",
        "error_repaired",
    ]
    wanted += ["smallest_located"]
    wanted += PRICES
    present = [name for name in wanted if any(name in result.row for result in results)]
    return [*present, *silent_story.headline(results), "false_alarm", "violations"]


class FaultInjectionReport(ComparisonReport[FaultInjectionSettings]):
    """The `fault_injection` report: faults located, error remaining, and causes of poor results."""

    opening = _OPENING

    @classmethod
    def story(cls, results: Sequence[PointResult]) -> Story:
        story = super().story(results)
        silent_story.add_to(story, results)
        if ratio_sweep.is_ratio_sweep(results):
            story.findings = [ratio_sweep.verdict(results)]
            story.plots = [replace(plot, leads=plot.name == "outcomes") for plot in story.plots]
        elif [verdict.is_by_silent_errors for verdict in cls(results).verdicts] == [True]:
            story.plots = [replace(plot, leads=plot.name == "tail") for plot in story.plots]
        return story

    def choose_criterion(self) -> Criterion:
        return output_error(self.results, final_error, _ROUNDING)

    @cached_property
    def _repair(self) -> Changes:
        return repair_to_try(self.results)

    def verdict_on(self, comparison: Comparison) -> Verdict:
        cure = self._repair if _has_lasting_faults(comparison) else None
        return verdict(comparison, self.criterion, cure)

    def met_faults(self, comparison: Comparison) -> bool:
        return _met_faults(comparison.results[0])

    def plain_finding(self) -> str:
        if faulty := list(filter(_met_faults, self.results)):
            return unprotected_error(faulty, self.criterion)
        if any(result.config.faults for result in self.results):
            return "No fault was drawn on these chips, so they say nothing of protection."
        errors = span((r.row["error_healthy"] for r in self.results), lambda e: number(e, 3))
        finding = f"A healthy chip has an RMS error of {errors}."
        if coded := [result.row for result in self.results if result.config.spec.has_code]:
            alarms, words = (sum(row[name] for row in coded) for name in ("false_alarm", "trials"))
            finding += f" The decoder raised a false alarm in {alarms:,} of {words:,} words."
        return finding

    def further_columns(self, compared: Sequence[Comparison]) -> comparison_tables.Columns:
        shares = {
            id(result.row): result.row["located_share"]
            for comparison in compared
            for result in comparison.results
            if _is_there_to_locate(result)
        }

        def located(entry: Entry) -> str:
            return percent(shares[id(entry.row)]) if id(entry.row) in shares else number(None)

        columns = {"located": located} if shares else {}
        if any(result.config.search for result in self.results):
            columns["smallest located"] = lambda entry: with_interval(entry.row, "smallest_located")
        if ratio_sweep.is_ratio_sweep(self.results):
            return {**columns, **ratio_sweep.COLUMNS}
        return columns

    def table_note(self, compared: Sequence[Comparison]) -> str:
        columns = self.further_columns(compared)
        meanings = [meaning for heading, meaning in _MEANINGS.items() if heading in columns]
        return " ".join([healthy_error_note(compared, self.criterion), *meanings]).strip()

    def limits(self, result: PointResult) -> list[Sentence | str]:
        return [
            *limits.surprises(result, self._repair),
            *limits.caveats(result),
            *price_story.notes(result),
        ]

    def price_plot_leads(self) -> bool:
        """Whether the report opens with the plot of error against energy.

        It does if the points differ only in their protection. Otherwise the plot of error against
        the swept setting is easier to read.
        """
        return len(self.comparisons) == 1

    def add_figures(self, story: Story) -> None:
        if any(result.config.decoder.statistical for result in self.results):
            story.limits.insert(0, "Statistical thresholds are measured, not proven.")
        if repaired := [result for result in self.results if result.config.repair]:
            story.tables.append(_diagnosis_table(repaired))
        story.plots += pictures.all_plots(self.results)


def _met_faults(result: PointResult) -> bool:
    return bool(result.config.faults) and result.row["no_interval"] != NONE_DRAWN


def _has_lasting_faults(comparison: Comparison) -> bool:
    return any(fault.kind != "transient" for fault in comparison.results[0].config.faults)


def _is_there_to_locate(result: PointResult) -> bool:
    """Whether the share of the hit reads that were located says how well a point's code works."""
    config = result.config
    locates = config.spec.has_code and not limits.only_detects(config)
    return locates and result.row["located_share"] is not None and not limits.is_crowded(result.row)


def _diagnosis_table(results: Sequence[PointResult]) -> Table:
    counts = ("large_cells", "large_cells_named", "cells_misnamed")
    cells = [["point", "large faults", "named", "healthy cells named"]]
    for result in results:
        label = result.label() or result.config.protection.name
        cells.append([label, *(number(result.row[name]) for name in counts)])
    caption = "What diagnosis named. A large fault puts a cell off by half of full scale or more."
    return Table(caption, cells)
