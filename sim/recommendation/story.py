"""The words and the plots of a recommendation."""

import math
import re
import textwrap

from sim.experiments.chips.protection import COST_HEADINGS, COST_NOTE, cost_cells
from sim.recommendation.candidates import Candidate, Recommend
from sim.recommendation.ranking import WORTHWHILE, best_trade_offs, final_error, winner
from sim.report import plots, rendering, wording
from sim.report.content import Plot, Row, Story, Table
from sim.report.numbers import is_below, number, percent, with_interval

_OPENING = (
    "A code adds parity columns to an analog array, from which a decoder locates a faulty output. "
    "Each code that fits the budget was simulated on these weights, this hardware and these "
    "faults, beside the ways of protection that need no code."
)
COPY_ALONE = "no code, but a digital copy to diagnose against (add `repair: {reference: weights}`)"


def wrapped(sentences: list[str]) -> list[str]:
    return [line for sentence in sentences for line in textwrap.wrap(sentence, 96)]


def reach(row: Row) -> float:
    """The smallest outlier that a candidate locates reliably."""
    return float(row["smallest_located"] or math.inf)


def _means(row: Row) -> list[str]:
    """What it does besides any code."""
    ways = {
        "weights": "diagnosis against a digital copy",
        "syndromes": "diagnosis from the syndromes",
    }
    programming = [f"{row['programming']} programming"] * (row["programming"] != "plain")
    return programming + ([ways[row["reference"]]] if row["reference"] else [])


def _words(name: str) -> str:
    return re.sub(r"\w+", lambda word: wording.value_words(word[0]), name)


def _choice(row: Row) -> str:
    means = " and ".join(_means(row))
    if row["code"] == "none":
        return f"The best answer has no code: use {means}."
    return (
        f"Build {_words(row['code'])} with the {_words(row['decoder'])} decoder, for "
        f"{percent(row['extra_columns'])} more columns" + f", and use {means}" * bool(means) + "."
    )


def rivals(best: Row, rows: list[Row]) -> list[str]:
    """The best of the other side: with a code if the winner has none, and the reverse."""
    others = [row for row in rows if (row["code"] == "none") != (best["code"] == "none")]
    if not others:
        return over_budget(rows)
    rival = min(others, key=lambda row: row[final_error(row)])
    name = (
        f"The best code, {rival['code']},"
        if best["code"] == "none"
        else f"With no code, {' and '.join(_means(rival))}"
    )
    error = number(rival[final_error(rival)], 3)
    sentence = f"{name} leaves {error}, and stores {rival['stored_bits']:,.0f} bits."
    if best["code"] == "none":
        sentence += " Only a code checks each read, as a transient needs."
    return [sentence, *over_budget(rows)]


def over_budget(rows: list[Row]) -> list[str]:
    count = sum(not row["within_budget"] for row in rows)
    return [
        f"{count} of the candidates need more digital work than `recommend.digital_share` allows."
    ] * bool(count)


def promise(question: Recommend, row: Row) -> list[str]:
    assert question.search
    is_shown = is_below(row, final_error(row), "error_unprotected")
    doubt = "" if is_shown else "These chips are too few to be sure of this: raise `budget.chips`. "
    findings = [
        f"{_choice(row)} {doubt}On {row['chips']} fresh chips the RMS output error is "
        f"{with_interval(row, final_error(row))}, against "
        f"{with_interval(row, 'error_unprotected')} "
        f"unprotected and {row['error_healthy']:.3g} healthy."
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
    if row["code"] != "none" and row["cost_model"] == "circuit":
        cost += (
            " That is with its faults, and as a circuit in integers, whose errors differ a little "
            "from these: to measure them, set `code.bits: auto` and `decoder.kind: integer`."
        )
    cost += (
        f" Its digital share is {percent(row['digital_share'])}; it stores "
        f"{row['stored_bits']:,.0f} bits, and spends {row['reads_spent']:,.0f} reads."
    )
    findings += [cost] if row["code"] == "none" else [f"{located} {proof}", cost]
    if row["code"] != "none" and (row["energy_cost"] or 0) > 1:
        findings.append(
            "To save energy, try `decoder.check_every`, a `repair`, after which a lasting fault "
            "costs little, or `crossbar.parity_read_back` with no baseline."
        )
    name = final_error(row)
    if is_shown and row[f"{name}_high"] > 1.1 * row[name]:
        findings.append("The error varies between chips, so another candidate may be as good.")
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
    findings = [f"No code helps on these chips: none took {WORTHWHILE:.0%} off the output error."]
    if closest["no_interval"]:
        cure = "Set `sampling: stratified`, or raise `budget.chips`."
        return [f"These chips cannot tell whether a code helps: {closest['no_interval']}. {cure}"]
    before, healthy = closest["error_unprotected"], closest["error_healthy"]
    if is_below(closest, "error_unprotected", "error_healthy", 1 / (1 - WORTHWHILE)):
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
        f"With {change}, {'that' if change == COPY_ALONE else closest['code']} would take the "
        "error from "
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
            _words(row["code"]),
            _words(row["decoder"]) if row["code"] != "none" else " + ".join(_means(row)),
            percent(row["extra_columns"]),
            number(row["guarantee"]),
            number(row["smallest_located"]),
            number(row["adc_bits_needed"] or (row["guarantee"] and "too noisy")),
            with_interval(row, final_error(row)),
            *(
                _cost(row[name]) + "*" * (row["cost_model"] != "circuit")
                for name in ("throughput_cost", "energy_cost")
            ),
        ]
        for row in rows
    ]


def tell(findings: list[str], rows: list[Row]) -> Story:
    limits = [
        "Δ and the size located are in full-scale weights at full-scale input. Statistical "
        "thresholds are measured, not proven. Errors are of floating-point decoders.",
        "Time and energy are those of the decoder's circuit, on the chips with their faults. A "
        "cost with a star has no circuit behind it, and is the worst case of an operation count.",
    ]
    with rendering.style():
        drawn = (
            [
                _scatter(
                    [
                        row
                        | {"error" + p: row[final_error(row) + p] for p in ("", "_low", "_high")}
                        for row in rows
                    ],
                    "error",
                )
            ]
            if rows
            else []
        )
        if any(row["smallest_located"] for row in rows):
            drawn.append(_scatter(rows, "smallest_located"))
    return Story(findings, limits, drawn, [_costs(best_trade_offs(rows))] if rows else [], _OPENING)


def _costs(rows: list[Row]) -> Table:
    cells = [["protection", "output error", *COST_HEADINGS]]
    cells.append(["none", number(rows[0]["error_unprotected"], 3), "0.0%", "0.0%", "0", "0"])
    for row in rows:
        code = [_words(f"{row['code']} ({row['decoder']})")] * (row["code"] != "none")
        error = number(row[final_error(row)], 3)
        cells.append([" + ".join(code + _means(row)), error, *cost_cells(row)])
    return Table(COST_NOTE, cells)


def _cost(share: float | None) -> str:
    return number(None) if share is None else percent(max(0, round(share, 3)))


def _scatter(rows: list[Row], name: str) -> Plot:
    figure, (axes,) = plots.new_figure(height=2.7)
    families = list(dict.fromkeys(row["code"].partition(",")[0] for row in rows))
    best = winner(rows)
    for index, row in enumerate(rows):
        if row[name] is None:
            continue
        family = row["code"].partition(",")[0]
        colour = plots.PALETTE[families.index(family) % len(plots.PALETTE)]
        x, fill = 100 * row["extra_columns"], colour if row["basis"] == "proven" else "white"
        axes.plot(
            [], [], "o", color=colour, label="no code" if family == "none" else _words(family)
        )
        axes.vlines(x, row[f"{name}_low"] or row[name], row[f"{name}_high"] or row[name], colour)
        axes.plot(x, row[name], "o", color=colour, markerfacecolor=fill, markersize=4.5)
        if index == best:
            axes.plot(x, row[name], "o", color=plots.BLACK, mfc="none", ms=10, label="recommended")
    label, caption = "smallest outlier located", "The size from which outliers are located"
    if name != "smallest_located":
        label, caption = "RMS output error", "The output error that each candidate leaves"
        for level, line in (("unprotected", "--"), ("healthy", ":")):
            mean = sum(row[f"error_{level}"] for row in rows) / len(rows)
            axes.axhline(mean, color=plots.GREY, linestyle=line, label=level)
    axes.set(xlabel="extra columns (%)", ylabel=label)
    plots.scale_y(axes)
    plots.add_legend(figure)
    caption += ". Filled marks have proven thresholds, and open ones statistical thresholds."
    return Plot("trade-off", caption, figure)
