"""What `recommend` has found, from which its report is written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from sim.experiments.chips.silent_ranking import keeps_working
from sim.recommendation.candidates import Candidate
from sim.recommendation.question import Question
from sim.recommendation.ranking import Ranking, cost
from sim.recommendation.trials import Trial
from sim.report.content import Row

# The first table shows so many cheaper and so many dearer alternatives to the winner.
_NEIGHBOURS = 3


@dataclass(frozen=True)
class Outcome:
    """The trials of all candidates, and the winner among them."""

    question: Question
    ranking: Ranking
    #: Each candidate's trial in the last round that it took part in. The plain chip's is first.
    trials: Sequence[Trial]
    #: The protections that were not tried: with the experiment's reason, or with their columns.
    refused: Mapping[str, str]
    too_wide: Mapping[Candidate, float]
    #: The winner's trial on fresh chips, and those of earlier winners that failed on them.
    winner: Trial | None = None
    unconfirmed: Sequence[Trial] = ()
    #: If nothing helps: the row of each change to the hardware with which a code would.
    helpful_changes: Mapping[str, Row] = field(default_factory=dict)

    @cached_property
    def latest(self) -> list[Trial]:
        """Each candidate's best evidence, which is from fresh chips where it has had those."""
        fresh = {trial.candidate: trial for trial in (*self.unconfirmed, self.winner) if trial}
        return [fresh.get(trial.candidate, trial) for trial in self.trials]

    @cached_property
    def beyond_the_budget(self) -> Trial | None:
        """The cheapest candidate that is good enough, if it is over the budget and nothing wins."""
        ranking = self.ranking
        too_dear = [t for t in self.latest if ranking.is_good(t) and not ranking.is_affordable(t)]
        return None if self.winner else ranking.cheapest(too_dear)

    @cached_property
    def without_silent_errors(self) -> list[Trial]:
        """If nothing has met a target in silent errors: the affordable candidates that showed none.

        They may well meet it, but their reads are too few to show so low a rate.
        """
        target = self.ranking.goal.target
        if self.winner or not (target and target.silent_rate):
            return []
        affordable = filter(self.ranking.is_affordable, self.latest)
        return [t for t in affordable if t.row["silent_rate"] == 0 and keeps_working(t.row)]

    @cached_property
    def shown(self) -> list[Trial]:
        """The candidates in the report's first table, from the cheapest up.

        They are the plain chip, any that the verdict names, the best code, and the best trade-offs
        that are next to the winner in price.
        """
        ranking = self.ranking
        unseen = ranking.cheapest(self.without_silent_errors)
        lead = self.winner or unseen or ranking.nearest(self.latest) or self.latest[0]
        best_code = ranking.best_code(self.latest)
        named = (self.latest[0], lead, self.beyond_the_budget, best_code, *self.unconfirmed)
        front = ranking.trade_offs(self.latest)
        cheaper = [trial for trial in front if cost(trial) < cost(lead)][-_NEIGHBOURS:]
        dearer = [trial for trial in front if cost(trial) > cost(lead)][:_NEIGHBOURS]
        return sorted(dict.fromkeys([*filter(None, named), *cheaper, *dearer]), key=cost)
