"""Devices whose current is not proportional to the voltage: I = G·f(v), f(v) = sinh(b·v)/sinh(b).

The voltage v is 1 at full scale, so G is the conductance that a full-scale input meets. Every
device has the same f. So an array on ideal wires is still a matrix, which multiplies f(v).
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.jit import Floats, kernel

# The kernel is compiled for each length of the series, so lengths are multiples of this.
_TERMS_AT_ONCE = 4


def responses(voltages: Floats, b: float) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """f of reads × rows `voltages`, each read's 2-norm of that, and which reads were clipped.

    f grows exponentially, and no driver goes beyond full scale, so a voltage is clipped at ±1.

    >>> responses(np.array([[0.0, 0.5, -1.0]]), 1.5)[0].round(3)
    array([[ 0.   ,  0.386, -1.   ]])
    """
    values = np.empty_like(voltages)
    norms = np.empty(len(voltages), voltages.dtype)
    clipped = np.empty(len(voltages), dtype=bool)
    real: Any = voltages.dtype.type
    _respond(voltages, _series(b, real), values, norms, clipped)
    return values, norms, clipped


def voltages_for(values: Floats, b: float) -> Floats:
    """The inverse of f: the voltages at which devices of nonlinearity `b` give these `values`."""
    return np.arcsinh(values * math.sinh(b)) / b if b else values


@lru_cache(maxsize=16)
def _series(b: float, real: Any) -> tuple[Any, ...]:
    """The Taylor series of f(v)/v in v², highest power first, to the precision of type `real`."""
    terms = [1.0]
    while len(terms) % _TERMS_AT_ONCE or terms[-1] > np.finfo(real).eps * sum(terms):
        power = 2 * len(terms)
        terms.append(terms[-1] * b**2 / (power * (power + 1)))
    return tuple(real(term / math.fsum(terms)) for term in reversed(terms))


@kernel("reassoc", "contract", "nsz")
def _respond(
    voltages: Floats,
    series: tuple[Any, ...],
    values: Floats,
    norms: Floats,
    clipped: NDArray[np.bool_],
) -> None:
    """A call to sinh would not vectorise, and would take longer than the rest of a read."""
    zero, one = values.dtype.type(0), values.dtype.type(1)
    limit = values.dtype.type(1 + 1e-6)
    for read in range(len(values)):
        squared = zero
        beyond = np.int32(0)
        for row in range(values.shape[1]):
            beyond = np.int32(beyond | (abs(voltages[read, row]) > limit))
            voltage = min(max(voltages[read, row], -one), one)
            total = zero
            for coefficient in series:
                total = total * (voltage * voltage) + coefficient
            value = total * voltage
            values[read, row] = value
            squared += value * value
        norms[read] = np.sqrt(squared)
        clipped[read] = beyond != 0
