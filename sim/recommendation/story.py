"""Write the text, the tables and the plots of the report of `crossbar-ecc recommend`."""

import math
from collections import Counter, defaultdict

from sim.accelerator.settings.protection import programming_name
from sim.campaign.tally import Tally
from sim.errors import advise
from sim.experiments import search
from sim.experiments.chips import price_story, setup_story, shortfalls
from sim.experiments.chips.comparison import (
    WORTHWHILE,
    Comparison,
    Entry,
    final_error,
    unprotected_entry,
)
from sim.experiments.chips.price_story import PRICE_HEADINGS, price_cells, price_words
from sim.experiments.chips.silent_ranking import (
    cuts_silent_errors,
    has_silent_errors,
    is_far_better,
    ranked_rate,
    rate_words,
    silent_change,
    surely_cuts_silent_errors,
)
from sim.recommendation.candidates import Candidate, Recommend
from sim.recommendation.ranking import (
    Summary,
    cheapest_that_helps,
    error_left,
    is_ranked_by_silent_errors,
    rival_of,
    smallest_located,
    winner,
)
from sim.report import plots, rendering
from sim.report.content import Plot, Row, Story, Table
from sim.report.numbers import (
    counted,
    is_below,
    more_or_less,
    number,
    percent,
    sure_change,
    with_interval,
)
from sim.report.sweep_view import Result, qualified
from sim.report.wording import choice_words
from sim.runs.results import Results

_OPENING = (
    "A code adds parity columns to an analog array, from which a decoder locates a faulty output. "
    "Each code that fits the budget was simulated on these weights, this hardware and these "
    "faults, beside the ways of protection that need no code."
)
_LIMITED = {"digital_share": "digital work", "energy_cost": "energy", "area_cost": "area"}
COPY_ALONE = "no code, but a digital copy to diagnose against (add `repair: {reference: weights}`)"


def pass_on_advice(rows: list[Summary], tried: Results) -> None:
    """Issue the warnings from simulating the candidates that the report's table shows.

    `tried` holds the results behind `rows`. A warning names its candidates, unless it is for all.
    """
    shown = [pair for pair in zip(rows, tried.points, strict=True) if pair[0]["is_trade_off"]]
    names = defaultdict(list)
    for row, point in shown:
        for text in point.config.advice(point.tally, point.row):
            names[text].append(_name(row))
    for text, affected in names.items():
        advise(qualified("" if len(affected) == len(shown) else ", or with ".join(affected), text))


def _means(candidate: Candidate) -> list[str]:
    """The names of a candidate's techniques, other than its code."""
    means = []
    if copies := candidate.copies:
        means.append(f"{copies['count']} copies joined by their {copies['combine']}")
    if not candidate.has_code and candidate.decoder:
        means.append("a retry after clipping")
    if programming := programming_name(candidate.programming):
        means.append(programming)
    if candidate.reference == "weights":
        means.append("diagnosis against a digital copy")
    elif candidate.reference:
        means.append("diagnosis from the syndromes")
    return means


def _names(candidate: Candidate) -> tuple[str, str]:
    """Return the readable names of a candidate's code and decoder, for the report's text."""
    return candidate.code_name(choice_words), candidate.decoder_name(choice_words)


def _choice(row: Summary) -> str:
    means = " and ".join(_means(row.candidate))
    if not row.candidate.has_code:
        return f"The best answer has no code: use {means}."
    code, decoder = _names(row.candidate)
    extra = percent(row["extra_columns"])
    text = f"Build {code} with the {decoder} decoder, for {extra} more columns"
    return f"{text}, and use {means}." if means else f"{text}."


def rivals(best: Summary, rows: list[Summary]) -> list[str]:
    """Describe the best alternative to the winner, in a list of at most one sentence.

    The alternative uses a code if the winner does not, and no code if the winner does.
    """
    if not (rival := rival_of(best, rows)):
        return []
    beyond = "" if rival["within_budget"] else ", which is over the budget"
    left = number(error_left(rival), 3)
    if is_ranked_by_silent_errors(rival):
        left = f"silent errors at a rate of {rate_words(rival, 'silent')}"
    does = f"leaves {left}, for {price_words(rival)}{beyond}."
    if best.candidate.has_code:
        return [f"With no code, {' and '.join(_means(rival.candidate))} {does}"]
    only = (
        ""
        if best.candidate.copies or best.candidate.decoder
        else " Only a code or copies catch a transient."
    )
    return [f"The best code, {rival['code']}, {does}{only}"]


def on_silent_errors(best: Summary, rows: list[Summary]) -> list[str]:
    """A sentence on whether a checksum is enough, or on a rival with far fewer silent errors."""
    helping = [row for row in rows if row["within_budget"] and cuts_silent_errors(row)]
    fewest = min(helping, key=ranked_rate, default=best)
    if is_far_better(fewest, best):
        rate = rate_words(fewest, "silent")
        return [
            f"If silent errors matter most, take {_name(fewest)}: it leaves them at a rate of "
            f"{rate}, for {price_words(fewest)}."
        ]
    if best.candidate.family == "detection" and is_ranked_by_silent_errors(best):
        return ["A checksum is enough here: nothing within the budget halves what it leaves."]
    cheapest = min(helping, key=lambda row: row["energy_cost"] or 0, default=best)
    if cheapest is not best and is_ranked_by_silent_errors(best):
        return [
            f"The cheapest that halves the silent errors is {_name(cheapest)}: it leaves them at a "
            f"rate of {rate_words(cheapest, 'silent')}, for {price_words(cheapest)}."
        ]
    return []


def _effects(row: Summary) -> list[str]:
    """What a candidate does to the figure that ranks it, and then to the other figure."""
    before, after = (number(row[name], 3) for name in ("error_unprotected", final_error(row)))
    effects = [f"the RMS output error from {before} to {after}"]
    if has_silent_errors(row):
        effects.append(silent_change(row))
    return effects[::-1] if is_ranked_by_silent_errors(row) else effects


def over_budget(question: Recommend, rows: list[Summary]) -> list[str]:
    """Return a sentence for each cost limit that candidates exceed, saying how many do."""
    goal = question.recommend
    counts = Counter(key for row in rows for key in goal.exceeded(row))
    sentences = [
        f"{count} of the candidates need more {_LIMITED[key]} than `recommend.{key}` allows."
        for key, count in counts.items()
    ]
    has_copies = question.crossbar.copies or any(row.candidate.copies for row in rows)
    if goal.changed("energy_cost", "area_cost") and not has_copies:
        sentences.append(
            "Copies of the array were not tried: `recommend.extra_columns` rules them out."
        )
    return sentences


def too_expensive(question: Recommend, rows: list[Summary]) -> list[str]:
    """Return the report's paragraphs for when every candidate that helps exceeds a cost limit.

    They give the effect and the price of the cheapest of those candidates.
    """
    cheapest = cheapest_that_helps(rows)
    assert cheapest
    return [
        f"Nothing helps within this budget. The cheapest that helps is {_name(cheapest)}. It takes "
        f"{_effects(cheapest)[0]}, for {price_words(cheapest)}.",
        *over_budget(question, rows),
    ]


def promise(question: Recommend, row: Summary) -> list[str]:
    """Return the report's paragraphs on the winning candidate: what to build, its error and price.

    `row` has its results on new chips, which played no part in choosing it.
    """
    assert question.search
    is_shown = sure_change(row, final_error(row), "error_unprotected") < 0
    if is_ranked_by_silent_errors(row):
        is_shown = surely_cuts_silent_errors(row)
    doubt = "" if is_shown else " These chips are too few to be sure of this: raise `budget.chips`."
    effect, *others = _effects(row)
    findings = [
        f"{_choice(row)} That takes {effect}, for {price_words(row)}.{doubt}",
        f"Those figures are from {row['chips']} fresh chips, on which the error is "
        f"{with_interval(row, final_error(row))}, against "
        f"{with_interval(row, 'error_unprotected')} unprotected and {row['error_healthy']:.3g} "
        "healthy." + "".join(f" It takes {other}." for other in others),
    ]
    located = search.finding(question.search, row)
    proof = "Its thresholds are measured, not proven."
    if row["guarantee"]:
        bits = row["adc_bits_needed"]
        needs = f"needs {bits} ADC bits" if bits else "noise puts beyond any ADC of this range"
        proof = f"The proven Δ is {number(row['guarantee'])}, which {needs}."
    cost = (
        f"Its digital share is {percent(row['digital_share'])}; it stores "
        f"{row['stored_bits']:,.0f} bits, and spends {row['reads_spent']:,.0f} reads."
    )
    findings += [f"{located} {proof}", cost] if row.candidate.has_code else [cost]
    is_expensive = row.candidate.has_code and (row["energy_cost"] or 0) > 1
    if is_expensive and not question.crossbar.parity_read_back:
        findings.append(price_story.TO_SAVE_ENERGY)
    copies = price_story.three_copies_cost(row)
    if (
        copies
        and copies < row["energy_cost"]
        and not question.recommend.changed("energy_cost", "area_cost")
    ):
        findings.append(
            f"Three copies of the array would take {more_or_less(copies, 'energy')}. They are "
            "tried too under a budget in `recommend.energy_cost` or `recommend.area_cost`."
        )
    name = final_error(row)
    if is_shown and row[f"{name}_high"] > 1.1 * row[name]:
        findings.append("The error varies between chips, so another candidate may be as good.")
    return findings


def nothing_fits(question: Recommend, too_wide: list[Candidate]) -> list[str]:
    """Return the report's paragraph for when every code needs more extra columns than allowed.

    `too_wide` holds those codes, none of which was simulated.
    """
    if not too_wide:
        return ["No code helps: none of these families has a code for these tiles."]
    least = min(too_wide, key=lambda candidate: candidate.extra_columns)
    return [
        f"No code helps within {percent(question.recommend.extra_columns)} more columns. The "
        f"smallest, {least.code_name()}, needs {percent(least.extra_columns)}, spares included: "
        "raise `recommend.extra_columns`, or use wider tiles or fewer spares."
    ]


def no_code_helps(question: Recommend, closest: Row, changes: dict[str, Row]) -> list[str]:
    """Return the report's paragraphs on why no candidate reduces the error, and what would.

    `closest` is the row of the candidate that locates the smallest outliers. `changes` has the
    result row of each change to the hardware or the repair that did help.
    """
    findings = [
        f"No code helps on these chips: none took {WORTHWHILE:.0%} off the output error, or halved "
        "the silent errors."
    ]
    if closest["no_interval"]:
        cure = shortfalls.cure(question)
        return [f"These chips cannot tell whether a code helps: {closest['no_interval']}. {cure}"]
    before = closest["error_unprotected"]
    healthy = closest["error_healthy"]
    if is_below(closest, "error_unprotected", "error_healthy", 1 / (1 - WORTHWHILE)):
        findings.append(
            f"The faults hardly matter: the error is {number(healthy)} without them and "
            f"{number(before)} with them. The rest is noise and variation, which no code removes, "
            "so those would have to fall first."
        )
    if smallest_located(closest) == math.inf:
        findings.append("No outlier within the ADC's range is located reliably.")
    elif closest["largest_outlier"] < smallest_located(closest):
        findings.append(
            f"The largest outlier was {number(closest['largest_outlier'])} full-scale weights, and "
            f"the most sensitive candidate needs {number(smallest_located(closest))}."
        )
    if closest["out_of_model_rate"] > 0.25:
        findings.append(
            f"{percent(closest['out_of_model_rate'])} of the words hold more outliers than one "
            "decoder covers. Smaller tiles would each hold fewer."
        )
    findings += [
        f"With {change}, {'that' if change == COPY_ALONE else closest['code']} would take the "
        "error from "
        f"{number(row['error_unprotected'])} to {number(error_left(row))}."
        for change, row in changes.items()
    ]
    if not changes:
        findings.append("Neither repair, a finer ADC nor less noise changed that, where tried.")
    return findings


def trade_offs(rows: list[Summary]) -> list[list[str]]:
    """The table of the candidates, as text: the headings, then the rows."""
    headings = ["code", "decoder", "extra columns", "proven Δ", "located from", "ADC bits needed"]
    return [[*headings, "output error", "silent errors", *PRICE_HEADINGS], *map(_trade_off, rows)]


def _trade_off(row: Summary) -> list[str]:
    code, decoder = _names(row.candidate)
    star = "*" if has_star(row) else ""
    return [
        code,
        decoder if row.candidate.has_code else " + ".join(_means(row.candidate)),
        percent(row["extra_columns"]),
        number(row["guarantee"]),
        number(row["smallest_located"]),
        number(row["adc_bits_needed"] or (row["guarantee"] and "too noisy")),
        with_interval(row, final_error(row)),
        rate_words(row, "silent"),
        *(cell + star for cell in price_cells(row)),
    ]


def has_star(row: Row) -> bool:
    """Return whether a candidate's price gets an asterisk in the table.

    It does if its decoder was priced by counting operations, and not from a circuit.
    """
    return bool(row["code"] != "none" and row["cost_model"] != "circuit")


def setup(question: Recommend, rows: list[Summary]) -> str:
    """Describe in one line how many candidates were simulated, and on which chips and faults."""
    point = Result(question, {}, Tally(), {"chips": question.budget.chips})
    return f"{counted(len(rows), 'candidate')}, each on {setup_story.setup([point])}"


def report(
    question: Recommend, findings: list[str], rows: list[Summary], trade_offs: list[Summary]
) -> Story:
    """Return the report's content: the paragraphs `findings`, plus caveats, tables and plots.

    The plots show all the candidates, `rows`. The tables show only the shortlist `trade_offs`.
    """
    figure = rows[0]["ranked_by"] if rows else "error"
    limits = [
        "Δ and the size located are in full-scale weights at full-scale input. Statistical "
        "thresholds are measured, not proven.",
        f"The tables show the designs that no other beats on {figure}, energy and area at once. "
        "They are from the chips that picked the winner, and its own figures from fresh ones.",
        "The error and the price are those of the decoder's circuit, on the chips with their "
        "faults. A price with a star has no circuit behind it, and counts operations instead.",
    ]
    story = Story(findings, limits, opening=_OPENING, setup=setup(question, rows))
    story.conditions = setup_story.conditions([Result(question, {}, Tally(), {})])
    with rendering.style():
        if rows:
            story.tables = _costs(trade_offs)
            story.plots.append(_scatter(rows, question.recommend.energy_cost, of_errors=True))
        if any(row["smallest_located"] for row in rows):
            story.plots.append(_scatter(rows, question.recommend.energy_cost, of_errors=False))
    return story


def _name(row: Summary) -> str:
    code, decoder = _names(row.candidate)
    coded = [f"{code} ({decoder})"] if row.candidate.has_code else []
    return " + ".join(coded + _means(row.candidate))


def _costs(rows: list[Summary]) -> list[Table]:
    none = unprotected_entry(rows[0], "error_unprotected")
    names = [_name(row) + ("" if row["within_budget"] else ", over the budget") for row in rows]
    entries = [
        Entry(name, error_left(row), None, None, row) for name, row in zip(names, rows, strict=True)
    ]
    compared = Comparison("", [none, *entries], [])
    tables = price_story.tables([compared], "output error", lambda error: number(error, 3))
    return tables + price_story.on_every_preset(list(zip(names, rows, strict=True)))


def _scatter(rows: list[Summary], most_energy: float | None, *, of_errors: bool) -> Plot:
    figure, (axes,) = plots.new_figure(height=2.7)
    families = list(dict.fromkeys(row.candidate.family for row in rows))
    best = winner(rows)
    name = "smallest_located"
    if of_errors and is_ranked_by_silent_errors(rows[0]):
        name = "silent"
    if most_energy is not None:
        axes.axvline(100 * most_energy, color=plots.RED, linewidth=0.8, label="the budget")
    for index, row in enumerate(rows):
        column = final_error(row) if of_errors and name != "silent" else name
        if (y := row["silent_rate" if name == "silent" else column]) is None:
            continue
        family = row.candidate.family
        colour = plots.PALETTE[families.index(family) % len(plots.PALETTE)]
        x = 100 * row["energy_cost"]
        fill = colour if row["basis"] in ("proven", None) else "white"
        label = choice_words(family) if row.candidate.has_code else "no code"
        axes.plot([], [], "o", color=colour, label=label)
        axes.vlines(x, row[f"{column}_low"] or y, row[f"{column}_high"] or y, colour)
        axes.plot(x, y, "o", color=colour, markerfacecolor=fill, markersize=4.5)
        if index == best:
            axes.plot(x, y, "o", color=plots.BLACK, mfc="none", ms=10, label="recommended")
    label = "smallest outlier located"
    caption = "The size from which outliers are located"
    if name == "silent":
        label = "rate of silent errors"
        caption = "The silent errors that each candidate leaves"
        unprotected = rows[0]["unprotected_silent_rate"]
        axes.axhline(unprotected, color=plots.GREY, linestyle="--", label="unprotected")
    elif of_errors:
        label = "RMS output error"
        caption = "The output error that each candidate leaves"
        for level, line in (("unprotected", "--"), ("healthy", ":")):
            mean = sum(row[f"error_{level}"] for row in rows) / len(rows)
            axes.axhline(mean, color=plots.GREY, linestyle=line, label=level)
    axes.set(xlabel="energy added to a read (%)", ylabel=label)
    plots.scale_y(axes)
    caption += ". Open marks have statistical thresholds."
    return plots.finished("trade-off", caption, figure)
