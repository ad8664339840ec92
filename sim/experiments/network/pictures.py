"""The plots of a `network` report: the metric at each stage, and the error by layer."""

from collections.abc import Sequence

import numpy as np

from sim.experiments.chips import price_pictures
from sim.experiments.network import corruption_story, metrics, quality
from sim.experiments.network.settings import NetworkSettings
from sim.report import plots
from sim.report.content import Plot
from sim.report.sweep_view import Result

PointResult = Result[NetworkSettings]
_CURVES = {
    "healthy": ("healthy chip", plots.GREY, "_"),
    "faulty": ("faulty, unprotected", plots.RED, "s"),
    "corrected": ("protected in each read", plots.BLUE, "D"),
    "repaired": ("diagnosed and repaired", plots.GREEN, "^"),
}


def by_stage(group: Sequence[PointResult], key: str | None, title: str) -> Plot:
    name = quality.column_of(group[0])
    figure, (axes,) = plots.new_figure(title, height=2.9)
    x = plots.XAxis(axes, group, key)
    price_pictures.mark_energy(axes, x, group)
    best = group[0].row[f"float_{name}"]
    axes.axhline(best, color=plots.BLACK, linestyle="--", linewidth=1, label="float model")
    x.draw(axes, (plots.Series(group, f"{s}_{name}", *look) for s, look in _CURVES.items()))
    axes.set_ylabel(words := quality.in_words(name))
    if name == metrics.PERPLEXITY:
        plots.scale_y(axes)
    caption = f"{words.capitalize()} on the test set. Whiskers are 95% intervals over chips."
    return plots.finished(name, caption, figure)


def by_harm(errors: dict[str, dict[str, float]]) -> dict[str, float]:
    """Return the squared output error that each layer's faults add, by layer name, largest first.

    `errors` has the RMS errors of each layer when "healthy" and when "faulty".
    """
    added = {name: max(0.0, e["faulty"] ** 2 - e["healthy"] ** 2) for name, e in errors.items()}
    return dict(sorted(added.items(), key=lambda item: -item[1]))


def by_layer(result: PointResult) -> Plot:
    errors = result.row["layer_errors"]
    names = list(by_harm(errors))[: corruption_story.MOST_LAYERS]
    figure, (axes,) = plots.new_figure(result.label(), height=0.8 + 0.14 * len(names))
    places = np.arange(len(names))
    labels = corruption_story.distinctive(names)
    for stage in errors[names[0]]:
        words, colour, marker = _CURVES[stage]
        if stage in ("corrected", "repaired"):
            words = price_pictures.in_legend(words, result.row)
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
