"""The warnings that a chip's reads can call for, each of which is given once."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar import Dac
from sim.accelerator import advice
from sim.accelerator.tile.readout import Readout
from sim.accelerator.tile.tile import Tile


class ReadWarnings:
    """Watches the reads of a chip's `tiles`, and remembers what it has warned of."""

    def __init__(self, tiles: Sequence[Tile]) -> None:
        self._tiles = tiles
        self.has_warned_of_clipping = False
        self._has_warned_of_signs = False
        self._has_warned_of_range = False
        self._subtraction_tried_in: tuple[int, int] | None = None

    def check(self, batch: NDArray[Any], out: Readout, dac: Dac, *, is_calibrated: bool) -> None:
        """Warn if the inputs `batch` do not suit the converters' ranges, as `out` shows."""
        first = self._tiles[0]
        adc_has_clipped = bool(np.count_nonzero(out.clipped))
        if not self._has_warned_of_signs and first.offset.size and adc_has_clipped:
            self._has_warned_of_signs = advice.on_negative_inputs(batch, self._tiles)
        # Behind an ideal DAC, it is the ADC that clips when the inputs outgrow their range.
        has_outgrown = np.count_nonzero(out.inputs_clipped) or (adc_has_clipped and not dac.bits)
        if not self.has_warned_of_clipping and has_outgrown:
            self.has_warned_of_clipping = advice.on_clipping(batch, dac)
        # A calibration checks a fixed range itself, and can tell a short from healthy outputs.
        is_unchecked = first.hardware.adc_full_scale and not is_calibrated
        if not self._has_warned_of_range and is_unchecked and adc_has_clipped:
            self._has_warned_of_range = advice.on_fixed_range(out.clipped)

    def try_subtraction(
        self, batch: NDArray[Any], out: Readout, faults: int, read: Callable[..., Readout]
    ) -> None:
        """Warn if correction by subtraction raises the error. Tried once per change of the chip.

        `faults` is the number of the chip's faults, and `read` is its read method.
        """
        subtracts = self._tiles[0].decoding.correction in ("subtract", "retry")
        if not subtracts or len(batch) < advice.TRIAL_READS:
            return
        state = faults, sum(tile.revision for tile in self._tiles)
        if state != self._subtraction_tried_in and (out.located >= 0).any():
            self._subtraction_tried_in = state
            advice.on_subtraction(batch, self._tiles, read)
