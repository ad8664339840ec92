"""Find an array's stuck devices, and the columns and spares that they make useless.

A level is a normalised conductance, which is 0 at g_min and 1 at g_max. `stuck` holds the
level of each device that does not respond, as devices × rows × columns, and NaN for the others.
"""

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats

# A device beyond this level is as large as a whole column's output. Room for it in the ADC would
# cost every column a bit or more, so its column is given up.
_SHORT_LEVEL = 16.0


def stuck_levels(low: Floats, high: Floats) -> Floats:
    """The `stuck` table, from each device's level after it was set to 0 and then to 1."""
    return np.where(high - low < 0.5, (low + high) / 2, np.nan)


def shorted(stuck: Floats) -> NDArray[np.bool_]:
    """For each physical column, whether it holds a short, so that programming gives it up."""
    columns: NDArray[np.bool_] = np.logical_or.reduce(stuck > _SHORT_LEVEL, axis=(0, 1))
    return columns


def usable_spares(columns: int, width: int, stuck: Floats | None) -> list[int]:
    """The spares with no short, the healthiest first. `width` counts them and the `columns`."""
    if stuck is None:
        return list(range(columns, width))
    spares = [spare for spare in range(columns, width) if not shorted(stuck)[spare]]
    return sorted(spares, key=lambda spare: np.nansum(np.abs(stuck[..., spare]) + 1))
