"""Share a batch of inputs out among a chip's tiles, and add up their outputs."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar import Dac, Drive
from crossbar.threads import in_parallel, one_blas_thread
from ecc.arrays import Floats
from sim.accelerator import kernels
from sim.accelerator.tile.bank import MOST_READS, TileBank, banks_of
from sim.accelerator.tile.copies import join_copies, sums_for
from sim.accelerator.tile.driving import by_input, drives
from sim.accelerator.tile.readout import Readout
from sim.accelerator.tile.tile import Tile
from sim.accelerator.tile.tile_read import TileRead

#: Called with a tile's index, the reads' place in the batch, and those reads before correction.
Observer = Callable[[int, slice, TileRead], None]

# Large enough to hide Python's overhead, and small enough for a block to stay in cache.
_BLOCK_ENTRIES = 2**18
# With fewer to a tile, the time goes to Python itself, which runs on one core whatever is asked.
_FEWEST_MULTIPLY_ADDS = 2**22
# BLAS does a smaller product on one thread anyway, and limiting it would add a tenth to the time.
_FEWEST_FOR_BLAS_THREADS = 2**17


class Reader:
    """Reads a chip's `tiles`: many at once for a few inputs, and otherwise block by block."""

    def __init__(self, tiles: Sequence[Tile]) -> None:
        self._tiles = tiles
        self._hardware = tiles[0].hardware
        self._retries = tiles[0].decoding.correction == "retry"
        self._word_shares = self._hardware.word_shares
        #: By float type: the groups of tiles that are read together.
        self.banks: dict[Any, list[TileBank]] = {}
        #: The most columns that one verdict can name. The first read sets it.
        self._slots = 0

    def read(
        self, batch: NDArray[Any], dtype: Any, dac: Dac, observer: Observer | None, *, correct: bool
    ) -> Readout:
        """Read a `batch` of reads × rows. The verdicts come as reads × tiles × words × τ."""
        out = self._empty_readout(len(batch), dtype)
        is_small = 0 < len(batch) <= MOST_READS
        if is_small and not observer and (banks := self._banks_for(dac, dtype)):
            is_tiny = len(batch) * self._tiles[0].weights.size < _FEWEST_FOR_BLAS_THREADS
            read = _read_banks if is_tiny else _read_banks_on_one_thread
            read(banks, batch.astype(dtype, copy=False), out, correct)
        else:
            for reads in self._blocks(len(batch)):
                self._read_block(batch, reads, dac, out, observer, correct=correct)
        return out

    def add_outputs(
        self, values: Floats, tile: Tile, words: Floats, drive: Drive | None, dac: Dac
    ) -> None:
        """Scale the data outputs in a `tile`'s `words`, and add them to `values` in place."""
        if dac.per_vector and (drive is None or drive.scales is None):
            raise ValueError("under `input_scale: vector`, the outputs need their `drive`")
        words = by_input(words, drive, self._word_shares)
        scales = (tile.scales[None] * dac.full_scale).astype(values.dtype)
        is_first = tile.rows.start == tile.weight_slice == 0
        kernels.accumulate(values, np.array([tile.band.columns.start]), words, scales, is_first)

    def _empty_readout(self, count: int, dtype: Any) -> Readout:
        self._slots = self._slots or max(
            [1, *(tile.decoder(dtype).corrects for tile in self._tiles if tile.code)]
        )
        words = count, len(self._tiles), len(self._word_shares)
        located = np.empty((*words, self._slots), np.int32)
        located.fill(ecc.CLEAN)  # For one input, `np.full` would take several times as long.
        return Readout(
            values=np.empty((count, self._tiles[-1].band.columns.stop), dtype),
            located=located,
            clipped=np.empty(words, dtype=bool),
            inputs_clipped=np.zeros(count, dtype=bool),
            retried=np.zeros(words, dtype=bool),
            ambiguous=np.zeros(words, dtype=bool),
            unresolved=np.zeros(words, dtype=bool),
        )

    def _blocks(self, count: int) -> list[slice]:
        first = self._tiles[0]
        size = max(256, _BLOCK_ENTRIES // max(first.row_count, first.n) // len(self._word_shares))
        starts = list(range(0, count, size))
        # A few reads that are left over join the last block, and so spare a visit to each tile.
        if len(starts) > 1 and count - starts[-1] < size // 16:
            starts.pop()
        return [slice(*ends) for ends in pairwise([*starts, count])]

    def _read_block(
        self,
        batch: NDArray[Any],
        reads: slice,
        dac: Dac,
        out: Readout,
        observer: Observer | None,
        *,
        correct: bool,
    ) -> None:
        sums = sums_for(out.values[reads], self._hardware)
        words_per_input = len(self._word_shares)

        def read_tile(tile: Tile, drive: Drive) -> tuple[Tile, TileRead]:
            retry = correct and self._retries
            read = tile.read(drive, keep_currents=observer is not None, retry=retry)
            clipped = read.clipped
            if read.second:
                out.retried[reads, tile.index] = read.hits.reshape(-1, words_per_input)
                clipped = np.where(read.hits, read.second.clipped, clipped)
            out.clipped[reads, tile.index] = clipped.reshape(-1, words_per_input)
            if observer:
                observer(tile.index, reads, read)
            tile.act_on_verdicts(read, out, reads, correct=correct)
            return tile, read

        def add(outcome: tuple[Tile, TileRead]) -> None:
            tile, read = outcome
            self.add_outputs(sums[tile.copy], tile, read.words, read.drive, dac)

        inputs = batch[reads]
        jobs = drives(self._tiles, dac, inputs, out.values.dtype, out.inputs_clipped[reads])
        multiply_adds = len(inputs) * words_per_input * self._tiles[0].weights.size
        # An observer sees the tiles in their order, and on its caller's thread.
        takes_turns = observer is not None or multiply_adds < _FEWEST_MULTIPLY_ADDS
        in_parallel(read_tile, jobs, add, 1 if takes_turns else len(self._tiles))
        join_copies(sums, out.values[reads], self._hardware)

    def _banks_for(self, dac: Dac, dtype: Any) -> list[TileBank]:
        """The groups of tiles that can be read together. Empty if each must be read alone."""
        banks = self.banks.get(dtype)
        if banks and all(bank.is_current(dac) for bank in banks):
            return banks
        is_plain = not (self._hardware.input_slices or self._hardware.copies or self._retries)
        if banks == [] or not is_plain or any(tile.has_transients for tile in self._tiles):
            return []
        banks = self.banks[dtype] = one_blas_thread(banks_of)(self._tiles, dac, dtype)
        return banks


def _read_banks(banks: Sequence[TileBank], batch: Floats, out: Readout, correct: bool) -> None:
    out.values.fill(0)
    for bank in banks:
        bank.read(batch, out, correct=correct)


_read_banks_on_one_thread = one_blas_thread(_read_banks)
