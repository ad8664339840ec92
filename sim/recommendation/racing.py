"""Race the candidates: double their chips in each round, and drop those that cannot win.

A candidate is dropped if the 95% intervals on paired chips rule it out, which is racing as in Maron
and Moore (1993). If that leaves a large field, only its better half goes on, which is successive
halving as in Karnin, Koren and Somekh (2013).
"""

from collections.abc import Sequence
from itertools import chain, zip_longest

from sim.experiments.chips.silent_ranking import adds_silent_errors, are_all_transients
from sim.recommendation.objectives import SilentErrors
from sim.recommendation.question import Question
from sim.recommendation.ranking import Ranking, cost, mean_objective, ranking_of
from sim.recommendation.trials import Simulator, Trial
from sim.report.content import Row
from sim.report.numbers import counted

# A price has no interval. On a few chips it must exceed its limit by this factor to be too high.
_PRICE_DOUBT = 1.25
# Halving stops at so many candidates, of which only the intervals drop any.
_SMALL_FIELD = 6


def race(
    simulator: Simulator, trials: Sequence[Trial], chips: int
) -> tuple[list[Trial], list[Trial]]:
    """Race the `trials`, which have had so many `chips`, and of which the first is the plain chip.

    Return every candidate's latest trial, and the trials of those that stayed in to the end.
    """
    question = simulator.question
    latest = {trial.candidate: trial for trial in trials}
    plain = trials[0].row
    running = list(trials)
    while chips < question.units:
        rankings = _rankings_in_play(question, plain, running)
        kept = {trial for ranking in rankings for trial in contenders(ranking, running)}
        candidates = [trial.candidate for trial in running if trial in kept]
        if not candidates:
            return list(latest.values()), []
        chips = min(2 * chips, question.units)
        title = f"Racing {len(candidates)} of {len(latest)} candidates on {counted(chips, 'chip')}"
        running = simulator.run(candidates, chips, title)
        latest |= {trial.candidate: trial for trial in running}
    return list(latest.values()), running


def contenders(ranking: Ranking, trials: Sequence[Trial]) -> list[Trial]:
    """Those of the `trials` that may still win under the `ranking`, and the one of least loss."""
    objective = ranking.objective
    best = ranking.nearest(trials)
    affordable = list(filter(ranking.is_affordable, trials))

    def is_out(trial: Trial) -> bool:
        if ranking.goal.exceeded(trial.row, _PRICE_DOUBT):
            return True
        cheaper = [other for other in affordable if cost(other) < cost(trial)]
        if trial is not best and any(_adds_nothing(ranking, trial, other) for other in cheaper):
            return True
        if ranking.goal.target:
            if any(map(objective.surely_meets, cheaper)):
                return True
            return trial is not best and objective.bounds(trial)[0] > objective.limit
        if best is None or trial is best:
            return False
        tie = objective.tie(best)
        if objective.least_gap(trial, best) > tie:
            return True
        # A cheaper candidate that is as good, to within half a tie, would win in its place.
        rivals = (other for other in cheaper if not adds_silent_errors(other.row))
        return any(objective.least_gap(trial, rival) > -tie / 2 for rival in rivals)

    left = [trial for trial in trials if not is_out(trial)]
    better_half = _by_promise(ranking, left)[: max(_SMALL_FIELD, len(trials) // 2)]
    return [trial for trial in left if trial in better_half or trial is best]


def _adds_nothing(ranking: Ranking, trial: Trial, cheaper: Trial) -> bool:
    """Whether a candidate is a `cheaper` one with further options, which make it no better."""
    is_extension = {*trial.candidate.options} > {*cheaper.candidate.options}
    loss = ranking.objective.loss
    # A protection on its own stays in, since the first chips may not have met what it is for.
    return is_extension and bool(cheaper.candidate.options) and loss(trial) >= loss(cheaper)


def _by_promise(ranking: Ranking, trials: Sequence[Trial]) -> list[Trial]:
    """The `trials` in the order in which they would win, alternating with the near misses.

    Those are cheaper than the winner, and would take its place if more chips showed them as good.
    """
    in_order = ranking.in_order(trials)
    cheaper = [trial for trial in in_order if cost(trial) < cost(in_order[0])]
    near_misses = sorted(cheaper, key=ranking.objective.loss)
    in_turns = chain.from_iterable(zip_longest(in_order, near_misses))
    return list(dict.fromkeys(filter(None, in_turns)))


def _rankings_in_play(question: Question, plain: Row, trials: Sequence[Trial]) -> list[Ranking]:
    """The ranking that decides so far, and any other that more chips could make decide."""
    ranking = ranking_of(question, plain, trials)
    if question.recommend.target or plain.get("silent_rate") is None:
        return [ranking]
    is_by_silent = isinstance(ranking.objective, SilentErrors)
    if ranking.winner(trials) and is_by_silent == are_all_transients(question.faults):
        return [ranking]
    objectives = mean_objective(question, plain), SilentErrors()
    return [Ranking(question.recommend, objective) for objective in objectives]
