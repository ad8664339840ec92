"""The report on a `network` campaign."""

from collections.abc import Sequence

import numpy as np

from sim.experiments import protection
from sim.experiments.network import metrics
from sim.experiments.network.settings import NetworkSettings
from sim.experiments.network.work import STAGES
from sim.report import plots
from sim.report.content import Plot, Row, Story, number, percent
from sim.report.sweep_view import Result, grouped, main_key

Point = Result[NetworkSettings]
_CURVES = {
    "healthy": ("healthy chip", plots.GREY, "_"),
    "faulty": ("faulty, with no code", plots.RED, "s"),
    "corrected": ("corrected in each read", plots.BLUE, "D"),
    "repaired": ("diagnosed and repaired", plots.GREEN, "^"),
}
# Each series is summed up at the point nearest to this loss: bad, yet short of useless.
_TELLING_LOSS = 0.10
_NOTICEABLE_LOSS = 0.005


_MOST_LAYERS = 24
_WORDS = {"agreement": "agreement with the float model"}


def headline(results: Sequence[Point]) -> list[str]:
    names = dict.fromkeys(metrics.column_name(result.config.metric) for result in results)
    columns = [f"{stage}_{name}" for name in names for stage in STAGES]
    columns += ["digital_share"] * any(result.row.get("digital_share") for result in results)
    return [name for name in columns if any(name in result.row for result in results)]


def tell(results: Sequence[Point]) -> Story:
    story = Story()
    for metric in dict.fromkeys(result.config.metric for result in results):
        _tell_of_one_metric([r for r in results if r.config.metric == metric], story)
    row = results[0].row
    story.limits.append(
        f"The intervals are over chips, for this one model and its {row['test_samples']:,} test "
        "samples. The faulty chip has no code, and the same faults in its weights."
    )
    if row["left_digital"]:
        story.limits.append(f"These layers stayed digital: {row['left_digital']}.")
    if any(result.config.decoder.statistical for result in results):
        story.limits.append("Statistical thresholds are measured, not proven.")
    return story


def _tell_of_one_metric(results: Sequence[Point], story: Story) -> None:
    results = protection.by_protection(results)
    key, name = main_key(results, ("faults.rate",)), metrics.column_name(results[0].config.metric)
    telling = []
    for title, group in grouped(results, key).items():
        telling.append(min(group, key=lambda result: abs(_loss(result) - _TELLING_LOSS)))
        story.findings.append(_finding(telling[-1]))
        story.limits += _limits(group)
        if len(story.plots) < plots.MOST_PLOTS:
            story.plots.append(_by_stage(group, key, title))

    def stated(row: Row, *stages: str) -> str:
        return _stated(next(row[c] for s in stages if (c := f"{s}_{name}") in row), name)

    story.tables += protection.comparisons(
        results,
        _WORDS.get(name, name),
        lambda row: stated(row, "faulty"),
        lambda row: stated(row, "repaired", "corrected"),
    )
    hurt = telling[0]
    if len(hurt.row.get("layer_errors", ())) > 1 and hurt.row["faults_per_chip"]:
        story.findings.append(hurt.about(_worst_layers(hurt.row["layer_errors"])))
        story.plots.append(_by_layer(hurt))


def _stated(value: float, name: str) -> str:
    return percent(value) if name in metrics.COUNTED else number(value)


def _loss(result: Point) -> float:
    """What the faults cost: in points for what is counted, and else as a share."""
    name = metrics.column_name(result.config.metric)
    healthy, faulty = (float(result.row[f"{stage}_{name}"]) for stage in ("healthy", "faulty"))
    if name in metrics.COUNTED:
        return healthy - faulty
    return faulty / healthy - 1 if name == metrics.PERPLEXITY else abs(faulty / (healthy or 1) - 1)


def _finding(result: Point) -> str:
    row, name = result.row, metrics.column_name(result.config.metric)

    def at(stage: str) -> str:
        return _stated(row[f"{stage}_{name}"], name)

    text = f"The float model's {name} is {at('float')}, a healthy chip's {at('healthy')}"
    if name == "agreement":
        text = f"A healthy chip's agreement with the float model is {at('healthy')}"
    if not row["faults_per_chip"] and all(f.kind != "transient" for f in result.config.faults):
        drawn = " No fault was drawn on any chip, so this says nothing of protection."
        return result.about(f"{text}." + drawn * bool(result.config.faults))
    text = result.about(f"{text} and a faulty one's {at('faulty')}.")
    if result.config.protection == "none":
        return text
    if _loss(result) < _NOTICEABLE_LOSS:
        return f"{text} These faults cost too little for a code to matter."
    ways = {"corrected": "Correction in each read", "repaired": "With diagnosis and repair it"}
    if result.config.crossbar.programming != "plain":
        ways["corrected"] = "Fault-aware programming" + ", with the code," * (
            result.config.code.family != "none"
        )
    elif result.config.code.family == "none":
        del ways["corrected"]
    loss = "the loss in log perplexity" if name == metrics.PERPLEXITY else "the loss"
    for stage, way in ways.items():
        if (share := row.get(f"{stage}_won_back")) is not None:
            text += f" {way} reaches {at(stage)}, which wins back {share:.0%} of {loss}."
    digital = (
        f", and a digital share of {percent(row['digital_share'])}"
        if row.get("digital_share")
        else ""
    )
    return f"{text} That takes {percent(row['extra_columns'])} more columns{digital}."


def _limits(group: Sequence[Point]) -> list[str]:
    limits = []
    for result in (result for result in group if result.config.protection != "none"):
        share = result.row.get("repaired_won_back", result.row["corrected_won_back"])
        if share is not None and share < 0.5 and _loss(result) > 4 * _NOTICEABLE_LOSS:
            limits.append(result.about(f"Protection wins back only {share:.0%} of the loss."))
        recomputed = result.row.get("columns_recomputed", 0) / result.row["chips"]
        if recomputed >= 0.5:
            digital = f"{recomputed:.1f} columns a chip are computed digitally in every read"
            limits.append(result.about(f"Lacking a spare, {digital}."))
    return limits


def _by_stage(group: Sequence[Point], key: str | None, title: str) -> Plot:
    name = metrics.column_name(group[0].config.metric)
    figure, (axes,) = plots.new_figure(title, height=4.4)
    x = plots.XAxis(axes, group, key, "fault rate" if key == "faults.rate" else None)
    best = group[0].row[f"float_{name}"]
    axes.axhline(best, color=plots.BLACK, linestyle="--", linewidth=1, label="float model")
    x.draw(axes, (plots.Series(group, f"{s}_{name}", *look) for s, look in _CURVES.items()))
    axes.set_ylabel(words := _WORDS.get(name, name))
    if name == metrics.PERPLEXITY:
        plots.scale_y(axes)
    plots.add_legend(figure)
    caption = f"{words.capitalize()} on the test set. Bars are 95% intervals over chips."
    return Plot(name, caption, figure)


def _by_harm(errors: dict[str, dict[str, float]]) -> dict[str, float]:
    """The squared error that each layer's faults add, from the largest."""
    added = {name: max(0.0, e["faulty"] ** 2 - e["healthy"] ** 2) for name, e in errors.items()}
    return dict(sorted(added.items(), key=lambda item: -item[1]))


def _worst_layers(errors: dict[str, dict[str, float]]) -> str:
    worst = list(_by_harm(errors))[: min(3, len(errors) - 1)]
    named = ", ".join(f"{name} (by {percent(errors[name]['faulty'])})" for name in worst)
    return f"On these chips, the outputs are moved most by the faults of {named}."


def _by_layer(result: Point) -> Plot:
    errors = result.row["layer_errors"]
    names = list(_by_harm(errors))[:_MOST_LAYERS]
    figure, (axes,) = plots.new_figure(result.label(), height=1.6 + 0.22 * len(names))
    places = np.arange(len(names))
    for stage in errors[names[0]]:
        label, colour, marker = _CURVES[stage]
        values = [100 * errors[name][stage] for name in names]
        axes.plot(values, places, "|" if marker == "_" else marker, color=colour, label=label)
    axes.set_yticks(places, [plots.plain(_shortened(name)) for name in names], fontsize="small")
    axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="RMS change in the model's outputs (%)")
    axes.set_xlim(left=0)
    plots.add_legend(figure, 2)
    shown = f" The {len(names)} worst of {len(errors)} are shown." * (len(names) < len(errors))
    caption = "Each layer alone on its chips, with the others exact, on a few test samples."
    return Plot("layers", caption + shown, figure)


def _shortened(name: str) -> str:
    return name if len(name) <= 36 else f"…{name[-35:]}"
