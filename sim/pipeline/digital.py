"""The stages behind the ADC, by either model of their cost."""

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator
from sim.accelerator.costs import NUMBER_BITS, WEIGHT_BITS
from sim.accelerator.tile.adc_decoder import AdcDecoder
from sim.accelerator.tile.tile import Tile
from sim.circuit import energy
from sim.pipeline.activity import Activity, circuit_of
from sim.pipeline.flow import Stage
from sim.pipeline.settings import PipelineConfig

# Of an input, where the DAC is ideal.
_ASSUMED_INPUT_BITS = 8


def digital_stages(chip: Accelerator, config: PipelineConfig, did: Activity) -> list[Stage]:
    """The stages that decode and correct."""

    def stage(name: str, cycles: Floats, pj: Floats, **placing: bool) -> Stage:
        """Both are passes × tiles."""
        time_ns = np.ceil(cycles.max(axis=1)) / config.timing().clock_ghz
        return Stage(name, time_ns, float(pj.sum(axis=1).mean()), **placing)

    tiles, lanes = chip.tiles, config.decoder_lanes
    repairs = [tile.corrections.operations(tile.array.rows) for tile in tiles]
    mending = did.data_named * [_correction(tile) for tile in tiles] + repairs
    if config.decoder == "operations":
        decoding = did.checked * [_decoding(tile) for tile in tiles]
        stages = [
            stage("decoder", decoding / lanes, decoding * config.operation_pj, has_queue=True)
        ]
        mending_pj = mending * config.operation_pj
    else:
        bits = _input_bits(chip)
        each, repaired = np.array([_mending_pj(tile, bits) for tile in tiles]).T
        stages, mending_pj = [], did.data_named * each + repaired
        if plans := [plan for tile in tiles if (plan := circuit_of(tile, lanes))]:
            judging = [p.judging_cycles(s) for p, s in zip(plans, did.searched.T, strict=True)]
            first = [
                energy.clean_word_pj(p) + _preparing_pj(t, bits)
                for p, t in zip(plans, tiles, strict=True)
            ]
            beats = did.checked * [plan.beats for plan in plans]
            searching_pj = did.searched * [energy.search_pj(plan) for plan in plans]
            stages = [
                stage("syndrome", beats, did.checked * first, is_alongside=True),
                stage("decoder", did.checked * np.transpose(judging), searching_pj),
            ]
    return [
        *stages,
        stage("correction", mending / config.correction_lanes, mending_pj, has_queue=True),
    ]


def _decoding(tile: Tile) -> int:
    """The decoder, the gains, the baseline, and the input's size if thresholds follow it."""
    if not tile.code:
        return 0
    follows = tile.decoding.statistical and tile.decoding.kind != "integer"
    per_row = tile.band.r * bool(tile.calibration.baseline) + 2 * follows
    return tile.decoder().operations + tile.band.r + per_row * tile.array.rows


def _correction(tile: Tile) -> int:
    return {"recompute": tile.array.rows, "subtract": 1, "none": 0}[tile.decoding.correction]


def _input_bits(chip: Accelerator) -> int:
    slices = chip.hardware.input_slices
    if slices and slices.adc == "each":
        return slices.bits
    return chip.hardware.dac_bits or _ASSUMED_INPUT_BITS


def _preparing_pj(tile: Tile, input_bits: int) -> float:
    """Before the circuit: taking off the baseline, and bringing the columns to one step."""
    decoder, total = tile.decoder(), 0.0
    assert isinstance(decoder, AdcDecoder)
    if baseline := tile.calibration.baseline:
        count = baseline.offsets.size
        total += energy.stored_product_pj(count, NUMBER_BITS, input_bits, count * NUMBER_BITS)
    if decoder.rescales:
        bits = tile.array.adc.bits or 0
        total += energy.stored_product_pj(
            tile.n, decoder.word_bits, bits, tile.n * decoder.word_bits
        )
    return total


def _mending_pj(tile: Tile, input_bits: int) -> tuple[float, float]:
    """Of correcting one located column, and of the repairs in every read."""
    rows, cells = tile.array.rows, len(tile.corrections.errors)
    column = energy.stored_product_pj(
        rows, WEIGHT_BITS, input_bits, tile.weights.size * WEIGHT_BITS
    )
    # A cell's address is read with its error, and is about as long.
    repairs = energy.stored_product_pj(cells, NUMBER_BITS, input_bits, 2 * cells * NUMBER_BITS)
    repairs += cells * energy.read_pj(NUMBER_BITS, 2 * cells * NUMBER_BITS)
    estimate = energy.stored_product_pj(1, NUMBER_BITS, 2 * NUMBER_BITS, tile.n * NUMBER_BITS)
    located = {"recompute": column, "subtract": estimate, "none": 0.0}[tile.decoding.correction]
    return located, repairs + len(tile.corrections.recomputed) * column
