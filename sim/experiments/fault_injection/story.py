"""The report on a `fault_injection` campaign."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sim.accelerator.advice import ONLY_FLAGS, TOOK_IN_BORN_FAULTS
from sim.accelerator.settings.protection import programming_name
from sim.advice import Advice, Changes, suggest
from sim.campaign.sample import NONE_DRAWN
from sim.coding.outcomes import WITH_OUTLIER
from sim.experiments import search
from sim.experiments.chips import price_story, silent_story
from sim.experiments.chips.comparison import Comparison, final_error, repair_to_try
from sim.experiments.chips.criterion import Criterion, healthy_error, output_error
from sim.experiments.chips.report import ComparisonReport
from sim.experiments.chips.settings import PRICES
from sim.experiments.chips.verdict import Verdict, findings, verdict
from sim.experiments.fault_injection import ratio_sweep
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.fault_injection.work import HAS_OFFSET, TIME_BINS
from sim.report import array_picture, plots
from sim.report.content import Plot, Story
from sim.report.numbers import (
    counted,
    number,
    percent,
    share_with_interval,
    sure_change,
    with_interval,
)
from sim.report.sentences import Sentence
from sim.report.sweep_view import Result, grouped, main_key

PointResult = Result[FaultInjectionSettings]
_ERRORS = {
    "unprotected": ("faulty, unprotected", plots.RED, "s"),
    "corrected": ("faulty, protected in each read", plots.BLUE, "D"),
    "repaired": ("diagnosed and repaired", plots.GREEN, "^"),
    "healthy": ("healthy", plots.GREY, "_"),
}
_FAULT_NAMES = {
    "stuck_on": "a stuck-on cell",
    "stuck_off": "a stuck-off cell",
    "short": "a short",
    "dead_column": "a dead column",
    "stuck_at": "a stuck cell",
    "dead_row": "a dead row",
    "transient": "a transient",
}
_MOST_TIMELINES = 4
_MOST_PICTURES = 2
# From this share of faulty columns on, the share of located reads says little.
_CROWDED = 0.2
# Below this share of located reads, a result is poor.
_POOR = 0.5
# A healthy chip's error up to this share of its outputs is only floating-point rounding.
_ROUNDING = 1e-9
_OPENING = (
    "An analog chip multiplies inputs by weights that are stored as conductances, and a faulty "
    "device spoils one of its outputs. A code adds a few parity columns, from which a decoder "
    "locates that output so that it can be corrected. Here chips were simulated with faults, and "
    "their outputs compared with the exact product."
)


def headline(results: Sequence[PointResult]) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    wanted = ["caught_share"] if any(_only_detects(result.config) for result in results) else []
    wanted += ["located_share", "error_unprotected", "error_corrected", "error_repaired"]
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
            story.findings.insert(0, ratio_sweep.verdict(results))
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

    def verdict_findings(self) -> list[str]:
        return findings([verdict for verdict in self.verdicts if _met_faults(verdict.comparison)])

    def limits(self, result: PointResult) -> list[Sentence | str]:
        return [*_surprises(result, self._repair), *_limits(result), *price_story.notes(result)]

    def price_plot_leads(self) -> bool:
        """Whether the report opens with the plot of error against energy.

        It does if the points differ only in their protection. Otherwise the plot of error against
        the swept setting is easier to read.
        """
        return len(self.comparisons) == 1

    def add_figures(self, story: Story) -> None:
        story.findings += map(_finding, self.results)
        if any(result.config.decoder.statistical for result in self.results):
            story.limits.insert(0, "Statistical thresholds are measured, not proven.")
        if self.criterion.unit and len(self.comparisons) == 1:
            healthy = number(healthy_error(self.comparisons[0].results[0].row), 3)
            unit = f"A healthy chip with no protection has an RMS error of {healthy}."
            table = story.tables[0]
            story.tables[0] = replace(table, caption=f"{unit} {table.caption}")
        story.plots += _plots(self.results)


def _plots(results: Sequence[PointResult]) -> Iterator[Plot]:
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


def _met_faults(comparison: Comparison) -> bool:
    first = comparison.results[0]
    return bool(first.config.faults) and first.row["no_interval"] != NONE_DRAWN


def _has_lasting_faults(comparison: Comparison) -> bool:
    return any(fault.kind != "transient" for fault in comparison.results[0].config.faults)


def _picture(result: PointResult) -> Plot:
    caption = "The faults of one chip"
    if result.config.repair:
        caption += ", and what diagnosis made of them. An error is small below half of full scale"
    figure = array_picture.draw([result.tally.facts["picture"]])
    return Plot("array", result.about(f"{caption}."), figure)


def _finding(result: PointResult) -> str:
    row = result.row
    config = result.config
    with_outlier = sum(row[name] for name in WITH_OUTLIER)
    before, after = (with_interval(row, f"error_{p}") for p in ("unprotected", "corrected"))
    healthy = number(row["error_healthy"], 3)
    if row["no_interval"] == NONE_DRAWN:
        return result.about(
            f"No fault was drawn on these {row['chips']:,} chips, so they say nothing of "
            f"protection. Their RMS output error is {healthy}."
        )
    if _only_detects(config) and with_outlier and "caught_share" in row:
        text = (
            f"On {row['chips']:,} chips, {share_with_interval(row, 'caught_share')} of the reads "
            f"that {_faults(config)} had hit were caught. The RMS output error is {before} with no "
            f"protection and {after} with it, where a healthy chip's is {healthy}."
        )
    elif config.crossbar.copies and config.faults:
        text = (
            f"On {row['chips']:,} chips, the RMS output error is {before} in one plain copy, and "
            f"{after} in {config.crossbar.copies.count}. With no fault these leave {healthy}."
        )
    elif config.born_faults:
        text = (
            f"On {row['chips']:,} chips that are born with faults, the RMS output error is "
            f"{before} with no protection, where a healthy chip's is {healthy}."
        )
        techniques = []
        if programming := programming_name(config.crossbar.programming):
            techniques.append(programming)
        if config.code.family != "none":
            techniques.append("the code")
        if techniques:
            text += f" With {' and '.join(techniques)} it is {after}."
    elif config.code.family == "none" and config.faults:
        text = (
            f"The RMS output error that {_faults(config)} leaves with no code is {before}, where "
            f"a healthy chip's is {healthy}."
        )
    elif not with_outlier and any(fault.kind == "transient" for fault in config.faults):
        text = (
            "The transients are too rare to meet by chance, so they were forced into reads and "
            "weighted by their rate."
        )
    elif not with_outlier:
        text = (
            f"No word held an outlier. The false-alarm rate is "
            f"{with_interval(row, 'false_alarm', '_rate')}, and the RMS output error {healthy}."
        )
    else:
        effect = f"is {before} with no code and {after} with it"
        if direction := sure_change(row, "error_corrected", "error_unprotected"):
            effect = (
                f"{'rises' if direction > 0 else 'falls'} from {before} with no code to {after}"
            )
            if row.get("error_corrected_change_low") is not None:
                effect += f", a change of {with_interval(row, 'error_corrected_change')}"
        elif row["error_corrected_low"] is not None:
            effect += ", which these chips cannot tell apart"
        share = share_with_interval(row, "located_share") if row["located"] else "none"
        text = f"the decoder located {share} of the reads that {_faults(config)} had hit."
        if (crowded := row.get("faulty_columns") or 0) > _CROWDED:
            text = (
                f"{percent(crowded)} of the columns hold {_faults(config)}, and the decoder mends "
                "only one of them in each read."
            )
        text = (
            f"On {row['chips']:,} chips, {text} The RMS output error {effect}. A healthy chip's "
            f"is {healthy}."
        )
    if config.repair:
        against = " against a copy" if config.repair.reference == "weights" else ""
        text += (
            f" After repair the error is {with_interval(row, 'error_repaired')}."
            f" Diagnosis{against}"
            f" named {row['large_cells_named']:,} of the {counted(row['large_cells'], 'cell')} "
            "off by half of full scale or more, and "
            f"{counted(row['cells_misnamed'], 'healthy cell')}."
        )
    if row.get("digital_share"):
        text += f" The repairs take digital work of {percent(row['digital_share'])} of the product."
    text += silent_story.sentence(result) + price_story.price_sentence(result)
    if config.search:
        text += f" {search.finding(config.search, row)}"
    return result.about(text, "faults.kind" if with_outlier else None)


def _only_detects(config: FaultInjectionSettings) -> bool:
    """Return whether the protection only needs to detect errors, as a checksum or retry does."""
    return config.decoder.correction == "retry" or config.code.family == "detection"


def _faults(config: FaultInjectionSettings) -> str:
    return " or ".join(dict.fromkeys(_FAULT_NAMES[fault.kind] for fault in config.faults))


def _surprises(result: PointResult, repair: Changes) -> Iterator[str]:
    """Yield sentences that explain a point's surprising or poor results, with settings to try.

    `repair` is the config change that would turn repair on.
    """
    row = result.row
    config = result.config
    kinds = {fault.kind for fault in config.faults}
    retries = config.decoder.correction == "retry"
    if config.code.family == "detection" and not retries:
        yield ONLY_FLAGS
    if retries and kinds - {"transient"} and config.code.family in ("none", "detection"):
        yield "A lasting fault is still there in the second read, so a retry does not mend it."
    if config.code.family == "none":
        return
    cure = ""
    if not config.crossbar.changed("adc_ranges", "adc_full_scale"):
        cure = suggest("Try {}.", {"crossbar.adc_ranges": "column"})
    if row["error_unprotected"] < 0.98 * min(row["error_corrected"], row["error_healthy"]):
        yield Advice(
            "The chip with no code can err less than a healthy one with the code, because parity "
            "columns widen the ADC's range and load the wires.",
            cure,
        )
    elif row["error_corrected"] > 1.02 * row["error_unprotected"]:
        yield Advice(
            "The error can be higher with the code: parity columns widen the ADC's range, which "
            "then rounds more coarsely and clips a fault later, and a read with several faults may "
            "be corrected wrongly.",
            cure,
        )
    if is_crowded := row.get("faulty_columns", 0) > _CROWDED:
        yield (
            "So many columns are faulty that any guess would often hit one, so the share of "
            "located reads says little."
        )
    share = row.get("caught_share_high") if _only_detects(config) else row["located_share_high"]
    is_poor = is_crowded or (share or 1) < _POOR
    if (
        is_poor
        and not config.repair
        and kinds - {"transient"}
        and config.code.family != "detection"
    ):
        yield Advice(
            "Single reads do not mend these faults.",
            suggest("To diagnose over many, add {}.", repair),
        )
    if is_poor and kinds & {"short", "transient"}:
        template = "To locate more of the shorts in each read, try {}."
        if not config.decoder.statistical:
            yield suggest(template, {"decoder.thresholds": "statistical"})
        elif config.crossbar.adc_bits:
            yield template.format("more `crossbar.adc_bits`")
        else:
            yield suggest(template, {"code.family": "weight2"})


def _limits(result: PointResult) -> Iterator[Sentence | str]:
    row = result.row
    config = result.config
    has_code = config.code.family != "none"
    kinds = {fault.kind for fault in config.faults}
    if row["guarantee"] and row["adc_range"] and row["guarantee"] > row["adc_range"]:
        remedy = "Noise and variation are the cause, so more bits would not help."
        if row["adc_bits_needed"]:
            remedy = "It would take {adc_bits_needed} bits."
        yield Sentence(
            "The guarantee is beyond what the ADC can show: Δ is {guarantee:.3g} full-scale "
            "weights, and the {bits}-bit ADC clips at {adc_range:.3g}. " + remedy,
            row | {"bits": config.crossbar.adc_bits},
        )
    elif row["guarantee"] and 0 < row["largest_outlier"] < row["guarantee"]:
        text = (
            "The guarantee is beyond what these faults can cause: the largest outlier was "
            "{largest_outlier:.3g} full-scale weights, and Δ is {guarantee:.3g}."
        )
        if kinds & {"stuck_on", "stuck_off"} and not row["located"]:
            text += (
                " A stuck cell is off by at most two full-scale weights, so a single read "
                "misses it."
            )
        yield Sentence(text, row)
    if has_code and "dead_row" in kinds and result.tally.facts.get(HAS_OFFSET):
        yield (
            "A dead row leaves the mapping's offset wrong in every column. The decoder may name "
            "one of them, which counts as located but does not mend the read."
        )
    elif has_code and "dead_row" in kinds:
        yield (
            "A dead row loses its data and its parity alike. What is left is still a codeword, so "
            "no code can see it."
        )
    if has_code and row["out_of_model_rate"] > 0.01:
        text = (
            "{out_of_model_rate:percent} of the words had more outliers than the decoder covers, "
            "or noise beyond δ. No guarantee applies to them."
        )
        if config.crossbar.wires.resist:
            text += (
                " A fault also moves the rest of its row through the wires, which counts as noise."
            )
        yield Sentence(text, row)
    if config.repair and config.repair.reference == "syndromes":
        if config.calibration.baseline and config.recalibrates:
            yield TOOK_IN_BORN_FAULTS
        if not config.calibration.baseline and row["large_cells_named"] < 0.9 * row["large_cells"]:
            yield "With no baseline, a faulty cell has to stand out of the variation."
    if row.get("chips_beyond_repair"):
        yield Sentence(
            "On {chips_beyond_repair:,} of the {chips:,} chips, diagnosis itself judged the faults "
            "to be beyond it.",
            row,
        )
    if (row["false_alarm"] + row["mislocated"]) > 0.001 * row["trials"]:
        yield Sentence(
            "Of {trials:,} words, {false_alarm:,} raised a false alarm and {mislocated:,} were "
            "mislocated.",
            row,
        )
    if row["violations"] and config.decoder.statistical:
        yield Sentence(
            "Violations, {violations:,} here, are words in which a healthy column was named "
            "although their noise was within δ. Statistical thresholds allow that.",
            row,
        )
    elif row["violations"]:
        yield Sentence("{violations:,} violations, with thresholds that are {basis}.", row)


def _error_plot(group: Sequence[PointResult], key: str | None, title: str) -> Plot:
    figure, (axes,) = plots.new_figure(title, height=2.9)
    x = plots.XAxis(axes, group, key)
    price_story.mark_energy(axes, x, group)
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
    label = price_story.in_legend("protected chip", result.row)
    axes.plot(time, series, ".-", drawstyle="steps-mid", color=plots.BLUE, label=label)
    for index in range(1, len(phases), 2):
        axes.axvspan(index, index + 1, color="#f2f2f2", zorder=0)
    axes.set_xticks(np.arange(len(phases)) + 0.5, list(phases.values()), fontsize=7)
    axes.set(xlim=(0, len(phases)), ylabel="RMS output error")
    axes.grid(axis="x", visible=False)
    plots.scale_y(axes)
    caption = "Output error over a chip's life. The phases are not to scale."
    return plots.finished("timeline", caption, figure)
