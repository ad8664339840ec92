"""Run batches through a model, and keep a random sample of what each chip is given.

The samples wait in a temporary file, so that memory holds only the one that is in use.
"""

import math
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from ecc.arrays import Floats
from sim import progress
from sim.nn.batches import call, listed
from sim.nn.coverage import every_layer, watched
from sim.nn.masks import following_masks

#: Runs the model on one batch.
Forward = Callable[[nn.Module, Any], Any]
_BYTES_IN_MEMORY = 2**26
NOT_REACHED = (
    "no batch reached an analog layer: are the batches empty or used up, or does the model use its "
    "layers' weights directly?"
)


class Reservoir:
    """A reservoir sample: a uniform random subset of at most `size` vectors from a stream."""

    def __init__(self, size: int, spool: tempfile.SpooledTemporaryFile[bytes]) -> None:
        self._size = size
        self._spool = spool
        self._rng = np.random.default_rng(0)
        self._smallest = np.empty(0)
        self._cutoff = math.inf
        #: For each part that was written: its keys, and where it starts.
        self._parts: list[tuple[Floats, int]] = []

    def add(self, vectors: Floats) -> None:
        keys = self._rng.random(len(vectors))
        self._smallest = np.concatenate([self._smallest, keys[keys <= self._cutoff]])
        if len(self._smallest) > 1.25 * self._size:
            self._lower_the_cutoff()
        if not self._parts:
            self._dtype = vectors.dtype
            self._width = vectors.shape[1]
        kept = keys <= self._cutoff
        self._parts.append((keys[kept], self._spool.seek(0, 2)))
        chosen = vectors if kept.all() else vectors[kept]
        self._spool.write(np.ascontiguousarray(chosen, self._dtype).data)

    def vectors(self) -> Floats:
        self._lower_the_cutoff()
        vectors = np.empty((len(self._smallest), self._width), self._dtype)
        filled = 0
        for keys, start in self._parts:
            self._spool.seek(start)
            kept = keys <= self._cutoff
            place = vectors[filled : filled + np.count_nonzero(kept)]
            if kept.all():
                self._spool.readinto(place.data)
            else:
                written = np.empty((len(keys), self._width), self._dtype)
                self._spool.readinto(written.data)
                place[:] = written[kept]
            filled += len(place)
        return vectors

    def _lower_the_cutoff(self) -> None:
        if len(self._smallest) > self._size:
            self._smallest = np.partition(self._smallest, self._size - 1)[: self._size]
            self._cutoff = self._smallest[-1]


@contextmanager
def traffic(
    model: nn.Module, batches: Any, reads: int, forward: Forward | None, shown: bool
) -> Iterator[dict[tuple[str, int], Reservoir]]:
    """Run the model on `batches`, and yield a sample of up to `reads` input vectors per chip.

    The random samples are keyed by (layer name, index of the chip in the layer), and leave out
    padding. `forward` is as for `calibrate`, and `shown` turns on the progress display.
    """
    layers = every_layer(model)

    def listen(name: str, group: int, vectors: Floats) -> None:
        samples[name, group].add(vectors)

    with tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY) as spool:
        samples: dict[tuple[str, int], Reservoir] = defaultdict(partial(Reservoir, reads, spool))
        try:
            for name, layer in layers.items():
                layer.listener = partial(listen, name)
            with following_masks(model):
                run_batches(model, batches, forward, shown)
        finally:
            for layer in layers.values():
                layer.listener = None
        if not samples:
            raise ValueError(NOT_REACHED)
        yield dict(samples)


def run_batches(model: nn.Module, batches: Any, forward: Forward | None, shown: bool) -> None:
    """Run the model on `batches` in evaluation mode, then restore its modes and decoder counts."""
    counts = {layer: layer.counts.copy() for layer in every_layer(model).values()}
    modes = {module: module.training for module in model.modules()}
    try:
        model.eval()  # So that batch normalisation learns nothing from these passes.
        with progress.listening(None), progress.following("Running the batches", shown):
            _run(model, listed(batches), forward or call)
    finally:
        for layer, saved in counts.items():
            layer.counts = saved
        for module, training in modes.items():
            module.training = training


def _run(model: nn.Module, batches: Iterable[Any], forward: Forward) -> None:
    try:
        count = len(batches) if isinstance(batches, Sized) else None
    except TypeError:  # A DataLoader over a stream.
        count = None
    # A compiled pass would hide its products and its masks from the hooks.
    eager = torch.compiler.set_stance("force_eager")
    with torch.no_grad(), eager, watched(model):
        for done, batch in enumerate(batches, start=1):
            forward(model, batch)
            if count:
                progress.report(min(1.0, done / count))
