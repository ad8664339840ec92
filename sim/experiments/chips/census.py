"""Sort a chip's reads by their consequence, and estimate how often each occurs.

A read is **flagged** if the chip says that it cannot be trusted. If not, it is **silently wrong**
if its worst output is off by more than the tolerance. Otherwise it is **corrected** if a decoder
raised an alarm, and **right** if none did.

Ordinary reads are counted as they come. Those that meet a transient or a harmful false alarm are
too rare for that, so they are left out, and a weighted sample of their class takes their place.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import ecc
from ecc.arrays import Floats, Integers
from sim.accelerator import Accelerator, ChipFaultConfig, Readout, kernels
from sim.accelerator.faults.strikes import random_hits, slot_count, striking
from sim.accelerator.scoring import leaving_no_trace
from sim.campaign.statistics import size_biased
from sim.errors import gathered_advice
from sim.experiments.chips.rare_alarms import PILOT_READS, Tilt
from sim.experiments.chips.rare_transients import Count, ReadClass, TransientOdds
from sim.experiments.chips.tolerance import Tolerance

Mask = NDArray[np.bool_]
#: Draws so many input vectors with this generator.
Traffic = Callable[[int, np.random.Generator], Floats]

#: What the chip says of a read: nothing, that it has dealt with an alarm, or that it is in doubt.
PASSED, HANDLED, FLAGGED = range(3)
# A read's cause is the sum of those of these that hold for it.
_STRUCK, _ALARMED, _CLIPPED, _RETRY_STRUCK = 1, 2, 4, 8
_CAUSES = np.arange(16)
#: Masks of the causes: a transient in the first read, and an alarm with no transient or clipping.
BY_TRANSIENT: Mask = _CAUSES & _STRUCK > 0
BY_ALARM: Mask = _CAUSES & (_STRUCK | _ALARMED | _CLIPPED) == _ALARMED
_IN_RETRY_ALONE: Mask = _CAUSES & (_STRUCK | _ALARMED | _RETRY_STRUCK) == _ALARMED | _RETRY_STRUCK

# Every class of read gets at least about this share of a weighted sample.
_LEAST_SHARE = 1 / 16
# If transients hit this share of the reads, they outweigh false alarms, which are then counted.
_OFTEN = 0.001
# If they hit this share, they are counted too.
_COMMON = 1 / 32
# False alarms hardly matter if they can do no more than this share of the transients' harm.
_NEGLIGIBLE = 0.01
# A sample is smaller by the first factor where it matters less, and larger by the second where
# its weights scatter more.
_FEWER = 4
_MORE = 4
# A batch of forced reads has about so many outputs, which keeps its tables in cache.
_BATCH_OUTPUTS = 2**17
_LEAST_BATCH = 64
# The tail is counted at these sizes in each decade, which are Renard's rounded series R″10.
_STEPS = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_DECADES = range(-2, 6)


@lru_cache(maxsize=16)
def error_sizes(tolerance: Tolerance) -> Floats:
    """The errors at which the tail is counted, in the tolerance's unit. The tolerance is one."""
    decade = int(np.floor(np.log10(tolerance.size)))
    sizes = [float(f"{step}e{decade + offset}") for offset in _DECADES for step in _STEPS]
    return np.union1d(sizes, [tolerance.size])


class Scale(NamedTuple):
    """What a chip's reads are judged against: the exact product, and the sizes of the tail."""

    weights: Floats
    tolerance: Tolerance
    #: The tolerance's unit, in the outputs' units.
    unit: float

    def worst_errors(self, inputs: Floats, values: Floats) -> Floats:
        exact = inputs @ self.weights.astype(inputs.dtype, copy=False)
        return kernels.worst_errors(values, exact)


class Census:
    """Estimates the share of a chip's reads with each cause, verdict and size of error.

    `faults` are the chip's sections of faults. Without `corrects`, the chip acts on no verdict.
    Call `count` for ordinary reads, and then `close` while the chip is still in the same state.
    """

    def __init__(
        self,
        chip: Accelerator,
        faults: Sequence[ChipFaultConfig],
        scale: Scale,
        *,
        corrects: bool = True,
    ) -> None:
        self.scale = scale
        self.chip = chip
        self._corrects = corrects
        self._odds = TransientOdds(faults, slot_count(chip.tiles))
        self._struck_share = self._odds.probability(ReadClass(Count.ANY))
        self._has_transients = self._struck_share > 0
        self._is_often_struck = self._struck_share >= _OFTEN
        is_rare = 0 < self._struck_share < _COMMON
        self._weighted_causes: Mask = (BY_TRANSIENT | _IN_RETRY_ALONE) & is_rare
        self._retries = corrects and chip.decoding.correction == "retry"
        self._has_verdicts = self._retries or (corrects and bool(chip.tiles[0].code))
        self._check_every = chip.decoding.check_every if corrects and chip.tiles[0].code else 1
        self._sizes = scale.unit * error_sizes(scale.tolerance)
        shape = (len(_CAUSES), 3, len(self._sizes) + 1)
        #: causes × verdicts × the number of `error_sizes` that the error exceeds: the estimated
        #: share of the reads, and the sum of the squared weights that make it up.
        self.shares: Floats = np.zeros(shape)
        self.squares: Floats = np.zeros(shape)
        #: In the same form, the number of ordinary reads: all, and those since the last `close`.
        self.counts: Floats = np.zeros(shape)
        self.pending: Floats = np.zeros(shape)
        #: The largest weight of a read with a transient, and of one that ends in a false alarm.
        self.transient_weight = 0.0
        self.alarm_weight = 0.0

    @property
    def counted(self) -> float:
        """The number of ordinary reads up to the last `close`."""
        return float(self.counts.sum())

    @property
    def alarms_can_harm(self) -> bool:
        """Whether noise alone may raise an alarm, after which the chip subtracts an estimate."""
        subtracts = self.chip.decoding.correction != "none" and self.chip.tiles[0].locates
        return self._acts_on_false_alarms and subtracts

    @property
    def harmful_alarm_weight(self) -> float:
        """What one unseen false alarm would add to the silent errors."""
        if not self.alarms_can_harm:
            return 0.0
        decoding = self.chip.decoding
        if not (self._is_often_struck and decoding.statistical):
            return self.alarm_weight
        # Beside such transients, what the thresholds were set for is bound enough.
        words = len(self.chip.tiles) * len(self.chip.hardware.word_shares)
        return min(self.alarm_weight, words * decoding.false_alarm ** (1 + self._retries))

    @property
    def has_rare_reads(self) -> bool:
        """Whether `close` may have reads of its own to simulate."""
        return self._has_transients or self._acts_on_false_alarms

    def count(self, worst_errors: Floats, readout: Readout | None) -> None:
        """Count the reads that the chip has just made. With no `readout`, none raised an alarm."""
        count = len(worst_errors)
        tiles = self.chip.tiles
        struck = np.zeros(count, dtype=bool)
        retry_struck = np.zeros(count, dtype=bool)
        if self._has_transients:
            struck = random_hits(tiles, count)
            struck |= np.append(struck, False)[self._deciding_reads(count)]
            if self._retries:
                retry_struck = random_hits(tiles, count, in_retry=True)
        cells = self._cells(worst_errors, readout, struck, retry_struck)
        np.add.at(self.pending.reshape(-1), cells, 1.0)

    def close(self, share: float = 1.0, rare: RareReads | None = None) -> None:
        """Let the reads since the last call stand for this `share` of all the chip's reads.

        With `rare`, the classes of read that are too rare to count are simulated now. Reads with
        a rare transient are left out even without it, so other calls must stand for them.
        """
        is_counted = ~self._weighted_causes
        weight = share / counted if (counted := float(self.pending.sum())) else 0.0
        if rare:
            # What a forced read would warn of says nothing of the chip's ordinary reads.
            with leaving_no_trace([self.chip]), gathered_advice():
                is_counted &= ~self._sample_rare_reads(share, rare, weight)
        weights = weight * is_counted[:, None, None]
        self.shares += weights * self.pending
        self.squares += weights**2 * self.pending
        self.counts += self.pending
        self.pending[:] = 0

    def _sample_rare_reads(self, share: float, rare: RareReads, ordinary_weight: float) -> Mask:
        """Add the weighted samples to the estimate. Return the causes that a tilt has covered."""
        tilted = np.zeros(len(_CAUSES), dtype=bool)
        if tilt := self._tilt(rare):
            if tilt.faces:
                tilted = BY_ALARM
                alarms = rare._replace(reads=self._alarm_reads(rare, tilt))
                self._sample(self._alarm_classes(), tilted, share, alarms, tilt)
        elif self._may_raise_alarms:
            self.alarm_weight = max(self.alarm_weight, ordinary_weight)
        if self._weighted_causes.any():
            reads = -(-rare.reads // _FEWER) if self._is_often_struck else rare.reads
            causes = self._weighted_causes & ~tilted
            self._sample(self._transient_classes(), causes, share, rare._replace(reads=reads), None)
        elif self._has_transients:
            self.transient_weight = max(self.transient_weight, ordinary_weight)
        return tilted

    @property
    def _acts_on_false_alarms(self) -> bool:
        """Whether a false alarm can change a read's outputs for the worse, or flag the read."""
        is_risky = self.chip.decoding.correction != "recompute"
        return is_risky and bool(self.chip.tiles[0].code) and self._may_raise_alarms

    @property
    def _may_raise_alarms(self) -> bool:
        return self._corrects and may_raise_alarms(self.chip)

    def _tilt(self, rare: RareReads) -> Tilt | None:
        if self._is_often_struck or not (rare.samples_alarms and self._acts_on_false_alarms):
            return None
        rng = rare.generator(0)
        return Tilt.of(self.chip, rare.traffic(PILOT_READS, rng), rng)

    def _alarm_reads(self, rare: RareReads, tilt: Tilt) -> int:
        """The size of the sample of false alarms, which follows what they can add to the harm."""
        takes_two = self._retries and self.alarms_can_harm
        harm = tilt.most_alarms ** (1 + self._retries)
        if harm < _NEGLIGIBLE * self._struck_share:
            return -(-rare.reads // _FEWER)
        # Two false alarms in a row square the scatter of the weights.
        return rare.reads * (_MORE if takes_two else 1)

    def _alarm_classes(self) -> dict[ReadClass, float]:
        """The classes of a sample of false alarms, each with its relative size."""
        if not (self._retries and self._has_transients):
            return {ReadClass(Count.NONE): 1.0}
        return self._sized([ReadClass(Count.NONE, Count.NONE), ReadClass(Count.NONE, Count.ANY)])

    def _transient_classes(self) -> dict[ReadClass, float]:
        """The classes of a sample of transients, each with its relative size."""
        retry = Count.NONE if self._retries else None
        classes = [ReadClass(Count.ONE, retry), ReadClass(Count.SEVERAL, retry)]
        if self._retries:
            classes.append(ReadClass(Count.ANY, Count.ANY))
        sizes = self._sized(classes)
        if self._retries:
            sizes[ReadClass(Count.NONE, Count.ANY)] = _LEAST_SHARE
        if self._check_every > 1:  # A read with no transient can inherit another's verdict.
            sizes[ReadClass(Count.NONE)] = 1.0
        return sizes

    def _sized(self, classes: Sequence[ReadClass]) -> dict[ReadClass, float]:
        chances = {read_class: self._odds.probability(read_class) for read_class in classes}
        total = sum(chances.values())
        return {key: max(chance / total, _LEAST_SHARE) for key, chance in chances.items() if chance}

    def _sample(
        self,
        classes: dict[ReadClass, float],
        causes: Mask,
        share: float,
        rare: RareReads,
        tilt: Tilt | None,
    ) -> None:
        """Simulate reads of these `classes`, and add those with these `causes` to the estimate."""
        outputs = len(self.chip.hardware.word_shares) * sum(tile.n for tile in self.chip.tiles)
        batches = -(-rare.reads // max(_BATCH_OUTPUTS // outputs, _LEAST_BATCH))
        unit = rare.reads / batches / sum(classes.values())
        sizes = {read_class: max(round(size * unit), 1) for read_class, size in classes.items()}
        for batch in range(batches):
            cells, weights, ends_in_alarm = self._forced_reads(sizes, rare, batch, tilt)
            weights *= share / (batches * len(weights))
            self.shares[causes] += self._histogram(cells, weights)[causes]
            self.squares[causes] += self._histogram(cells, weights**2)[causes]
            is_struck = BY_TRANSIENT[cells // self.shares[0].size]
            self.transient_weight = float(weights[is_struck].max(initial=self.transient_weight))
            if tilt and len(of_alarms := weights[ends_in_alarm]):
                typical = size_biased(float(of_alarms.sum()), float(of_alarms @ of_alarms))
                self.alarm_weight = max(self.alarm_weight, typical)

    def _forced_reads(
        self, sizes: dict[ReadClass, int], rare: RareReads, batch: int, tilt: Tilt | None
    ) -> tuple[Integers, Floats, Mask]:
        """Make so many reads of each class.

        Return each one's cell, its likelihood ratio, and whether its last verdict was an alarm.
        """
        chip = self.chip
        count = sum(sizes.values())
        inputs = rare.traffic(count, rare.generator(1, batch, bool(tilt)))
        rng = rare.generator(2, batch, bool(tilt))
        strikes, weights = self._odds.draw(sizes, rng)
        if self._check_every > 1:  # Then a read depends on an earlier one, which must be any.
            places = rng.permutation(count)
            strikes = strikes._replace(reads=places[strikes.reads])
            weights = weights[np.argsort(places)]
        tilted = tilt.applied(inputs, rng) if tilt else nullcontext(np.ones(count))
        with tilted as ratios, striking(chip.tiles, strikes):
            readout = chip.read(inputs, correct=self._corrects)
        struck = np.bincount(strikes.reads[~strikes.in_retry], minlength=count) > 0
        retry_struck = np.bincount(strikes.reads[strikes.in_retry], minlength=count) > 0
        deciding = self._deciding_reads(count)
        struck |= np.append(struck, False)[deciding]
        weights = weights * np.append(weights, 1.0)[deciding] * ratios
        errors = self.scale.worst_errors(inputs, readout.values)
        return self._cells(errors, readout, struck, retry_struck), weights, _ends_in_alarm(readout)

    def _deciding_reads(self, count: int) -> Integers:
        """For each of the last `count` reads, the earlier one among them whose verdict it takes.

        That happens under `check_every`. A read that has no such other gets −1.
        """
        if self._check_every == 1:
            return np.full(count, -1)
        words = len(self.chip.hardware.word_shares)
        first_word = self.chip.tiles[0].array.reads - count * words
        starts = words * np.arange(count)
        checked = starts - (first_word + starts) % self._check_every
        return np.where((checked >= 0) & (checked < starts), checked // words, -1)

    def _cells(
        self, worst_errors: Floats, readout: Readout | None, struck: Mask, retry_struck: Mask
    ) -> Integers:
        """Each read's flat index into `shares`."""
        causes = _STRUCK * struck + _RETRY_STRUCK * retry_struck
        verdicts = np.full(len(causes), PASSED)
        if readout and self._has_verdicts:
            verdicts = verdicts_of(self.chip, readout)
            causes += _ALARMED * (verdicts != PASSED) + _CLIPPED * readout.clipped.any(axis=1)
        exceeded = np.searchsorted(self._sizes, worst_errors)
        return np.ravel_multi_index((causes, verdicts, exceeded), self.shares.shape)

    def _histogram(self, cells: Integers, weights: Floats | None) -> Floats:
        totals: Floats = np.bincount(cells, weights, self.shares.size).astype(np.float64)
        return totals.reshape(self.shares.shape)


class RareReads(NamedTuple):
    """How a `Census` simulates the classes of read that are too rare to count."""

    traffic: Traffic
    #: The usual size of the sample of transients, and of that of false alarms.
    reads: int
    #: Whether false alarms are among the classes.
    samples_alarms: bool
    #: Chips with equal seeds get equal inputs, and nearly the same transients.
    seed: tuple[int, ...]

    def generator(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=purpose))


def may_raise_alarms(chip: Accelerator) -> bool:
    """Whether a read with no fault may raise an alarm. Proven thresholds rule that out."""
    if not chip.tiles[0].code:
        return chip.decoding.correction == "retry"
    is_by_hand = bool(chip.decoding.changed("delta", "sigmas"))
    return is_by_hand or not all(tile.decoder().proven for tile in chip.tiles)


def verdicts_of(chip: Accelerator, readout: Readout) -> Integers:
    """What the chip says of each read: `PASSED`, `HANDLED` or `FLAGGED`."""
    is_alarmed = _ends_in_alarm(readout) | readout.retried.any(axis=1)
    is_flagged = is_alarmed if chip.decoding.correction == "none" else readout.untrusted
    return np.where(is_flagged, FLAGGED, np.where(is_alarmed, HANDLED, PASSED))


def _ends_in_alarm(readout: Readout) -> Mask:
    return np.asarray(((readout.verdicts != ecc.CLEAN) | readout.ambiguous).any(axis=1))
