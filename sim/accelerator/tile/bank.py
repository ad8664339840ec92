"""A fast path for small batches: read many tiles in one call, rather than with a call for each.

The steps, the kernels and the results are those of `Tile.read`. A word that fails a quick test for
errors goes to its own tile's decoder.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import Dac, Drive
from crossbar.array.bank import Bank
from crossbar.array.offset import subtract_offsets
from ecc.arrays import Floats, Integers
from sim.accelerator import kernels
from sim.accelerator.tile.readout import Readout
from sim.accelerator.tile.tile import Tile

#: With more reads than this, it is as quick to go tile by tile.
MOST_READS = 16
# So it is with fewer tiles to a bank than this.
_FEWEST_TILES = 3
# So that a bank's words and their noise stay in cache.
_MOST_TILES = 64


class TileBank:
    """A group of same-shaped tiles that are read in one vectorised call, from cached tables."""

    def __init__(self, tiles: Sequence[Tile], indices: Sequence[int], dac: Dac, dtype: Any) -> None:
        self._tiles = members = [tiles[index] for index in indices]
        self._indices = np.array(indices)
        self._dac = dac
        self._nonlinearity = members[0].hardware.nonlinearity
        self._revisions = [tile.revision for tile in members]
        self._arrays = Bank([tile.array for tile in members], dtype)
        self._rows = np.concatenate([np.r_[tile.rows] for tile in members])
        self._firsts = np.array([tile.band.columns.start for tile in members])
        self._scales = (np.array([tile.scales for tile in members]) * dac.full_scale).astype(dtype)
        self._recomputing = [
            place for place, tile in enumerate(members) if tile.corrections.recomputed
        ]
        self._offsets = None
        if any(tile.offset.size for tile in members):
            signs = np.array([tile.array.routing.input_signs for tile in members])
            self._offsets = signs, np.array([tile.offset.by_column for tile in members])
        self._parity = _parity_tables(members, dtype)
        self._cells = _cell_table(members)
        screens = [tile.thresholds.screen(dtype) for tile in members if tile.code]
        self._screen = None
        if screens and all(screens):
            self._screen = [np.array(part) for part in zip(*filter(None, screens), strict=True)]

    def is_current(self, dac: Dac) -> bool:
        """Whether the bank's cached tables are still valid for its tiles and for `dac`."""
        revisions = [tile.revision for tile in self._tiles]
        return dac is self._dac and revisions == self._revisions and self._arrays.is_current

    def read(self, batch: Floats, out: Readout, *, correct: bool) -> None:
        """Read `batch` on the bank's tiles, and add their outputs and verdicts to `out`.

        The verdicts in `out` are reads × tiles × words × τ.
        """
        reads = len(batch)
        count = len(self._tiles)
        drive = self._dac.convert(batch.take(self._rows, axis=1).reshape(reads * count, -1))
        drive = drive.distorted(self._nonlinearity)
        if drive.clipped is not None and np.count_nonzero(drive.clipped):
            out.inputs_clipped[drive.clipped.reshape(reads, count).any(axis=1)] = True
        words, clipped = self._arrays.sense(drive)
        out.clipped[:, self._indices, 0] = clipped.reshape(reads, count)
        erased = self._erasures(words, clipped)
        if self._offsets:
            subtract_offsets(words, drive.values, *self._offsets)
        for place in self._recomputing:
            self._tiles[place].fill_recomputed(words[place::count], drive.values[place::count])
        kernels.restore_parity(words, *self._parity, drive.values)
        if len(self._cells[1]):
            side_by_side = words.reshape(reads, -1), drive.values.reshape(reads, -1)
            kernels.subtract_cells(*side_by_side, *self._cells)
        for place in {*self._suspects(words, drive), *erased}:
            tile = self._tiles[place]
            its_words = slice(place, None, count)
            alone = Drive(drive.values[its_words].copy(), drive.norms[its_words].copy())
            own = words[its_words].copy()
            read = tile.decode(alone, own, clipped[its_words], erased=erased.get(place))
            tile.act_on_verdicts(read, out, slice(None), correct=correct)
            words[its_words] = read.words
        if drive.scales is not None:
            words *= drive.scales[:, None]
        kernels.accumulate(out.values, self._firsts, words, self._scales, False)

    def _erasures(self, outputs: Floats, clipped: NDArray[np.bool_]) -> dict[int, Any]:
        """Under `verify`, return the erasures of each tile that clipped, by its place here."""
        if not self._tiles[0].verifies:
            return {}
        count = len(self._tiles)
        return {
            place: self._tiles[place].erasures(outputs[place::count], clipped[place::count])
            for place in (np.flatnonzero(clipped) % count).tolist()
        }

    def _suspects(self, words: Floats, drive: Drive) -> Sequence[int]:
        """Return the bank's indices of the tiles whose words fail the quick syndrome test."""
        count = len(self._tiles)
        if self._screen is None:
            return range(count if self._tiles[0].code else 0)
        checks, fixed, by_row = self._screen
        failed = np.empty(count, np.int64)
        return list(failed[: kernels.screen(words, drive.values, checks, fixed, by_row, failed)])


def banks_of(tiles: Sequence[Tile], dac: Dac, dtype: Any) -> list[TileBank]:
    """Group the tiles by shape into banks. Return [] if reading tile by tile is as fast.

    The tiles keep their order, so that their outputs add up with the same rounding.
    """
    groups: dict[Any, list[int]] = {}
    for index, tile in enumerate(tiles):
        checks = len(tile.code.H) if tile.code else 0
        adc = tile.array.adc
        shape = (tile.row_count, tile.k, tile.n, checks, type(adc), adc.bits)
        groups.setdefault(shape, []).append(index)
    if len(tiles) < _FEWEST_TILES * len(groups):
        return []
    return [
        TileBank(tiles, group[start : start + _MOST_TILES], dac, dtype)
        for group in groups.values()
        for start in range(0, len(group), _MOST_TILES)
    ]


def _parity_tables(tiles: Sequence[Tile], dtype: Any) -> tuple[Floats, Floats]:
    """Return the tiles' parity gains and baselines, each stacked. A missing baseline is zeros."""
    gains, baselines = zip(*(tile.parity_tables(dtype) for tile in tiles), strict=True)
    offsets = np.zeros((len(tiles), tiles[0].band.r, max(b.shape[2] for b in baselines)), dtype)
    for place, baseline in enumerate(baselines):
        offsets[place, :, : baseline.shape[2]] = baseline[0]
    return np.concatenate(gains), offsets


def _cell_table(tiles: Sequence[Tile]) -> tuple[Integers, Floats]:
    """Return the (row, position) indices and the errors of all the tiles' digital corrections.

    The indices are offset to address the tiles' inputs and words laid side by side.
    """
    step = np.array([tiles[0].row_count, tiles[0].n], np.uint64)
    places, errors = zip(*(tile.corrections.table() for tile in tiles), strict=True)
    shifted = [part + np.uint64(place) * step for place, part in enumerate(places)]
    return np.concatenate(shifted), np.concatenate(errors)
