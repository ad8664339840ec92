"""The report on a `network` campaign."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from sim.advice import Advice, Changes, suggest
from sim.experiments.chips import comparison_tables, price_story, silent_story
from sim.experiments.chips.comparison import Comparison, Entry, on_the_same_faults, repair_to_try
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.report import ComparisonReport
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.verdict import Verdict, strongest
from sim.experiments.network import corruption_story, metrics, pictures, quality
from sim.experiments.network.columns import STAGES
from sim.experiments.network.layer_table import SIZE_RANGES
from sim.experiments.network.settings import NetworkSettings
from sim.report import plots
from sim.report.content import Row, Story
from sim.report.numbers import listed, number, span
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, grouped, main_key

PointResult = Result[NetworkSettings]
# Each series is summed up at the point nearest to this loss: bad, yet short of useless.
_TYPICAL_LOSS = 0.10
_MOST_COMPARED = 4
_OPENING = (
    "A neural network's weights were put on simulated analog chips, some of whose devices are "
    "faulty. It was tested on healthy chips, on faulty ones, and on the same faulty ones with "
    "protection, and compared with the float model, which computes exactly."
)


def headline(results: Sequence[PointResult]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    names = dict.fromkeys(map(quality.column_of, results))
    columns = [f"{stage}_{name}" for name in names for stage in STAGES]
    columns += [*silent_story.headline(results), *PRICES]
    return [name for name in columns if any(name in result.row for result in results)]


class NetworkReport(ComparisonReport[NetworkSettings]):
    """The `network` report: loss from faults, recovery by protection, and the worst layers."""

    opening = _OPENING

    def __init__(self, results: Sequence[PointResult]) -> None:
        super().__init__(results)
        self._metric = quality.column_of(self.results[0])
        self._repair = repair_to_try(self.results)
        self._x_key = main_key(self.results, ("faults.rate",))
        #: The points of each plot, under its title, and the one point that sums up each plot.
        self._series = grouped(self.results, self._x_key)
        self._typical = [min(group, key=_from_typical_loss) for group in self._series.values()]

    @classmethod
    def story(cls, results: Sequence[PointResult]) -> Story:
        story = super().story(results)
        # The plot of the price goes last, so that the others keep the numbers that they had.
        story.plots.sort(key=lambda plot: plot.leads and plot.name != corruption_story.BY_SIZE)
        silent_story.add_to(story, [result for result in results if _has_faults(result)])
        row = results[0].row
        story.limits.append(
            f"The intervals are over chips, for this one model and its {row['test_samples']:,} "
            "test samples. The faulty chip has no code, and the same faults in its weights."
        )
        if digital := row["left_digital"]:
            story.limits.append(f"These layers stayed digital, or never ran: {digital}.")
        if any(result.config.decoder.statistical for result in results):
            story.limits.append("Statistical thresholds are measured, not proven.")
        return story

    @classmethod
    def sharing_a_criterion(cls, results: Sequence[PointResult]) -> list[Sequence[PointResult]]:
        used = dict.fromkeys(result.config.metric for result in results)
        return [[r for r in results if r.config.metric == metric] for metric in used]

    def choose_criterion(self) -> Criterion:
        name = self._metric
        words = quality.in_words(name)

        def last_stage(row: Row) -> str:
            return f"repaired_{name}" if f"repaired_{name}" in row else f"corrected_{name}"

        return Criterion(
            name=f"the {words}",
            heading=name,
            csv_name=name,
            unprotected_column=f"faulty_{name}",
            protected_column=last_stage,
            format=partial(quality.formatted, name=name),
            ideal=partial(_ideal, name=name),
            reference_line=(self.results[0].row[f"float_{name}"], "float model"),
            from_zero=name == metrics.PERPLEXITY,
        )

    def met_faults(self, comparison: Comparison) -> bool:
        return _has_faults(comparison.results[0])

    def leading_verdict(self) -> Verdict | None:
        """Return the verdict on the faults that worsen the model's metric by closest to 10%.

        Where silent errors decide every verdict, it is the one that cuts them most.
        """
        harmed = [verdict for verdict in self.verdicts if _is_worth_giving(verdict)]
        if harmed and all(verdict.is_by_silent_errors for verdict in harmed):
            return strongest(harmed)
        return min(harmed, key=lambda v: _from_typical_loss(v.comparison.results[0]), default=None)

    def plain_finding(self) -> str:
        name = self._metric
        words = quality.in_words(name)
        faulty = list(filter(_has_faults, self.results))
        healthy = f"A healthy chip's {words} is {self._at('healthy', self.results)}"
        if not faulty:
            drawn = " No fault was drawn on any chip, so this says nothing of protection."
            return f"{healthy}." + drawn * any(result.config.faults for result in self.results)
        finding = f"{healthy}, and a faulty one's {self._at('faulty', faulty)}."
        if all(quality.is_spoilt(result.row, name) for result in faulty):
            return f"{finding} The hardware spoils this model even with no faults."
        if all(quality.is_surely_harmless(result.row, name) for result in faulty):
            return f"{finding} These faults hardly move it."
        return finding

    def _at(self, stage: str, results: Sequence[PointResult]) -> str:
        """The range of these points' metric at one stage, as text."""
        values = (result.row[f"{stage}_{self._metric}"] for result in results)
        return span(values, self.criterion.format)

    def further_columns(self, compared: Sequence[Comparison]) -> comparison_tables.Columns:
        cell = partial(_won_back, name=self._metric)
        cells = {cell(entry) for comparison in compared for entry in comparison.entries}
        return {"loss won back": cell} if cells != {number(None)} else {}

    def table_note(self, compared: Sequence[Comparison]) -> str:
        results = [result for comparison in compared for result in comparison.results]
        note = (
            f"A healthy chip's {quality.in_words(self._metric)} is {self._at('healthy', results)}"
        )
        if quality.in_words(self._metric) == self._metric:  # The others compare with the floats.
            note += f", and the float model's {self._at('float', results)}"
        if self._metric == metrics.PERPLEXITY and self.further_columns(compared):
            note += ". The loss is that in log perplexity"
        return f"{note}."

    def limits(self, result: PointResult) -> list[Sentence | str]:
        return [*_limits(result, self._repair), *price_story.notes(result)]

    def plotted_comparisons(self) -> list[Comparison]:
        """Return the comparisons of protections to draw in the plot of result against energy.

        If there are many, each curve of the sweep gives one: where the faults worsen the model's
        metric by closest to 10%.
        """
        if self._has_few_comparisons:
            return self.comparisons
        return [
            comparison
            for comparison in self.comparisons
            if any(result is typical for result in comparison.results for typical in self._typical)
        ]

    def price_plot_leads(self) -> bool:
        return self._has_few_comparisons

    def add_figures(self, story: Story) -> None:
        for title, group in self._series.items():
            if len(story.plots) < plots.MOST_PLOTS:
                story.plots.append(pictures.by_stage(group, self._x_key, title))

    def add_to(self, story: Story) -> None:
        """Add the report to `story`, ending with a finding and a plot on each layer's error."""
        super().add_to(story)
        result = self._typical[0]
        errors = result.row.get("layer_errors", ())
        has_layers = len(errors) > 1 and result.row["faults_per_chip"]
        if has_layers:
            story.plots.append(pictures.by_layer(result))
        findings_so_far = len(story.findings)
        for title, rivals in on_the_same_faults(self.results).items():
            if any(rival is result for rival in rivals):
                corruption_story.add_to(story, title, rivals)
        if has_layers and len(story.findings) == findings_so_far:  # Changed answers say more.
            story.findings.append(result.about(_worst_layers(errors)))
        leading = self.leading_verdict()
        by_size = [plot for plot in story.plots if plot.name == corruption_story.BY_SIZE]
        if leading and leading.is_by_silent_errors and by_size:  # The metric would show nothing.
            story.plots = [replace(plot, leads=plot is by_size[0]) for plot in story.plots]

    @property
    def _has_few_comparisons(self) -> bool:
        return len(self.comparisons) <= _MOST_COMPARED


def _from_typical_loss(result: PointResult) -> float:
    return abs(quality.loss(result) - _TYPICAL_LOSS)


def _ideal(entry: Entry, name: str) -> float:
    """Return the ideal value of the metric, against which a protection's loss is measured.

    It is the best of the floating-point model's, a healthy chip's and the entry's own value.

    A user's metric may be better high or low, so its ideal is the float model's.
    """
    in_floats = entry.row[f"float_{name}"]
    if name == "score":
        return float(in_floats)
    best = min if name == metrics.PERPLEXITY else max
    return float(best(in_floats, entry.row[f"healthy_{name}"], entry.value))


def _is_worth_giving(verdict: Verdict) -> bool:
    """Return whether protection can matter: the faults may do harm, and a healthy chip works."""
    result = verdict.comparison.results[0]
    row = result.row
    name = quality.column_of(result)
    is_harmless = quality.is_surely_harmless(row, name) and not verdict.is_by_silent_errors
    return _has_faults(result) and not (quality.is_spoilt(row, name) or is_harmless)


def _has_faults(result: PointResult) -> bool:
    """Whether any chip met a fault, which may be a transient that only `by_layer` names."""
    has_transients = any(part.kind == "transient" for part in result.config.faults)
    return bool(
        result.row["faults_per_chip"] or has_transients or SIZE_RANGES in result.tally.facts
    )


def _won_back(entry: Entry, name: str) -> str:
    row = entry.row
    if not (entry.protection and quality.is_surely_harmed(row, name)):
        return number(None)
    stage = "repaired" if "repaired_won_back" in row else "corrected"
    return quality.won_back_cell(row, f"{stage}_won_back")


def _limits(result: PointResult, repair: Changes) -> Iterator[Sentence | str]:
    row = result.row
    config = result.config
    stage = "repaired" if config.repair else "corrected"
    most = row[f"{stage}_won_back_high"]
    name = quality.column_of(result)
    wins_little = most is not None and most < 0.5
    if config.protection and wins_little and quality.is_surely_harmed(row, name):
        yield Sentence(
            "Protection wins back at most {most:.0%} of the loss.",
            {"most": max(most, 0)},
            then=_stronger_protection(config, repair),
        )
    is_open = not (quality.is_surely_harmed(row, name) or quality.is_surely_harmless(row, name))
    if is_open and row["faults_per_chip"]:
        yield f"It takes more chips to be sure that the faults move the {name}."
    yield from quality.training_notes(row, name)
    if quality.is_spoilt(row, name):
        yield Advice(
            "A healthy chip spoils this model. No code removes noise or variation.",
            suggest(
                "Try {}, more bits in the converters, or a more precise device.",
                {"crossbar.scale": "column"},
            ),
        )
    if (recomputed := row.get("columns_recomputed", 0) / row["chips"]) >= 0.5:
        yield Sentence(
            "Lacking a spare, {recomputed:.1f} columns a chip are computed digitally in every "
            "read. Try more `crossbar.spares`.",
            {"recomputed": recomputed},
        )


def _stronger_protection(config: NetworkSettings, repair: Changes) -> str:
    """Suggest a setting for stronger protection. `repair` is the config change that adds repair."""
    if config.recalibrates:
        return suggest("Try {}.", {"crossbar.programming": "placed"})
    if not config.repair:
        return suggest("Try {}.", repair)
    if config.repair.reference == "weights":
        return "Try more `repair.reads`."
    return suggest("Try {}.", {"repair": {"reference": "weights"}})


def _worst_layers(errors: dict[str, dict[str, float]]) -> str:
    worst = list(pictures.by_harm(errors))[: min(3, len(errors) - 1)]
    layers = "layers" if worst[1:] else "layer"
    return f"The outputs are moved most by the faults of {layers} {listed(worst)}."
