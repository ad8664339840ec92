"""The report on a `threshold_sweep`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sim.coding import outcomes
from sim.coding.decoders import BY_HAND
from sim.experiments.threshold_sweep.settings import ThresholdSweepSettings
from sim.plugins import short_name
from sim.report import plots
from sim.report.content import Plot, Row, Story
from sim.report.numbers import counted, listed, number, percent, span, with_interval
from sim.report.sweep_view import Result, grouped, is_numeric, main_key, qualified, varied
from sim.report.wording import choice_words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PointResults = Sequence[Result[ThresholdSweepSettings]]
_PREFERRED_KEYS = ("outlier.ratio", "decoder.ratio")
_OPENING = (
    "A code adds parity to the outputs of an analog array, so that a decoder can locate one that "
    "is far off. Here the decoder is tried alone: it gets made-up words with noise and outliers, "
    "and each of its verdicts is checked."
)
_NO_OUTLIER = "No outlier was injected, so only false alarms were tested: set `outlier.ratio`."


def headline(results: PointResults) -> list[str]:
    """Return the names of the columns of results.csv to show in the summary table."""
    if any(result.config.search for result in results):
        return ["guarantee_ratio", "smallest_located"]
    if any(result.config.sampling == "importance" for result in results):
        return sorted({f"{result.config.rare_event}_rate" for result in results})
    observed = [name for name in outcomes.CLASSES if any(r.row[name] for r in results)]
    if any(result.config.outlier.count > 1 for result in results):
        observed.append("all_located")
    if any(result.config.decoder.verify for result in results):
        observed += ["ambiguous_share", "left_behind_share", "mean_candidates"]
    return [*observed, "violations"]


def report(results: PointResults) -> Story:
    """Build the report: whether the decoder kept its guarantee, and which outliers it located."""
    story = Story(opening=_OPENING, setup=_setup(results))
    compared: list[Plot] = []
    searches = [result for result in results if result.config.search]
    weighted = [result for result in results if result.config.sampling == "importance"]
    plain = [r for r in results if not r.config.search and r.config.sampling == "plain"]
    for part, describe in ((plain, _plain_findings), (weighted, _weighted_findings)):
        if part:
            key = main_key(part, _PREFERRED_KEYS)
            groups = grouped(part, key)
            for title, group in groups.items():
                story.findings += [qualified(title, finding) for finding in describe(group, key)]
            story.plots += [
                _outcomes(g, key, t) for t, g in list(groups.items())[: plots.MOST_PLOTS]
            ]
            if part is plain and key and 1 < len(groups) <= len(plots.PALETTE):
                compared.append(_side_by_side(groups, key))
            if part is plain and len(groups) > 1:
                story.findings[:0] = _overall(groups, key)
    if plain and not any(r.config.outlier.ratio or r.config.outlier.up_to for r in plain):
        story.findings[0] = f"{_NO_OUTLIER} {story.findings[0]}"
    if searches:
        story.findings += map(_search_finding, searches)
        story.plots.append(_search_plot(searches))
    story.plots += compared  # Last, so that the others keep their numbers.
    story.limits = _limits(results)
    return story


def _setup(results: PointResults) -> str:
    rows = [result.row for result in results]
    configs = [result.config for result in results]
    names = listed((choice_words(short_name(config.code.family)) for config in configs), "or", 3)
    sizes = span(row["n"] for row in rows), span(row["n"] - row["k"] for row in rows)
    noise = listed((config.noise.kind for config in configs), "or").replace("gauss", "Gauss")
    words = sum(row["trials"] for row in rows)
    return (
        f"{words:,} words of the code {names}, with {sizes[0]} columns of which {sizes[1]} are "
        f"parity, under {noise} noise.{varied(results, 'code.n', 'code.family', 'noise.kind')}"
    )


def _located_from(group: PointResults, key: str | None) -> float | None:
    """Return the smallest swept outlier size at and above which every outlier was located.

    Return None if there is no such size, or if the sweep is not over outlier sizes.
    """
    sizes = {r.config.outlier.ratio: r.row for r in group if not r.config.outlier.up_to}
    if key != "outlier.ratio" or len(sizes) < 2 or "worst" in sizes:
        return None
    failed = [float(size) for size, row in sizes.items() if row["all_located"] < row["trials"]]
    return min(
        (float(size) for size in sizes if float(size) > max(failed, default=0)), default=None
    )


def _overall(groups: dict[str, list[Result[ThresholdSweepSettings]]], key: str | None) -> list[str]:
    """Return, in a list, one finding on the size from which every outlier was located.

    `groups` holds the points of each curve by its title, and `key` is the swept setting. The list
    is empty if no curve has such a size.
    """
    every = [result for group in groups.values() for result in group]
    starts = {title: _located_from(group, key) for title, group in groups.items()}
    if any(r.config.decoder.statistical or not r.row["guarantee_ratio"] for r in every):
        kept = ""
    elif broken := [t for t, group in groups.items() if any(r.row["violations"] for r in group)]:
        count = sum(result.row["violations"] for result in every)
        kept = f"The guarantee was broken {counted(count, 'time')}, with {listed(broken, 'or', 3)}."
    else:
        ratios = span((result.row["guarantee_ratio"] for result in every), number)
        kept = f"No guarantee was broken, and Δ/δ is {ratios}."
    if not any(starts.values()):
        return []
    clauses = [
        f"from {number(size)}δ up with {title}" if size else f"at no size with {title}"
        for title, size in sorted(starts.items(), key=lambda pair: pair[1] or math.inf)
    ]
    return [f"Every outlier that was tried was located {listed(clauses, most=4)}. {kept}".strip()]


def _plain_findings(group: PointResults, key: str | None) -> list[str]:
    def total(name: str) -> int:
        return sum(result.row[name] for result in group)

    words = total("trials")
    violations = total("violations")
    row = group[0].row
    same_code = len({(result.row["n"], result.row["k"]) for result in group}) == 1
    subject = f"the [{row['n']}, {row['k']}] code" if same_code else "these codes"
    broken = [result for result in group if result.row["violations"]]
    if all(result.config.decoder.statistical for result in group):
        findings = [f"Statistical thresholds judged {words:,} words of {subject}."]
    elif not broken and not any(result.row["guarantee_ratio"] for result in group):
        findings = [f"The decoder judged {words:,} words of {subject}. It states no guarantee."]
    elif not broken:
        guarantees = {result.row["guarantee_ratio"] for result in group}
        size = f" = {number(*guarantees)}δ" if len(guarantees) == 1 else ""
        tested = ""
        if above_guarantee := total("above_guarantee"):
            tested = f", {above_guarantee:,} of them with an outlier above Δ{size}"
        findings = [f"In {words:,} words of {subject}{tested}, the decoder broke no guarantee."]
    elif key == "decoder.ratio" and all(r.config.decoder.ratio is not None for r in group):
        highest = max(result.config.decoder.ratio or 0 for result in broken)
        safe = [r.config.decoder.ratio or 0 for r in group if r.row["basis"] == "proven"]
        proof = f" The lowest proven setting tried is {number(min(safe))}." if safe else ""
        findings = [
            f"Set too low, Δ/δ makes the decoder of {subject} name healthy columns: "
            f"{violations:,} violations in {words:,} words, at settings up to {number(highest)}."
            + proof
        ]
    else:
        findings = [
            f"The decoder broke its guarantee on {violations:,} of {words:,} words of {subject}, "
            f"with thresholds that are {broken[0].row['basis']}."
        ]
    clauses = []
    if least := _located_from(group, key):
        clauses.append(f"located every outlier that was tried from {number(least)}δ up")
    elif with_outlier := words - total("clean") - total("false_alarm"):
        share = percent(total("located") / with_outlier)
        clauses.append(f"located {share} of the {with_outlier:,} words with an outlier")
    if alarms := total("false_alarm"):
        quiet = alarms + total("clean")
        clauses.append(f"raised {alarms:,} false alarms in {quiet:,} words with no outlier")
    if total("mislocated") > violations:
        clauses.append(f"named a healthy column in {total('mislocated'):,} words")
    more = [f"The decoder {listed(clauses)}."] if clauses else []
    more += _candidate_findings([r.row for r in group if r.row.get("alarms")])
    return [*findings, *more] if key == "decoder.ratio" and broken else [" ".join(findings + more)]


def _candidate_findings(rows: Sequence[Row]) -> list[str]:
    """Return, in a list, what became of the alarms under `verify`. It is empty with no `rows`."""
    if not rows:
        return []
    alarms, ambiguous, left = (
        sum(row[name] for row in rows) for name in ("alarms", "ambiguous", "left_behind")
    )
    return [
        f"Of the {alarms:,} words that raised an alarm under `verify`, {ambiguous:,} had several "
        f"candidates, so that no column was named, and {left:,} had an outlier outside their "
        "candidates."
    ]


def _weighted_findings(group: PointResults, key: str | None) -> list[str]:
    findings = []
    for result in group:
        name = result.config.rare_event
        rate = "miss" if name == "missed" else "false-alarm"
        value = with_interval(result.row, name, "_rate")
        if result.row[f"{name}_rate"] is None:
            value = "not known: there were too few trials, or it is too small for a float"
        place = result.phrase(key) if key else ""
        findings.append(qualified(place, f"The {rate} rate is {value}."))
    return findings


def _search_finding(result: Result[ThresholdSweepSettings]) -> str:
    assert result.config.search
    row = result.row
    share = f"{100 * result.config.search.located:g}%"
    if row["smallest_located"] is None:
        return result.about(f"No size of outlier is located {share} of the time.")
    guarantee = (
        f" The guarantee is {number(row['guarantee_ratio'])}." if row["guarantee_ratio"] else ""
    )
    return result.about(
        f"Outliers are located {share} of the time from |e|/δ = "
        f"{with_interval(row, 'smallest_located')}.{guarantee}"
    )


def _limits(results: PointResults) -> list[str]:
    limits = []
    counted = [result for result in results if "violations" in result.row]
    if any(result.config.decoder.statistical for result in results):
        limits.append(
            "Statistical thresholds are measured, not proven: they guarantee nothing, and each "
            "false alarm within δ counts as a violation."
        )
    if any(result.row["basis"] == BY_HAND for result in results):
        limits.append("A threshold set by hand below the tight one is not proven.")
    if any(result.config.sampling == "importance" for result in results):
        limits.append(
            "Under importance sampling the counts are of tilted noise. Only the weighted rate "
            "describes the real channel."
        )
    elif counted and not any(result.row["above_guarantee"] for result in counted):
        limits.append("No outlier was above a guarantee, so these words did not test one.")
    if outside := sum(r.row["out_of_model"] for r in counted if r.config.sampling == "plain"):
        limits.append(
            f"{outside:,} words had noise beyond δ, or more outliers than the decoder covers. "
            "No guarantee applies to them."
        )
    if any(r.row["missed"] and r.row["guarantee_ratio"] for r in counted):
        limits.append(
            "An outlier below Δ may be missed: that is allowed, and it stays in the output."
        )
    return limits


def _outcomes(group: PointResults, key: str | None, title: str) -> Plot:
    figure = plots.outcome_figure(group, key, title)
    caption = "The outcomes of the words. Whiskers are 95% intervals."
    if key == "outlier.ratio" and all(result.config.outlier.ratio != "worst" for result in group):
        _mark(figure, group[0].row["theta_ratio"], "θ", ":")
        _mark(figure, group[0].row["guarantee_ratio"], "Δ", "--")
        caption = "Outcomes against the outlier's size. The decoder must locate those above Δ."
        if group[0].row["theta_ratio"]:
            caption += " It speaks from about θ."
    elif key == "decoder.ratio":
        caption = "Outcomes against the decoder's Δ/δ: lower catches more, until it errs."
    return plots.finished("outcomes", caption, figure)


def _side_by_side(groups: dict[str, list[Result[ThresholdSweepSettings]]], key: str) -> Plot:
    """Plot the share of words located against the swept `key`, with one curve for each group.

    If no outliers were injected, plot the false-alarm rate instead.
    """
    every = [result for group in groups.values() for result in group]
    has_outliers = any(r.config.outlier.ratio or r.config.outlier.up_to for r in every)
    name, words = ("located", "located") if has_outliers else ("false_alarm", "with a false alarm")
    figure, (axes,) = plots.new_figure(height=2.5)
    looks = list(zip(groups.items(), plots.PALETTE, itertools.cycle(plots.MARKERS)))
    series = (plots.Series(g, name, title, c, mark, "_rate") for (title, g), c, mark in looks)
    plots.XAxis(axes, every, key, zero_apart=True).draw(axes, series)
    axes.set(ylabel=f"share of words {words}", ylim=(-0.04, 1.04))
    caption = f"The share of the words {words}. Whiskers are 95% intervals."
    if key == "outlier.ratio" and is_numeric(r.config.outlier.ratio for r in every):
        caption += " Dashed lines mark each guarantee Δ."
        for (_, group), colour, _ in looks:
            if guarantee := group[0].row["guarantee_ratio"]:
                axes.axvline(guarantee, color=colour, linestyle="--", linewidth=0.9)
    return replace(plots.finished("comparison", caption, figure), leads=True)


def _mark(figure: Figure, ratio: float | None, symbol: str, line: str) -> None:
    for axes in figure.axes if ratio else ():
        label = f"{symbol} = {number(ratio)}δ"
        axes.axvline(ratio or 0, color=plots.BLACK, linestyle=line, linewidth=1, label=label)


def _search_plot(results: PointResults) -> Plot:
    figure, (axes,) = plots.new_figure()
    key = main_key(results)
    x = plots.XAxis(axes, results, key)
    series = []
    for (title, group), colour in zip(grouped(results, key).items(), plots.PALETTE, strict=False):
        series.append(plots.Series(group, "smallest_located", title or "measured", colour))
        series.append(plots.Series(group, "guarantee_ratio", "guarantee Δ", plots.GREY, "_"))
    x.draw(axes, series)
    axes.set_ylabel("|e|/δ")
    plots.scale_y(axes)
    caption = "The smallest outlier that is located reliably, and the guarantee."
    return plots.finished("search", caption, figure)
