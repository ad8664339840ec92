"""The energy of one read of a chip, in pJ, part by part."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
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
from sim.pipeline.settings import PipelineConfig
from sim.pipeline.stages import decoder_operations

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


def digital_parts(
    chip: Accelerator,
    config: PipelineConfig,
    activity: Activity,
    circuits: Sequence[Circuit],
    arrays: Arrays,
    memories: Sequence[Mapping[str, int]],
) -> Parts:
    """Return one read's energy in digital logic, memory and repeated analog work, by part.

    `memories` has each tile's bits on the chip, by item.
    """
    passes = len(chip.hardware.word_shares)
    parts = defaultdict[str, float](float)
    decoding = _decoding(chip, config, activity, circuits)
    tables = _from_memory(chip, config, activity, memories)
    repeated = _repeated_analog(chip, config, activity, arrays)
    for name, energy in (*decoding, *tables, *repeated):
        parts[name] += passes * float(energy)
    if copies := chip.hardware.copies:
        addition_pj = config.logic().adding_pj(config.number_bits)
        parts["vote"] = (
            chip.shape[1] * joining_operations(copies.count, copies.combine) * addition_pj
        )
    return parts


def joining_operations(copies: int, combine: str) -> int:
    """Return the operations needed to combine one output from `copies` redundant copies.

    They are comparisons for a vote, which takes the median, and additions for a mean.
    """
    return math.comb(copies, 2) if combine == "vote" else copies - 1


def input_bits(chip: Accelerator, config: PipelineConfig) -> int:
    """Return the bit width of an input, or input slice, as the digital logic receives it."""
    return config.number_bits if looks_up_responses(chip) else code_bits(chip)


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


def offset_subtraction_pj(chip: Accelerator, config: PipelineConfig) -> float:
    """The energy of taking the mapping's offset off one output, or 0 if it has none."""
    return config.logic().adding_pj(config.number_bits) if chip.tiles[0].array.offset.size else 0.0


def _decoding(
    chip: Accelerator, config: PipelineConfig, activity: Activity, circuits: Sequence[Circuit]
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for the decoders' mean energy per input, or per input slice."""
    checks = activity.means.checks
    searched = activity.means.searched
    logic = config.logic()
    if config.decoder == "operations":
        operations = decoder_operations(chip, activity, checks, searched) + activity.means.verifying
        yield "decoder", float(operations.sum()) * logic.operation_pj
        return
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


def _repeated_analog(
    chip: Accelerator, config: PipelineConfig, activity: Activity, arrays: Arrays
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for analog work repeated after an error: retries and reconversions."""
    means = activity.means
    if not (means.retried.any() or activity.is_screened):
        return
    figures = config.analog_of(chip)
    converting = arrays.live * (figures.adc_pj + offset_subtraction_pj(chip, config))
    reading = _array_pj(arrays, figures) + _rest_pj(arrays, figures) + mirroring_pj(arrays, figures)
    first_rows = np.array([tile.rows.start for tile in chip.tiles])

    def reading_again(words: NDArray[Any]) -> float:
        """The mean energy of reading the `words` again, which are marked as passes × tiles."""
        energy = words.mean(axis=0) @ (reading + converting)
        for first_row in np.unique(first_rows):  # Tiles side by side share their DACs.
            band = first_rows == first_row
            driven = words[:, band].any(axis=1).mean()
            energy += driven * arrays.drives * arrays.rows[band][0] * figures.dac_pj
        return float(energy)

    yield "retry", reading_again(activity.retried)
    if activity.is_screened and figures.holds_outputs:
        yield "decoder", float(means.searched @ converting)
    elif activity.is_screened:
        yield "decoder", reading_again(activity.searched)


def _from_memory(
    chip: Accelerator,
    config: PipelineConfig,
    activity: Activity,
    memories: Sequence[Mapping[str, int]],
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for the digital work that reads stored tables, such as corrections.

    Each tile has a memory of its own for each table.
    """
    logic = config.logic()
    widths = config.widths(chip.hardware)
    weight, number = widths
    bits = input_bits(chip, config)
    means = activity.means
    shares = np.column_stack([means.checks, 1 + means.retried, means.data_named]).tolist()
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
