"""The stages of a simulated chip: it is programmed, calibrated, broken, diagnosed and repaired."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ecc.arrays import Floats
from sim.accelerator import Accelerator, Diagnosis, Repair
from sim.accelerator.diagnosis import Reference
from sim.accelerator.faults.injection import Injected
from sim.accelerator.repair import ON_COLUMNS
from sim.accelerator.settings.protection import Protection
from sim.accelerator.settings.spec import ChipSpec
from sim.campaign.tally import Tally
from sim.experiments.chips.price_columns import count_memory, count_price
from sim.experiments.chips.settings import OnChips
from sim.pipeline import Price

_BATCH = 4096


class ChipLife[Holder](ABC):
    """Takes one simulated chip through programming, calibration, fault injection and repair.

    `index` is the chip's number within its point. `Holder` is the type that holds the weights: one
    `Accelerator`, or a model with accelerators in its layers. `specs` describe the weight arrays,
    with the faults drawn for this chip. A subclass programs the arrays, and supplies the inputs
    ("traffic") that they are read with.
    """

    def __init__(self, point: OnChips, index: int, specs: Sequence[ChipSpec]) -> None:
        self.point = point
        self.specs = specs
        self.rng = np.random.default_rng([index, point.entropy()])
        self.seed = int(self.rng.integers(2**63))
        self._sample = self.traffic(point.calibration.reads)
        #: The same chip with no protection, from `add_twin` until it is no longer needed.
        self.twin: Holder | None = None
        #: What each round of diagnosis found in each array, and the repairs that followed.
        self.rounds: list[list[Diagnosis]] = []
        self.repairs: list[Repair] = []

    @abstractmethod
    def program(self, specs: Sequence[ChipSpec]) -> Holder:
        """Program the weights on chips built to `specs`; return the accelerator or the model."""

    def program_bare(self, specs: Sequence[ChipSpec]) -> Holder:
        """Program the original weights, from before any fine-tuning, on new unprotected chips."""
        return self.program(specs)

    @abstractmethod
    def chips(self, holder: Holder) -> list[Accelerator]:
        """List the accelerators in `holder` (an accelerator or a model), one per weight array."""

    @abstractmethod
    def traffic(self, count: int) -> Any:
        """Draw `count` new random inputs with which to read the chip."""

    @abstractmethod
    def calibrate(self, holder: Holder, traffic: Any) -> None: ...

    @abstractmethod
    def diagnose(self, traffic: Any, reference: Reference) -> list[tuple[Accelerator, Diagnosis]]:
        """Find the protected chip's faults by reading it with the inputs `traffic`.

        `reference` says what reveals them: the code's "syndromes", or a digital copy of the
        "weights". Return (accelerator, diagnosis) for each accelerator that the inputs reach.
        """

    def second_sample(self) -> Any:
        """Return the inputs with which the chip is calibrated again after a repair."""
        return self.traffic(self.point.calibration.reads)

    @cached_property
    def protected(self) -> Holder:
        """The protected chip, programmed with the faults that it is born with, and calibrated."""
        return self._calibrated(self.program([s.with_faults(s.born_faults) for s in self.specs]))

    def flawless(self) -> Holder:
        """Build a fault-free copy of the protected chip, as a reference for one with defects."""
        return self._calibrated(self.program([spec.with_faults(()) for spec in self.specs]))

    def flawless_twin(self) -> Holder:
        """Build a fault-free, unprotected copy of the chip, as the reference for errors."""
        return self._calibrated(self.program_bare([spec.unprotected() for spec in self.specs]))

    def bare(self, *, flawless: bool = False) -> Holder:
        """Build and calibrate a copy of the chip with no protection and no spare columns.

        It has the same seed, and so the same manufacturing defects, or none if `flawless` is set.
        """
        specs = []
        for spec in self.specs:
            plain = spec.unprotected().with_faults(() if flawless else spec.born_faults)
            specs.append(replace(plain, crossbar=plain.crossbar.model_copy(update={"spares": 0})))
        return self._calibrated(self.program_bare(specs))

    def add_twin(self) -> None:
        """Set `self.twin` to an unprotected copy of the chip, with defects in the same weights."""
        twin = self.program_bare([spec.unprotected() for spec in self.specs])
        for chip, bare in zip(self.chips(self.protected), self.chips(twin), strict=True):
            _copy_faults(chip.born_unplaced, chip, bare)
        self.twin = self._calibrated(twin)

    def inject_faults(self) -> None:
        """Inject the in-use faults into the protected chip, and into any unprotected twin."""
        for place, chip in enumerate(self.chips(self.protected)):
            later = self.specs[place].later_faults
            injected = chip.inject_faults(later)
            if self.twin is not None:
                bare = self.chips(self.twin)[place]
                bare.inject_faults([section for section in later if section.kind == "transient"])
                _copy_faults(injected, chip, bare)

    def repair(self) -> None:
        """Diagnose and repair the protected chip, if the config has a `repair` section."""
        repair = self.point.repair
        while repair and len(self.rounds) < repair.rounds:
            diagnoses = self.diagnose(self.traffic(repair.reads), repair.reference)
            steps = [
                step
                for chip, diagnosis in diagnoses
                for step in chip.repair(diagnosis, repair.method)
            ]
            self.rounds.append([diagnosis for _, diagnosis in diagnoses])
            self.repairs += steps
            # Once a column is replaced, the faults that its clipping hid can be found.
            if not any(step.action in ("moved", "recomputed") for step in steps):
                break
        if any(map(self.point.recalibrates_for, self.specs)):
            self.calibrate(self.protected, self.second_sample())

    def count_costs(self, tally: Tally, price: Price) -> None:
        """Add this chip's repairs, stored bits, overhead reads, spares and `price` to `tally`."""
        point = self.point
        chips = self.chips(self.protected)
        for action in ON_COLUMNS if point.repair else ():
            tally.add(f"columns_{action}", sum(step.action == action for step in self.repairs))
        tally.add_unit("digital_share", digital_share(chips))
        count_memory(tally, price)
        tally.add_unit("reads_spent", max(chip.upkeep.reads for chip in chips))
        count_price(tally, price)
        count_spares(tally, chips)

    def _calibrated(self, holder: Holder) -> Holder:
        self.calibrate(holder, self._sample)
        return holder


class MatrixLife(ChipLife[Accelerator]):
    """The stages of a simulated chip that holds one weight matrix, from programming to repair."""

    def __init__(self, point: OnChips, index: int, spec: ChipSpec | None = None) -> None:
        assert point.matrix
        self.weights = point.matrix.weights.weights()
        self._inputs = point.matrix.inputs
        super().__init__(point, index, [point.as_built(spec or point.spec, self.weights.shape[1])])

    def program(self, specs: Sequence[ChipSpec]) -> Accelerator:
        return Accelerator(self.weights, **vars(specs[0]), seed=self.seed)

    def chips(self, holder: Accelerator) -> list[Accelerator]:
        return [holder]

    def traffic(self, count: int) -> Floats:
        return self.inputs(count, self.rng)

    def inputs(self, count: int, rng: np.random.Generator) -> Floats:
        """Draw `count` input vectors, in float32 for speed if hardware noise hides its rounding."""
        hardware = self.point.crossbar
        is_coarse = hardware.read_noise >= 1e-3 or (hardware.adc_bits or 24) <= 12
        real = np.float32 if is_coarse and (hardware.dac_bits or 0) <= 16 else np.float64
        return self._inputs.draw(count, len(self.weights), rng, real)

    def batches(self, start: int, stop: int) -> Iterator[tuple[int, Floats]]:
        """Yield (index of the first read, input vectors) for batches of reads `start` to `stop`."""
        for first in range(start, stop, _BATCH):
            yield first, self.traffic(min(_BATCH, stop - first))

    def calibrate(self, holder: Accelerator, traffic: Floats) -> None:
        holder.calibrate(traffic, **self.point.calibration.keywords)

    def diagnose(
        self, traffic: Floats, reference: Reference
    ) -> list[tuple[Accelerator, Diagnosis]]:
        return [(self.protected, self.protected.diagnose(traffic, reference=reference))]

    @property
    def needs_twin(self) -> bool:
        """Whether the unprotected error must be measured on a separate, unprotected chip.

        If not, the protected chip's data columns, read without correction, give the same error.
        """
        (spec,) = self.specs
        hardware = self.point.crossbar
        if Protection.of(hardware):
            return True
        if not spec.has_code:
            return False
        # Parity columns add IR drop, enter the drift compensation, and take some transients.
        parity_acts = hardware.wires.resist or hardware.drift_s
        return bool(
            len(spec.bands(self.weights.shape[1])) > 1  # Bare tiles would be cut elsewhere.
            or parity_acts
            or any(section.born or section.kind == "transient" for section in spec.faults)
        )


def digital_share(chips: Sequence[Accelerator]) -> float:
    """The share of the multiply-adds that repairs do digitally, over several chips."""
    sizes = [chip.shape[0] * chip.shape[1] for chip in chips]
    return float(np.average([chip.digital_share for chip in chips], weights=sizes))


def extra_columns(chips: Sequence[Accelerator]) -> float:
    """The columns that protection adds to several chips, as a share of their data columns."""
    widths = [chip.shape[1] for chip in chips]
    return float(np.average([chip.extra_columns for chip in chips], weights=widths))


def count_spares(tally: Tally, chips: Sequence[Accelerator]) -> None:
    """Tally how many spare columns the tiles with permanent faults have, and how many are used."""
    tiles = [tile for chip in chips for tile in chip.tiles if tile.array.faults]
    tally.add("spares_on_faulty_tiles", sum(tile.array.config.spares for tile in tiles))
    tally.add("spares_used", sum(tile.spares_used for tile in tiles))


def _copy_faults(faults: Iterable[Injected], source: Accelerator, target: Accelerator) -> None:
    """Inject `faults` of the chip `source` into the same weights of the chip `target`.

    The two chips may be tiled differently.
    """
    for fault in faults:
        tile = source.tiles[fault.tile]
        row = tile.rows.start if fault.row is None else fault.row
        if tile.copy:
            continue
        inject = partial(target.inject, row, weight_slice=tile.weight_slice)
        if fault.kind == "dead_row":
            devices = tile.array.mapping.device_names
            for column, device in itertools.product(tile.labels[: tile.k], devices):
                inject(column, "stuck_at", device=device, conductance_us=0.0)
        elif fault.column is not None:
            size: dict[str, Any] = {
                "multiple": fault.multiple,
                "conductance_us": fault.conductance_us,
            }
            inject(fault.column, fault.kind, device=fault.device, **size)
