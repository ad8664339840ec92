"""Draw which devices of a chip will break in its life, and when."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crossbar import Fault
from ecc.arrays import Floats
from sim.accelerator import Accelerator, ChipFaultConfig
from sim.accelerator.faults import injection
from sim.accelerator.settings.onset import Onset


class Arrivals(NamedTuple):
    """One tile's lasting faults, in the order of their times in seconds."""

    times_s: Floats
    faults: list[Fault]


def draw(chip: Accelerator, sections: Sequence[ChipFaultConfig], life_s: float) -> list[Arrivals]:
    """Return each tile's permanent faults over a life of `life_s` seconds, with arrival times.

    `sections` are entries of the config's `faults`. Chips with the same seed get the same faults in
    the same weights.
    """
    rng = chip.fault_rng
    taken = injection.taken_sites(chip.tiles)
    timed: list[list[tuple[float, Fault]]] = [[] for _ in chip.tiles]
    lasting = [section for section in sections if section.kind != "transient"]
    for number, section in enumerate(lasting, start=1):
        kind = section.kind
        assert kind != "transient"
        sites = injection.sites_of(chip.tiles, section, chip.shape, rng, taken)
        conductances = section.conductances(len(sites), rng)
        broken = section.rate or len(sites) / section.places(chip.shape, chip.coding, chip.hardware)
        ranks = 1 - rng.spawn(1)[0].random(len(sites))
        times = life_s * (section.onset or Onset()).times(ranks, broken)
        sizes = zip(section.multiples(len(sites), rng), conductances, strict=True)
        for site, size, time in zip(sites, sizes, times.tolist(), strict=True):
            timed[site.tile].append((time, injection.fault_at(site, kind, *size)))
            if number < len(lasting):
                taken[site.tile].add(kind, site.row, site.position, site.device)
    for of_tile in timed:
        of_tile.sort(key=lambda pair: pair[0])
    return [
        Arrivals(np.array([time for time, _ in of_tile]), [fault for _, fault in of_tile])
        for of_tile in timed
    ]
