"""Run one batch through a model's chips several times, always with the same noise.

A read's noise is a function of its number, so each pass numbers its reads alike. A **call** is one
use of a chip by its layer. A pass alters some calls, as by forcing a transient into them, and takes
all calls before the first of those from the clean pass.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

import ecc
from ecc.arrays import Floats, Integers
from sim.accelerator import Accelerator
from sim.accelerator.faults.strikes import Strikes, slot_count, striking
from sim.accelerator.scoring import leaving_no_trace
from sim.errors import gathered_advice
from sim.experiments.chips.census import HANDLED, PASSED, verdicts_of
from sim.experiments.network.bench import Bench
from sim.experiments.network.sample_order import reading_with, vectors_by_sample

# The number of the first sample's first read, far beyond any ordinary one, and each sample's room.
_FIRST_READ = 2**40
_READS_OF_A_SAMPLE = 2**22

#: Makes one call. It returns the outputs, and what the chip says of each vector, as `verdicts_of`.
Read = Callable[[Accelerator, Floats], tuple[Floats, Integers]]


class Call(NamedTuple):
    """One call of the clean pass."""

    layer: str
    chip: Accelerator
    #: samples × vectors of one sample: the indices of its input vectors.
    vectors: Integers
    values: Floats
    verdicts: Integers
    #: The index of one random vector of each sample, and those vectors.
    picks: Integers
    picked_inputs: Floats


class Pass(NamedTuple):
    """The model's outputs for a batch, and the gravest that any chip said of each sample."""

    outputs: Any
    verdicts: Integers


def plain_read(
    chip: Accelerator, inputs: Floats, *, correct: bool = True
) -> tuple[Floats, Integers]:
    """Read with no transient."""
    with striking(chip.tiles, None):
        readout = chip.read(inputs, correct=correct)
    return readout.values, verdicts_of(chip, readout)


def struck_read(strikes: Strikes, chip: Accelerator, inputs: Floats) -> tuple[Floats, Integers]:
    """Read with these transients alone.

    A retry draws new noise, which can change a close answer as any second read would. That is not
    the transient's doing. So a vector whose retries have cleared all its transients gets the
    outputs that it has without them.
    """
    with leaving_no_trace([chip]), striking(chip.tiles, strikes):
        readout = chip.read(inputs)
    verdicts = verdicts_of(chip, readout)
    words = strikes.slots * readout.retried.shape[1] // slot_count(chip.tiles)
    was_retried = readout.retried[strikes.reads, words]
    is_cleared = np.zeros(len(inputs), dtype=bool)
    is_cleared[strikes.reads[was_retried]] = True
    is_cleared[strikes.reads[was_retried == strikes.in_retry]] = False
    is_cleared &= (readout.verdicts == ecc.CLEAN).all(axis=1) & (verdicts == HANDLED)
    is_cleared &= ~readout.ambiguous.any(axis=1)
    if is_cleared.any():
        readout.values[is_cleared] = plain_read(chip, inputs)[0][is_cleared]
    return readout.values, verdicts


class Replay:
    """The passes of the test `samples` with these indices through `model`.

    They leave the noise of the chips' later reads as it was. `seed` fixes the calls' `picks`.
    """

    def __init__(self, bench: Bench, model: Any, samples: Sequence[int], seed: int = 0) -> None:
        self._bench = bench
        self._model = model
        self._layers = {name: model.get_submodule(name) for name in bench.point._survey.shapes}
        self._batch = bench.test_batch(samples)
        self._first_read = _FIRST_READ + samples[0] * _READS_OF_A_SAMPLE
        self.samples = samples
        self.calls: list[Call] = []
        rng = np.random.default_rng([seed, samples[0]])

        def recorded(index: int, layer: str, chip: Accelerator, inputs: Floats) -> Any:
            values, verdicts = plain_read(chip, inputs)
            vectors = self._vectors(layer, len(inputs))
            picks = rng.permuted(vectors, axis=1)[:, :1].ravel()
            self.calls.append(Call(layer, chip, vectors, values, verdicts, picks, inputs[picks]))
            return values.copy(), verdicts

        #: The pass with no transient.
        self.clean = self._run(recorded)

    def altered(self, reads: Mapping[int, Read]) -> Pass:
        """Run the batch again, with `reads` in place of the calls that have those indices."""
        if not reads:
            return self.clean
        first = min(reads)

        def replayed(index: int, layer: str, chip: Accelerator, inputs: Floats) -> Any:
            if index < first:
                return self.calls[index].values.copy(), self.calls[index].verdicts
            # A model that routes its vectors may take another way after a fault.
            call = self.calls[index] if index in reads else None
            is_same_call = call and call.chip is chip and len(call.values) == len(inputs)
            return (reads[index] if is_same_call else plain_read)(chip, inputs)

        return self._run(replayed)

    def uncorrected(self) -> Pass:
        """Run the batch again, with no chip acting on its decoders' verdicts."""
        if (self.clean.verdicts == PASSED).all():
            return self.clean
        return self._run(lambda index, layer, chip, inputs: plain_read(chip, inputs, correct=False))

    @contextmanager
    def further_reads(self, chip: Accelerator) -> Iterator[None]:
        """A context manager in which `chip` reads with fresh noise, and leaves no trace."""
        with leaving_no_trace([chip]), gathered_advice():
            for tile in chip.tiles:
                tile.array.reads = self._first_read + _READS_OF_A_SAMPLE // 2
            yield

    def _vectors(self, layer: str, count: int) -> Integers:
        is_interleaved = layer in (self._bench.point._survey.interleaving or ())
        return vectors_by_sample(count, len(self.samples), is_interleaved=is_interleaved)

    def _run(
        self, read: Callable[[int, str, Accelerator, Floats], tuple[Floats, Integers]]
    ) -> Pass:
        import torch

        chips = [chip for layer in self._layers.values() for chip in layer.chips]
        gravest = np.full(len(self.samples), PASSED)
        words: Counter[Accelerator] = Counter()
        calls = 0

        def reader(layer: str, chip: Accelerator, inputs: Floats) -> Floats:
            nonlocal calls
            for tile in chip.tiles:
                tile.array.reads = self._first_read + words[chip]
                tile.standing = tile.standing if words[chip] else None
            words[chip] += len(inputs) * len(chip.hardware.word_shares)
            values, verdicts = read(calls, layer, chip, inputs)
            calls += 1
            by_sample = verdicts[self._vectors(layer, len(inputs))]
            np.maximum(gravest, by_sample.max(axis=1, initial=PASSED), out=gravest)
            return values

        # What a forced read would warn of says nothing of the chip's ordinary reads.
        with (
            leaving_no_trace(chips),
            gathered_advice(),
            reading_with(reader, self._layers),
            torch.random.fork_rng(devices=[]),
        ):
            torch.default_generator.manual_seed(self.samples[0])  # For a model that draws numbers.
            return Pass(self._bench.output(self._model, self._batch), gravest)
