"""What the experiments on whole chips share: their sections, and building one chip."""

import itertools
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, ClassVar, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from crossbar import SettingError, Settings
from crossbar.faults import POLARITIES
from ecc.arrays import Floats
from sim.accelerator import (
    Accelerator,
    Cell,
    ChipCodeConfig,
    ChipDecoderConfig,
    HardwareConfig,
    Repair,
)
from sim.accelerator.baseline import FEWEST_SPARE_READS
from sim.accelerator.diagnosis import Action, Method
from sim.accelerator.fault_settings import Faults
from sim.accelerator.layout import column_bands
from sim.campaign.tally import Tally
from sim.errors import blame
from sim.experiments.base import Experiment
from sim.experiments.workload import InputsConfig, WeightsConfig
from sim.report.content import Row

MOST_READS_AT_ONCE = 10**6


class CalibrationConfig(Settings):
    """Calibration, on the healthy chip."""

    reads: int = Field(default=4096, ge=1, le=MOST_READS_AT_ONCE)
    """Number of reads."""
    baseline: bool = True
    """Whether to measure the syndrome baseline, which a chip born with faults cannot have."""
    quantile: float | None = Field(default=None, gt=0, lt=1)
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
        if self.repair and self.code.family == "none":
            raise SettingError(
                "repair", "diagnosis needs a code. To compare with `none`, use `cases`"
            )
        return self

    def chip_seeds(self, index: int) -> tuple[int, np.random.Generator]:
        """The chip's own seed, and the generator of its inputs."""
        rng = np.random.default_rng([index, self.entropy()])
        return int(rng.integers(2**63)), rng

    def check_chip(self, shape: tuple[int, int]) -> None:
        """Whether a layer of this shape can be built, without programming it."""
        with blame("crossbar"):
            self.crossbar.build_device()
        with blame("code"):
            bands = column_bands(shape[1], self.code, self.crossbar)
        with blame("decoder"):
            for code in {band.code for band in bands if band.code}:
                self.decoder.build(code, 1.0, np.eye(code.r))
        fewest = min(shape[0], self.crossbar.rows or shape[0]) + FEWEST_SPARE_READS
        if self.decoder.statistical and self.calibration.reads < fewest:
            raise SettingError("calibration.reads", f"statistical thresholds need {fewest} or more")
        for index, section in enumerate(self.faults):
            with blame("faults" if len(self.faults) == 1 else f"faults.{index}"):
                section.check(shape, self.code, self.crossbar)

    def mirror_faults(self, chip: Accelerator, bare: Accelerator) -> None:
        """Give a chip with no code the faults that lie in another's data columns.

        Ignoring the verdicts would not do for a comparison: parity outputs can widen the ADC's
        range, which lets a short do more harm than it would on a chip without them.
        """
        bare.inject_faults([section for section in self.faults if section.kind == "transient"])
        for fault in chip.injected:
            tile = chip.tiles[fault.tile]
            row = tile.rows.start if fault.row is None else fault.row
            inject = partial(bare.inject, row, weight_slice=tile.weight_slice)
            if fault.kind == "dead_row":  # Device by device, since its tiles may be wider.
                for column, device in itertools.product(tile.labels[: tile.k], POLARITIES):
                    inject(column, "stuck_at", device=device, conductance_us=0.0)
            elif fault.column is not None:
                size: dict[str, Any] = {
                    "multiple": fault.multiple,
                    "conductance_us": fault.conductance_us,
                }
                inject(fault.column, fault.kind, device=fault.device, **size)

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

    def healthy_chip(
        self, index: int, *, bare: bool = False
    ) -> tuple[Accelerator, np.random.Generator]:
        """Programmed and calibrated, with the generator of its further inputs. `bare`: no code."""
        seed, rng = self.chip_seeds(index)
        chip = Accelerator(
            self.weights.weights(),
            code="none" if bare else self.code,
            decoder=self.decoder,
            crossbar=self.crossbar,
            seed=seed,
        )
        inputs = self.draw(chip, self.calibration.reads, rng)
        chip.calibrate(inputs, **self.calibration.keywords)
        return chip, rng

    def draw(self, chip: Accelerator, count: int, rng: np.random.Generator) -> Floats:
        return self.inputs.draw(count, chip.shape[0], rng)

    def mend(self, chip: Accelerator, rng: np.random.Generator) -> tuple[list[Cell], list[Repair]]:
        """Diagnose and repair as the `repair` section says."""
        cells: list[Cell] = []
        repairs: list[Repair] = []
        for _ in range(self.repair.rounds if self.repair else 0):
            assert self.repair
            found = chip.diagnose(self.draw(chip, self.repair.reads, rng))
            done = chip.repair(found, self.repair.method)
            cells, repairs = cells + found, repairs + done
            if not replaced_a_column(done):
                break
        return cells, repairs


def replaced_a_column(repairs: Iterable[Repair]) -> bool:
    """If so, faults that its clipping hid, or that lie in the spare, can now be found."""
    return any(repair.action != "corrected" for repair in repairs)
