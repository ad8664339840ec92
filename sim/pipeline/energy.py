"""The energy of one read of a chip, in pJ, part by part."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

from sim.accelerator import Accelerator
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.accelerator.upkeep import Work
from sim.pipeline.activity import Activity
from sim.pipeline.arrays import Arrays
from sim.pipeline.settings import Analog, PipelineConfig
from sim.pipeline.stages import decoder_operations

# Of an input or an output, where its converter is ideal.
_ASSUMED_BITS = 8
Parts = dict[str, float]
#: The jobs between reads.
UPKEEP = ("programming", "calibration", "diagnosis", "replacing", "scans", "mending", "refreshing")
#: Every part that the energy can have: analog, digital in each read, and upkeep.
PARTS = (
    *("dac", "array", "adc"),
    *("routing", "baseline", "syndrome", "decoder", "correction", "repairs", "vote"),
    *UPKEEP,
)


def analog_parts(arrays: Arrays, figures: Analog, passes: int) -> Parts | None:
    """The energy of the DACs, the arrays and the ADCs, or None where there is no figure for one."""
    if figures.dac_pj is None or figures.cell_pj is None or figures.adc_pj is None:
        return None
    return {
        "dac": passes * arrays.drives * arrays.inputs * figures.dac_pj,
        "array": passes * arrays.drives * float(arrays.rows @ arrays.live) * figures.cell_pj,
        "adc": passes * float(arrays.converted.sum(axis=1).mean()) * figures.adc_pj,
    }


def digital_parts(
    chip: Accelerator, config: PipelineConfig, did: Activity, memories: list[Mapping[str, int]]
) -> Parts:
    """The energy of the logic and the memories that every read goes through."""
    passes, parts = len(chip.hardware.word_shares), defaultdict[str, float](float)
    for name, energy in (*_decoding(chip, config, did), *_from_memory(chip, config, did, memories)):
        parts[name] += passes * float(energy)
    if copies := chip.hardware.copies:
        each = config.logic().adding_pj(config.number_bits)
        parts["vote"] = chip.shape[1] * joining_operations(copies.count, copies.combine) * each
    return parts


def joining_operations(copies: int, combine: str) -> int:
    """The additions of a mean of so many copies, or the comparisons of their median."""
    return math.comb(copies, 2) if combine == "vote" else copies - 1


def upkeep_pj(work: Work, chip: Accelerator, config: PipelineConfig, read_pj: float) -> float:
    """The whole energy of a job between reads. One of its reads takes `read_pj`."""
    return (
        work.reads * read_pj
        + work.writes * config.write_pj
        + work.multiply_adds * config.logic().host_product_pj(config.number_bits)
        + work.transfers * (chip.hardware.adc_bits or _ASSUMED_BITS) * config.host_pj
    )


def input_bits(chip: Accelerator) -> int:
    """The width of an input, as the logic gets it in one pass."""
    slices = chip.hardware.input_slices
    if slices and slices.adc == "each":
        return slices.bits
    return chip.hardware.dac_bits or _ASSUMED_BITS


def _decoding(
    chip: Accelerator, config: PipelineConfig, did: Activity
) -> Iterator[tuple[str, float]]:
    checked, logic = did.checked.mean(axis=0), config.logic()
    if config.decoder == "operations":
        yield "decoder", checked @ decoder_operations(chip, did) * config.operation_pj
        return
    searched = did.searched.mean(axis=0)
    for index, plan in enumerate(did.circuits(config.decoder_lanes)):
        energy, decoder, n = logic.clean_word_pj(plan), did.decoders[index], plan.checks.shape[1]
        if isinstance(decoder, AdcDecoder) and decoder.rescales:  # To bring them to one step.
            bits = decoder.word_bits
            energy += logic.stored_product_pj(n, bits, chip.hardware.adc_bits or 0, n * bits)
        yield "syndrome", checked[index] * energy
        yield "decoder", searched[index] and searched[index] * logic.search_pj(plan)


def _from_memory(
    chip: Accelerator, config: PipelineConfig, did: Activity, memories: list[Mapping[str, int]]
) -> Iterator[tuple[str, float]]:
    """The work that goes by a stored table, which each tile reads from a memory of its own."""
    logic, (weight, number), bits = config.logic(), config.widths(chip.hardware), input_bits(chip)
    shares = zip(did.checked.mean(axis=0), did.data_named.mean(axis=0), strict=True)
    for tile, memory, (checked, located) in zip(chip.tiles, memories, shares, strict=True):
        for table in ("row order", "column order"):
            yield "routing", logic.reading_pj(memory[table], memory[table])
        offsets = memory["baseline"] // number
        yield "baseline", checked * logic.stored_product_pj(offsets, number, bits, offsets * number)
        if chip.decoding.kind != "integer":
            variances = memory["row variances"]
            yield "decoder", checked * logic.reading_pj(variances, variances)
        column = logic.stored_product_pj(tile.array.rows, weight, bits, memory["copy"])
        if chip.decoding.correction == "recompute":
            yield "correction", located * column
        elif chip.decoding.correction == "subtract":
            estimate = logic.stored_product_pj(tile.band.r, number, number, memory["decoder"])
            yield "correction", located * estimate
        cells, table_bits = len(tile.corrections.errors), memory["corrections"]
        addresses = logic.reading_pj(table_bits - cells * number, table_bits)
        yield "repairs", logic.stored_product_pj(cells, number, bits, table_bits) + addresses
        yield "repairs", len(tile.corrections.recomputed) * column
