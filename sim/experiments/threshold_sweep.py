"""`threshold_sweep`: a decoder on the paper's channel, against |e|/δ and Δ/δ."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

import ecc
from crossbar import SettingError
from ecc.arrays import Floats
from sim import outcomes
from sim.campaign.statistics import UNKNOWN, Estimate, Moments, binomial_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.codes import CodeConfig
from sim.decoders import DecoderConfig
from sim.errors import blame
from sim.experiments import base, search
from sim.experiments.channel import Channel, ChannelNoise, OutlierConfig, Trials
from sim.experiments.importance import Tilt
from sim.experiments.search import Search
from sim.experiments.word_details import word_details
from sim.report.content import Row, Story
from sim.report.sweep_view import Result

_BATCH = 2**14


class TrialBudget(base.StoppingRules):
    """How much to run at each point."""

    trials: int = Field(default=100_000, ge=1, le=10**15)
    """The most words to decode."""


class ThresholdSweep(base.Experiment):
    """A decoder on the paper's channel, y = c + ε + e."""

    experiment: Literal["threshold_sweep"]
    """Which experiment to run."""
    code: CodeConfig = CodeConfig()
    """The code."""
    decoder: DecoderConfig = DecoderConfig()
    """The decoder."""
    noise: ChannelNoise = ChannelNoise()
    """The noise ε."""
    outlier: OutlierConfig = OutlierConfig()
    """The outliers e."""
    sampling: Literal["plain", "importance"] = "plain"
    """`importance` gives D₁'s rare false alarms, or misses of one outlier, under Gaussian noise."""
    search: Search | None = None
    """If given, find the smallest |e|/δ that is located reliably."""
    budget: TrialBudget = TrialBudget()
    """How much to run."""

    unit_name: ClassVar[str | None] = "trials"
    budget_keys: ClassVar[set[str]] = set(TrialBudget.model_fields)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.outlier.ratio == "worst" and self.noise.kind != "adversarial":
            raise SettingError("outlier.ratio", "`worst` needs `noise.kind: adversarial`")
        if self.search:
            self.refuse_unused("in a search", "sampling")
            with blame("outlier"):
                self.outlier.refuse_unused("in a search, which finds the size", "ratio", "up_to")
            with blame("budget"):
                self.budget.refuse_unused("in a search", "failures", "watch")
        if self.sampling == "importance":
            if self.noise.kind != "gaussian":
                raise SettingError("sampling", "importance sampling needs `noise.kind: gaussian`")
            if self.outlier.changed("up_to", "count"):
                raise SettingError("sampling", "importance sampling takes one outlier of one size")
            with blame("budget"):
                self.budget.refuse_unused("with importance sampling", "watch")
        return self

    @property
    def units(self) -> int:
        return self.budget.trials

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        cost = self.code.n or self.code.k or 128
        cost *= 16 if self.search or self.sampling == "importance" else 1
        cost *= 8 * 64 ** max(0, (self.decoder.corrects or 1) - 1) if self._searches_sets else 1
        largest = base.power_of_two(max(64, 2**27.1 / max(cost, 64)))
        return min(2**13, largest), largest

    @property
    def _searches_sets(self) -> bool:
        return bool(self.decoder.kind == "optimal" or self.decoder.changed("corrects", "detects"))

    def check(self) -> None:
        with blame("code"):
            code = self.code.build()
        if self.outlier.count > code.n:
            raise SettingError("outlier.count", f"a word has only {code.n} columns")
        if self.sampling == "importance" and self.decoder.kind_for(code) != "d1":
            raise SettingError("sampling", "importance sampling needs `decoder.kind: d1`")
        with blame("decoder"):
            _channel(self)

    def run_chunk(self, start: int, stop: int) -> Tally:
        channel, tally = _channel(self), Tally(facts=self._facts())
        step = channel.block if self.search or self.sampling == "importance" else _BATCH
        for first in range(start, stop, step):
            trials = channel.draw(first, min(step, stop - first))
            if self.search:
                search.add_steps(tally, _critical_steps(channel, trials))
                continue
            if self.sampling == "importance":
                trials, noise, weights = _tilt(self).apply(trials, channel.noise(trials))
                judgements = _decode(channel, trials, noise)[1]
                hits = weights[judgements & outcomes.BITS[_tilt(self).event] > 0]
                count, total, squares = len(weights), float(hits.sum()), float(hits @ hits)
                tally.add("weighted", Moments(count, total, count, squares, total, count))
            else:
                judgements = channel.run(trials)
            for name, value in base.counts_of(judgements).items():
                tally.add(name, value)
            base.record_failures(tally, judgements, first)
        return tally

    def stop_reason(self, tally: Tally) -> str | None:
        if self.search:
            if self.budget.precision is None:
                return None
            return self.budget.reason(0, search.smallest_located(tally, self.search))
        watched = self._rare_event if self.sampling == "importance" else self.budget.watch
        return self.budget.reason(float(tally.sums[watched]), self._rate(tally, watched))

    def row(self, tally: Tally) -> Row:
        if self.search:
            found = search.smallest_located(tally, self.search)
            return found.columns("smallest_located") | tally.facts
        row: Row = {name: int(tally.sums[name]) for name in base.COUNTS}
        for name in base.COUNTS:
            row |= self._rate(tally, name).columns(name, "_rate")
        return row | tally.facts

    @classmethod
    def headline(cls, results: Sequence[Result[Self]]) -> list[str]:
        if any(result.config.search for result in results):
            return ["guarantee_ratio", "smallest_located"]
        if any(result.config.sampling == "importance" for result in results):
            return sorted({f"{result.config._rare_event}_rate" for result in results})
        seen = [name for name in outcomes.CLASSES if any(r.row[name] for r in results)]
        several = any(result.config.outlier.count > 1 for result in results)
        return [*seen, *["all_located"] * several, "violations"]

    @classmethod
    def story(cls, results: Sequence[Result[Self]]) -> Story:
        from sim.experiments.stories.threshold_sweep import tell

        return tell(results)

    def replay(self, address: list[int]) -> dict[str, Any]:
        channel = _channel(self)
        trials = channel.draw(address[0], 1)
        noise = channel.noise(trials)
        if self.sampling == "importance":
            trials, noise, _ = _tilt(self).apply(trials, noise)
        words, judgements = _decode(channel, trials, noise)
        errors = np.zeros(channel.code.n)
        errors[trials.columns[0]] = trials.sizes[0]
        noise = noise[0].astype(np.float64) * self.noise.delta
        details = word_details(channel.decoder, words[0], noise, errors, int(judgements[0]))
        return {"trial": address[0]} | details

    @property
    def _rare_event(self) -> str:
        return "missed" if self.outlier.ratio else "false_alarm"

    def _rate(self, tally: Tally, name: str) -> Estimate:
        if self.sampling == "plain":
            return binomial_rate(float(tally.sums[name]), float(tally.sums["trials"]))
        # The counts are of the tilted noise. Only the event that it was tilted for has a rate.
        rate = mean_ratio(tally.moments("weighted"))
        if name != self._rare_event or not rate.value or rate.low is None or rate.high is None:
            return UNKNOWN
        return Estimate(min(rate.value, 1.0), min(max(rate.low, 0.0), 1.0), min(rate.high, 1.0))

    def _facts(self) -> Row:
        channel, delta = _channel(self), self.noise.delta
        code, decoder = channel.code, channel.decoder
        theta = None
        if isinstance(decoder, ecc.D1Decoder):
            theta = decoder.theta / delta
        return {
            "n": code.n,
            "k": code.k,
            "decoder_used": self.decoder.kind_for(code),
            "theta_ratio": theta,
            "guarantee_ratio": decoder.guarantee / delta if decoder.guarantee < math.inf else None,
            "basis": base.basis_of(decoder.proven, self.decoder.statistical),
        }


@lru_cache(maxsize=4)
def _channel(point: ThresholdSweep) -> Channel:
    return Channel(point.code.build(), point.decoder, point.noise, point.outlier, point.entropy())


@lru_cache(maxsize=4)
def _tilt(point: ThresholdSweep) -> Tilt:
    return Tilt(_channel(point), float(point.outlier.ratio))


def _decode(channel: Channel, trials: Trials, noise: Floats) -> tuple[Floats, outcomes.Judgements]:
    words, too_noisy = channel.words(trials, noise)
    return words, channel.judge(trials, channel.decoder.locate_all(words), too_noisy)


def _critical_steps(channel: Channel, trials: Trials) -> NDArray[np.int64]:
    unit = np.copysign(channel.noise_config.delta, trials.sizes)  # The sizes are ±0 so far.
    noise = channel.noise(replace(trials, sizes=unit))

    def is_located(ratios: Floats) -> NDArray[np.bool_]:
        judgements = _decode(channel, replace(trials, sizes=unit * ratios[:, None]), noise)[1]
        return judgements & outcomes.BITS["all_located"] > 0

    return search.critical_steps(len(noise), is_located)
