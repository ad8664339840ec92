"""The words and the plots of a recommendation."""

import math
import textwrap

from sim.recommendation.candidates import Candidate, Recommend
from sim.recommendation.ranking import WORTHWHILE, final_error, winner
from sim.report import plots
from sim.report.content import Plot, Row, Story, number, percent, with_interval


def wrapped(sentences: list[str]) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, 96)]


def reach(row: Row) -> float:
    """The smallest outlier that a candidate locates reliably."""
    return float(row["smallest_located"] or math.inf)


def promise(question: Recommend, row: Row) -> list[str]:
    assert question.search
    findings = [
        f"Build {row['code']} with the {row['decoder']} decoder, for "
        f"{percent(row['extra_columns'])} more columns. On {row['chips']} fresh chips the RMS "
        f"output error is {with_interval(row, final_error(row))}, against "
        f"{row['error_unprotected']:.3g} unprotected and {row['error_healthy']:.3g} healthy."
    ]
    share = f"{100 * question.search.located:g}% of the time"
    located = f"No outlier that this ADC can show is located {share}."
    if row["smallest_located"]:
        size = with_interval(row, "smallest_located")
        located = f"Outliers are located {share} from {size} full-scale weights."
    proof = "Its thresholds are measured, not proven."
    if row["guarantee"]:
        bits = row["adc_bits_needed"]
        needs = f"needs {bits} ADC bits" if bits else "noise puts beyond any ADC of this range"
        proof = f"The proven Δ is {number(row['guarantee'])}, which {needs}."
    energy = "" if row["energy_cost"] is None else f" and {_cost(row['energy_cost'])} more energy"
    cost = f"It costs {_cost(row['throughput_cost'])} of the throughput{energy}."
    findings += [f"{located} {proof}", cost]
    name = final_error(row)
    if (row[f"{name}_high"] or math.inf) > 1.1 * row[name]:
        findings.append("The error varies much between chips: raise budget.chips to rank surely.")
    return findings


def nothing_fits(question: Recommend, found: list[Candidate]) -> list[str]:
    if not found:
        return ["No code helps: none of these families has a code for these tiles."]
    least = min(found, key=lambda candidate: candidate.extra_columns)
    return [
        f"No code helps within {percent(question.recommend.extra_columns)} more columns. The "
        f"smallest, {least.code_name}, needs {percent(least.extra_columns)}, spares included: "
        "raise `recommend.extra_columns`, or use wider tiles or fewer spares."
    ]


def no_code_helps(closest: Row, changes: dict[str, Row]) -> list[str]:
    """`closest` is the most sensitive candidate, and `changes` are those that made it help."""
    findings = [
        f"No code helps on this hardware: none takes {WORTHWHILE:.0%} off the output error."
    ]
    before, healthy = closest["error_unprotected"], closest["error_healthy"]
    if healthy > (1 - WORTHWHILE) * before:
        findings.append(
            f"The faults hardly matter: the error is {number(healthy)} without them and "
            f"{number(before)} with them. The rest is noise and variation, which no code removes, "
            "so those would have to fall first."
        )
    if reach(closest) == math.inf:
        findings.append("No outlier within the ADC's range is located reliably.")
    elif closest["largest_outlier"] < reach(closest):
        findings.append(
            f"The largest outlier was {number(closest['largest_outlier'])} full-scale weights, and "
            f"the most sensitive candidate needs {number(reach(closest))}."
        )
    if closest["out_of_model_rate"] > 0.25:
        findings.append(
            f"{percent(closest['out_of_model_rate'])} of the words hold more outliers than one "
            "decoder covers. Smaller tiles would each hold fewer."
        )
    findings += [
        f"With {change}, {closest['code']} would take the error from "
        f"{number(row['error_unprotected'])} to {number(row[final_error(row)])}."
        for change, row in changes.items()
    ]
    if not changes:
        findings.append("Neither repair, a finer ADC nor less noise changed that, where tried.")
    return findings


def trade_offs(rows: list[Row]) -> list[list[str]]:
    headings = ["code", "decoder", "extra columns", "proven Δ", "located from", "ADC bits needed"]
    return [[*headings, "output error", "throughput cost", "energy cost"]] + [
        [
            row["code"],
            row["decoder"],
            percent(row["extra_columns"]),
            number(row["guarantee"]),
            number(row["smallest_located"]),
            number(row["adc_bits_needed"] or (row["guarantee"] and "too noisy")),
            with_interval(row, final_error(row)),
            _cost(row["throughput_cost"]),
            _cost(row["energy_cost"]),
        ]
        for row in rows
    ]


def tell(findings: list[str], rows: list[Row]) -> Story:
    limits = [
        "Δ and the size located are in full-scale weights at full-scale input. Statistical "
        "thresholds are measured, not proven. The decoder's time and energy are assumptions."
    ]
    with plots.style():
        drawn = [_scatter(rows, final_error(rows[0]))] if rows else []
        if any(row["smallest_located"] for row in rows):
            drawn.append(_scatter(rows, "smallest_located"))
    return Story(findings, limits, drawn)


def _cost(share: float | None) -> str:
    return number(None) if share is None else percent(max(0, round(share, 3)))


def _scatter(rows: list[Row], name: str) -> Plot:
    figure, (axes,) = plots.new_figure(height=5.0)
    families = list(dict.fromkeys(row["code"].partition(",")[0] for row in rows))
    best = winner(rows)
    for index, row in enumerate(rows):
        if row[name] is None:
            continue
        family = row["code"].partition(",")[0]
        colour = plots.PALETTE[families.index(family) % len(plots.PALETTE)]
        x, fill = 100 * row["extra_columns"], colour if row["basis"] == "proven" else "white"
        axes.plot([], [], "o", color=colour, label=family)
        axes.vlines(x, row[f"{name}_low"] or row[name], row[f"{name}_high"] or row[name], colour)
        axes.plot(x, row[name], "o", color=colour, markerfacecolor=fill, markersize=7)
        if index == best:
            axes.plot(x, row[name], "o", color=plots.BLACK, mfc="none", ms=15, label="recommended")
    label, caption = "smallest outlier located reliably", "The size from which outliers are located"
    if name != "smallest_located":
        label, caption = "RMS output error", "The output error that each candidate leaves"
        for level, line in (("unprotected", "--"), ("healthy", ":")):
            mean = sum(row[f"error_{level}"] for row in rows) / len(rows)
            axes.axhline(mean, color=plots.GREY, linestyle=line, label=level)
    axes.set(xlabel="extra columns (%)", ylabel=label)
    plots.scale_y(axes)
    plots.add_legend(figure, 4)
    caption += ". Filled marks have proven thresholds, and open ones statistical thresholds."
    return Plot("trade-off", caption, figure)
