"""What a chip's decoders did for each word, which is what its time and energy go by."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.accelerator.tile.tile import Tile, TileRead
from sim.circuit import CircuitPlan


class Activity(NamedTuple):
    """What the decoders did, as passes × tiles. With an ADC after each slice, a slice is a pass."""

    checked: NDArray[np.bool_]
    searched: NDArray[np.bool_]
    #: How many columns were named, and how many of those hold data.
    named: NDArray[np.int64]
    data_named: NDArray[np.int64]


def circuit_of(tile: Tile, lanes: int, dtype: DTypeLike = np.float64) -> CircuitPlan | None:
    """The circuit of a tile's decoder, if that works in integers."""
    decoder = tile.decoder(dtype) if tile.code else None
    if not isinstance(decoder, AdcDecoder):
        return None
    return CircuitPlan(decoder.core, decoder.word_bits, lanes)


def record(chip: Accelerator, batches: Iterable[Floats]) -> Activity:
    """Read the batches, and note what each decoder did."""
    parts: list[list[NDArray[np.int64]]] = [[] for _ in chip.tiles]

    def observe(index: int, reads: slice, read: TileRead) -> None:
        tile, checked = chip.tiles[index], read.is_checked
        searched, is_named = np.zeros_like(checked), read.named >= 0
        decoder = tile.decoder(read.words.dtype) if tile.code else None
        if isinstance(decoder, AdcDecoder) and (plan := circuit_of(tile, 1, read.words.dtype)):
            searched = checked & plan.searches(decoder.codes(read.words))
        counts = (is_named.sum(axis=1), (is_named & (read.named < tile.k)).sum(axis=1))
        parts[index].append(np.array([checked, searched, *counts]))

    for batch in batches:
        chip.read(batch, observer=observe)
    checked, searched, named, data_named = np.stack([np.hstack(own) for own in parts], axis=2)
    return Activity(checked > 0, searched > 0, named, data_named)
