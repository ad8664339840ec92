"""What the experiments on whole chips share: their sections, and building one chip."""

import itertools
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from crossbar import SettingError, Settings
from crossbar.faults.lasting import POLARITIES
from ecc.arrays import Floats
from sim.accelerator import (
    Accelerator,
    ChipCodeConfig,
    ChipDecoderConfig,
    ChipFaultConfig,
    HardwareConfig,
    Repair,
)
from sim.accelerator.diagnosis import Action, Diagnosis, Method, Reference
from sim.accelerator.estimation.calibration import FEWEST_SPARE_READS
from sim.accelerator.faults.injection import Injected
from sim.accelerator.settings.faults import Faults
from sim.accelerator.settings.layout import column_bands
from sim.accelerator.settings.sections import check_together
from sim.campaign.sample import ChipSample
from sim.campaign.tally import Tally
from sim.errors import blame
from sim.experiments.base import Experiment
from sim.experiments.chips.workload import InputsConfig, WeightsConfig
from sim.report.content import Row

MOST_READS_AT_ONCE = 10**6
COSTS = ("digital_share", "stored_bits", "reads_spent")
_PROGRAMMING_KEYS = ("programming", "correct_above", "parity_read_back")


class CalibrationConfig(Settings):
    """Calibration, before the faults that appear in use."""

    reads: int = Field(default=4096, ge=1, le=MOST_READS_AT_ONCE)
    """Number of reads."""
    baseline: bool = True
    """Whether to measure the syndrome baseline. It takes in the faults that a chip is born with."""
    quantile: float | None = Field(default=None, gt=0, le=1)
    """The share of the inputs whose size the DAC's range covers. Left out: all of them."""

    @property
    def keywords(self) -> dict[str, Any]:
        return {"baseline": self.baseline, "quantile": self.quantile}


class RepairConfig(Settings):
    """Diagnosis and repair, after the faults have appeared."""

    reads: int = Field(default=16_384, ge=1, le=MOST_READS_AT_ONCE)
    """Number of reads for each diagnosis."""
    rounds: int = Field(default=2, ge=1, le=16)
    """The most rounds of diagnosis and repair. Another runs only if the last replaced a column."""
    method: Method = "auto"
    """`digital` uses no spares; `spare` moves every named column; `auto` only those that clip."""
    reference: Reference = "syndromes"
    """What diagnosis goes by: the code's syndromes, or a digital copy, which needs no code."""


class OnChips(Experiment):
    """The sections that describe a chip."""

    code: ChipCodeConfig = ChipCodeConfig()
    """The code of each tile."""
    decoder: ChipDecoderConfig = ChipDecoderConfig()
    """The decoder and the correction."""
    crossbar: HardwareConfig = HardwareConfig()
    """The hardware."""
    faults: Faults = ()
    """The faults: one section, or a list of them."""
    calibration: CalibrationConfig = CalibrationConfig()
    """Calibration."""
    repair: RepairConfig | None = None
    """If given, diagnose and repair the chip."""

    paired_keys: ClassVar[set[str]] = {"code", "decoder", "repair", "search", "pipeline"}

    @model_validator(mode="after")
    def _repair_has_a_code(self) -> Self:
        if self.repair and self.repair.reference == "syndromes" and self.code.family == "none":
            raise SettingError("repair", "diagnosis needs a code, or else `reference: weights`")
        return self

    @property
    def born_faults(self) -> list[ChipFaultConfig]:
        return [section for section in self.faults if section.born]

    @property
    def later_faults(self) -> list[ChipFaultConfig]:
        return [section for section in self.faults if not section.born]

    @property
    def recalibrates(self) -> bool:
        """The ranges and the baseline have taken in born faults that a repair may then remove."""
        return bool(self.repair and self.born_faults and self.crossbar.programming == "plain")

    @property
    def plain_hardware(self) -> HardwareConfig:
        """That of the chip with no protection."""
        unaware = {key: HardwareConfig.model_fields[key].default for key in _PROGRAMMING_KEYS}
        return self.crossbar.model_copy(update=unaware)

    @property
    def protection(self) -> str:
        """What guards the chip, in words."""
        ways = {
            f"{self.crossbar.programming} programming": self.crossbar.programming != "plain",
            "code": self.code.family != "none",
            "digital copy": self.repair and self.repair.reference == "weights",
        }
        return " + ".join(way for way, is_used in ways.items() if is_used) or "none"

    def seed_identity(self) -> dict[str, Any]:
        """Chips that differ only in how they are programmed have the same faults."""
        kept = super().seed_identity()
        hardware = {k: v for k, v in kept.pop("crossbar", {}).items() if k not in _PROGRAMMING_KEYS}
        return kept | {"crossbar": hardware} if hardware else kept

    def chip_seeds(self, index: int) -> tuple[int, np.random.Generator]:
        """The chip's own seed, and the generator of its inputs."""
        rng = np.random.default_rng([index, self.entropy()])
        return int(rng.integers(2**63)), rng

    def check_chip(self, shape: tuple[int, int], vectors: int = 1) -> None:
        """Whether a layer of this shape can be built, without programming it.

        `vectors` is the number of the layer's inputs in one read of `calibration`.
        """
        with blame("crossbar"):
            self.crossbar.build_device()
        with blame("code"):
            bands = column_bands(shape[1], self.code, self.crossbar)
        check_together(self.code, self.decoder, self.crossbar, bool(self.born_faults))
        with blame("decoder"):
            for code in {band.code for band in bands if band.code}:
                # Uneven ranges and a baseline make an integer decoder's words a few bits wider.
                self.decoder.build(code, 1.0, np.eye(code.r), (self.crossbar.adc_bits or 0) + 6)
        rows = min(shape[0], self.crossbar.rows or shape[0])
        fewest = -(-(rows + FEWEST_SPARE_READS) // vectors)
        if self.decoder.statistical and self.calibration.reads < fewest:
            raise SettingError("calibration.reads", f"statistical thresholds need {fewest} or more")
        for index, section in enumerate(self.faults):
            with blame("faults" if len(self.faults) == 1 else f"faults.{index}"):
                section.check(shape, self.code, self.crossbar)

    def mirror_faults(self, chip: Accelerator, bare: Accelerator) -> None:
        """Give a chip with no protection the faults that appeared in another's data columns."""
        bare.inject_faults([section for section in self.faults if section.kind == "transient"])
        copy_faults((fault for fault in chip.injected if not fault.born), chip, bare)

    def count_costs(
        self, tally: Tally, chips: Sequence[Accelerator], diagnosis_reads: int, vectors: int = 1
    ) -> None:
        """Those of one simulated chip, which for a network is one for each layer.

        `vectors` is the number of the busiest layer's reads in one of `calibration` or `repair`.
        """
        sizes = [chip.shape[0] * chip.shape[1] for chip in chips]
        shares = [chip.digital_share for chip in chips]
        tally.add_unit("digital_share", float(np.average(shares, weights=sizes)))
        reference = self.repair.reference if self.repair else None
        tally.add_unit("stored_bits", sum(chip.stored_bits(reference) for chip in chips))
        # Each row is read back twice, on all tiles at once. A code takes a second calibration pass.
        coded = self.code.family != "none"
        passes = 2 * (self.crossbar.programming != "plain") + coded * (
            self.crossbar.parity_read_back or 0
        )
        read_back = passes * max(chip.tiles[0].array.rows for chip in chips)
        measuring = self.calibration.reads * coded * (1 + self.recalibrates)
        tally.add_unit("reads_spent", read_back + vectors * (measuring + diagnosis_reads))

    def cost_columns(self, tally: Tally, sample: ChipSample) -> Row:
        """Means over the chips. A run of release 0.1.0 has none."""
        names = [name for name in COSTS if name in tally.sums]
        return {name: sample.value(name) for name in names}

    def count_repairs(self, tally: Tally, repairs: Sequence[Repair]) -> None:
        for action in get_args(Action):
            tally.add(f"columns_{action}", sum(repair.action == action for repair in repairs))

    def repair_columns(self, tally: Tally) -> Row:
        """How many columns were mended in each way, on all chips together."""
        names = [f"columns_{action}" for action in get_args(Action)] if self.repair else []
        return {name: int(tally.sums[name]) for name in names}


class OnOneLayer(OnChips):
    """A chip that holds one weight matrix."""

    weights: WeightsConfig = WeightsConfig()
    """The weights."""
    inputs: InputsConfig = InputsConfig()
    """The inputs."""

    def check(self) -> None:
        with blame("weights"):
            rows, columns = self.weights.weights().shape
        with blame("inputs"):
            self.inputs.check(rows)
        self.check_chip((rows, columns))

    @property
    def needs_twin(self) -> bool:
        """Whether the chip with no protection differs from this one's own data columns."""
        hardware = self.crossbar
        if hardware.programming != "plain" or self.code.family == "none":
            return hardware.programming != "plain"
        bands = column_bands(self.weights.weights().shape[1], self.code, hardware)
        # Parity columns load the wires, weigh in the gain against drift, and draw transients off.
        parity_acts = hardware.wires.resist or hardware.drift_s
        return bool(
            len(bands) > 1  # Without parity, the tiles would be cut elsewhere.
            or parity_acts
            or any(section.born or section.kind == "transient" for section in self.faults)
        )

    def built_chip(
        self, index: int, faults: Sequence[ChipFaultConfig] | None = None
    ) -> tuple[Accelerator, np.random.Generator]:
        """Programmed and calibrated, with the generator of its further inputs.

        Of `faults`, by default the point's own, it has those that it is born with.
        """
        chip, _, rng = self.built_with_twin(index, faults, needs_twin=False)
        return chip, rng

    def built_with_twin(
        self, index: int, faults: Sequence[ChipFaultConfig] | None, *, needs_twin: bool
    ) -> tuple[Accelerator, Accelerator | None, np.random.Generator]:
        """The twin has no protection, and the same faults in its weights from birth."""
        seed, rng = self.chip_seeds(index)
        chip = Accelerator(
            self.weights.weights(),
            code=self.code,
            decoder=self.decoder,
            crossbar=self.crossbar,
            faults=[each for each in (self.faults if faults is None else faults) if each.born],
            seed=seed,
        )
        sample, twin = self.draw(chip, self.calibration.reads, rng), None
        chip.calibrate(sample, **self.calibration.keywords)
        if needs_twin:
            twin = Accelerator(
                self.weights.weights(), code="none", crossbar=self.plain_hardware, seed=seed
            )
            copy_faults(chip.born_unplaced, chip, twin)
            twin.calibrate(sample, **self.calibration.keywords)
        return chip, twin, rng

    def draw(self, chip: Accelerator, count: int, rng: np.random.Generator) -> Floats:
        """In float32, which is twice as fast, where its rounding is lost in the chip's own."""
        hardware = self.crossbar
        is_coarse = hardware.read_noise >= 1e-3 or (hardware.adc_bits or 24) <= 12
        real = np.float32 if is_coarse and (hardware.dac_bits or 0) <= 16 else np.float64
        return self.inputs.draw(count, chip.shape[0], rng, real)

    def mend(
        self, chip: Accelerator, rng: np.random.Generator
    ) -> tuple[list[Diagnosis], list[Repair]]:
        """Diagnose and repair as the `repair` section says. There is a diagnosis for each round."""
        rounds: list[Diagnosis] = []
        repairs: list[Repair] = []
        while self.repair and len(rounds) < self.repair.rounds:
            inputs = self.draw(chip, self.repair.reads, rng)
            rounds.append(chip.diagnose(inputs, reference=self.repair.reference))
            repairs += (done := chip.repair(rounds[-1], self.repair.method))
            if not replaced_a_column(done):
                break
        if self.recalibrates:
            chip.calibrate(
                self.draw(chip, self.calibration.reads, rng), **self.calibration.keywords
            )
        return rounds, repairs


def copy_faults(faults: Iterable[Injected], source: Accelerator, target: Accelerator) -> None:
    """Break the same devices of the same weights on a chip whose tiles may be wider."""
    for fault in faults:
        tile = source.tiles[fault.tile]
        row = tile.rows.start if fault.row is None else fault.row
        inject = partial(target.inject, row, weight_slice=tile.weight_slice)
        if fault.kind == "dead_row":
            for column, device in itertools.product(tile.labels[: tile.k], POLARITIES):
                inject(column, "stuck_at", device=device, conductance_us=0.0)
        elif fault.column is not None:
            size: dict[str, Any] = {
                "multiple": fault.multiple,
                "conductance_us": fault.conductance_us,
            }
            inject(fault.column, fault.kind, device=fault.device, **size)


def replaced_a_column(repairs: Iterable[Repair]) -> bool:
    """If so, faults that its clipping hid, or that lie in the spare, can now be found."""
    return any(repair.action != "corrected" for repair in repairs)
