"""Try a setting on the data at hand, so that a warning recommends it only if it lowers the error.

A trial is the simulator's service to its user, and no part of the hardware: it is not charged, and
it leaves the chip as it was.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from crossbar import Dac, Drive, SettingError
from crossbar.threads import in_parallel, product
from ecc.arrays import Floats
from sim.accelerator import kernels
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.accelerator.setup.calibrate import adc_for, has_one_sign
from sim.accelerator.setup.tiling import program_tiles
from sim.accelerator.tile.driving import by_input, drives
from sim.accelerator.tile.tile import Tile
from sim.progress import listening

# A setting helps if it leaves less than this share of the squared error.
_CLEARLY_LESS = 0.8
_PROBE_READS = 256


def is_clearly_less(squared_error: float, before: float) -> bool:
    return squared_error < _CLEARLY_LESS * before


@contextmanager
def unnoticed(tiles: Iterable[Tile]) -> Iterator[None]:
    """A context manager in which reads of `tiles` do not change the noise of later reads."""
    before = [(tile, tile.array.reads, tile.standing) for tile in tiles]
    try:
        yield
    finally:
        for tile, reads, standing in before:
            tile.array.reads = reads
            tile.standing = standing


def output_error(
    tiles: Sequence[Tile], hardware: HardwareConfig, dac: Dac, inputs: Floats, weights: Floats
) -> float:
    """Return the tiles' squared output error on `inputs`, over the sum of squared exact outputs.

    The exact outputs are `inputs` @ `weights`. The inputs pass through `dac`, each ADC's range is
    set for them as `hardware` says, and nothing is decoded.
    """
    real: Any = np.float32 if inputs.dtype == np.float32 else np.float64
    inputs = np.ascontiguousarray(inputs, real)
    errors = product(inputs, -weights.astype(real))
    signal = float(np.einsum("ij,ij->", errors, errors, dtype=np.float64))
    in_use = [tile for tile in tiles if not tile.copy]

    def add(outcome: tuple[Tile, Floats]) -> None:
        tile, words = outcome
        scales = (tile.scales[None] * dac.full_scale).astype(real)
        kernels.accumulate(errors, np.array([tile.band.columns.start]), words, scales, False)

    jobs = ((tile, hardware, drive) for tile, drive in drives(in_use, dac, inputs, real))
    with unnoticed(tiles):
        in_parallel(_words, jobs, add, len(in_use))
    return float(np.einsum("ij,ij->", errors, errors, dtype=np.float64)) / (signal or 1.0)


def _words(tile: Tile, hardware: HardwareConfig, drive: Drive) -> tuple[Tile, Floats]:
    """Read `drive` on the tile. Return the tile, and one undecoded word for each input."""
    outputs = tile.array.currents(drive)
    peaks = np.zeros(tile.n)
    kernels.raise_peaks(peaks, outputs)
    if hardware.adc_bits and peaks.any():
        tile.array.convert(outputs, adc_for(peaks, hardware, unipolar=has_one_sign(tile, drive)))
    return tile, by_input(tile.words(outputs, drive), drive, hardware.word_shares)


def programming_helps(weights: Floats, spec: ChipSpec, **changes: Any) -> bool:
    """Whether applying `changes` to the `crossbar` settings clearly lowers a healthy chip's error.

    No inputs are known when a chip is programmed, so it is read with random ones.
    """
    hardware = spec.unprotected().crossbar
    content = np.ascontiguousarray(weights, np.float64).tobytes()
    changed = hardware.model_copy(update=changes)
    return is_clearly_less(
        *(_error_when_programmed(content, len(weights), config) for config in (changed, hardware))
    )


@lru_cache(maxsize=16)
def _error_when_programmed(content: bytes, rows: int, hardware: HardwareConfig) -> float:
    """Return the relative squared output error of a healthy chip, programmed as a trial.

    `content` holds the weights as float64 bytes, so that the result can be cached across a
    campaign's many chips.
    """
    weights = np.frombuffer(content).reshape(rows, -1)
    spec = replace(ChipSpec.of("none", None, None), crossbar=hardware)
    try:
        with listening(None):
            tiles = program_tiles(weights, float(np.abs(weights).max()), spec, 0, None)
    except SettingError:  # As for wires that leave too little signal to program against.
        return np.inf
    inputs = np.random.default_rng(0).uniform(-1, 1, (_PROBE_READS, rows))
    return output_error(tiles, hardware, Dac(hardware.dac_bits), inputs, weights)
