"""Scale a circuit's area, delay and energy from one CMOS process to another.

Source: Stillmaker and Baas, "Scaling equations for the accurate prediction of CMOS device
performance from 180 nm to 7 nm" (Integration 58, 2017), Tables 3 and 5, with the high-performance
transistors from 45 nm down. The tables were read in public transcriptions.
"""

from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np


class _Node(NamedTuple):
    #: The supply that is assumed where none is given.
    volts: float
    #: Metal 1's half pitch in nm, and the area of a gate of four transistors in µm².
    pitch_nm: float
    gate_um2: float
    #: Polynomials in the supply, highest power first: an inverter's delay in ps and energy in fJ.
    delay: tuple[float, ...]
    energy: tuple[float, ...]

    def delay_ps(self, volts: float) -> float:
        return float(np.polyval(self.delay, volts))


_NODES = {
    180: _Node(1.8, 230, 57, (97.09, -356.7, 406.5), (24.64, -17.98)),
    130: _Node(1.2, 150, 10.4, (-76.65, 334.9, -493.4, 275.8), (7.171, -6.709, 2.904)),
    90: _Node(1.1, 90, 5.2, (-60.34, 262.5, -384.2, 210.9), (4.762, -4.781, 2.092)),
    65: _Node(1.1, 68, 2.6, (-53.3, 230.4, -333.9, 178.6), (3.755, -4.398, 1.975)),
    45: _Node(1.1, 59, 2.1, (-501.6, 1567, -1619, 566.1), (1.018, -0.3107, 0.1539)),
    32: _Node(0.97, 45, 0.71, (-1047, 2982, -2797, 873.5), (0.8367, -0.4341, 0.1701)),
    20: _Node(0.9, 32, 0.35, (34.63, -66.37, 41.15), (0.373, -0.1582, 0.04104)),
    14: _Node(0.8, 40, 0.248, (-40.66, 109.2, -100.6, 35.92), (0.2363, -0.09675, 0.02239)),
    7: _Node(0.7, 25.3, 0.099, (-28.58, 76.6, -70.26, 24.69), (0.1776, -0.09097, 0.02447)),
}
# At these nodes the delay polynomial rises with the supply in places, which is unphysical. So each
# keeps its own delay at the nominal supply, and borrows its dependence on the relative supply from
# the nearest node with the same transistor geometry.
_SUPPLY_CURVE_OF = {45: 65, 32: 65, 20: 14}
# A `type` statement would hide the choices from `get_args` and from the config reference.
NodeNm: TypeAlias = Literal[tuple(_NODES)]  # type: ignore[valid-type]  # noqa: UP040


class Process(NamedTuple):
    """A CMOS process: its node and its supply voltage, which defaults to the node's usual one.

    >>> [round(1 / share, 1) for share in Process(32).over(Process(180))]
    [40.5, 7.5, 49.2]
    """

    node_nm: int
    volts: float | None = None

    def over(self, other: Process) -> tuple[float, float, float]:
        """The ratios of a circuit's area, delay and energy in this process to those in `other`."""
        area, delay, energy = np.divide(_inverter(self), _inverter(other)).tolist()
        return area, delay, energy

    @property
    def is_covered(self) -> bool:
        """Whether the supply is near enough to the node's usual one to be scaled."""
        usual = _NODES[self.node_nm].volts
        highest = 1.8 if self.node_nm > 45 else 1.2 * usual
        return 0.7 * usual <= (self.volts or usual) <= highest


@lru_cache(maxsize=64)
def _inverter(process: Process) -> tuple[float, float, float]:
    """The area, the delay and the energy of an inverter in a `process`."""
    node = _NODES[process.node_nm]
    area = (process.node_nm**2 * node.pitch_nm**2 * node.gate_um2) ** (1 / 3)
    volts = process.volts or node.volts
    curve = _NODES[_SUPPLY_CURVE_OF.get(process.node_nm, process.node_nm)]
    slowdown = curve.delay_ps(curve.volts * (volts / node.volts)) / curve.delay_ps(curve.volts)
    return area, node.delay_ps(node.volts) * slowdown, float(np.polyval(node.energy, volts))
