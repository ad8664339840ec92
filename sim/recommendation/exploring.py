"""Find the candidates worth a race, by a local search on a few chips.

Every protection is first tried alone. The leading candidates are then tuned and combined with other
protections, one change at a time, until no new candidate turns up.
"""

import math
from collections.abc import Iterator, Sequence

from sim.campaign.strata import STRATA
from sim.recommendation.candidates import Candidate, Option, Role
from sim.recommendation.options import drifts, protections, tunings
from sim.recommendation.question import Question
from sim.recommendation.ranking import Ranking, cost, price, ranking_of
from sim.recommendation.trials import PLAIN, Simulator, Trial
from sim.report.numbers import counted

# The first round has enough chips that about this many have the rarest kind of fault.
_FAULTY_CHIPS = 4
_MOST_STEPS = 3


def first_chips(simulator: Simulator) -> int:
    """The number of chips on which every candidate is tried. Rare faults make it larger."""
    design = simulator.workload.sampler.design
    chips = math.ceil(_FAULTY_CHIPS / max(design.rarest_share, 1e-9) - 0.5)
    if simulator.question.is_stratified:
        chips = 2 * max(STRATA, len(design.weights))
    return min(chips, simulator.question.units)


def explore(simulator: Simulator, chips: int) -> list[Trial]:
    """Try the candidates on so many `chips`. The first trial is that of the plain chip."""
    question = simulator.question
    widths = [array.shape[1] for array in simulator.workload.arrays()]
    candidates = [PLAIN, *simulator.admit(map(PLAIN.plus, protections(question, widths)))]
    title = f"Trying {counted(len(candidates), 'candidate')} on {counted(chips, 'chip')}"
    trials = simulator.run(candidates, chips, title)
    for _ in range(_MOST_STEPS):
        if not (candidates := simulator.admit(_neighbours(question, trials))):
            break
        title = f"Trying {counted(len(candidates), 'combination')} on {counted(chips, 'chip')}"
        trials += simulator.run(candidates, chips, title)
    return trials


def _neighbours(question: Question, trials: Sequence[Trial]) -> Iterator[Candidate]:
    """Yield each leading candidate with one tuning more, or with one protection more."""
    plain, *protected = trials
    ranking = ranking_of(question, plain.row, trials)
    winner = ranking.winner(trials)
    # Once the target is surely met, only what is cheaper can still win.
    is_met = winner and ranking.goal.target and ranking.objective.surely_meets(winner)
    most_energy = ranking.goal.energy_cost
    if winner and is_met:
        if not any(price(winner)):
            return
        most_energy = cost(winner)[0] + 0.005
    partners = _partners(question, ranking, protected)
    for leader in _leaders(ranking, protected, winner):
        energy = price(leader)[0]
        yield from map(leader.candidate.plus, tunings(question, leader.point, plain.row))
        for option, added in partners.items():
            is_in_reach = most_energy is None or energy + added <= most_energy
            if is_in_reach and not _overlaps(leader, option):
                yield leader.candidate.plus(option)


def _overlaps(leader: Trial, option: Option) -> bool:
    """Whether a leader has such a protection already. A code may bring a placer and a repair."""
    point = leader.point
    if option.role == Role.PROGRAMMING:
        return point.crossbar.programming != "plain"
    roles = {option.role, *(held.role for held in leader.candidate.options)}
    if roles >= {Role.REFRESH, Role.REPAIR} and not drifts(point):
        return True  # With no drift, a refresh only repairs, as scrubbing does.
    is_repaired_twice = point.repair and (option.role == Role.REPAIR or "repair" in option.changes)
    return bool(leader.candidate.has(option.role) or is_repaired_twice)


def _leaders(ranking: Ranking, trials: Sequence[Trial], winner: Trial | None) -> list[Trial]:
    """The `winner` so far, the best of those that are cheaper, and the cheapest that helps.

    The winner with no budget is among them too, since a tuning may bring it within the budget.
    """
    objective = ranking.objective
    cheaper = [trial for trial in trials if not winner or cost(trial) < cost(winner)]
    leaders = (
        winner,
        ranking.best(cheaper),
        ranking.cheapest(list(filter(objective.helps, trials))),
        Ranking(ranking.goal.without_limits(), objective).winner(trials),
    )
    return list(dict.fromkeys(filter(None, leaders)))


def _partners(question: Question, ranking: Ranking, trials: Sequence[Trial]) -> dict[Option, float]:
    """The protections to combine with a leader, each with the energy that it adds alone.

    Each role gives its best and its cheapest that helps. Lasting faults hide what a code or a retry
    does for transients, so against transients those count as helping.
    """
    has_transients = any(fault.kind == "transient" for fault in question.faults)
    partners = {}
    for role in Role:
        alone = [t for t in trials if [option.role for option in t.candidate.options] == [role]]
        helping = list(filter(ranking.objective.helps, alone))
        chosen = [ranking.best(helping), ranking.cheapest(helping)]
        if role == Role.CODE and has_transients:
            chosen += [trial for trial in alone if _is_a_cheap_guard(trial)]
        for trial in filter(None, chosen):
            is_hidden = role == Role.CODE and has_transients  # Lasting faults raise its price too.
            partners[trial.candidate.options[0]] = 0.0 if is_hidden else price(trial)[0]
    return partners


def _is_a_cheap_guard(trial: Trial) -> bool:
    """Whether a candidate is a retry, or Construction 1 in its cheapest form."""
    point = trial.point
    if point.code.family == "construction1":
        return point.decoder.correction != "recompute"
    return point.code.family in ("none", "detection")
