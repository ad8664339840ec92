"""A model of a circuit's area, clock and energy, fitted to synthesised circuits.

`python -m benchmarks.flow` makes the fit, and docs/how-to/circuit.md says how well it holds.
"""

from typing import NamedTuple

from sim.circuit.inventory import inventory
from sim.circuit.plan import Plan
from sim.circuit.scaling import Process

#: The process of the OSU standard cells, in which the model's circuits were measured.
FITTED_PROCESS = Process(180, 1.8)
# For each of `inventory.KINDS`: the µm² of one bit, and its pJ in an active cycle.
_AREA_UM2 = (164.0, 176.0, 227.0, 4.49, 126.0, 65.4)
_ENERGY_PJ = (0.563, 0.949, 0.512, 0.00705, 0.21, 0.364)
# The delay of one logic level. It is 10% above that of the slowest fitted circuit, so that a design
# meets the model's clock.
_LEVEL_NS = 0.221


class Figures(NamedTuple):
    """A circuit's cost. The area and the leakage are totals over all the tiles that it serves."""

    area_um2: float
    clock_mhz: float
    #: The energy for a clean word, what locating adds to that, and the energy for a word of a scan.
    clean_pj: float
    hit_pj: float
    scan_pj: float
    leakage_mw: float = 0.0

    def scaled(self, source: Process, target: Process) -> Figures:
        """These figures, scaled from CMOS process `source` to `target`. Leakage is unchanged."""
        area, delay, energy = target.over(source)
        clean, hit, scan = (energy * each for each in (self.clean_pj, self.hit_pj, self.scan_pj))
        return Figures(
            area * self.area_um2, self.clock_mhz / delay, clean, hit, scan, self.leakage_mw
        )


def fitted(plan: Plan) -> Figures:
    """Estimate a circuit's area, clock and energy without synthesis, in `FITTED_PROCESS`."""
    built, clean, hit, scan, levels = inventory(plan)
    clean_pj, hit_pj, scan_pj = (float(work @ _ENERGY_PJ) for work in (clean, hit, scan))
    return Figures(float(built @ _AREA_UM2), 1e3 / (levels * _LEVEL_NS), clean_pj, hit_pj, scan_pj)
