"""Find which of a layer's input vectors belong to which sample of a batch.

Most layers get one sample's vectors after another's. Those of a sequence model with its time axis
first get them interleaved. A model that routes or packs its vectors has neither order, and its
samples must be run one at a time.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from ecc.arrays import Floats, Integers
from sim.accelerator import Accelerator
from sim.experiments.network.bench import Bench

#: Makes a read in place of a layer, from the layer's name, its chip and the input vectors.
Reader = Callable[[str, Accelerator, Floats], Floats]
_TRIED = 3


@contextmanager
def reading_with(reader: Reader, layers: Mapping[str, Any]) -> Iterator[None]:
    """A context manager in which `reader` makes every read of these analog `layers`."""
    for name, layer in layers.items():
        layer.reader = partial(reader, name)
    try:
        yield
    finally:
        for layer in layers.values():
            del layer.reader


def vectors_by_sample(vectors: int, samples: int, *, is_interleaved: bool) -> Integers:
    """The indices of a batch's input vectors, as samples × vectors of one sample.

    >>> vectors_by_sample(6, 2, is_interleaved=True).tolist()
    [[0, 2, 4], [1, 3, 5]]
    """
    if vectors % samples:
        raise ValueError(
            f"a layer got {vectors:,} input vectors for {samples:,} samples, although it got the "
            "same number for each sample when the model was tried"
        )
    indices = np.arange(vectors)
    return indices.reshape(-1, samples).T if is_interleaved else indices.reshape(samples, -1)


def interleaving_layers(
    bench: Bench, model: Any, layers: Mapping[str, Any]
) -> frozenset[str] | None:
    """The names of the `layers` whose vectors are interleaved, or None if one has neither order.

    `model` must be on chips with no noise. It is run on copies of one test sample, and again with
    the first or the last copy replaced. The vectors that change are those of that sample.
    """
    inputs = bench.loaded.inputs
    other = next((at for at, sample in enumerate(inputs) if (sample != inputs[0]).any()), None)
    if other is None or bench.batch_size == 1:
        return None

    def calls_for(samples: Sequence[int], kept: Callable[[Floats], Any]) -> list[tuple[str, Any]]:
        calls = []

        def note(name: str, chip: Accelerator, vectors: Floats) -> Floats:
            calls.append((name, kept(vectors)))
            return chip.read(vectors).values

        with reading_with(note, layers):
            bench.output(model, bench.test_batch(samples))
        return calls

    alone = calls_for([0], len)

    def grows_evenly(samples: Sequence[int], calls: list[tuple[str, int]]) -> bool:
        return calls == [(name, len(samples) * count) for name, count in alone]

    whole = bench.test_batches(bench.batch_size)[0]
    if not grows_evenly(whole, calls_for(whole, len)):
        return None
    # For each layer: whether its vectors can be in sample order, and whether interleaved.
    fits = {name: [True, True] for name in layers}
    same = calls_for([0] * _TRIED, np.copy)
    for place in (0, _TRIED - 1):
        samples = [other if at == place else 0 for at in range(_TRIED)]
        changed = calls_for(samples, np.copy)
        for calls in (same, changed):
            if not grows_evenly(samples, [(name, len(vectors)) for name, vectors in calls]):
                return None
        for (name, before), (_, after) in zip(same, changed, strict=True):
            differs = (before != after).any(axis=1)
            for is_interleaved in (False, True):
                owned = vectors_by_sample(len(before), _TRIED, is_interleaved=is_interleaved)
                fits[name][is_interleaved] &= not differs[np.delete(owned, place, axis=0)].any()
    if not all(map(any, fits.values())):
        return None
    return frozenset(name for name, (is_in_order, _) in fits.items() if not is_in_order)
