"""Force transients and false alarms into the samples of a batch, with their probabilities.

Samples do not affect each other, so every sample of a batch meets its own rare event in one pass.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ecc.arrays import Floats, Integers
from sim.accelerator import Accelerator, ChipFaultConfig
from sim.accelerator.faults.strikes import Strikes, slot_count, striking
from sim.accelerator.scoring import leaving_no_trace
from sim.experiments.chips.rare_alarms import Tilt
from sim.experiments.chips.rare_transients import Count, HitOdds
from sim.experiments.network.replay import Call, Read, struck_read

#: Each chip's `faults` sections of the kind `transient`.
Transients = Mapping[Accelerator, Sequence[ChipFaultConfig]]


class _Source(NamedTuple):
    """One section of transients, in one call."""

    #: The call's index.
    place: int
    call: Call
    section: ChipFaultConfig

    @property
    def slots(self) -> int:
        """Its chances to hit one sample."""
        return int(self.call.vectors.shape[1]) * slot_count(self.call.chip.tiles)


class SampleOdds:
    """The transients that one sample meets in some `calls`, which are given by their indices.

    With `in_retry`, these are the transients of the retries, on the chips that make any.
    """

    def __init__(
        self, calls: Mapping[int, Call], transients: Transients, *, in_retry: bool = False
    ) -> None:
        self._in_retry = in_retry
        self._sources = [
            _Source(index, call, section)
            for index, call in calls.items()
            for section in transients[call.chip]
            if not in_retry or call.chip.decoding.correction == "retry"
        ]
        slots = [source.slots for source in self._sources]
        self._starts = np.cumsum([0, *slots])
        rates = np.repeat([source.section.rate or 0.0 for source in self._sources], slots)
        self._odds = HitOdds(rates)
        #: The mean number of transients in a sample.
        self.expected_hits = float(rates.sum())
        # Unlike the probability of a lone hit in each trial, these do not underflow.
        self._lone_odds = np.cumsum(rates / (1 - rates).clip(min=1e-15))

    @property
    def one_over_none(self) -> float:
        """The probability of exactly one transient, over that of none."""
        return float(self._lone_odds[-1])

    def probability(self, count: Count) -> float:
        return self._odds.chance(count)

    def draw(
        self, count: Count, samples: int, rng: np.random.Generator
    ) -> list[tuple[int, Strikes]]:
        """Draw this `count` of transients for each sample, with the indices of their calls."""
        if count == Count.NONE:
            return []
        if count == Count.ONE:
            owners = np.arange(samples)
            trials = np.searchsorted(self._lone_odds, self.one_over_none * rng.random(samples))
        else:
            owners, trials = self._odds.hits(count, samples, rng)
        sources = np.searchsorted(self._starts, trials, side="right") - 1
        drawn = []
        for number in np.unique(sources).tolist():
            index, call, section = self._sources[number]
            is_its = sources == number
            tiles = call.chip.tiles
            places, slots = np.divmod(trials[is_its] - self._starts[number], slot_count(tiles))
            vectors = call.vectors[owners[is_its], places]
            strikes = Strikes.at_random(tiles, vectors, section.multiple, rng)
            in_retry = np.full(len(vectors), self._in_retry)
            drawn.append((index, strikes._replace(slots=slots, in_retry=in_retry)))
        return drawn


def struck_reads(drawn: Sequence[tuple[int, Strikes]]) -> dict[int, Read]:
    """The reads that meet these strikes, by their calls' indices."""
    by_call: dict[int, list[Strikes]] = {}
    for index, strikes in drawn:
        by_call.setdefault(index, []).append(strikes)
    return {
        index: partial(struck_read, Strikes(*map(np.concatenate, zip(*parts, strict=True))))
        for index, parts in by_call.items()
    }


def sizes_by_sample(drawn: Sequence[tuple[int, Strikes]], calls: Sequence[Call]) -> Floats:
    """The size of each sample's transient, where each has one, as a multiple of g_max."""
    sizes = np.empty(len(calls[0].vectors))
    for index, strikes in drawn:
        vectors = calls[index].vectors
        owners = np.argsort(vectors, axis=None)[strikes.reads] // vectors.shape[1]
        sizes[owners] = strikes.multiples
    return sizes


class FalseAlarms(NamedTuple):
    """One call, in which the noise of one vector of each sample was pushed towards an alarm."""

    #: The call with the decoder's estimates subtracted, and the same call as it was read.
    corrected: Read
    as_read: Read
    #: For each sample: the probability that it stands for, or 0 if nothing was subtracted.
    weights: Floats

    @classmethod
    def of(cls, call: Call, tilt: Tilt, rng: np.random.Generator) -> FalseAlarms:
        chip = call.chip
        with striking(chip.tiles, None), tilt.applied(call.picked_inputs, rng) as ratios:
            with leaving_no_trace([chip]):
                as_read = chip.read(call.picked_inputs, correct=False)
            corrected = chip.read(call.picked_inputs)
        subtracts = (corrected.verdicts >= 0).any(axis=1) & ~corrected.untrusted

        def giving(values: Floats, chip: Accelerator, inputs: Floats) -> tuple[Floats, Integers]:
            outputs = call.values.copy()
            outputs[call.picks[subtracts]] = values[subtracts]
            return outputs, call.verdicts

        weights = ratios * subtracts * call.vectors.shape[1]
        return cls(partial(giving, corrected.values), partial(giving, as_read.values), weights)
