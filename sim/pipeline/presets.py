"""The presets: the times, energies and areas of published chips, part by part.

docs/reference/price.md gives each figure's source, and says which are assumed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

import numpy as np


@dataclass(frozen=True)
class Analog:
    """The times, energies and areas of a chip with no protection, and its clock.

    The DAC's figures are for one row, the ADC's for one conversion or one converter, and the others
    for one weight. None for `adc_count` means an ADC for each column.
    """

    dac_ns: float
    read_ns: float
    hold_ns: float
    adc_ns: float
    adc_count: int | None
    clock_ghz: float
    dac_pj: float
    cell_pj: float
    adc_pj: float
    dac_um2: float
    cell_um2: float
    adc_um2: float
    #: The rest of a whole core, such as its buffers, buses and control.
    rest_pj: float = 0.0
    rest_um2: float = 0.0
    #: Whether a sample-and-hold keeps the outputs. An ADC that integrates them while the array is
    #: driven can convert them a second time only in a second read.
    holds_outputs: bool = True
    #: If given, the array's energy follows Ohm's law at this full-scale input, and not `cell_pj`.
    read_volts: float | None = None


@dataclass(frozen=True)
class Preset:
    """A published chip: its figures, and the process, converters and cell that they are for."""

    #: What a report calls it.
    title: str
    figures: Analog
    node_nm: int
    dac_bits: int
    adc_bits: int
    #: How many devices hold one weight.
    devices: int
    #: A core that was built does not shrink for coarser converters or a smaller cell.
    is_built: bool = False
    #: Figures that were also measured with fewer bits: {name: {bits: figure}}.
    by_dac_bits: Mapping[str, Mapping[int, float]] = field(default_factory=dict)
    by_adc_bits: Mapping[str, Mapping[int, float]] = field(default_factory=dict)

    def fitted(
        self, dac_bits: int | None, adc_bits: int | None, devices: int, adc_growth: float
    ) -> Analog:
        """The figures for other converters and another cell. None is the preset's own converter.

        These rules are assumed. A DAC's energy and area grow in proportion to its bits, and a
        weight's to its devices. An ADC's grow by `adc_growth` with each bit. If a DAC's doubled
        too, the bare chip would be dearer, and the share of every protection smaller.
        """
        dac_bits = dac_bits or self.dac_bits
        adc_bits = adc_bits or self.adc_bits
        measured = _interpolated(self.by_dac_bits, dac_bits)
        measured |= _interpolated(self.by_adc_bits, adc_bits)
        figures = replace(self.figures, **measured)  # type: ignore[arg-type]
        factors = {
            "dac": dac_bits / self.dac_bits,
            "adc": adc_growth ** (adc_bits - self.adc_bits),
            "cell": devices / self.devices,
        }
        least = 1.0 if self.is_built else 0.0
        scaled = {
            name: max(factor, least) * getattr(figures, name)
            for part, factor in factors.items()
            for name in (f"{part}_pj", f"{part}_um2")
        }
        return replace(figures, **scaled)


def _interpolated(tables: Mapping[str, Mapping[int, float]], bits: int) -> dict[str, float]:
    """Each table's figure at `bits`. Beyond a table's end, it is the last figure."""
    return {
        name: float(np.interp(bits, list(table), list(table.values())))
        for name, table in tables.items()
    }


# No source states a time for the DAC or the sample-and-hold, and only ISAAC one for a conversion.
# Each of those is given one clock cycle.

# ISAAC's table gives powers in mW, and a read takes 100 ns.
_ISAAC_ARRAY = Analog(
    dac_ns=1 / 1.2,
    read_ns=100.0,
    hold_ns=1 / 1.2,
    adc_ns=1 / 1.28,
    adc_count=1,
    clock_ghz=1.2,
    dac_pj=0.5 * 100 / 128,
    cell_pj=0.3 * 100 / 128**2,
    adc_pj=2 / 1.28,
    dac_um2=0.166,
    cell_um2=2 * 4 * 0.032**2,
    adc_um2=1200.0,
)
# What its arrays share: mW, µm², and among how many arrays.
_ISAAC_SHARED = {
    "input register": (1.24, 2100, 8),
    "output register": (0.23, 770, 8),
    "shift-and-adds": (0.2, 240, 8),
    "eDRAM": (20.7, 83_000, 96),
    "bus": (7, 90_000, 96),
    "router": (42, 151_000, 4 * 96),
    "small units": (2.65, 4100, 96),
}
_ISAAC_TILE = replace(
    _ISAAC_ARRAY,
    rest_pj=sum(100 * mw / arrays for mw, _, arrays in _ISAAC_SHARED.values()) / 128**2,
    rest_um2=sum(um2 / arrays for _, um2, arrays in _ISAAC_SHARED.values()) / 128**2,
)


def _hermes(title: str, read_ns: float, tops_per_watt: float) -> Preset:
    """HERMES's core of 256×256 weights. Its totals are published, and their split is assumed."""
    operations = 2 * 256**2
    energy_pj = operations / tops_per_watt
    area_um2 = 1e6 * (63.1 / 64) / 1.55  # A core's TOPS in one phase, over its TOPS per mm².
    row, cell, column = 0.175 / 256, 0.175 / 256**2, 0.65 / 256
    figures = Analog(
        dac_ns=1.0,
        read_ns=read_ns,
        hold_ns=1.0,
        adc_ns=1.0,
        adc_count=None,
        clock_ghz=1.0,
        dac_pj=row * energy_pj,
        cell_pj=cell * energy_pj,
        adc_pj=column * energy_pj,
        dac_um2=row * area_um2,
        cell_um2=cell * area_um2,
        adc_um2=column * area_um2,
        holds_outputs=False,
    )
    return Preset(title, figures, node_nm=14, dac_bits=8, adc_bits=8, devices=4, is_built=True)


def _neurram() -> Preset:
    """NeuRRAM's core of 128×256 weights."""
    rows, columns = 128, 256
    cells = rows * columns

    def shared_among(parts: int, fj_per_operation: Mapping[int, float]) -> dict[int, float]:
        return {bits: 2e-3 * cells * fj / parts for bits, fj in fj_per_operation.items()}

    word_lines = shared_among(rows, {1: 8.99, 4: 21.76, 6: 37.22, 8: 50.52})
    input_pulses = shared_among(cells, {1: 3.45, 4: 11.51, 6: 19.24, 8: 27.51})
    neurons = shared_among(columns, {3: 10.62, 6: 29.11, 8: 52.48, 10: 75.86})
    read_ns = {6: 4200.0, 10: 11_900.0}
    area_um2 = 1.161e6
    clock_ghz = 0.4  # Assumed: ISAAC's, slowed as a gate is from 32 to 130 nm.
    figures = Analog(
        dac_ns=1 / clock_ghz,
        read_ns=read_ns[10],
        hold_ns=1 / clock_ghz,
        adc_ns=1 / clock_ghz,
        adc_count=None,
        clock_ghz=clock_ghz,
        dac_pj=word_lines[8],
        cell_pj=input_pulses[8],
        adc_pj=neurons[10],
        dac_um2=0.21 * area_um2 / rows,
        cell_um2=0.12 * area_um2 / cells,
        adc_um2=0.28 * area_um2 / columns,
        rest_um2=0.39 * area_um2 / cells,
        holds_outputs=False,
    )
    return Preset(
        "NeuRRAM",
        figures,
        node_nm=130,
        dac_bits=8,
        adc_bits=10,
        devices=2,
        is_built=True,
        by_dac_bits={"dac_pj": word_lines, "cell_pj": input_pulses},
        by_adc_bits={"adc_pj": neurons, "read_ns": read_ns},
    )


_ISAAC = Preset("a bare array", _ISAAC_ARRAY, node_nm=32, dac_bits=1, adc_bits=8, devices=2)
PRESETS = {
    "isaac": _ISAAC,
    "isaac_tile": replace(_ISAAC, title="ISAAC's tile", figures=_ISAAC_TILE),
    "hermes": _hermes("HERMES", 133.0, 9.76),
    "hermes_4phase": _hermes("four-phase HERMES", 520.0, 2.48),
    "neurram": _neurram(),
}
#: The default, which is only an array with its converters. Protection costs most beside it.
BARE_ARRAY = "isaac"
# A `type` statement would hide the choices from `get_args` and from the config reference.
PresetName: TypeAlias = Literal[tuple(PRESETS)]  # type: ignore[valid-type]  # noqa: UP040
