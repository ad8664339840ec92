"""Record what a chip's decoders do for each word, in order to estimate time and energy."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar.periphery.nonlinearity import voltages_for
from ecc.arrays import Floats
from ecc.decoders.verifying import Verification
from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import can_skip_its_search, core_of, searches
from sim.accelerator.tile.tile import Tile
from sim.accelerator.tile.tile_read import TileRead

Counts = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Activity:
    """The decoders' work on each word, as arrays of passes × tiles.

    A pass is one read, or one slice of its input if the ADC converts each slice.
    """

    checked: NDArray[np.bool_]
    #: Whether the word was read a second time, and checked again.
    retried: NDArray[np.bool_]
    #: How many searches its one or two reads took.
    searched: Counts
    #: How many columns were named in the end, and how many of those hold data. Under `verify`,
    #: each candidate that the chip corrects counts as named.
    named: Counts
    data_named: Counts
    #: The operations that `verify` took to find the word's candidates.
    verifying: Counts
    #: Each tile's decoder. There are none on a chip with no code.
    decoders: list[ecc.Decoder]
    #: For each tile and row: the mean square of its input in a pass, summed over any slices of it.
    input_squares: list[Floats]

    @cached_property
    def is_screened(self) -> bool:
        """Whether the chip's decoder is screened: it searches only words that fail a cheap check.

        The ADC converts a word a second time for each such search.
        """
        return any(isinstance(core_of(decoder), ecc.ScreenedDecoder) for decoder in self.decoders)

    @cached_property
    def checks(self) -> Counts:
        """How many times each word was checked: 0, 1, or 2 with a retry."""
        return np.add(self.checked, self.retried, dtype=np.int16)

    @cached_property
    def means(self) -> Means:
        counts = self.checks, self.retried, self.searched, self.data_named, self.verifying
        return Means(*(count.mean(axis=0) for count in counts))


class Means(NamedTuple):
    """For each tile, the mean of an `Activity`'s counts over its passes."""

    checks: Floats
    retried: Floats
    searched: Floats
    data_named: Floats
    verifying: Floats


class Recorder:
    """An observer for `Accelerator.read`, which records each decoder's work."""

    def __init__(self, chip: Accelerator) -> None:
        self._tiles = chip.tiles
        self._dtype: np.dtype[Any] = np.dtype(np.float64)
        self._parts: list[list[Counts]] = [[] for _ in chip.tiles]
        #: By the first row of a band of tiles, which all take the same inputs.
        self._squares = {tile.rows.start: np.zeros(tile.row_count) for tile in chip.tiles}
        self._last_of_bands = {tile.rows.start: tile.index for tile in chip.tiles}

    def __call__(self, index: int, reads: slice, read: TileRead) -> None:
        tile = self._tiles[index]
        self._dtype = read.words.dtype
        part = np.zeros((6, len(read.words)), np.int64 if tile.verifies else np.int16)
        checked, retried, searched, named, data_named, verifying = part
        checked[read.checked] = 1
        if read.second:
            retried[read.hits] = 1
        if tile.code and can_skip_its_search(decoder := tile.decoder(self._dtype)):
            # A checker's first hit is answered by the second read, and not by a search.
            if not (read.second and isinstance(core_of(decoder), ecc.ScreenedDecoder)):
                searched[read.checked] = searches(decoder, read.fitted[read.checked])
            if read.second:
                searched[read.hits] += searches(decoder, read.second.fitted[read.hits])
        for columns in read.last_named.T:
            named += columns >= 0
            data_named += (columns >= 0) & (columns < tile.k)
            data_named[columns == tile.n] = tile.k  # An offset column reaches every output.
        # Before a retry the alarm is enough, so only the last read is verified.
        if found := read.last_verification:
            is_corrected = found.is_settled | (tile.decoding.correction == "recompute")
            corrected = found.candidates & is_corrected[:, None]
            named[found.suspects] = corrected.sum(axis=1)
            in_data = tile.array.routing.reached(corrected)[:, : tile.k]
            data_named[found.suspects] = in_data.sum(axis=1)
            verifying[found.suspects] = _verifying_operations(tile, read.second or read, found)
        self._parts[index].append(part)
        if index == self._last_of_bands[tile.rows.start]:
            drive = read.drive
            currents = drive.digits().reshape(-1, tile.row_count) if drive.summed else drive.values
            voltages = voltages_for(currents, drive.nonlinearity)
            self._squares[tile.rows.start] += np.einsum("ij,ij->j", voltages, currents)

    @property
    def is_empty(self) -> bool:
        return not self._parts[0]

    def activity(self) -> Activity:
        """Return the decoders' recorded work. The chip must be unchanged since the reads."""
        by_tile = [np.hstack(parts) for parts in self._parts]
        checked, retried, searched, named, data_named, verifying = np.stack(by_tile, axis=2)
        decoders = [tile.decoder(self._dtype) for tile in self._tiles if tile.code]
        squares: list[Floats] = [
            self._squares[tile.rows.start] / len(checked) for tile in self._tiles
        ]
        return Activity(
            checked > 0, retried > 0, searched, named, data_named, verifying, decoders, squares
        )


def _verifying_operations(tile: Tile, read: TileRead, found: Verification) -> Any:
    """The operations that found the candidates of each of the suspect words in `read`."""
    decoder = tile.decoder(read.words.dtype)
    assert isinstance(decoder, ecc.VerifyingDecoder)
    erasures = 0 if read.erased is None else read.erased[found.suspects].sum(axis=1)
    return decoder.verifying_operations(
        found.candidates.sum(axis=1), np.minimum(erasures, tile.band.r)
    )


def record(chip: Accelerator, batches: Iterable[Floats]) -> Activity:
    """Read the batches on the chip, and return its decoders' work."""
    recorder = Recorder(chip)
    for batch in batches:
        chip.read(batch, observer=recorder)
    if recorder.is_empty:
        raise ValueError("a price needs at least one input")
    return recorder.activity()
