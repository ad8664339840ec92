"""The figures by which candidates are ranked: output error, a model's metric, and silent errors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from sim.campaign.pairs import difference
from sim.campaign.statistics import Estimate
from sim.experiments.chips.comparison import TIE, WORTHWHILE, final_error
from sim.experiments.chips.silent_ranking import (
    adds_silent_errors,
    cuts_silent_errors,
    keeps_working,
    ranked_rate,
    rate_words,
    silent_tie,
    surely_cuts_silent_errors,
)
from sim.experiments.network import metrics
from sim.recommendation.trials import Trial
from sim.report.content import Row
from sim.report.numbers import WithInterval, number, percent, sure_change

# A healthy chip whose error is below this share of its outputs has only rounding error.
_ROUNDING = 1e-6
# On fewer chips, intervals are so wide that they would make nearly any candidates tie.
_FEWEST_CHIPS_TO_TIE = 8
Interval = tuple[float, float]


class Objective(ABC):
    """A figure that ranks candidates. Its *loss* is the same figure, turned so that less is better.

    `target` is the worst value that the user accepts, if there is one.
    """

    #: What the column `ranked_by` calls it, what a sentence does, and what a table does.
    name: str
    words: str
    heading: str
    #: What follows its value in a sentence.
    suffix = ""
    #: Whether it is measured at the end of a life, and not over all of it.
    is_at_one_time = True

    def __init__(self, target: float | None = None) -> None:
        self.target = target

    @abstractmethod
    def estimate(self, row: Row) -> Estimate:
        """The protected chip's figure, with its 95% interval."""

    @abstractmethod
    def unprotected(self, row: Row) -> float:
        """The figure of the same chips with no protection."""

    @abstractmethod
    def helps(self, trial: Trial) -> bool:
        """Whether the candidate improves the figure by enough to be worth having."""

    @abstractmethod
    def surely_helps(self, trial: Trial) -> bool:
        """Whether the 95% intervals show that the candidate improves the figure."""

    @abstractmethod
    def tie(self, best: Trial) -> float:
        """The difference in loss from the `best` candidate that still counts as a tie."""

    def format(self, value: float) -> str:
        return number(value, 3)

    def as_loss(self, value: float) -> float:
        return value

    def loss(self, trial: Trial) -> float:
        return self.as_loss(self.estimate(trial.row).value or 0.0)

    def bounds(self, trial: Trial) -> Interval:
        """The 95% interval of the loss. It is unbounded if the chips are too few to give one."""
        _, low, high = self.estimate(trial.row)
        if low is None or high is None:
            return -math.inf, math.inf
        ends = self.as_loss(low), self.as_loss(high)
        return min(ends), max(ends)

    def least_gap(self, trial: Trial, other: Trial) -> float:
        """The lower end of the 95% interval of one candidate's loss less the `other`'s."""
        return self.bounds(trial)[0] - self.bounds(other)[1]

    def tied(self, trials: Sequence[Trial]) -> list[Trial]:
        """Those of the `trials` that tie for the least loss, but for any that adds silent errors.

        The least of many losses is flattered by luck, so a loss within the 95% interval of every
        other ties too.
        """
        best = min(trials, key=self.loss)
        reach = self.loss(best) + self.tie(best)
        if best.row["chips"] >= _FEWEST_CHIPS_TO_TIE and self.bounds(best)[1] < math.inf:
            reach = max(reach, min(self.bounds(trial)[1] for trial in trials))
        close = [trial for trial in trials if self.loss(trial) <= reach]
        return [trial for trial in close if not adds_silent_errors(trial.row)] or close

    @property
    def limit(self) -> float:
        """The largest loss that meets the target."""
        assert self.target is not None
        return self.as_loss(self.target)

    def meets(self, trial: Trial) -> bool:
        return self.loss(trial) <= self.limit

    def surely_meets(self, trial: Trial) -> bool:
        return self.meets(trial) and self.bounds(trial)[1] <= self.limit

    def value_words(self, row: Row) -> str:
        return self.format(self.estimate(row).value or 0.0)

    def cell(self, row: Row) -> str:
        """The figure with its interval, for a table."""
        _, low, high = self.estimate(row)
        if low is None or high is None:
            return self.value_words(row)
        return WithInterval.of(self.value_words(row), self.format(low), self.format(high))


class Mean(Objective):
    """A mean over chips, which candidates can be compared in chip by chip."""

    #: 1 if less is better, and −1 if more is.
    sign = 1

    @abstractmethod
    def columns(self, row: Row) -> tuple[str, str]:
        """The columns of results.csv that hold the figure with protection and without it."""

    def as_loss(self, value: float) -> float:
        return self.sign * value

    def unit_of(self, row: Row) -> float:
        """What the row's figures are divided by."""
        return 1.0

    def estimate(self, row: Row) -> Estimate:
        ends = (row[self.columns(row)[0] + end] for end in ("", "_low", "_high"))
        return Estimate(*(None if end is None else end / self.unit_of(row) for end in ends))

    def unprotected(self, row: Row) -> float:
        return float(row[self.columns(row)[1]] / self.unit_of(row))

    def surely_helps(self, trial: Trial) -> bool:
        return self.sign * sure_change(trial.row, *self.columns(trial.row)) < 0

    def least_gap(self, trial: Trial, other: Trial) -> float:
        pair = (t.point.measured(t.tally, t.row, self.columns(t.row)[0]) for t in (trial, other))
        _, low, high = difference(*pair)
        if low is None or high is None:
            return -math.inf
        return min(self.sign * low, self.sign * high) / self.unit_of(trial.row)


class OutputError(Mean):
    """The RMS output error, over that of a healthy chip with no protection if that has any."""

    name = "output error"

    def __init__(self, plain: Row, target: float | None = None) -> None:
        """`plain` is any row of the question's results."""
        super().__init__(target)
        output_rms = plain.get("output_rms", 1.0)  # `network` gives errors as shares of it.
        self.is_relative = plain["error_healthy_bare"] > _ROUNDING * output_rms
        self.words = "the output error" if self.is_relative else "the RMS output error"
        self.heading = "error (× healthy)" if self.is_relative else "RMS error"
        self.suffix = " times a healthy chip's" if self.is_relative else ""

    def columns(self, row: Row) -> tuple[str, str]:
        return "error_end" if "error_end" in row else final_error(row), "error_unprotected"

    def unit_of(self, row: Row) -> float:
        return float(row["error_healthy_bare"]) if self.is_relative else 1.0

    def format(self, value: float) -> str:
        return f"{value:.2f}" if self.is_relative else number(value, 3)

    def helps(self, trial: Trial) -> bool:
        return self.loss(trial) < (1 - WORTHWHILE) * self.unprotected(trial.row)

    def tie(self, best: Trial) -> float:
        return TIE * self.loss(best)


class Metric(Mean):
    """A model's own metric, such as its accuracy."""

    def __init__(self, metric: str, plain: Row, target: float | None = None) -> None:
        """`plain` is the row of the chip with no protection."""
        super().__init__(target)
        self.name = self.heading = metrics.column_name(metric)
        self.words = f"the {self.name}"
        self.in_floats = float(plain[f"float_{self.name}"])
        if metric not in metrics.BUILT_IN:
            # A user's metric may be better high or low. The faults show which way is worse.
            worse = self.unprotected(plain)
            if worse == self.in_floats and target is not None:
                worse = target
            self.sign = 1 if worse > self.in_floats else -1
        elif metric != metrics.PERPLEXITY:
            self.sign = -1

    def columns(self, row: Row) -> tuple[str, str]:
        def first(*stages: str) -> str:
            return next(key for stage in stages if (key := f"{stage}_{self.name}") in row)

        return first("end", "repaired", "corrected"), first("unprotected", "faulty")

    def format(self, value: float) -> str:
        return percent(value) if self.name in metrics.COUNTED else number(value)

    def helps(self, trial: Trial) -> bool:
        gain = self.as_loss(self.unprotected(trial.row)) - self.loss(trial)
        return gain > WORTHWHILE * self._harm(trial) > 0

    def tie(self, best: Trial) -> float:
        # Faults that ruin a model must not make good candidates tie, so the scale is the smaller
        # of their harm and of what is left, such as the share of the answers that are wrong.
        left = abs(self.loss(best))
        if self.name in (*metrics.COUNTED, metrics.COSINE):
            left = 1 - left
        return TIE * max(min(left, self._harm(best)), 0.0)

    def _harm(self, trial: Trial) -> float:
        """What the chip with no protection loses against the float model."""
        return self.as_loss(self.unprotected(trial.row)) - self.as_loss(self.in_floats)


class SilentErrors(Objective):
    """The share of the results that are wrong and not flagged. Flagging most reads is no cure."""

    name = "silent errors"
    words = "the rate of silent errors"
    heading = "silent errors"
    is_at_one_time = False

    def estimate(self, row: Row) -> Estimate:
        return Estimate(*(row[f"silent_{end}"] for end in ("rate", "low", "high")))

    def unprotected(self, row: Row) -> float:
        return float(row["unprotected_silent_rate"])

    def loss(self, trial: Trial) -> float:
        return ranked_rate(trial.row) if keeps_working(trial.row) else 1.0

    def bounds(self, trial: Trial) -> Interval:
        may_work = keeps_working({"flagged_reads_rate": trial.row["flagged_reads_low"]})
        return super().bounds(trial) if may_work else (1.0, 1.0)

    def meets(self, trial: Trial) -> bool:
        # Where none was seen, the reads must have been enough to show so low a rate.
        rate = trial.row["silent_rate"] or trial.row["silent_high"]
        return keeps_working(trial.row) and rate is not None and rate <= self.limit

    def helps(self, trial: Trial) -> bool:
        return cuts_silent_errors(trial.row)

    def surely_helps(self, trial: Trial) -> bool:
        return surely_cuts_silent_errors(trial.row)

    def tie(self, best: Trial) -> float:
        return silent_tie(best.row)

    def format(self, value: float) -> str:
        return number(value, 2)

    def value_words(self, row: Row) -> str:
        return rate_words(row, "silent")

    def cell(self, row: Row) -> str:
        return self.value_words(row)
