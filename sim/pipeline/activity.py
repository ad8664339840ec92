"""What a chip's decoders did for each word, which is what its time and energy go by."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import ecc
from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.accelerator.tile.tile import TileRead
from sim.circuit import CircuitPlan


class Activity(NamedTuple):
    """What the decoders did, as passes × tiles. With an ADC after each slice, a slice is a pass."""

    checked: NDArray[np.bool_]
    searched: NDArray[np.bool_]
    #: How many columns were named, and how many of those hold data.
    named: NDArray[np.int16]
    data_named: NDArray[np.int16]
    #: Each tile's decoder. There are none on a chip with no code.
    decoders: list[ecc.Decoder]

    def circuits(self, lanes: int) -> list[CircuitPlan]:
        """The circuit of each tile's decoder, which must work in integers."""
        if not all(isinstance(decoder, AdcDecoder) for decoder in self.decoders):
            raise ValueError(
                'only the integer decoder has a circuit. Make the chip with decoder={"kind": '
                '"integer"} and code={"bits": "auto"}, or leave `pipeline.decoder` out'
            )
        integer: list[Any] = self.decoders
        return [CircuitPlan(decoder.core, decoder.word_bits, lanes) for decoder in integer]


class Recorder:
    """An observer for `Accelerator.read`, which notes what each decoder does."""

    def __init__(self, chip: Accelerator) -> None:
        self._tiles = chip.tiles
        self._dtype: np.dtype[Any] = np.dtype(np.float64)
        self._parts: list[list[NDArray[np.int16]]] = [[] for _ in chip.tiles]

    def __call__(self, index: int, reads: slice, read: TileRead) -> None:
        tile, self._dtype = self._tiles[index], read.words.dtype
        checked, searched, named, data_named = part = np.zeros((4, len(read.words)), np.int16)
        checked[read.checked] = 1
        decoder = tile.decoder(self._dtype) if tile.code else None
        if isinstance(decoder, AdcDecoder) and isinstance(decoder.core, ecc.IntegerDecoder):
            searched[read.checked] = decoder.searches(read.words[read.checked])
        for columns in read.named.T:
            named += columns >= 0
            data_named += (columns >= 0) & (columns < tile.k)
        self._parts[index].append(part)

    @property
    def is_empty(self) -> bool:
        return not self._parts[0]

    def activity(self) -> Activity:
        """All that was noted so far. The chip must not have changed since."""
        by_tile = [np.hstack(own) for own in self._parts]
        checked, searched, named, data_named = np.stack(by_tile, axis=2)
        decoders = [tile.decoder(self._dtype) for tile in self._tiles if tile.code]
        return Activity(checked > 0, searched > 0, named, data_named, decoders)


def record(chip: Accelerator, batches: Iterable[Floats]) -> Activity:
    """Read the batches, and note what each decoder did."""
    recorder = Recorder(chip)
    for batch in batches:
        chip.read(batch, observer=recorder)
    if recorder.is_empty:
        raise ValueError("a price needs at least one input")
    return recorder.activity()
