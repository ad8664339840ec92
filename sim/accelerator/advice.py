"""Warnings about settings, often defaults, that make a chip's results inaccurate.

A warning recommends a setting only after a trial of it has lowered the error. Where no trial is
possible, it says what has happened and which setting governs that, and promises nothing.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossbar import Dac
from crossbar.devices.mapping import on_levels
from crossbar.periphery.adcs.unipolar import UnipolarAdc
from ecc.arrays import Floats
from sim.accelerator import trials
from sim.accelerator.diagnosis import Diagnosis
from sim.accelerator.settings.sections import HardwareConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.accelerator.settings.units import advise_on_units, unit_that_fits
from sim.accelerator.setup.calibrate import OFTEN_CLIPPED, input_range
from sim.accelerator.setup.tiling import weights_of
from sim.accelerator.tile.readout import Readout
from sim.accelerator.tile.tile import Tile
from sim.advice import Advice, Changes, suggest
from sim.errors import advise, withdraw
from sim.progress import listening

# A range counts as wasted when it is this many times what is typical. The largest of 10⁷ Gaussian
# weights is under twice a column's largest, and no Gaussian sample is six times its 99.9% quantile.
_WASTEFUL = 6
_QUANTILE = 0.999
_QUICK_CHECK_STRIDE = 64
# A trial of the ADC's ranges takes about so many multiply-adds, but at least so many reads.
_MULTIPLY_ADDS_FOR_RANGES = 2**31
_FEWEST_READS_FOR_RANGES = 256
# Errors, as shares of the signal's RMS, from which a warning is worth the reader's time.
_WIRE_ERROR = 0.05
_CLIPPING_ERROR = 0.01
_LEAST_US = 0.01
_MOST_US = 1e5
# A trial of programming takes at most this many rows and columns of the weights.
_TRIAL_LINES = 256
#: A trial of the decoder's corrections takes this many reads, and needs a batch that large.
TRIAL_READS = 64
# Programming against the wires solves them some twenty times, so it is tried on small tiles only.
_MOST_WEIGHTS_TO_PROGRAM = 2**15
TOOK_IN_FAULTS = (
    "The calibration took in the faults that the chip already had, so the syndromes cannot show "
    "them. They show only those that come afterwards, as from `inject_faults`."
)
_PLAIN_IS_BLIND = "Programming does not look for them while `crossbar.programming` is plain."
TOOK_IN_BORN_FAULTS = (
    "The calibration takes in the faults that a chip is born with, so the syndromes cannot show "
    f"them. {_PLAIN_IS_BLIND}"
)
_TOO_FEW_ROWS = (
    "These reads showed too little of most rows, so a repair will leave much of the error. A row's "
    "faults can show only in reads that drive it, and that do not clip the ADC."
)
_BEYOND_THE_CODE = "These faults are beyond the code: a repair will leave much of their error."
_BEYOND_THE_CODE_BUT_NOT_A_COPY = Advice(
    _BEYOND_THE_CODE,
    suggest(
        "Diagnose against a digital copy, with {}, which explained more of it from the same "
        "inputs.",
        {"repair.reference": "weights"},
    ),
)
#: The warnings that predict a poor repair. A campaign drops them if its repairs did well.
POOR_REPAIR_FORECASTS = frozenset(
    {
        _TOO_FEW_ROWS,
        _BEYOND_THE_CODE,
        _BEYOND_THE_CODE_BUT_NOT_A_COPY,
        # The same warnings, as the stored runs of releases 0.2.0 and 0.3.0 hold them.
        "These reads showed too little of most rows, so a repair will leave much of the error. "
        "Diagnose from more reads, or from more varied ones.",
        f"{_BEYOND_THE_CODE} Diagnose against a digital copy, with `reference: weights`, or use "
        "more parity columns.",
        f"{_BEYOND_THE_CODE} Diagnose against a digital copy, with `repair.reference: weights`, or "
        "use more parity columns.",
    }
)
ONLY_FLAGS = Advice(
    "This code only flags a word, and corrects nothing.",
    suggest(
        "Only {} acts on a flag: it reads the word again, which does nothing for a lasting fault.",
        {"decoder.correction": "retry"},
    ),
)
CLIPPING = (
    "Inputs are beyond the DAC's range, which calibration sets, and a converter clipped. "
    "`inputs_clipped` and `clipped` mark those reads."
)
IDLE_SPARES = (
    "Programming used none of the `crossbar.spares`, which are charged all the same. It moves only "
    "a column that is dead or holds a short, and leaves the other spares for later repairs."
)
UNUSED_SPARES = (
    "No chip used any of its `crossbar.spares`, which are charged all the same. Programming and "
    "repairs move a column to a spare mainly when it is dead or holds a short."
)
MISCORRECTS = Advice(
    "The errors are beyond the code, so subtracting their estimates spoils sound columns.",
    suggest("Set {}, which lowered the error on the same reads.", {"decoder.correction": "none"}),
)
_FEW_LARGE_INPUTS = Advice(
    "A few large inputs set the converters' ranges, which leaves the others few steps.",
    suggest(
        "A `quantile` lowered the error on the calibration's sample: set {}.",
        {"calibration.quantile": _QUANTILE},
    ),
)
_FEW_LARGE_COLUMNS = Advice(
    "A few columns set the range of their tile's ADC, which leaves the others few steps.",
    suggest(
        "Set {}, which lowered the error on the calibration's sample.",
        {"crossbar.adc_ranges": "column"},
    ),
)


class Calibrated(NamedTuple):
    """A just-calibrated chip's tiles, hardware settings and DAC, with its calibration inputs."""

    tiles: Sequence[Tile]
    hardware: HardwareConfig
    dac: Dac
    sample: Floats


def on_programming(weights: Floats, spec: ChipSpec, tiles: list[Tile]) -> None:
    """Warn of errors from wrong units, one scale for all weights, IR drop or device levels."""
    hardware = spec.crossbar
    advise_on_units("crossbar", hardware)
    if hardware.measured and not _LEAST_US < (most := tiles[0].array.device.g_max_us) < _MOST_US:
        hint = unit_that_fits(most / hardware.measured.unit_us)
        advise(f"The conductances of `crossbar.measured` are far from any device's. {hint}.")
    imperfections = (
        "device",
        "levels",
        "variation",
        "read_noise",
        "noise",
        "adc_bits",
        "weight_slices",
    )
    if "scale" not in hardware.model_fields_set and hardware.changed(*imperfections):
        _on_scale(weights, spec)
    if hardware.wires.resist:
        _on_wires(weights, spec, tiles[0])
    if hardware.weight_slices and hardware.levels:
        _on_levels(weights, spec, 2**hardware.weight_slices.bits - 1, hardware.levels)


def _on_levels(weights: Floats, spec: ChipSpec, largest_digit: int, levels: int) -> None:
    """Warn if the mapping needs conductances for the slices' digits that are not among `levels`."""
    mapping = spec.crossbar.build_mapping()
    spacing = 2 if mapping.has_unsigned_digits else 1
    digits = np.arange(-largest_digit, largest_digit + 1, spacing) / largest_digit
    conductances = mapping.rule.conductances(digits[None])

    def holds_digits(count: int) -> bool:
        held = mapping.rule.weights(on_levels(conductances, count))
        return bool(np.allclose(held, digits, rtol=0, atol=1e-6))

    if holds_digits(levels):
        return
    # A mapping that spreads the digits over both signs needs a multiple of their number.
    exact = next(
        filter(holds_digits, range(largest_digit + 1, 5 * largest_digit, largest_digit)), 0
    )
    helps = exact and trials.programming_helps(_around_the_largest(weights), spec, levels=exact)
    problem = "The devices' levels miss the digits of the weight slices, so every digit is rounded."
    advise(_with_cures(problem, [{"crossbar.levels": exact}] if helps else []))


def _with_cures(problem: str, cures: Sequence[Changes]) -> Advice:
    """Return a warning of `problem` that recommends `cures`, settings that helped in a trial."""
    if not cures:
        return Advice(problem)
    settings = " or ".join("{}" for _ in cures)
    template = f"Set {settings}, which lowered the error in a trial on these weights."
    return Advice(problem, suggest(template, *cures))


def _around_the_largest(weights: Floats) -> Floats:
    """Return a block of `weights` small enough for a trial of programming.

    The block contains the largest weight, so it is scaled as the whole matrix is.
    """
    largest = np.unravel_index(np.abs(weights).argmax(), weights.shape)
    row, column = (
        max(0, min(int(place), length - _TRIAL_LINES))
        for place, length in zip(largest, weights.shape, strict=True)
    )
    return weights[row : row + _TRIAL_LINES, column : column + _TRIAL_LINES]


def _on_scale(weights: Floats, spec: ChipSpec) -> None:
    peaks = np.maximum(weights.max(axis=0), -weights.min(axis=0))
    is_uneven = peaks.any() and peaks.max() > _WASTEFUL * np.median(peaks[peaks > 0])
    if is_uneven and trials.programming_helps(_around_the_largest(weights), spec, scale="column"):
        problem = (
            "A few large weights set the scale of the whole layer, so the error of every other "
            "column grows with them."
        )
        advise(_with_cures(problem, [{"crossbar.scale": "column"}]))


def _on_wires(weights: Floats, spec: ChipSpec, tile: Tile) -> None:
    wires = spec.crossbar.wires
    error = np.linalg.norm(tile.static_error().bias) / (np.linalg.norm(tile.weights) or 1.0)
    if "compensation" not in wires.model_fields_set and error > _WIRE_ERROR:
        block = weights[tile.rows, tile.band.columns]
        methods = ("program", "gain") if block.size <= _MOST_WEIGHTS_TO_PROGRAM else ("gain",)
        cures = []
        for method in methods:
            compensated = wires.model_copy(update={"compensation": method})
            if trials.programming_helps(block, spec, wires=compensated):
                cures.append({"crossbar.wires.compensation": method})
        advise(_with_cures(f"The wires put the weights off by more than {_WIRE_ERROR:.0%}.", cures))
    elif wires.compensation == "program" and not tile.array.is_compensated:
        advise(
            "Programming could not make up for these wires, in tiles of the size that "
            "`crossbar.rows` and `crossbar.columns` allow."
        )


def on_first_calibration(tiles: list[Tile], spec: ChipSpec, *, baseline: bool) -> str | None:
    """Warn if the first calibration will absorb existing faults into the baseline, hiding them.

    `baseline` says whether it measures one. Shorts are ignored, since calibration detects them.
    Returns a warning to repeat at each later search of the syndromes for faults, or None.
    """
    if not ((baseline and spec.has_code) or spec.scans_syndromes):
        return None
    truths = [tile.array.truth for tile in tiles]
    if any(fault.kind != "short" for truth in truths for fault in truth.faults[truth.born :]):
        advise(TOOK_IN_FAULTS)
        return TOOK_IN_FAULTS
    has_born = any(fault.kind != "short" for truth in truths for fault in truth.faults)
    return TOOK_IN_BORN_FAULTS if has_born and spec.crossbar.programming == "plain" else None


def on_ranges(chip: Calibrated) -> None:
    """Warn if a few large inputs or columns inflate the DAC's or the ADC's range.

    The warning is given only if a trial shows that another way to set the range lowers the error.
    """
    if _has_few_large_inputs(chip) and _quantile_helps([chip]):
        advise(_FEW_LARGE_INPUTS)
    if _has_few_large_columns(chip) and _column_ranges_help([chip]):
        advise(_FEW_LARGE_COLUMNS)


def on_ranges_of_all(chips: Callable[[], Iterable[Calibrated]]) -> None:
    """Withdraw each warning about converter ranges whose advice does not help `chips` as a whole.

    The warnings come from `on_ranges`. A model's layers share one setting, and a value that helps
    one layer can ruin another.
    """
    cures = {_FEW_LARGE_INPUTS: _quantile_helps, _FEW_LARGE_COLUMNS: _column_ranges_help}
    for message, helps in cures.items():
        if withdraw(message) and helps(chips()):
            advise(message)


def _has_few_large_inputs(chip: Calibrated) -> bool:
    is_settled = chip.dac.limits or chip.dac.per_vector
    if is_settled or not chip.hardware.changed("dac_bits", "adc_bits", "noise"):
        return False

    def large(part: Floats) -> int:
        return int(np.count_nonzero(np.abs(part) > chip.dac.full_scale / _WASTEFUL))

    sample = chip.sample
    rare = 1 - _QUANTILE
    is_clear = large(sample[::_QUICK_CHECK_STRIDE]) > rare * sample.size
    return not is_clear and bool(large(sample) <= rare * np.count_nonzero(sample))


def _has_few_large_columns(chip: Calibrated) -> bool:
    if "adc_ranges" in chip.hardware.model_fields_set:
        return False
    return any(
        np.median(data[data > 0]) * _WASTEFUL < tile.peaks.max()
        for tile in chip.tiles
        if tile.peaks is not None and (data := tile.peaks[: tile.k]).any()
    )


def _quantile_helps(chips: Iterable[Calibrated]) -> bool:
    def with_quantile(chip: Calibrated) -> Calibrated:
        full_scale = input_range(chip.sample, _QUANTILE)
        return chip._replace(dac=Dac(chip.dac.bits, full_scale, limits=True))

    return _helps(with_quantile, chips)


def _column_ranges_help(chips: Iterable[Calibrated]) -> bool:
    def with_ranges(chip: Calibrated) -> Calibrated:
        return chip._replace(hardware=chip.hardware.model_copy(update={"adc_ranges": "column"}))

    def thinned(chip: Calibrated) -> Calibrated:
        """Unlike a rare input, a large column shows in a part of the sample too."""
        weights = sum(tile.weights.size for tile in chip.tiles)
        reads = max(_FEWEST_READS_FOR_RANGES, _MULTIPLY_ADDS_FOR_RANGES // weights)
        return chip._replace(sample=chip.sample[:: max(1, len(chip.sample) // reads)])

    return _helps(with_ranges, map(thinned, chips))


def _helps(change: Callable[[Calibrated], Calibrated], chips: Iterable[Calibrated]) -> bool:
    """Whether applying `change` to every chip clearly lowers their total output error.

    The total is the sum of each chip's relative squared error on its calibration inputs.
    """
    before = after = 0.0
    for chip in chips:
        weights = weights_of(chip.tiles)
        before += trials.output_error(*chip, weights)
        after += trials.output_error(*change(chip), weights)
    return trials.is_clearly_less(after, before)


def on_clipping(batch: Floats, dac: Dac) -> bool:
    """Warn if the DAC clips a significant part of the inputs in `batch`. Return True if so."""
    if dac.per_vector:
        return False
    beyond = batch[np.abs(batch) > dac.full_scale]
    lost = np.linalg.norm(np.abs(beyond, dtype=np.float64) - dac.full_scale)
    if harms := bool(lost > _CLIPPING_ERROR * np.linalg.norm(batch)):
        advise(CLIPPING)
    return harms


def on_fixed_range(clipped: NDArray[np.bool_]) -> bool:
    """Warn if a tile's fixed ADC range often clips. Return True if so.

    `clipped` is reads × tiles × words.
    """
    if is_often := bool(clipped.mean(axis=(0, 2)).max() > OFTEN_CLIPPED):
        advise(
            f"Outputs pass `crossbar.adc_full_scale` in more than {OFTEN_CLIPPED:.0%} of a tile's "
            "reads, and the ADC clips them. `clipped` marks those reads."
        )
    return is_often


def on_negative_inputs(batch: Floats, tiles: Sequence[Tile]) -> bool:
    """Warn if `batch` has a negative input for an ADC that starts at 0. Return True if so."""
    unipolar = (tile for tile in tiles if isinstance(tile.array.adc, UnipolarAdc))
    if is_negative := any(batch[:, tile.rows].min() < 0 for tile in unipolar):
        advise(
            "The calibration met no negative input, so under this mapping the ADC's range starts "
            "at 0. Negative inputs have now clipped it: calibrate on a sample that has some."
        )
    return is_negative


def on_subtraction(batch: Floats, tiles: Sequence[Tile], read: Callable[..., Readout]) -> None:
    """Warn if subtracting the decoder's error estimates raises the output error on `batch`.

    `read` is the chip's read method, which is tried with and without correction.
    """
    inputs = batch[:TRIAL_READS]
    exact = inputs @ weights_of(tiles)

    def squared_error(*, correct: bool) -> float:
        with trials.unnoticed(tiles):
            return float(np.sum((read(inputs, correct=correct).values - exact) ** 2))

    if trials.is_clearly_less(squared_error(correct=False), squared_error(correct=True)):
        advise(MISCORRECTS)


def on_diagnosis(
    diagnosis: Diagnosis, reference: str, tiles: Sequence[Tile], by_weights: Callable[[], Diagnosis]
) -> None:
    """Warn if `diagnosis` predicts that a repair would leave much of the faults' error.

    `reference` is what it checked the outputs against: "syndromes" or "weights". Calling
    `by_weights` repeats it against a digital copy, to see whether that would do better.
    """
    if diagnosis.beyond_repair and len(diagnosis.unexercised_rows) > tiles[-1].rows.stop / 2:
        advise(_TOO_FEW_ROWS)
    elif diagnosis.beyond_repair and reference == "syndromes":
        with trials.unnoticed(tiles), listening(None):
            left = by_weights().squared_error_left
        copy_helps = trials.is_clearly_less(left, diagnosis.squared_error_left)
        advise(_BEYOND_THE_CODE_BUT_NOT_A_COPY if copy_helps else _BEYOND_THE_CODE)


def on_idle_correction(spec: ChipSpec, tile: Tile) -> None:
    """Warn if the chosen correction needs a located column, and the code cannot locate one."""
    asks = "correction" in spec.decoder.model_fields_set
    if (
        asks
        and spec.decoder.correction in ("subtract", "recompute")
        and tile.code
        and not tile.locates
    ):
        advise(ONLY_FLAGS)


def on_idle_programming(spec: ChipSpec, tiles: Sequence[Tile]) -> None:
    """Warn if a programming setting is useless or harmful on this chip.

    The cases are: parity computed from measured weights hides manufacturing defects; programming is
    set to work around defects, but every fault appears later; or the chip has defects and spare
    columns, but used no spare.
    """
    hardware = spec.crossbar
    lasting = [section for section in spec.faults if section.kind != "transient"]
    if hardware.programming == "plain":
        if spec.born_faults and spec.has_code and hardware.parity_read_back:
            advise(
                "The weights that were read back hold the faults that the chip was born with, so "
                f"no diagnosis can find those. {_PLAIN_IS_BLIND}"
            )
    elif lasting and not any("born" in section.model_fields_set for section in lasting):
        template = "These faults appear after programming, which meets only those with {}."
        advise(suggest(template, {"faults.born": True}))
    elif (
        hardware.spares
        and any(tile.array.known_stuck.any() for tile in tiles)
        and not any(tile.spares_used for tile in tiles)
    ):
        advise(IDLE_SPARES)
