"""The energy of one read of a chip, in pJ, part by part."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.accelerator.upkeep import Work
from sim.circuit.plan import SharedPlan
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays
from sim.pipeline.circuits import Circuit
from sim.pipeline.settings import Analog, PipelineConfig
from sim.pipeline.stages import decoder_operations

# The bits that are charged for an input or an output whose converter is ideal.
_ASSUMED_BITS = 8
Parts = dict[str, float]
#: The jobs between reads.
UPKEEP = ("programming", "calibration", "diagnosis", "replacing", "scans", "mending", "refreshing")
#: The parts of the energy: analog, digital in each read, and upkeep. A mapping can add `offset`.
PARTS = (
    *("dac", "array", "adc"),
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


def analog_parts(arrays: Arrays, figures: Analog, passes: int) -> Parts | None:
    """Return one read's DAC, array and ADC energies, or None if an energy figure is missing.

    `passes` is how many words a tile converts for one read: 1, or one for each bit slice of the
    input if the ADC converts each.
    """
    if figures.dac_pj is None or figures.cell_pj is None or figures.adc_pj is None:
        return None
    return {
        "dac": passes * arrays.drives * arrays.inputs * figures.dac_pj,
        "array": passes * arrays.drives * float(arrays.rows @ arrays.live) * figures.cell_pj,
        "adc": passes * float(arrays.converted.sum(axis=1).mean()) * figures.adc_pj,
    }


def digital_parts(
    chip: Accelerator,
    config: PipelineConfig,
    activity: Activity,
    circuits: Sequence[Circuit],
    memories: list[Mapping[str, int]],
) -> Parts:
    """Return one read's energy in digital logic, memory and repeated analog work, by part."""
    passes = len(chip.hardware.word_shares)
    parts = defaultdict[str, float](float)
    decoding = _decoding(chip, config, activity, circuits)
    tables = _from_memory(chip, config, activity, memories)
    for name, energy in (*decoding, *tables, *_repeated_analog(chip, config, activity)):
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


def upkeep_pj(work: Work, chip: Accelerator, config: PipelineConfig, read_pj: float) -> float:
    """The total energy of one job of maintenance, given that each of its reads takes `read_pj`."""
    return (
        work.reads * read_pj
        + work.writes * config.write_pj
        + work.multiply_adds * config.logic().host_product_pj(config.number_bits)
        + work.transfers * (chip.hardware.adc_bits or _ASSUMED_BITS) * config.host_pj
    )


def scanning_pj(
    work: Work, chip: Accelerator, config: PipelineConfig, circuits: Sequence[Circuit]
) -> float:
    """Return the energy of the scans' arithmetic, if shared on-chip circuits do it, not the host.

    Each word's syndrome is multiplied by its input and added to its row's sum. Testing that sum
    takes r² multiply-adds.
    """
    logic = config.logic()
    bits = config.number_bits
    total = 0.0
    assert chip.spec.scrub
    for circuit in circuits:
        plan = circuit.plan
        assert isinstance(plan, SharedPlan)
        r = plan.syndrome_entries
        adding_up = logic.stored_product_pj(r, bits, plan.syndrome_bits, r * bits)
        stored = r * bits * chip.tiles[circuit.tiles[0]].row_count
        testing = logic.stored_product_pj(r * r, bits, bits, stored) / chip.spec.scrub.reads
        total += len(circuit.tiles) * (circuit.figures.scan_pj + adding_up + testing)
    return work.reads * total


def input_bits(chip: Accelerator) -> int:
    """Return the bit width of an input, or input slice, as the digital logic receives it."""
    slices = chip.hardware.input_slices
    if slices and slices.adc == "each":
        return slices.bits
    return chip.hardware.dac_bits or _ASSUMED_BITS


def offset_subtraction_pj(chip: Accelerator, config: PipelineConfig) -> float:
    """The energy of taking the mapping's offset off one output, or 0 if it has none."""
    return config.logic().adding_pj(config.number_bits) if chip.tiles[0].array.offset.size else 0.0


def _decoding(
    chip: Accelerator, config: PipelineConfig, activity: Activity, circuits: Sequence[Circuit]
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for the decoders' mean energy per input, or per input slice."""
    if config.decoder == "operations":
        yield (
            "decoder",
            float(decoder_operations(chip, activity).sum(axis=1).mean()) * config.operation_pj,
        )
        return
    checks = activity.checks.mean(axis=0)
    searched = activity.searched.mean(axis=0)
    logic = config.logic()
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
    chip: Accelerator, config: PipelineConfig, activity: Activity
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for analog work repeated after an error: retries and reconversions."""
    if not (activity.retried.any() or activity.is_screened):
        return
    arrays = Arrays.of(chip, activity)
    figures = config.analog(chip.hardware)
    converting = arrays.live * ((figures.adc_pj or 0.0) + offset_subtraction_pj(chip, config))
    reading = arrays.drives * arrays.rows * arrays.live * (figures.cell_pj or 0.0)
    yield "decoder", float(activity.is_screened * activity.searched.mean(axis=0) @ converting)
    yield "retry", activity.retried.mean(axis=0) @ (reading + converting)
    firsts = np.array([tile.rows.start for tile in chip.tiles])
    for first in np.unique(firsts):  # Tiles side by side share their DACs.
        driven = activity.retried[:, firsts == first].any(axis=1).mean()
        yield (
            "retry",
            driven * arrays.drives * arrays.rows[firsts == first][0] * (figures.dac_pj or 0.0),
        )


def _from_memory(
    chip: Accelerator, config: PipelineConfig, activity: Activity, memories: list[Mapping[str, int]]
) -> Iterator[tuple[str, float]]:
    """Yield (part name, pJ) for the digital work that reads stored tables, such as corrections.

    Each tile has a memory of its own for each table.
    """
    logic = config.logic()
    weight, number = config.widths(chip.hardware)
    bits = input_bits(chip)
    shares = np.mean([activity.checks, 1 + activity.retried, activity.data_named], axis=1).T
    for tile, memory, (checked, reads, located) in zip(chip.tiles, memories, shares, strict=True):
        for table in ("row order", "column order"):
            yield "routing", reads * logic.reading_pj(memory[table], memory[table])
        offsets = memory["baseline"] // number
        yield "baseline", checked * logic.stored_product_pj(offsets, number, bits, offsets * number)
        if chip.decoding.kind != "integer":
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
        addresses = logic.reading_pj(table_bits - cells * number, table_bits)
        yield (
            "repairs",
            reads * (logic.stored_product_pj(cells, number, bits, table_bits) + addresses),
        )
        yield "repairs", reads * len(tile.corrections.recomputed) * column
