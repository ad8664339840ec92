"""Sort a model's answers on one chip by their consequence, and estimate how often each occurs.

An answer is **flagged** if any read of its sample cannot be trusted. If not, it is **silently
wrong** if it differs from that of the same chip with the same noise and no fault. Otherwise it is
**corrected** if a decoder raised an alarm in its sample, and **right** if none did.

The samples fall in classes by the transients that they meet. Each class is simulated by itself and
weighted by its probability, so the work does not depend on the rate of transients.
"""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.campaign.tally import Tally
from sim.experiments.chips import silent_errors
from sim.experiments.chips.census import FLAGGED, HANDLED, error_sizes, may_raise_alarms
from sim.experiments.chips.rare_alarms import PILOT_READS, Tilt
from sim.experiments.chips.rare_transients import Count
from sim.experiments.network import forcing
from sim.experiments.network.answers import Answers
from sim.experiments.network.bench import Bench
from sim.experiments.network.forcing import FalseAlarms, SampleOdds, Transients
from sim.experiments.network.layer_table import LayerCounts
from sim.experiments.network.life import ModelLife
from sim.experiments.network.replay import Pass, Replay

# Each batch is struck in at most so many layers, which are drawn at random.
_MOST_LAYERS = 24
# Beside the classes with no transient and with one, by those in the first reads and in the retries.
_FURTHER_CLASSES = ((Count.SEVERAL, Count.NONE), (Count.ANY, Count.ANY), (Count.NONE, Count.ANY))
_TRANSIENTS, _ALARMS, _LAYERS = range(3)


class AnswerCensus:
    """The census of a model's answers on one chip of `life`, with or without its protection.

    It is made from the `healthy` model. `unit` is that of the point's tolerance, and None says
    that this model has no protection, so that its own error sets the unit. Call `count` with the
    faulty model. Neither step changes the noise of other reads.
    """

    def __init__(self, bench: Bench, life: ModelLife, healthy: Any, unit: float | None) -> None:
        self._bench = bench
        self._life = life
        self._names = list(bench.point._survey.shapes)
        #: For each figure: its share of the answers, and the sum of the squared weights in that.
        self.shares: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
        self.squares: dict[str, Floats] = defaultdict(lambda: np.zeros(1))
        #: The largest weight that an answer has had with a fault, and with a forced false alarm.
        self.fault_weight = 0.0
        self.alarm_weight = 0.0
        #: Whether a read with no fault may raise an alarm.
        self.has_false_alarms = any(map(may_raise_alarms, life.chips(healthy)))
        #: Whether the harm of false alarms is part of the shares.
        self.counts_alarms = False
        self.by_layer = LayerCounts(len(self._names), life.specs)
        self._tilts: dict[Accelerator, Tilt | None] = {}

        self._healthy: list[Answers] = []
        uncorrected = []
        reads: Counter[Accelerator] = Counter()
        for replay in self._replays(healthy):
            self._healthy.append(self._answers(replay, replay.clean))
            uncorrected.append(self._answers(replay, replay.uncorrected()).compact())
            for call in replay.calls:
                reads[call.chip] += len(call.values)
        #: The most reads that any one chip makes for the whole test set.
        self.most_reads = max(reads.values())
        #: The number of answers in the test set.
        self.answers = sum(int(part.is_real.sum()) for part in self._healthy)
        self.unit = self._own_unit() if unit is None else unit
        self._tolerated = bench.point.tolerance.size * self.unit
        #: The healthy model's answers that change when its chips act on their verdicts.
        self.floor = sum(
            int(acting.changed(ignoring, self._tolerated).sum())
            for acting, ignoring in zip(self._healthy, uncorrected, strict=True)
        )

    def compare_with(self, healthy: Any) -> None:
        """Take the present answers of the `healthy` model as the right ones."""
        self._healthy = [self._answers(replay, replay.clean) for replay in self._replays(healthy)]

    def count(
        self, model: Any, *, is_broken: bool, share: float = 1.0, rare_events: bool = True
    ) -> None:
        """Count the answers of `model`, and let them stand for this `share` of all answers.

        `is_broken` says that it has lasting faults. With `rare_events`, transients and false alarms
        are forced too. Those stand for all answers, so exactly one call must have them.
        """
        transients = {
            chip: [part for part in spec.faults if part.kind == "transient" and part.rate]
            for chip, spec in zip(self._life.chips(model), self._life.specs, strict=True)
        }
        # A lasting fault raises alarms of its own, which the pass with no transient counts better.
        forces_alarms = rare_events and not is_broken
        alarms: list[tuple[dict[str, Floats], Floats]] = []
        for replay, healthy in zip(self._replays(model), self._healthy, strict=True):
            calls = dict(enumerate(replay.calls))
            first = SampleOdds(calls, transients)
            retry = SampleOdds(calls, transients, in_retry=True)
            unstruck = first.probability(Count.NONE) * retry.probability(Count.NONE)
            self._count_pass(replay, replay.clean, healthy, share * unstruck, has_faults=is_broken)
            if rare_events and first.expected_hits:
                self._count_lone_transients(replay, healthy, transients, unstruck)
                self._count_further_classes(replay, healthy, first, retry)
            alarms += self._false_alarms(replay) if forces_alarms else []
        if forces_alarms and None not in self._tilts.values():
            self.counts_alarms = True
            for figures, weights in alarms:
                self._add(figures, weights)
                self.alarm_weight = max(self.alarm_weight, float(weights.max()) / self.answers)
        self._tilts.clear()

    def close(self) -> None:
        """Free the right answers, which can take gigabytes."""
        self._healthy.clear()

    def _count_pass(
        self,
        replay: Replay,
        made: Pass,
        healthy: Answers,
        weight: float,
        *,
        has_faults: bool = True,
    ) -> Answers:
        """Add the answers of a pass to the estimate, each with this `weight`, and return them."""
        answers = self._answers(replay, made)
        self._add(self._figures(answers, healthy, made), np.full(len(replay.samples), weight))
        self.fault_weight = max(self.fault_weight, has_faults * weight / self.answers)
        return answers

    def _count_lone_transients(
        self, replay: Replay, healthy: Answers, transients: Transients, unstruck: float
    ) -> None:
        """Strike each sample once in each layer. `unstruck` is its probability of no transient."""
        samples = len(replay.samples)
        calls = dict(enumerate(replay.calls))
        clean = self._answers(replay, replay.clean)
        for layer, share in self._drawn_layers(replay):
            of_layer = {at: call for at, call in calls.items() if call.layer == self._names[layer]}
            odds = SampleOdds(of_layer, transients)
            if not odds.expected_hits:
                continue
            drawn = odds.draw(Count.ONE, samples, self._rng(replay, _TRANSIENTS, 0, layer))
            made = replay.altered(forcing.struck_reads(drawn))
            answers = self._count_pass(replay, made, healthy, unstruck * odds.one_over_none / share)
            self.by_layer.add_hits(
                layer,
                forcing.sizes_by_sample(drawn, replay.calls),
                answers.changed(clean, self._tolerated).sum(axis=1),
                made.verdicts == FLAGGED,
                odds.expected_hits / share / self.answers,
            )

    def _count_further_classes(
        self, replay: Replay, healthy: Answers, first: SampleOdds, retry: SampleOdds
    ) -> None:
        samples = len(replay.samples)
        for number, (in_first, in_retry) in enumerate(_FURTHER_CLASSES, start=1):
            if weight := first.probability(in_first) * retry.probability(in_retry):
                rng = self._rng(replay, _TRANSIENTS, number)
                drawn = first.draw(in_first, samples, rng) + retry.draw(in_retry, samples, rng)
                made = replay.altered(forcing.struck_reads(drawn))
                self._count_pass(replay, made, healthy, weight)

    def _false_alarms(self, replay: Replay) -> Iterator[tuple[dict[str, Floats], Floats]]:
        """Yield the harm of a forced false alarm in each layer, with each sample's weight."""
        for layer, share in self._drawn_layers(replay):
            rng = self._rng(replay, _ALARMS, layer)
            indices = [
                index
                for index, call in enumerate(replay.calls)
                if call.layer == self._names[layer] and len(call.picks)
            ]
            if not indices:
                continue
            call = replay.calls[index := int(rng.choice(indices))]
            if not _subtracts_false_alarms(call.chip):
                continue
            with replay.further_reads(call.chip):
                if call.chip not in self._tilts:
                    pilot = rng.choice(call.picked_inputs, PILOT_READS)
                    self._tilts[call.chip] = Tilt.of(call.chip, pilot, rng)
                if not (tilt := self._tilts[call.chip]) or not tilt.faces:
                    continue
                alarms = FalseAlarms.of(call, tilt, rng)
            if alarms.weights.any():
                made = replay.altered({index: alarms.corrected})
                as_read = self._answers(replay, replay.altered({index: alarms.as_read}))
                figures = self._figures(self._answers(replay, made), as_read, made)
                harm = {name: figures[name] for name in ("silent", "share", "silent_share")}
                harm["silent_false_alarm"] = figures["silent"]
                yield harm, alarms.weights * len(indices) / share

    def _figures(self, answers: Answers, reference: Answers, made: Pass) -> dict[str, Floats]:
        """For each figure, its number of answers in each sample, as samples × its values."""
        changed = answers.changed(reference, self._tolerated).sum(axis=1, keepdims=True)
        real = answers.is_real.sum(axis=1, keepdims=True)
        is_flagged = (made.verdicts == FLAGGED)[:, None]
        sizes = self.unit * error_sizes(self._bench.point.tolerance)
        exceeded = np.searchsorted(sizes, answers.errors(reference)) * answers.is_real
        histogram = np.zeros((len(real), len(sizes) + 1))
        np.add.at(histogram, (np.arange(len(real))[:, None], exceeded), 1)
        beyond = np.cumsum(histogram[:, :0:-1], axis=1)[:, ::-1]
        return {
            "silent": changed * ~is_flagged,
            "flagged_reads": real * is_flagged,
            "corrected_reads": (real - changed) * (made.verdicts == HANDLED)[:, None],
            "share": beyond,
            "silent_share": beyond * ~is_flagged,
        }

    def _add(self, figures: dict[str, Floats], weights: Floats) -> None:
        for name, counts in figures.items():
            parts = counts * weights[:, None] / self.answers
            self.shares[name] = self.shares[name] + parts.sum(axis=0)
            self.squares[name] = self.squares[name] + (parts**2).sum(axis=0)

    def _own_unit(self) -> float:
        """The tolerance's unit, from the healthy model's distance to the float model."""
        bench = self._bench
        squares = np.zeros(2)
        for samples, healthy in zip(self._batches(), self._healthy, strict=True):
            outputs = bench.output(bench.float_model, bench.test_batch(samples))
            exact = Answers.of(bench, samples, outputs)
            squares += healthy.squares(exact), exact.squares()
        entries = self.answers * self._healthy[0].vectors.shape[-1]
        return bench.point.tolerance.unit(*map(math.sqrt, squares / entries))

    def _batches(self, count: int | None = None) -> list[range]:
        is_traceable = self._bench.point._survey.interleaving is not None
        return self._bench.test_batches(self._bench.batch_size if is_traceable else 1, count)

    def _replays(self, model: Any) -> Iterator[Replay]:
        return (Replay(self._bench, model, part, self._life.seed) for part in self._batches())

    def _answers(self, replay: Replay, made: Pass) -> Answers:
        return Answers.of(self._bench, replay.samples, made.outputs)

    def _drawn_layers(self, replay: Replay) -> Iterator[tuple[int, float]]:
        """The indices of the layers to try a batch in, each with its chance to be among them."""
        count = len(self._names)
        drawn = self._rng(replay, _LAYERS).permutation(count)[:_MOST_LAYERS]
        return zip(sorted(drawn.tolist()), itertools.repeat(len(drawn) / count))

    def _rng(self, replay: Replay, *purpose: int) -> np.random.Generator:
        """A generator that is the same with and without protection, which pairs the two."""
        key = (replay.samples[0], *purpose)
        return np.random.default_rng(np.random.SeedSequence(self._life.seed, spawn_key=key))


class LayerCensus(AnswerCensus):
    """A census at one moment, which also finds what each layer's lasting faults do alone."""

    def __init__(self, bench: Bench, life: ModelLife, healthy: Any, unit: float | None) -> None:
        super().__init__(bench, life, healthy, unit)
        self._alone = list(self._each_alone(healthy)) if self.by_layer.has_lasting else []

    def take(self, model: Any) -> None:
        """Count the answers of `model`, which has this chip's lasting faults, and close."""
        is_broken = any(chip.injected for chip in self._life.chips(model))
        self.count(model, is_broken=is_broken)
        self.close()
        now = self._each_alone(model) if is_broken else self._alone
        for (layer, before), (_, after) in zip(self._alone, now, strict=True):
            changed = after.changed(before, self._tolerated).sum()
            self.by_layer.add_lasting(layer, int(changed), int(before.is_real.sum()))

    def _each_alone(self, model: Any) -> Iterator[tuple[int, Answers]]:
        """Yield each layer's index with the answers to a few samples, when it alone is on chips."""
        from sim import nn

        for layer, name in enumerate(self._names):
            for samples in self._batches(self._bench.samples_for_a_layer):
                with nn.digital(model, but=name):
                    replay = Replay(self._bench, model, samples)
                yield layer, self._answers(replay, replay.clean).compact()


def tally_censuses(
    tally: Tally, protected: AnswerCensus, unprotected: AnswerCensus, *, seconds: float
) -> None:
    """Add one chip's two censuses to its `tally`. A pass over the test set takes `seconds`."""

    def joined(ours: dict[str, Floats], bare: dict[str, Floats]) -> dict[str, Floats]:
        return {
            "silent_false_alarm": np.zeros(1),
            **ours,
            "not_right": ours["silent"] + ours["flagged_reads"] + ours["corrected_reads"],
            "unprotected_silent": bare["silent"],
            "unprotected_share": bare["share"],
        }

    by_any_alarm = max(protected.fault_weight, protected.has_false_alarms / protected.answers)
    unseen = {
        "silent": max(protected.fault_weight, protected.alarm_weight),
        "unprotected_silent": unprotected.fault_weight,
        "silent_false_alarm": protected.alarm_weight,
        **dict.fromkeys(("flagged_reads", "corrected_reads", "not_right"), by_any_alarm),
    }
    figures = silent_errors.ChipFigures(
        shares=joined(protected.shares, unprotected.shares),
        squares=joined(protected.squares, unprotected.squares),
        unseen=unseen,
        reads=protected.answers,
        floor=(protected.floor, protected.answers),
        unit=protected.unit,
    )
    silent_errors.add_figures(
        tally,
        figures,
        reads_per_s=protected.answers / seconds,
        counts_alarms=protected.counts_alarms,
    )


def _subtracts_false_alarms(chip: Accelerator) -> bool:
    subtracts = chip.decoding.correction in ("subtract", "retry") and chip.tiles[0].locates
    return subtracts and may_raise_alarms(chip)
