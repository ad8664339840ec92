"""The report on a `network` campaign."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from sim.accelerator.settings.protection import Protection
from sim.advice import Advice, Changes, suggest
from sim.experiments.chips import price_story, silent_story
from sim.experiments.chips.comparison import Comparison, Entry, on_the_same_faults, repair_to_try
from sim.experiments.chips.criterion import Criterion
from sim.experiments.chips.report import ComparisonReport
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.verdict import Verdict, findings
from sim.experiments.network import corruption_story, metrics
from sim.experiments.network.columns import STAGES
from sim.experiments.network.layer_table import SIZE_RANGES
from sim.experiments.network.settings import NetworkSettings
from sim.report import plots
from sim.report.content import Plot, Row, Story
from sim.report.numbers import number, percent, share_with_interval, sure_change, with_interval
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, grouped, is_numeric, main_key

PointResult = Result[NetworkSettings]
_CURVES = {
    "healthy": ("healthy chip", plots.GREY, "_"),
    "faulty": ("faulty, unprotected", plots.RED, "s"),
    "corrected": ("protected in each read", plots.BLUE, "D"),
    "repaired": ("diagnosed and repaired", plots.GREEN, "^"),
}
# Each series is summed up at the point nearest to this loss: bad, yet short of useless.
_TYPICAL_LOSS = 0.10
_NOTICEABLE_LOSS = 0.005
_MOST_COMPARED = 4
_OPENING = (
    "A neural network's weights were put on simulated analog chips, some of whose devices are "
    "faulty. It was tested on healthy chips, on faulty ones, and on the same faulty ones with "
    "protection, and compared with the float model, which computes exactly."
)
_WORDS = {
    "agreement": "agreement with the float model",
    metrics.COSINE: "cosine similarity to the float model",
}


def headline(results: Sequence[PointResult]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    names = dict.fromkeys(map(_metric, results))
    columns = [f"{stage}_{name}" for name in names for stage in STAGES]
    columns += [*silent_story.headline(results), *PRICES]
    return [name for name in columns if any(name in result.row for result in results)]


class NetworkReport(ComparisonReport[NetworkSettings]):
    """The `network` report: loss from faults, recovery by protection, and the worst layers."""

    opening = _OPENING

    def __init__(self, results: Sequence[PointResult]) -> None:
        super().__init__(results)
        self._metric = _metric(self.results[0])
        self._repair = repair_to_try(self.results)
        self._x_key = main_key(self.results, ("faults.rate",))
        #: The points of each plot, under its title, and the one point that sums up each plot.
        self._series = grouped(self.results, self._x_key)
        self._typical = [min(group, key=_from_typical_loss) for group in self._series.values()]

    @classmethod
    def story(cls, results: Sequence[PointResult]) -> Story:
        story = super().story(results)
        story.plots.sort(key=lambda plot: plot.leads)  # The others keep the numbers that they had.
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
        words = _WORDS.get(name, name)

        def last_stage(row: Row) -> str:
            return f"repaired_{name}" if f"repaired_{name}" in row else f"corrected_{name}"

        return Criterion(
            name=f"the {words}",
            heading=words,
            csv_name=name,
            unprotected_column=f"faulty_{name}",
            protected_column=last_stage,
            format=partial(_formatted, name=name),
            ideal=partial(_ideal, name=name),
            reference_line=(self.results[0].row[f"float_{name}"], "float model"),
            from_zero=name == metrics.PERPLEXITY,
        )

    def verdict_findings(self) -> list[str]:
        """Return the report's conclusions on which protection is best, the main one first.

        That one is for the fault setting that worsens the model's metric by closest to 10%. The
        others are included only if there are few settings.
        """

        def point_of(verdict: Verdict) -> PointResult:
            return verdict.comparison.results[0]

        harmed = [verdict for verdict in self.verdicts if _is_worth_giving(verdict)]
        if not harmed:
            return []
        leading = min(harmed, key=lambda verdict: _from_typical_loss(point_of(verdict)))
        faulty = [v for v in self.verdicts if _has_faults(point_of(v))]
        sentences = findings(faulty, leading)
        return sentences if self._has_few_comparisons else sentences[:1]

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
        for (title, group), typical in zip(self._series.items(), self._typical, strict=True):
            is_curve = is_numeric(result.swept.get(self._x_key or "") for result in group)
            for result in [typical] if is_curve else group:
                text = _finding(result) + silent_story.sentence(result)
                story.findings.append(text + price_story.price_sentence(result))
            if len(story.plots) < plots.MOST_PLOTS:
                story.plots.append(_by_stage(group, self._x_key, title))

    def add_to(self, story: Story) -> None:
        """Add the report to `story`, ending with a finding and a plot on each layer's error."""
        super().add_to(story)
        result = self._typical[0]
        if len(result.row.get("layer_errors", ())) > 1 and result.row["faults_per_chip"]:
            story.findings.append(result.about(_worst_layers(result.row["layer_errors"])))
            story.plots.append(_by_layer(result))
        for title, rivals in on_the_same_faults(self.results).items():
            if any(rival is result for rival in rivals):
                corruption_story.add_to(story, title, rivals)

    @property
    def _has_few_comparisons(self) -> bool:
        return len(self.comparisons) <= _MOST_COMPARED


def _from_typical_loss(result: PointResult) -> float:
    return abs(_loss(result) - _TYPICAL_LOSS)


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
    name = _metric(result)
    is_harmless = _is_surely_harmless(row, name) and not verdict.is_by_silent_errors
    return _has_faults(result) and not (_is_spoilt(row, name) or is_harmless)


def _has_faults(result: PointResult) -> bool:
    """Whether any chip met a fault, which may be a transient that only `by_layer` names."""
    has_transients = any(part.kind == "transient" for part in result.config.faults)
    return bool(
        result.row["faults_per_chip"] or has_transients or SIZE_RANGES in result.tally.facts
    )


def _metric(result: PointResult) -> str:
    return metrics.column_name(result.config.metric)


def _formatted(value: float, name: str) -> str:
    return percent(value) if name in metrics.COUNTED else number(value)


def _loss(result: PointResult) -> float:
    """Return how much faults worsen the model's metric, compared with a healthy chip.

    It is the absolute drop for accuracy or agreement, and the relative change for other metrics.
    """
    name = _metric(result)
    healthy, faulty = (float(result.row[f"{stage}_{name}"]) for stage in ("healthy", "faulty"))
    if name in metrics.COUNTED:
        return healthy - faulty
    return faulty / healthy - 1 if name == metrics.PERPLEXITY else abs(faulty / (healthy or 1) - 1)


def _finding(result: PointResult) -> str:
    row = result.row
    name = _metric(result)

    def at(stage: str) -> str:
        if stage in ("float", "healthy"):
            return _formatted(row[f"{stage}_{name}"], name)
        formatted = share_with_interval if name in metrics.COUNTED else with_interval
        return formatted(row, f"{stage}_{name}")

    text = f"The float model's {name} is {at('float')}, a healthy chip's {at('healthy')}"
    if name in _WORDS:
        text = f"A healthy chip's {_WORDS[name]} is {at('healthy')}"
    if not _has_faults(result):
        drawn = " No fault was drawn on any chip, so this says nothing of protection."
        return result.about(f"{text}.{drawn}" if result.config.faults else f"{text}.")
    text = result.about(f"{text} and a faulty one's {at('faulty')}.")
    if not result.config.protection:
        return text
    if _is_spoilt(row, name):
        return f"{text} The hardware spoils this model even with no faults."
    if _is_surely_harmless(row, name):
        return f"{text} These faults hardly move the {_WORDS.get(name, name)}."
    is_harmed = _is_surely_harmed(row, name)
    subjects = {
        "corrected": _before_repair(result.config.protection),
        "repaired": "With diagnosis and repair it",
    }
    loss = "the loss in log perplexity" if name == metrics.PERPLEXITY else "the loss"
    for stage, subject in subjects.items():
        if subject and f"{stage}_{name}" in row:
            text += f" {subject} reaches {at(stage)}"
            low, high = (row[f"{stage}_won_back_{end}"] for end in ("low", "high"))
            if is_harmed and low is not None and (low > 0 or high < 1):
                text += (
                    f", which wins back {share_with_interval(row, f'{stage}_won_back')} of {loss}"
                )
            text += "."
    text += training_sentence(row, name)
    if not is_harmed:
        text += " It takes more chips to be sure that the faults cost anything."
    return text


def _before_repair(protection: Protection) -> str | None:
    """Return the opening of a sentence on what `protection` achieves before any repair.

    An example is "Correction in each read". Return None if nothing acts before the repair.
    """
    keys = set(protection.keys)
    if keys - {"code", "decoder", "repair.reference", "crossbar.programming"}:
        return f"With {protection.name} it"
    if "crossbar.programming" in keys:
        return "Fault-aware programming" + (", with the code," if "code" in keys else "")
    return "Correction in each read" if "code" in keys else None


def training_sentence(row: Row, name: str) -> str:
    """Describe the fine-tuned model's floating-point metric and training cost; "" if untrained."""
    if f"trained_float_{name}" not in row:
        return ""
    in_floats = _formatted(row[f"trained_float_{name}"], name)
    return (
        f" The trained model's {name} in floats is {in_floats}. "
        f"Its training took {number(row['training_multiply_adds'], 2)} multiply-adds, once for all "
        "chips, which the price of a read leaves out."
    )


def _is_spoilt(row: Row, name: str) -> bool:
    """Return whether even a fault-free chip scores over twice as badly as the float model."""
    best, low, high = (
        row[key] for key in (f"float_{name}", f"healthy_{name}_low", f"healthy_{name}_high")
    )
    if name == metrics.PERPLEXITY:
        return bool(low and low > 2 * best)
    return name in metrics.COUNTED and high is not None and high < best / 2


def _is_surely_harmed(row: Row, name: str) -> bool:
    return bool(sure_change(row, f"healthy_{name}", f"faulty_{name}"))


def _is_surely_harmless(row: Row, name: str) -> bool:
    ends = (row[f"faulty_{name}_{end}"] for end in ("low", "high"))
    healthy = row[f"healthy_{name}"]
    return all(
        end is not None and abs(end - healthy) < _NOTICEABLE_LOSS * abs(healthy) for end in ends
    )


def _limits(result: PointResult, repair: Changes) -> Iterator[Sentence | str]:
    row = result.row
    config = result.config
    stage = "repaired" if config.repair else "corrected"
    most = row[f"{stage}_won_back_high"]
    name = _metric(result)
    wins_little = most is not None and most < 0.5
    if config.protection and wins_little and _is_surely_harmed(row, name):
        yield Sentence(
            "Protection wins back at most {most:.0%} of the loss.",
            {"most": max(most, 0)},
            then=_stronger_protection(config, repair),
        )
    if _is_spoilt(row, name):
        yield Advice(
            "No code removes noise or variation.",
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


def _by_stage(group: Sequence[PointResult], key: str | None, title: str) -> Plot:
    name = _metric(group[0])
    figure, (axes,) = plots.new_figure(title, height=2.9)
    x = plots.XAxis(axes, group, key)
    price_story.mark_energy(axes, x, group)
    best = group[0].row[f"float_{name}"]
    axes.axhline(best, color=plots.BLACK, linestyle="--", linewidth=1, label="float model")
    x.draw(axes, (plots.Series(group, f"{s}_{name}", *look) for s, look in _CURVES.items()))
    axes.set_ylabel(words := _WORDS.get(name, name))
    if name == metrics.PERPLEXITY:
        plots.scale_y(axes)
    caption = f"{words.capitalize()} on the test set. Whiskers are 95% intervals over chips."
    return plots.finished(name, caption, figure)


def _by_harm(errors: dict[str, dict[str, float]]) -> dict[str, float]:
    """Return the squared output error that each layer's faults add, by layer name, largest first.

    `errors` has the RMS errors of each layer when "healthy" and when "faulty".
    """
    added = {name: max(0.0, e["faulty"] ** 2 - e["healthy"] ** 2) for name, e in errors.items()}
    return dict(sorted(added.items(), key=lambda item: -item[1]))


def _worst_layers(errors: dict[str, dict[str, float]]) -> str:
    worst = list(_by_harm(errors))[: min(3, len(errors) - 1)]
    named = ", ".join(f"layer {name} (by {percent(errors[name]['faulty'])})" for name in worst)
    return f"On these chips, the outputs are moved most by the faults of {named}."


def _by_layer(result: PointResult) -> Plot:
    errors = result.row["layer_errors"]
    names = list(_by_harm(errors))[: corruption_story.MOST_LAYERS]
    figure, (axes,) = plots.new_figure(result.label(), height=0.8 + 0.14 * len(names))
    places = np.arange(len(names))
    labels = corruption_story.distinctive(names)
    for stage in errors[names[0]]:
        words, colour, marker = _CURVES[stage]
        if stage in ("corrected", "repaired"):
            words = price_story.in_legend(words, result.row)
        values = [100 * errors[name][stage] for name in names]
        axes.plot(values, places, "|" if marker == "_" else marker, color=colour, label=words)
    axes.set_yticks(places, [plots.plain(label) for label in labels], fontsize=7)
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="RMS change in outputs (%)")
    axes.set_xlim(left=0)
    caption = "Each layer alone on its chips, with the others exact, on a few test samples."
    if len(names) < len(errors):
        caption += f" The {len(names)} worst of {len(errors)} are shown."
    if labels != names:
        caption += " What the names have in common is left out."
    return plots.finished("layers", caption, figure)
