"""The words of the report of `recommend`: a verdict, and what the table beside it cannot show."""

from collections import defaultdict

from sim.errors import advise
from sim.experiments.chips import setup_story, shortfalls
from sim.experiments.chips.price_story import price_words
from sim.experiments.chips.silent_ranking import adds_silent_errors, flags_many, rate_words
from sim.recommendation.candidates import Role
from sim.recommendation.objectives import Objective
from sim.recommendation.outcome import Outcome
from sim.recommendation.plotting import trade_off_plot
from sim.recommendation.question import RecommendLifetime
from sim.recommendation.ranking import cost
from sim.recommendation.tables import report_tables
from sim.recommendation.trials import Trial
from sim.recommendation.why_not import seem_harmless, why_nothing_helps
from sim.report import rendering
from sim.report.content import Story
from sim.report.numbers import counted, exact, listed, percent
from sim.report.sweep_view import Result, qualified

_OPENING = (
    "Faults spoil the outputs of an analog array, and there are several ways to protect it. Those "
    "that these faults call for were simulated on the same chips, alone and in combinations. The "
    "winner was then measured again on fresh chips, since the best of many is flattered by luck."
)
# From so many writes of each device on, the report asks whether the devices can take them.
_MANY_WRITES = 100
_TOO_FEW = "These chips are too few to be sure of this: raise `budget.chips`."
_LIMITED = {"digital_share": "digital work", "energy_cost": "energy", "area_cost": "area"}


def report(outcome: Outcome) -> Story:
    """The content of the report. Its first table holds the best trade-offs."""
    findings = _on_the_winner(outcome, outcome.winner) if outcome.winner else _on_failure(outcome)
    findings += _on_unconfirmed(outcome) + _on_untried(outcome)
    plain = outcome.trials[0]
    results = [Result(plain.point, {}, plain.tally, plain.row | {"chips": outcome.question.units})]
    question = outcome.question
    during = ""
    if isinstance(question, RecommendLifetime):
        during = (
            f" in {exact(question.life.years)} {'year' if question.life.years == 1 else 'years'}"
        )
    tried = counted(len(outcome.trials), "candidate")
    story = Story(findings, opening=_OPENING, tables=report_tables(outcome))
    story.setup = f"{tried}, each on up to {setup_story.setup(results, during)}"
    story.conditions = setup_story.conditions(results)
    with rendering.style():
        story.plots.append(trade_off_plot(outcome))
    return story


def pass_on_advice(outcome: Outcome) -> None:
    """If nothing won, give the warnings of the candidates in the table. A winner gave its own."""
    shown = () if outcome.winner else outcome.shown
    names = defaultdict(list)
    for trial in shown:
        for text in trial.point.advice(trial.tally, trial.row):
            names[text].append(trial.name)
    for text, affected in names.items():
        advise(qualified("" if len(affected) == len(shown) else ", or with ".join(affected), text))


def _on_the_winner(outcome: Outcome, winner: Trial) -> list[str]:
    objective = outcome.ranking.objective
    has_target = objective.target is not None
    if not winner.point.protection:
        value = f"{objective.value_words(winner.row)}{objective.suffix}"
        verdict = (
            f"No protection is needed. Without any, {objective.words} is {value}, which meets "
            f"{_target(objective)}."
        )
    elif has_target:
        choice = f"The cheapest way to meet {_target(objective)} is {winner.name}."
        verdict = f"{choice} It {_effect(objective, winner)}."
    else:
        verdict = f"Use {winner.name}. It {_effect(objective, winner)}."
    findings = [verdict]
    if reason := winner.row["no_interval"]:
        findings.append(f"This has no interval: {reason}. {shortfalls.cure(outcome.question)}")
    elif not (objective.surely_meets(winner) if has_target else objective.surely_helps(winner)):
        findings.append(_TOO_FEW)
    elif doubt := _on_a_close_rival(outcome, winner):
        findings.append(
            f"{doubt}, but these chips are too few to be sure of this: raise `budget.chips`."
        )
    table = winner.point.crossbar.correction_table
    if table and not table.cells and not outcome.question.crossbar.correction_table:
        findings.append(
            "To save area it has no table of digital corrections, so some faults may stay in the "
            "outputs. Its figures include those."
        )
    if adds_silent_errors(winner.row):
        before = rate_words(winner.row, "unprotected_silent")
        findings.append(
            f"It makes silent errors more frequent: their rate was {before} without it."
        )
    if flags_many(winner.row):
        flagged = rate_words(winner.row, "flagged_reads")
        findings.append(f"It flags {flagged} of the reads, which it cannot correct.")
    if dead := winner.row.get("dead_share"):
        findings.append(
            f"On {percent(dead)} of its chips, the digital repairs outgrow their limit."
        )
    writes = winner.row.get("writes_per_device") or 0
    if writes > _MANY_WRITES and not winner.point.crossbar.endurance:
        findings.append(
            f"It writes each device {writes:,.0f} times. If yours wear out sooner, give their "
            "`crossbar.endurance`."
        )
    if "training_multiply_adds" in winner.row:
        work = winner.row["training_multiply_adds"]
        findings.append(
            f"Training takes {work:.2g} multiply-adds once, which the price leaves out."
        )
    return findings


def _on_a_close_rival(outcome: Outcome, winner: Trial) -> str:
    """A clause on a candidate that more chips could put in the winner's place, if there is one."""
    objective = outcome.ranking.objective
    raced = next(trial for trial in outcome.trials if trial.candidate == winner.candidate)
    finalists = [trial for trial in outcome.trials if trial.row["chips"] >= raced.row["chips"]]
    best = outcome.ranking.nearest(finalists)
    if objective.target is not None or best is None:
        return ""
    reach = objective.bounds(best)[1]
    is_better = objective.loss(raced) > objective.loss(best) + objective.tie(best)
    if is_better and objective.loss(raced) <= reach:
        return f"The dearer “{best.name}” may do better"
    cheaper = [t for t in finalists if cost(t) < cost(raced) and outcome.ranking.qualifies(t)]
    close = [t for t in cheaper if objective.loss(t) <= reach and not adds_silent_errors(t.row)]
    rival = outcome.ranking.cheapest(close)
    return f"The cheaper “{rival.name}” may do as well" if rival else ""


def _on_failure(outcome: Outcome) -> list[str]:
    """The findings if no candidate wins."""
    ranking = outcome.ranking
    objective = ranking.objective
    too_dear = outcome.beyond_the_budget
    nearest = ranking.nearest(outcome.latest)
    if unseen := ranking.cheapest(outcome.without_silent_errors):
        return [
            f"These reads are too few to show that anything meets {_target(objective)}. The "
            f"cheapest candidate that had no silent error in them is {_name(unseen)}.",
            "To show so low a rate, raise `budget.chips` and the number of reads.",
        ]
    if objective.target is not None:
        within = " within this budget" if too_dear else ""
        findings = [f"Nothing meets {_target(objective)}{within}."]
        if nearest:
            value = f"{objective.value_words(nearest.row)}{objective.suffix}"
            findings[0] += f" The nearest is {_name(nearest)}, with {value}."
    elif too_dear and not seem_harmless(outcome):
        findings = ["Nothing helps within this budget."]
    else:
        return why_nothing_helps(outcome)
    if too_dear:
        verb = "help" if objective.target is None else "do"
        limits = ranking.goal.exceeded(too_dear.row)
        nouns = listed(_LIMITED[key] for key in limits)
        keys = (f"recommend.{key}" for key in limits)
        findings.append(
            f"The cheapest that would {verb} is {too_dear.name}, which needs more {nouns} than the "
            f"limit in {listed(f'`{key}`' for key in keys)}."
        )
    if objective.target is not None and nearest and objective.bounds(nearest)[0] <= objective.limit:
        findings.append(_TOO_FEW)
    return findings


def _on_unconfirmed(outcome: Outcome) -> list[str]:
    if not outcome.unconfirmed:
        return []
    names = listed(f"“{trial.name}”" for trial in outcome.unconfirmed)
    return [f"On the first chips {names} qualified, but not on fresh ones."]


def _on_untried(outcome: Outcome) -> list[str]:
    """Sentences on the protections that the hardware or the limit on columns kept out."""
    names = defaultdict(list)
    for name, reason in outcome.refused.items():
        names[reason].append(name)
    findings = [f"Not tried: {listed(names[reason], most=2)}, since {reason}." for reason in names]
    alone = {c.options[0]: share for c, share in outcome.too_wide.items() if len(c.options) == 1}
    codes = {option.name: share for option, share in alone.items() if option.role == Role.CODE}
    if codes and not any(trial.point.spec.has_code for trial in outcome.trials):
        findings.append(
            f"No code was tried, since the narrowest needs {percent(min(codes.values()))} more "
            "columns, spares included. To try it, raise `recommend.extra_columns`."
        )
    elif not outcome.winner and any(option.role == Role.COPIES for option in alone):
        findings.append("Copies were not tried: `recommend.extra_columns` rules them out.")
    return findings


def _name(trial: Trial) -> str:
    return trial.name if trial.point.protection else "the chip with no protection"


def _target(objective: Objective) -> str:
    assert objective.target is not None
    return f"the target of {objective.format(objective.target)}"


def _effect(objective: Objective, trial: Trial) -> str:
    """A phrase such as "takes the accuracy from 94.6% to 97.4%, for 2% more energy"."""
    before = objective.format(objective.unprotected(trial.row))
    after = f"{objective.value_words(trial.row)}{objective.suffix}"
    when = " at the end" if "error_end" in trial.row and objective.is_at_one_time else ""
    return f"takes {objective.words}{when} from {before} to {after}, for {price_words(trial.row)}"
