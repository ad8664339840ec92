"""Force transient shorts into chosen reads of a chip, and leave the reads' noise as it is.

A **slot** is one chance for a transient in a read: one tile, during one input slice. A `faults`
section's `rate` is the probability that a slot is hit. A **strike** is one forced transient.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crossbar.faults.sizes import Multiple, multiples_at
from crossbar.faults.transients import SECOND_READS, ForcedTransients, Shorts
from ecc.arrays import Floats, Integers
from sim.accelerator.tile.tile import Tile


class Strikes(NamedTuple):
    """Some forced transients, with one entry for each in every field."""

    #: The input vector that it hits, counted from the first that is read under `striking`.
    reads: Integers
    #: The tile's index times the number of input slices, plus the slice's index.
    slots: Integers
    #: Whether it hits the tile's retry, if there is one, and not the first read.
    in_retry: NDArray[np.bool_]
    #: strikes × 3: its device, row and column in the tile, each as a fraction of their number.
    places: Floats
    #: Its conductance, as a multiple of g_max.
    multiples: Floats

    @classmethod
    def at_random(
        cls, tiles: Sequence[Tile], reads: ArrayLike, multiple: Multiple, rng: np.random.Generator
    ) -> Strikes:
        """One strike in each of `reads`, in a random slot and on a random device of these tiles.

        Equal generators give chips with different numbers of columns nearly the same strikes.
        """
        numbers = np.asarray(reads, np.int64)
        draws = rng.random((len(numbers), 5))
        return cls(
            reads=numbers,
            slots=(draws[:, 0] * slot_count(tiles)).astype(np.int64),
            in_retry=np.zeros(len(numbers), dtype=bool),
            places=draws[:, 1:4],
            multiples=multiples_at(multiple, draws[:, 4]),
        )


def slot_count(tiles: Sequence[Tile]) -> int:
    """The number of slots in one read of a chip with these tiles."""
    return len(tiles) * _slices(tiles[0])


@contextmanager
def striking(tiles: Sequence[Tile], strikes: Strikes | None) -> Iterator[None]:
    """A context manager in which `strikes` are the only transients of a chip's `tiles`.

    With None, the chip has no transient at all. A read's noise depends on its number alone, so
    under `scoring.leaving_no_trace` the same reads can be made with and without the strikes.
    """
    sources = [ForcedTransients(_shorts_of(tile, strikes)) for tile in tiles]
    for tile, source in zip(tiles, sources, strict=True):
        tile.array.truth.forced = source
    try:
        yield
    finally:
        for tile in tiles:
            tile.array.truth.forced = None


def random_hits(tiles: Sequence[Tile], count: int, *, in_retry: bool = False) -> NDArray[np.bool_]:
    """For each of the last `count` reads of a chip, whether a random transient hit it.

    With `in_retry`, whether one would have hit a retry of it.
    """
    is_hit = np.zeros(count, dtype=bool)
    slices = _slices(tiles[0])
    words = len(tiles[0].hardware.word_shares)
    for tile in tiles:
        first = tile.array.reads - count * words + in_retry * SECOND_READS
        for source in tile.array.truth.transients:
            is_hit[source.shorts(first, count * words, slices // words).pulses // slices] = True
    return is_hit


def _slices(tile: Tile) -> int:
    slicing = tile.hardware.input_slicing
    return slicing.count if slicing else 1


def _shorts_of(tile: Tile, strikes: Strikes | None) -> Shorts:
    """The `strikes` that hit this tile, numbered as its array numbers its pulses."""
    if strikes is None:
        return Shorts(np.empty(0, np.int64), np.empty((0, 3)), np.empty(0))
    slices = _slices(tile)
    pulses_per_word = slices // len(tile.hardware.word_shares)
    is_here = strikes.slots // slices == tile.index
    first_pulses = (tile.array.reads + SECOND_READS * strikes.in_retry[is_here]) * pulses_per_word
    pulses = first_pulses + strikes.reads[is_here] * slices + strikes.slots[is_here] % slices
    return Shorts(pulses, strikes.places[is_here], strikes.multiples[is_here])
