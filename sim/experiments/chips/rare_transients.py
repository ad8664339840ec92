"""Sort reads into classes by the transients that they meet, and draw from each class.

A real transient is far rarer than any budget of reads. So each class is simulated by itself, and
weighted by its probability. `sim.accelerator.faults.strikes` says what a slot and a strike are.
"""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from crossbar.faults.sizes import multiples_at
from ecc.arrays import Floats, Integers
from sim.accelerator import ChipFaultConfig
from sim.accelerator.faults.strikes import Strikes


class Count(IntEnum):
    """How many transients hit all the slots of one read."""

    NONE = 0
    ONE = 1
    SEVERAL = 2
    #: One or several.
    ANY = 3


class ReadClass(NamedTuple):
    """A class of reads, by the transients in the first read, and in the retry if there is one."""

    first: Count
    #: None leaves the retry out of the class's probability, for a chip that never retries.
    retry: Count | None = None


class Drawn(NamedTuple):
    """A batch of reads that were drawn from several classes."""

    strikes: Strikes
    #: For each read: the probability of its class, over that class's share of the batch.
    weights: Floats


class HitOdds:
    """The distribution of the hits in a read of independent trials, whose chances are `rates`."""

    def __init__(self, rates: Floats) -> None:
        # A rate of 1 would make the hazards infinite.
        rates = rates.clip(max=1 - 1e-15)
        hazards = -np.log1p(-rates)
        #: For each trial, −log of the probability that none up to and including it is a hit.
        self._hazards_so_far: Floats = np.cumsum(hazards)
        total = float(hazards.sum())
        first_hit = rates * np.exp(hazards - self._hazards_so_far)
        hazards_left = np.cumsum(hazards[::-1])[::-1] - hazards
        #: For each trial, the probability that a later one is a hit.
        self._any_later: Floats = -np.expm1(-hazards_left)
        #: For each count: the probability that a read has it, and has its first hit in each trial.
        self._first_hits = {
            Count.NONE: np.array([np.exp(-total)]),
            Count.ONE: first_hit * np.exp(-hazards_left),
            Count.SEVERAL: first_hit * self._any_later,
            Count.ANY: first_hit,
        }

    def chance(self, count: Count) -> float:
        return float(self._first_hits[count].sum())

    def hits(self, count: Count, size: int, rng: np.random.Generator) -> tuple[Integers, Integers]:
        """The read and the trial of each hit, in `size` reads that have this `count` of hits."""
        chances = np.cumsum(self._first_hits[count])
        reads = [np.arange(size)]
        trials = [np.searchsorted(chances, chances[-1] * (1 - rng.random(size)))]
        must_follow = count == Count.SEVERAL
        while count != Count.ONE and len(last := trials[-1]):
            # The hazard up to the next hit is exponential, and is cut off if that hit is certain.
            reach = self._any_later[last] if must_follow else 1.0
            hazards = self._hazards_so_far[last] - np.log1p(-reach * rng.random(len(last)))
            following = np.searchsorted(self._hazards_so_far, hazards, side="right")
            if must_follow:  # Rounding must not lose it.
                following = following.clip(max=len(chances) - 1)
            is_hit = following < len(chances)
            reads.append(reads[-1][is_hit])
            trials.append(following[is_hit])
            must_follow = False
        return np.concatenate(reads), np.concatenate(trials)


class TransientOdds:
    """The joint distribution of the transients that `sections` put in a read with so many `slots`.

    Each section hits each slot independently. A **trial** is one such pair of a section and a slot.
    """

    def __init__(self, sections: Sequence[ChipFaultConfig], slots: int) -> None:
        self._sections = [part for part in sections if part.kind == "transient" and part.rate]
        self._slots = slots
        self._odds = HitOdds(np.repeat([part.rate or 0.0 for part in self._sections], slots))

    def probability(self, read_class: ReadClass) -> float:
        counts = [count for count in read_class if count is not None]
        return float(np.prod([self._odds.chance(count) for count in counts]))

    def draw(self, sizes: Mapping[ReadClass, int], rng: np.random.Generator) -> Drawn:
        """Draw a batch that has so many reads of each class, one class after another."""
        total = sum(sizes.values())
        parts = [self._strikes(np.empty(0, np.int64), np.empty(0, np.int64), False, rng)]
        weights: list[float] = []
        for read_class, size in sizes.items():
            for in_retry, count in enumerate(read_class):
                if count:
                    reads, trials = self._odds.hits(count, size, rng)
                    parts.append(self._strikes(len(weights) + reads, trials, bool(in_retry), rng))
            weights += [self.probability(read_class) * total / size] * size
        strikes = Strikes(*map(np.concatenate, zip(*parts, strict=True)))
        return Drawn(strikes, np.array(weights))

    def _strikes(
        self, reads: Integers, trials: Integers, in_retry: bool, rng: np.random.Generator
    ) -> Strikes:
        sections, slots = np.divmod(trials, self._slots)
        draws = rng.random((len(reads), 4))
        multiples = np.empty(len(reads))
        for index, section in enumerate(self._sections):
            is_its = sections == index
            multiples[is_its] = multiples_at(section.multiple, draws[is_its, 3])
        return Strikes(reads, slots, np.full(len(reads), in_retry), draws[:, :3], multiples)
