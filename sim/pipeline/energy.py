"""The energy of one read of a chip, in pJ, part by part."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.memory import correction_bits
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit
from sim.pipeline.costs import Parts
from sim.pipeline.presets import Analog
from sim.pipeline.stages import decoder_operations
from sim.pipeline.unit_costs import UnitCosts

#: The bits that are charged for an input or an output whose converter is ideal.
ASSUMED_BITS = 8
#: The jobs between reads.
UPKEEP = ("programming", "calibration", "diagnosis", "replacing", "scans", "mending", "refreshing")
#: The parts of the energy: analog, digital in each read, and upkeep. Some settings add
#: `offset`, `scaling` or `response`.
PARTS = (
    *("dac", "array", "adc", "rest"),
    *(
        "routing",
        "baseline",
        "syndrome",
        "decoder",
        "correction",
        "retry",
        "repairs",
        "vote",
        "leakage",
    ),
    *UPKEEP,
)


def analog_parts(arrays: Arrays, figures: Analog, passes: int) -> Parts:
    """Return one read's energy in the DACs, the arrays, the ADCs and the rest of a whole core.

    `passes` is how many words a tile converts for one read: 1, or one for each bit slice of the
    input if the ADC converts each.
    """
    return {
        "dac": passes * arrays.drives * arrays.inputs * figures.dac_pj,
        "array": passes * float(_array_pj(arrays, figures).sum()),
        "adc": passes * arrays.conversions * figures.adc_pj,
        "rest": passes * float(_rest_pj(arrays, figures).sum()),
    }


def _array_pj(arrays: Arrays, figures: Analog) -> Floats:
    """For each tile, the energy that its devices draw in one pass."""
    if figures.read_volts is None:
        return arrays.drives * arrays.driven_cells * figures.cell_pj
    return _by_ohms_law(arrays.loads_us, figures)


def mirroring_pj(arrays: Arrays, figures: Analog) -> Floats:
    """For each tile, the energy of taking its offset column off every output in one pass.

    A current mirror gives each output a copy of that column's current, which costs what the column
    itself draws.
    """
    copies = arrays.live * arrays.has_offset_column
    if figures.read_volts is None:
        return arrays.drives * arrays.rows * copies * figures.cell_pj
    return copies * _by_ohms_law(arrays.offset_loads_us, figures)


def _by_ohms_law(loads_us: Floats | None, figures: Analog) -> Floats:
    assert loads_us is not None
    assert figures.read_volts is not None
    return 1e-3 * figures.read_volts**2 * figures.read_ns * loads_us  # V²·ns·µS is fJ.


def _rest_pj(arrays: Arrays, figures: Analog) -> Floats:
    """For each tile, the energy of one pass in the rest of its core, which goes by its cells."""
    return arrays.drives * arrays.driven_cells * figures.rest_pj


class DigitalWork:
    """The mean work of one read beyond the analog product, which no preset changes.

    `memories` has each tile's bits on the chip, by item.
    """

    def __init__(
        self,
        chip: Accelerator,
        activity: Activity,
        arrays: Arrays,
        memories: Sequence[Mapping[str, int]],
    ) -> None:
        self._chip = chip
        self._activity = activity
        self._arrays = arrays
        self._memories = memories

    def energy(self, costs: UnitCosts, circuits: Sequence[Circuit]) -> Parts:
        """Return one read's energy in digital logic, memory and repeated analog work, by part."""
        chip = self._chip
        passes = len(chip.hardware.word_shares)
        parts = defaultdict[str, float](float)
        if costs.config.decoder == "operations":
            decoding = [("decoder", self._decoder_operations * costs.logic.operation_pj)]
        else:
            decoding = list(_in_circuits(chip, costs, self._activity, circuits))
        tables = _from_memory(chip, costs, self._shares, self._memories)
        for name, energy in (*decoding, *tables, *self._repeated_analog(costs)):
            parts[name] += passes * float(energy)
        if copies := chip.hardware.copies:
            addition_pj = costs.logic.adding_pj(costs.config.number_bits)
            parts["vote"] = (
                chip.shape[1] * joining_operations(copies.count, copies.combine) * addition_pj
            )
        return parts

    @cached_property
    def _decoder_operations(self) -> float:
        means = self._activity.means
        operations = decoder_operations(self._chip, self._activity, means.checks, means.searched)
        return float((operations + means.verifying).sum())

    @cached_property
    def _shares(self) -> list[list[float]]:
        """For each tile, the mean checks, reads and named data columns of a pass."""
        means = self._activity.means
        shares = np.column_stack([means.checks, 1 + means.retried, means.data_named])
        return list(shares.tolist())

    @cached_property
    def _rows_retried(self) -> float:
        return self._rows_driven(self._activity.retried)

    @cached_property
    def _rows_searched(self) -> float:
        return self._rows_driven(self._activity.searched)

    def _rows_driven(self, words: NDArray[Any]) -> float:
        """The mean number of rows that the `words`, marked as passes × tiles, drive in a pass."""
        if not words.any():
            return 0.0
        bands = defaultdict[int, list[int]](list)  # Tiles side by side share their DACs.
        for index, tile in enumerate(self._chip.tiles):
            bands[tile.rows.start].append(index)
        rows = self._arrays.rows
        return float(
            sum(words[:, band].any(axis=1).mean() * rows[band[0]] for band in bands.values())
        )

    def _repeated_analog(self, costs: UnitCosts) -> Iterator[tuple[str, float]]:
        """Yield (part name, pJ) for analog work that is repeated: retries and reconversions."""
        activity = self._activity
        if not (self._rows_retried or activity.is_screened):
            return
        arrays = self._arrays
        means = activity.means
        figures = costs.analog
        converting = arrays.live * (figures.adc_pj + offset_subtraction_pj(self._chip, costs))
        reading = _array_pj(arrays, figures) + _rest_pj(arrays, figures) + converting
        if arrays.has_offset_column:
            reading += mirroring_pj(arrays, figures)
        row_pj = arrays.drives * figures.dac_pj
        yield "retry", float(means.retried @ reading + self._rows_retried * row_pj)
        if activity.is_screened and figures.holds_outputs:
            yield "decoder", float(means.searched @ converting)
        elif activity.is_screened:
            yield "decoder", float(means.searched @ reading + self._rows_searched * row_pj)


def joining_operations(copies: int, combine: str) -> int:
    """Return the operations needed to combine one output from `copies` redundant copies.

    They are comparisons for a vote, which takes the median, and additions for a mean.
    """
    return math.comb(copies, 2) if combine == "vote" else copies - 1


def input_bits(chip: Accelerator, costs: UnitCosts) -> int:
    """Return the bit width of an input, or input slice, as the digital logic receives it."""
    return costs.config.number_bits if looks_up_responses(chip) else code_bits(chip)


def looks_up_responses(chip: Accelerator) -> bool:
    """Whether digital work takes the response of nonlinear devices in place of each input.

    That is not needed if the rows are only ever off or at full scale.
    """
    hardware = chip.hardware
    applied_bits = hardware.input_slices.bits if hardware.input_slices else hardware.dac_bits
    return bool(hardware.nonlinearity) and applied_bits != 1


def code_bits(chip: Accelerator) -> int:
    """Return the bit width of the input, or input slice, that gives one word."""
    slices = chip.hardware.input_slices
    if slices and slices.adc == "each":
        return slices.bits
    return chip.hardware.dac_bits or ASSUMED_BITS


def offset_subtraction_pj(chip: Accelerator, costs: UnitCosts) -> float:
    """The energy of taking the mapping's offset off one output, or 0 if it has none."""
    return (
        costs.logic.adding_pj(costs.config.number_bits) if chip.tiles[0].array.offset.size else 0.0
    )


def _in_circuits(
    chip: Accelerator, costs: UnitCosts, activity: Activity, circuits: Sequence[Circuit]
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for the decoder circuits' mean energy per input, or per input slice."""
    checks = activity.means.checks
    searched = activity.means.searched
    logic = costs.logic
    for circuit in circuits:
        if not circuit.decodes:
            continue
        n = circuit.plan.n
        figures = circuit.figures
        for index in circuit.tiles:
            feeding = 0.0
            decoder = activity.decoders[index]
            if isinstance(decoder, AdcDecoder) and decoder.rescales:  # To bring them to one step.
                bits = decoder.word_bits
                feeding += logic.stored_product_pj(n, bits, chip.hardware.adc_bits or 0, n * bits)
            yield "syndrome", checks[index] * (figures.clean_pj + feeding)
            yield "decoder", searched[index] * (figures.hit_pj + activity.is_screened * feeding)


def _from_memory(
    chip: Accelerator,
    costs: UnitCosts,
    shares: Sequence[Sequence[float]],
    memories: Sequence[Mapping[str, int]],
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for the digital work that reads stored tables, such as corrections.

    Each tile has a memory of its own for each table. `shares` has each tile's mean checks, reads
    and named data columns in a pass.
    """
    logic = costs.logic
    widths = costs.config.widths(chip.hardware)
    weight, number = widths
    bits = input_bits(chip, costs)
    for tile, memory, (checked, reads, located) in zip(chip.tiles, memories, shares, strict=True):
        for table in ("row order", "column order"):
            yield "routing", reads * logic.reading_pj(memory[table], memory[table])
        offsets = memory["baseline"] // number
        yield "baseline", checked * logic.stored_product_pj(offsets, number, bits, offsets * number)
        variances = memory["row variances"]
        yield "decoder", checked * logic.reading_pj(variances, variances)
        column = logic.stored_product_pj(tile.row_count, weight, bits, memory["copy"])
        if chip.decoding.correction == "recompute":
            yield "correction", located * column
        elif chip.decoding.correction != "none":
            estimate = logic.stored_product_pj(tile.band.r, number, number, memory["decoder"])
            yield "correction", located * estimate
        cells = len(tile.corrections.errors)
        table_bits = memory["corrections"]
        addresses = logic.reading_pj(cells * (correction_bits(tile, widths) - number), table_bits)
        yield (
            "repairs",
            reads * (logic.stored_product_pj(cells, number, bits, table_bits) + addresses),
        )
        yield "repairs", reads * len(tile.corrections.recomputed) * column
