"""The config sections that all experiments on whole chips have."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from crossbar import SettingError, Settings
from crossbar.settings import Called, Protects
from sim.accelerator import (
    ChipCodeConfig,
    ChipDecoderConfig,
    ChipFaultConfig,
    HardwareConfig,
)
from sim.accelerator.advice import IDLE_SPARES, POOR_REPAIR_FORECASTS, UNUSED_SPARES
from sim.accelerator.diagnosis import Reference
from sim.accelerator.estimation.calibration import FEWEST_SPARE_READS
from sim.accelerator.repair import IN_THE_DEVICES, ON_COLUMNS, Method
from sim.accelerator.settings.faults import Faults
from sim.accelerator.settings.protection import Protection, Technique
from sim.accelerator.settings.spec import ChipSpec
from sim.campaign.sample import ChipSample
from sim.campaign.tally import Tally
from sim.experiments.base import Experiment
from sim.experiments.chips.matrix import InputsConfig, Matrix, WeightsConfig
from sim.pipeline import PipelineConfig
from sim.report.content import Row

MOST_READS_AT_ONCE = 10**6
#: The columns of the price, as shares of the unprotected chip's, and those of the other costs.
PRICES = ("energy_cost", "throughput_cost", "area_cost")
COSTS = ("digital_share", "stored_bits", "host_bits", "reads_spent")
#: What a tally puts before the name of each column of the price.
PRICED = "price/"
#: What a report calls the families that work in a way of their own. Any other is a "code".
CODE_NAMES = {"detection": "checksum", "screened": "screened code"}
#: A code that corrects each read, with no repair, no retry and nothing else beside it.
CODE_ALONE = Protection((Technique("code", "code"),))


def _code_name(point: OnChips) -> str | None:
    """Return the code's name for reports, such as "code with repair", or None with no code."""
    if not point.spec.has_code:
        return None
    name = CODE_NAMES.get(point.code.family, "code")
    if isinstance(point.repair, RepairConfig) and point.repair.reference == "syndromes":
        name += " with repair"
    return f"{name} and retry" if point.decoder.correction == "retry" else name


def _decoder_name(point: OnChips) -> str | None:
    """Return the name in reports of what the `decoder` section adds to the code, or None.

    With no code there is nothing to verify, and only ADC clipping triggers a retry.
    """
    if point.spec.has_code:
        return "verification" if point.decoder.verify else None
    return "retry after clipping" if point.decoder.correction == "retry" else None


class CalibrationConfig(Settings):
    """Settings of a chip's calibration, which runs before the in-use faults are injected."""

    reads: int = Field(default=4096, ge=1, le=MOST_READS_AT_ONCE)
    """Number of reads."""
    baseline: Annotated[bool, Protects()] = True
    """Whether to measure the syndrome baseline. It takes in the faults that a chip is born with."""
    quantile: float | None = Field(default=None, gt=0, le=1)
    """The share of the inputs whose size the DAC's range covers. Left out: all of them."""

    @property
    def keywords(self) -> dict[str, Any]:
        return {"baseline": self.baseline, "quantile": self.quantile}


class RepairConfig(Settings):
    """Settings of fault diagnosis and repair, which run after the faults have appeared."""

    reads: int = Field(default=16_384, ge=1, le=MOST_READS_AT_ONCE)
    """Number of reads for each diagnosis."""
    rounds: int = Field(default=2, ge=1, le=16)
    """The most rounds of diagnosis and repair. Another runs only if the last replaced a column."""
    method: Method = "auto"
    """`digital` uses no spares; `spare` moves every named column; `auto` only those that clip.
    `partner` and `rewrite` [work in the devices](../how-to/scrubbing.md#repair-in-the-devices)."""
    reference: Annotated[
        Reference,
        Called("what diagnosis goes by", "diagnosis by {}"),
        Protects("digital copy", order=50),
    ] = "syndromes"
    """The reference of diagnosis: the code's syndromes, or a digital copy, which needs no code."""


class OnChips(Experiment):
    """An experiment on whole chips, with the sections that describe them."""

    code: Annotated[ChipCodeConfig, Protects(_code_name, order=40)] = ChipCodeConfig()
    """The code of each tile."""
    decoder: Annotated[ChipDecoderConfig, Protects(_decoder_name, order=40)] = ChipDecoderConfig()
    """The decoder and the correction."""
    crossbar: HardwareConfig = HardwareConfig()
    """The hardware."""
    faults: Faults = ()
    """The faults: one section, or a list of them."""
    calibration: CalibrationConfig = CalibrationConfig()
    """Calibration."""
    repair: Annotated[RepairConfig | None, Protects()] = None
    """If given, diagnose and repair the chip."""
    pipeline: Annotated[PipelineConfig, Protects()] = PipelineConfig()
    """The time, energy and area of each part, from which the price is worked out."""

    @model_validator(mode="after")
    def _repair_has_a_diagnosis(self) -> Self:
        if self.repair and self.repair.reference == "syndromes" and self.code.family == "none":
            raise SettingError("repair", "diagnosis needs a code, or else `reference: weights`")
        return self

    @model_validator(mode="after")
    def _quantile_has_a_range_to_set(self) -> Self:
        if self.calibration.quantile and self.crossbar.input_scale == "vector":
            problem = "does nothing under `crossbar.input_scale: vector`"
            raise SettingError("calibration.quantile", problem)
        return self

    @model_validator(mode="after")
    def _time_settings_apply(self) -> Self:
        if any(section.onset for section in self.faults):
            raise SettingError("faults", "`onset` does nothing outside the `lifetime` experiment")
        return self

    @property
    def rewrites(self) -> bool:
        """Whether any device is written again after programming."""
        return bool(self.repair and self.repair.method in IN_THE_DEVICES)

    @property
    def spec(self) -> ChipSpec:
        return ChipSpec(self.code, self.decoder, self.crossbar, self.faults)

    @property
    def matrix(self) -> Matrix | None:
        """The one matrix that each chip holds, or None if the chips hold a model."""
        return None

    def as_built(self, spec: ChipSpec, columns: int) -> ChipSpec:
        """Return the chip's settings `spec`, with integer decoding if the decoder is a circuit.

        `columns` is the number of columns of the weight matrix.
        """
        return spec.in_integers(columns) if self.pipeline.decoder == "circuit" else spec

    @property
    def born_faults(self) -> list[ChipFaultConfig]:
        return self.spec.born_faults

    @property
    def recalibrates(self) -> bool:
        return self.recalibrates_for(self.spec)

    def recalibrates_for(self, spec: ChipSpec) -> bool:
        """Return whether the chip is calibrated again after its repair.

        That is needed when manufacturing defects have distorted the first calibration.
        """
        return bool(self.repair and spec.born_faults and spec.crossbar.programming == "plain")

    @property
    def protection(self) -> Protection:
        """The protection techniques that these settings turn on, such as a code or a repair."""
        return Protection.of(self)

    def check_sections(self) -> None:
        self.spec.check_sections()

    def check_chip(self, spec: ChipSpec, shape: tuple[int, int], vectors: int = 1) -> None:
        """Raise an error if a weight matrix of this `shape` cannot be built or calibrated.

        `vectors` is how many input vectors one calibration sample gives the matrix, such as one for
        each token of a text.
        """
        self.as_built(spec, shape[1]).check(shape)
        spec.crossbar.check_mapping(rewrites=self.rewrites, repair=self.repair)
        if spec.crossbar.endurance and not self.rewrites:
            raise SettingError(
                "crossbar.endurance", "does nothing where no device is written again"
            )
        rows = min(shape[0], spec.crossbar.rows or shape[0])
        fewest = -(-(rows + FEWEST_SPARE_READS) // vectors)
        if spec.decoder.statistical and self.calibration.reads < fewest:
            raise SettingError("calibration.reads", f"statistical thresholds need {fewest} or more")

    def advice(self, tally: Tally, row: Row) -> list[str]:
        """Return the warnings from the point's chips, except any that its results contradict."""
        given = super().advice(tally, row)
        if "spares_used" in tally.sums:  # Spares are idle only if no chip ever used one.
            given = [text for text in given if text != IDLE_SPARES]
            if tally.sums["spares_on_faulty_tiles"] and not tally.sums["spares_used"]:
                given.append(UNUSED_SPARES)
        if self.repair and not self.repair_leaves_much(row):
            return [text for text in given if text not in POOR_REPAIR_FORECASTS]
        return given

    def repair_leaves_much(self, row: Row) -> bool:
        """Return whether over a third of the faults' error survives repair; True if unknown."""
        return True

    def cost_columns(self, tally: Tally, sample: ChipSample) -> Row:
        """Return the results columns of protection's costs and price.

        Each is the chips' mean, but the area is the largest, since they are all built alike. Runs
        stored by earlier releases give fewer columns.
        """
        row: Row = {name: sample.value(name) for name in COSTS if name in tally.sums}
        if priced := [name for name in tally.sums if name.startswith(PRICED)]:
            row.setdefault("host_bits", None)
            row |= dict.fromkeys(PRICES)
            row |= {"cost_model": self.pipeline.decoder, "preset": self.pipeline.preset}
            row |= {name.removeprefix(PRICED): float(sample.average(name)) for name in priced}
            peaks = [name for name in tally.peaks if name.startswith(PRICED)]
            row |= {name.removeprefix(PRICED): tally.peaks[name] for name in peaks}
        return row

    def repair_columns(self, tally: Tally) -> Row:
        """Count the array columns that got each kind of repair, summed over all chips."""
        names = [f"columns_{action}" for action in ON_COLUMNS] if self.repair else []
        return {name: int(tally.sums[name]) for name in names}


class OnOneLayer(OnChips):
    """An experiment whose chips each hold one weight matrix."""

    weights: WeightsConfig = WeightsConfig()
    """The weights."""
    inputs: InputsConfig = InputsConfig()
    """The inputs."""

    @property
    def matrix(self) -> Matrix:
        return Matrix(self.weights, self.inputs)

    def check(self) -> None:
        self.check_chip(self.spec, self.matrix.checked_shape())
