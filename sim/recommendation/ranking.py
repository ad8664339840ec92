"""Rank the candidates: the cheapest that meets the target, or else the cheapest of the best."""

from collections.abc import Sequence
from dataclasses import dataclass

from sim.errors import InputError
from sim.experiments.chips.silent_ranking import silent_errors_decide
from sim.recommendation.objectives import Mean, Metric, Objective, OutputError, SilentErrors
from sim.recommendation.question import Goal, Question
from sim.recommendation.trials import Trial
from sim.report.content import Row


def price(trial: Trial) -> tuple[float, float]:
    """The energy and the area that a candidate adds, as shares of the unprotected chip's."""
    return trial.row["energy_cost"] or 0.0, trial.row["area_cost"] or 0.0


def cost(trial: Trial) -> tuple[float, ...]:
    """The key by which one candidate is cheaper than another.

    Energy comes first, to the nearest percentage point. Then come the extra columns, a proven
    threshold, the area, and the number of options.
    """
    energy, area = price(trial)
    is_unproven = trial.point.spec.has_code and trial.point.decoder.statistical
    columns = trial.row["extra_columns"]
    return round(energy, 2), columns, is_unproven, round(area, 2), len(trial.candidate.options)


@dataclass(frozen=True)
class Ranking:
    """The rule that picks a winner: the user's `goal`, and the figure that decides."""

    goal: Goal
    objective: Objective

    def is_affordable(self, trial: Trial) -> bool:
        return not self.goal.exceeded(trial.row)

    def is_good(self, trial: Trial) -> bool:
        """Whether a candidate meets the target or, if there is none, helps at all."""
        return self.objective.meets(trial) if self.goal.target else self.objective.helps(trial)

    def qualifies(self, trial: Trial) -> bool:
        return self.is_affordable(trial) and self.is_good(trial)

    def winner(self, trials: Sequence[Trial]) -> Trial | None:
        """The cheapest candidate that qualifies and, with no target, ties for the least loss."""
        qualified = list(filter(self.qualifies, trials))
        return self.cheapest(qualified) if self.goal.target else self.best(qualified)

    def best(self, trials: Sequence[Trial]) -> Trial | None:
        """The cheapest of the candidates within the budget that tie for the least loss."""
        affordable = list(filter(self.is_affordable, trials))
        return self.cheapest(self.objective.tied(affordable)) if affordable else None

    def in_order(self, trials: Sequence[Trial]) -> list[Trial]:
        """The winner, then the winner among the rest, and so on; then the others by their loss."""
        rest = list(trials)
        winners = []
        while winner := self.winner(rest):
            winners.append(winner)
            rest.remove(winner)
        return winners + sorted(rest, key=self.objective.loss)

    def cheapest(self, trials: Sequence[Trial]) -> Trial | None:
        return min(trials, key=lambda t: (cost(t), self.objective.loss(t)), default=None)

    def nearest(self, trials: Sequence[Trial]) -> Trial | None:
        """The candidate with the least loss within the budget."""
        return min(filter(self.is_affordable, trials), key=self.objective.loss, default=None)

    def best_code(self, trials: Sequence[Trial]) -> Trial | None:
        """The best candidate with a code: the winner among those, or the one of least loss."""
        coded = [trial for trial in trials if trial.point.spec.has_code]
        return self.winner(coded) or min(coded, key=self.objective.loss, default=None)

    def trade_offs(self, trials: Sequence[Trial]) -> list[Trial]:
        """The Pareto front of loss, energy and area, from the cheapest up.

        A dearer candidate is on it only if it does better than a tie.
        """
        loss = self.objective.loss
        front: list[Trial] = []

        def beats(kept: Trial, trial: Trial) -> bool:
            is_no_larger = round(price(kept)[1], 2) <= round(price(trial)[1], 2)
            return is_no_larger and loss(kept) <= loss(trial) + self.objective.tie(trial)

        for trial in sorted(trials, key=lambda trial: (cost(trial), loss(trial))):
            if not any(beats(kept, trial) for kept in front):
                front.append(trial)
        return front


def mean_objective(question: Question, plain: Row) -> Mean:
    """The mean that ranks candidates unless a target or silent errors do: a metric, or the error.

    `plain` is the row of the chip with no protection.
    """
    return OutputError(plain) if question.matrix else Metric(question.metric_name, plain)


def ranking_of(question: Question, plain: Row, trials: Sequence[Trial]) -> Ranking:
    """The ranking by the target's figure or, with no target, by what the `trials` can improve."""
    goal = question.recommend
    if goal.target:
        return Ranking(goal, _of_target(question, plain))
    mean = mean_objective(question, plain)
    if plain.get("silent_rate") is None:
        return Ranking(goal, mean)
    # If nothing helps within the budget, the report tells of what a larger one could improve.
    for limits in (goal, goal.without_limits()):
        best = Ranking(limits, SilentErrors()).winner(trials)
        mean_improves = Ranking(limits, mean).winner(trials) is not None
        if best and silent_errors_decide(question.faults, best.row, mean_improves=mean_improves):
            return Ranking(goal, SilentErrors())
        if best or mean_improves:
            break
    return Ranking(goal, mean)


def _of_target(question: Question, plain: Row) -> Objective:
    target = question.recommend.target
    assert target
    if target.metric is not None:
        return Metric(question.metric_name, plain, target.metric)
    if target.silent_rate:
        return SilentErrors(target.silent_rate)
    error = OutputError(plain, target.error)
    if not error.is_relative:
        raise InputError(
            "recommend.target.error: is a multiple of a healthy chip's error, and this chip has "
            "none. Give it some noise, such as `crossbar.variation`"
        )
    return error
