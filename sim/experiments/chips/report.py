"""The report that compares protections, to which each experiment on chips adds its own figures."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from sim.experiments.chips import (
    comparison_tables,
    price_pictures,
    price_story,
    setup_story,
    shortfalls,
)
from sim.experiments.chips.comparison import Comparison, by_protection, comparisons, differences
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.silent_map import silent_map
from sim.experiments.chips.verdict import Verdict, findings, strongest, verdict
from sim.report.content import Row, Story, Table
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, merged

_ONE_SETTING = "This is the setting with {}, and the report's further tables have the others."


class ComparisonReport[Config](ABC):
    """Base class of reports that rank protections, with a verdict, tables and a plot of the price.

    A subclass supplies the figure to rank by (`choose_criterion`), each point's caveats (`limits`),
    its own plots (`add_figures`), and what to say if nothing is ranked (`plain_finding`).
    An experiment uses the class methods `story` and `differences` as its own.
    """

    #: What was simulated, for a reader who knows nothing of the project.
    opening: ClassVar[str]

    def __init__(self, results: Sequence[Result[Config]]) -> None:
        self.results = by_protection(results)

    @classmethod
    def story(cls, results: Sequence[Result[Config]]) -> Story:
        """The findings, limits, tables and plots of a campaign."""
        story = Story(opening=cls.opening)
        story.setup = setup_story.setup(by_protection(results), cls.duration(results))
        story.conditions = setup_story.conditions(results)
        for group in cls.sharing_a_criterion(results):
            cls(group).add_to(story)
        return story

    @classmethod
    def differences(cls, results: Sequence[Result[Config]]) -> list[Row]:
        """Return the rows of differences.csv: unnormalised differences between protections."""
        rows = []
        for report in map(cls, cls.sharing_a_criterion(results)):
            criterion = report.criterion
            compared = comparisons(
                report.results, criterion.unprotected_column, criterion.protected_column
            )
            rows += differences(compared, criterion.csv_name)
        return rows

    @classmethod
    def sharing_a_criterion(
        cls, results: Sequence[Result[Config]]
    ) -> list[Sequence[Result[Config]]]:
        """Split the results into groups that can be ranked by the same figure, such as accuracy."""
        return [results]

    @classmethod
    def duration(cls, results: Sequence[Result[Config]]) -> str:
        """Return a phrase on how long the chips were in use, to end the report's setup line."""
        return ""

    @cached_property
    def criterion(self) -> Criterion:
        return self.choose_criterion()

    @cached_property
    def comparisons(self) -> list[Comparison]:
        criterion = self.criterion
        return comparisons(
            self.results, criterion.unprotected_column, criterion.protected_column, criterion.unit
        )

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return [self.verdict_on(comparison) for comparison in self.comparisons]

    def add_to(self, story: Story) -> None:
        """Add this report's verdict, findings, caveats, tables and plots to `story`."""
        leading = self.leading_verdict()
        if leading:
            story.findings[:0] = findings(self.verdicts_on_faults, leading)
        else:
            story.findings.append(self.plain_finding())
        story.limits += merged(
            self.results,
            lambda result: [
                *self.limits(result),
                *shortfalls.notes(result),
                *price_story.design_notes(result),
            ],
        )
        if self.comparisons:
            story.tables += self._tables(leading or strongest(self.verdicts))
        story.plots += silent_map(self.comparisons)
        self.add_figures(story)
        plots = price_pictures.against_energy(self.plotted_comparisons(), self.criterion)
        story.plots += [replace(plot, leads=self.price_plot_leads()) for plot in plots]

    def _tables(self, leading: Verdict) -> list[Table]:
        """The tables of results and price, the one that stands beside the verdict first."""
        heading = self.criterion.heading
        formatted = self.criterion.format

        def of_results(compared: Sequence[Comparison], setting: str = "") -> Table:
            note = " ".join(filter(None, [setting, self.table_note(compared)]))
            columns = self.further_columns(compared)
            return comparison_tables.results_table(compared, heading, formatted, columns, note)

        tables = [of_results(self.comparisons)]
        title = leading.comparison.title
        if not tables[0].leads:
            alone = of_results([leading.comparison], _ONE_SETTING.format(title) if title else "")
            whole = [replace(tables[0], leads=False)] if self.comparisons[1:] else []
            tables = [replace(alone, leads=True), *whole]
        # A difference from the best is in the criterion, so that must have chosen the best.
        by_criterion = not any(verdict.is_by_silent_errors for verdict in self.verdicts)
        bests = [verdict.best for verdict in self.verdicts if by_criterion]
        tables.append(comparison_tables.costs_table(self.comparisons, heading, formatted, bests))
        # The best comes first, in case there are more than the table takes.
        entries = sorted(leading.comparison.entries[1:], key=lambda e: e is not leading.best)
        return tables + price_story.on_every_preset([(e.label, e.row) for e in entries], title)

    @abstractmethod
    def choose_criterion(self) -> Criterion:
        """Return the quantity, such as output error, by which this report ranks protections."""

    @abstractmethod
    def limits(self, result: Result[Config]) -> Iterable[Sentence | str]:
        """Return the report's caveats on one point's results, with any settings worth trying."""

    @abstractmethod
    def add_figures(self, story: Story) -> None:
        """Add to `story` the plots and tables that are specific to this experiment."""

    @abstractmethod
    def plain_finding(self) -> str:
        """Return the report's verdict where there is no `leading_verdict`."""

    def verdict_on(self, comparison: Comparison) -> Verdict:
        return verdict(comparison, self.criterion)

    def met_faults(self, comparison: Comparison) -> bool:
        """Return whether the chips of a comparison had any fault to be protected from."""
        return True

    @cached_property
    def verdicts_on_faults(self) -> list[Verdict]:
        return [verdict for verdict in self.verdicts if self.met_faults(verdict.comparison)]

    def leading_verdict(self) -> Verdict | None:
        """Return the verdict that opens the report, or None if no protection is worth ranking."""
        return strongest(self.verdicts_on_faults) if self.verdicts_on_faults else None

    def further_columns(self, compared: Sequence[Comparison]) -> comparison_tables.Columns:
        """Return this experiment's own columns of the table beside the verdict."""
        return {}

    def table_note(self, compared: Sequence[Comparison]) -> str:
        """Return a sentence for that table's caption, on what its figures are measured against."""
        return ""

    def plotted_comparisons(self) -> Sequence[Comparison]:
        """Return the comparisons of protections to draw in the plot of result against energy."""
        return self.comparisons

    def price_plot_leads(self) -> bool:
        """Return whether the plot of the price is the report's main plot, beside the verdict."""
        return False
