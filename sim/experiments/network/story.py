"""The report on a `network` campaign."""

from collections.abc import Sequence

from sim.experiments import protection
from sim.experiments.network.settings import NetworkSettings
from sim.experiments.network.work import STAGES
from sim.report import plots
from sim.report.content import Plot, Story, percent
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


def headline(results: Sequence[Point]) -> list[str]:
    columns = [f"{stage}_accuracy" for stage in STAGES]
    columns += ["digital_share"] * any(result.row.get("digital_share") for result in results)
    return [name for name in columns if any(name in result.row for result in results)]


def tell(results: Sequence[Point]) -> Story:
    results = protection.by_protection(results)
    story, key = Story(), main_key(results, ("faults.rate",))
    for title, group in grouped(results, key).items():
        telling = min(group, key=lambda result: abs(_loss(result, "faulty") - _TELLING_LOSS))
        story.findings.append(_finding(telling))
        story.limits += _limits(group)
        if len(story.plots) < plots.MOST_PLOTS:
            story.plots.append(_accuracy(group, key, title))
    story.tables = protection.comparisons(
        results,
        "accuracy",
        lambda row: percent(row["faulty_accuracy"]),
        lambda row: percent(
            row["repaired_accuracy" if "repaired_right" in row else "corrected_accuracy"]
        ),
    )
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


def _loss(result: Point, stage: str) -> float:
    return float(result.row["float_accuracy"] - result.row[f"{stage}_accuracy"])


def _finding(result: Point) -> str:
    row = result.row
    text = result.about(
        f"The float model's accuracy is {percent(row['float_accuracy'])}, a healthy chip's "
        f"{percent(row['healthy_accuracy'])} and a faulty one's {percent(row['faulty_accuracy'])}."
    )
    if result.config.protection == "none":
        return text
    if _loss(result, "faulty") - _loss(result, "healthy") < _NOTICEABLE_LOSS:
        return f"{text} These faults cost too little for a code to matter."
    ways = {"corrected": "Correction in each read", "repaired": "With diagnosis and repair it"}
    if result.config.crossbar.programming != "plain":
        ways["corrected"] = "Fault-aware programming" + ", with the code," * (
            result.config.code.family != "none"
        )
    elif result.config.code.family == "none":
        del ways["corrected"]
    for stage, way in ways.items():
        if (share := row.get(f"{stage}_won_back")) is not None:
            accuracy = percent(row[f"{stage}_accuracy"])
            text += f" {way} reaches {accuracy}, which wins back {share:.0%} of the loss."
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
        if share is not None and share < 0.5 and _loss(result, "faulty") > 4 * _NOTICEABLE_LOSS:
            limits.append(result.about(f"Protection wins back only {share:.0%} of the loss."))
        recomputed = result.row.get("columns_recomputed", 0) / result.row["chips"]
        if recomputed >= 0.5:
            digital = f"{recomputed:.1f} columns a chip are computed digitally in every read"
            limits.append(result.about(f"Lacking a spare, {digital}."))
    return limits


def _accuracy(group: Sequence[Point], key: str | None, title: str) -> Plot:
    figure, (axes,) = plots.new_figure(title, height=4.4)
    x = plots.XAxis(axes, group, key, "fault rate" if key == "faults.rate" else None)
    best = group[0].row["float_accuracy"]
    axes.axhline(best, color=plots.BLACK, linestyle="--", linewidth=1, label="float model")
    x.draw(axes, (plots.Series(group, f"{s}_accuracy", *look) for s, look in _CURVES.items()))
    axes.set_ylabel("accuracy")
    plots.add_legend(figure)
    return Plot("accuracy", "Accuracy on the test set. Bars are 95% intervals over chips.", figure)
