"""The tables of `recommend`: the rows of results.csv, and those of its report."""

from collections.abc import Sequence

from sim.experiments.chips import price_story
from sim.experiments.chips.silent_ranking import has_silent_errors
from sim.recommendation.code_options import code_name, decoder_name
from sim.recommendation.objectives import Objective, OutputError, SilentErrors
from sim.recommendation.outcome import Outcome
from sim.recommendation.ranking import Ranking, cost, mean_objective
from sim.recommendation.trials import Trial
from sim.report.content import Row, Table
from sim.report.numbers import number, percent

#: The columns that only a code fills. Every row has them.
_OF_A_CODE = (
    *("basis", "guarantee", "adc_bits_needed"),
    *("smallest_located", "smallest_located_low", "smallest_located_high"),
)


def result_row(trial: Trial, ranking: Ranking) -> Row:
    """A candidate's row of results.csv: what it is, and then its experiment's own columns."""
    config = trial.config
    point = trial.point
    row: Row = {
        "protection": trial.name,
        "code": code_name(config["code"]),
        "decoder": decoder_name(config["decoder"]),
        "programming": point.crossbar.programming,
        "reference": getattr(getattr(point, "scrub", None) or point.repair, "reference", None),
        "copies": point.crossbar.copies and point.crossbar.copies.model_dump(),
        "within_budget": ranking.is_affordable(trial),
        "ranked_by": ranking.objective.name,
    }
    if ranking.goal.target:
        row["meets_target"] = ranking.objective.meets(trial)
    # The experiment's row starts with the settings that its campaign varied.
    sections = type(point).model_fields
    figures = {key: trial.row[key] for key in trial.row if key.partition(".")[0] not in sections}
    return row | dict.fromkeys(_OF_A_CODE) | figures


def result_rows(outcome: Outcome) -> list[Row]:
    """The rows of results.csv, from the chips on which the candidates were compared."""
    shown = {trial.candidate for trial in outcome.shown}
    chosen = outcome.winner and outcome.winner.candidate
    return [
        result_row(trial, outcome.ranking)
        | {"is_trade_off": trial.candidate in shown, "is_chosen": trial.candidate == chosen}
        for trial in outcome.trials
    ]


def report_tables(outcome: Outcome) -> list[Table]:
    """The table beside the verdict, and then the further costs of the candidates in it."""
    protected = [trial for trial in outcome.shown if trial.point.protection]
    tables = [Table(_caption(outcome), _figures(outcome, outcome.shown), leads=True)]
    if protected:
        tables.append(_other_costs(protected))
    if searched := [trial for trial in protected if "smallest_located" in trial.row]:
        tables.append(_sensitivity(searched))
    protected.sort(key=lambda trial: trial is not outcome.winner)
    return tables + price_story.on_every_preset([(trial.name, trial.row) for trial in protected])


def every_candidate(outcome: Outcome) -> list[list[str]]:
    """The figures of all candidates, from the cheapest up: the headings, then the rows."""
    return _figures(outcome, sorted(outcome.latest, key=cost))


def _figures(outcome: Outcome, trials: Sequence[Trial]) -> list[list[str]]:
    objectives = _objectives(outcome)
    headings = [objective.heading for objective in objectives]
    cells = [["protection", *headings, *price_story.PRICE_HEADINGS, "chips"]]
    for trial in trials:
        row = trial.row
        figures = [objectives[0].cell(row), *(other.value_words(row) for other in objectives[1:])]
        if outcome.winner and outcome.winner is not trial and not trial.point.protection:
            row = row | {"chips": outcome.winner.row["chips"]}  # The verdict quotes those chips.
            figures = [o.format(o.unprotected(outcome.winner.row)) for o in objectives]
        prices = price_story.price_cells(row)
        cells.append([_label(outcome, trial), *figures, *prices, number(row["chips"])])
    return cells


def _objectives(outcome: Outcome) -> list[Objective]:
    """The figure that decides, and then the others that were measured."""
    plain = outcome.trials[0].row
    objectives = [outcome.ranking.objective, mean_objective(outcome.question, plain)]
    objectives.append(OutputError(plain))
    if has_silent_errors(plain) and any(f.kind == "transient" for f in outcome.question.faults):
        objectives.append(SilentErrors())
    by_name: dict[str, Objective] = {}
    for objective in objectives:
        by_name.setdefault(objective.name, objective)
    return list(by_name.values())


def _label(outcome: Outcome, trial: Trial) -> str:
    name = trial.name + ("*" if _has_no_circuit(trial) else "")
    if trial is outcome.winner:
        return f"{name}: chosen"
    return name if outcome.ranking.is_affordable(trial) else f"{name}: over budget"


def _has_no_circuit(trial: Trial) -> bool:
    return trial.point.spec.has_code and trial.row["cost_model"] != "circuit"


def _caption(outcome: Outcome) -> str:
    preset = price_story.on_its_preset(outcome.trials[0].row)
    sentences = [
        f"Prices are against the chip with no protection,{preset}.",
        "Brackets hold 95% intervals. A candidate with few chips was dropped early.",
    ]
    if outcome.winner:
        sentences.append("The chosen row is from fresh chips, whose run is in the folder winner/.")
    if any(map(_has_no_circuit, outcome.shown)):
        sentences.append("A decoder with a star has no circuit, so its operations are counted.")
    return " ".join(sentences)


def _other_costs(trials: Sequence[Trial]) -> Table:
    cells = [["protection", "extra columns", "digital share", "stored bits", "host bits"]]
    for trial in trials:
        shares = (percent(trial.row[key]) for key in ("extra_columns", "digital_share"))
        bits = (number(round(trial.row[key])) for key in ("stored_bits", "host_bits"))
        cells.append([trial.name, *shares, *bits])
    return Table("What else each takes. The host's bits are among the stored ones.", cells)


def _sensitivity(trials: Sequence[Trial]) -> Table:
    cells = [["code", "proven Δ", "located from", "ADC bits needed"]]
    for trial in trials:
        row = trial.row
        bits = row.get("adc_bits_needed") or (row["guarantee"] and "too noisy")
        cells.append([trial.name, *map(number, (row["guarantee"], row["smallest_located"], bits))])
    caption = (
        "The size from which each code locates an outlier, in full-scale weights at full-scale "
        "input. Statistical thresholds are measured, and have no proven Δ."
    )
    return Table(caption, cells)
