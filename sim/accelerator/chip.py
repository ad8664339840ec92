"""`Accelerator`, the protected chip: it is given weights, and multiplies inputs by them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ecc
from crossbar import CrossbarConfig, Dac, Drive
from crossbar.faults.lasting import SHORT_MULTIPLE, StaticKind
from crossbar.histories import detached
from crossbar.threads import one_blas_thread
from ecc.arrays import Floats, finite_matrix, whole_number
from sim.accelerator import advice, memory
from sim.accelerator.diagnosis import Cell, Diagnosis, Reference, diagnose
from sim.accelerator.faults import fault_map, injection
from sim.accelerator.faults.injection import Injected
from sim.accelerator.read_warnings import ReadWarnings
from sim.accelerator.reading import Observer, Reader
from sim.accelerator.repair import (
    CORRECT_ABOVE,
    Method,
    Repair,
    RepairPolicy,
    Service,
    assess,
    refresh,
    repair,
    worst_first,
)
from sim.accelerator.scrubbing import calls_for_a_scan
from sim.accelerator.scrubbing.scan import Scanner
from sim.accelerator.settings.faults import ChipFaultConfig, FaultSections, fault_sections
from sim.accelerator.settings.identity import (
    require_same_settings,
    settings_of,
    weights_fingerprint,
)
from sim.accelerator.settings.layout import extra_columns
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.settings.sections import (
    ChipCodeConfig,
    ChipDecoderConfig,
    HardwareConfig,
    SectionMapping,
)
from sim.accelerator.settings.spec import ChipSpec, placing_stray_keywords
from sim.accelerator.settings.units import advise_on_units
from sim.accelerator.setup.calibrate import calibrate_tiles, input_range
from sim.accelerator.setup.programming import finish_programming
from sim.accelerator.setup.tiling import FAULTS, program_again, program_tiles
from sim.accelerator.threads import for_each_tile
from sim.accelerator.tile import saved_state
from sim.accelerator.tile.driving import drives
from sim.accelerator.tile.readout import Readout
from sim.accelerator.tile.tile import Tile
from sim.accelerator.upkeep import Upkeep
from sim.campaign.memory import keep_freed_memory
from sim.errors import advise, advising_once
from sim.report.numbers import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Accelerator:
    """A simulated chip that computes inputs @ weights on crossbar tiles, protected by a code.

    Each tile holds a block A′ of the weights and its parity columns, as [A′, A′G′]. The keywords up
    to `scrub` are the sections of a YAML config. Give each as a dict, or as its model, whose keys
    an editor completes and mypy checks. With none of them, the hardware is ideal.

    - `weights`: the matrix, as inputs × outputs.
    - `code`: a `ChipCodeConfig`, a family's name or an `ecc.Code`. None gives Construction 1. **For
      a chip with no code, pass `code="none"`.**
    - `decoder`: a `ChipDecoderConfig`, with the thresholds and what is done with a verdict.
    - `crossbar`: a `HardwareConfig`, with the tiles' size, devices, noise and converters.
    - `faults`: a `ChipFaultConfig`, or a list of them. These are there from the start, so a
      calibration counts them as healthy. To break a calibrated chip, call `inject_faults`.
    - `scrub`: a `ScrubConfig`. Without one, the chip cannot scan its rows.
    - `seed`: fixes the programming errors, the noise and the random faults.
    - `tile_codes`: the codes of another chip's tiles, to be used as they are.

    >>> chip = Accelerator(np.arange(6.0).reshape(2, 3))
    >>> _ = chip.inject(row=0, column=2, kind="short")
    >>> readout = chip.read([1.0, 0.5])
    >>> readout.values.round(9), readout.verdicts
    (array([1.5, 3. , 4.5]), array([2], dtype=int32))
    """

    @one_blas_thread
    @placing_stray_keywords
    def __init__(
        self,
        weights: ArrayLike,
        *,
        code: ChipCodeConfig | SectionMapping | str | ecc.Code | None = None,
        decoder: ChipDecoderConfig | SectionMapping | None = None,
        crossbar: HardwareConfig | CrossbarConfig | SectionMapping | None = None,
        faults: FaultSections | None = None,
        scrub: ScrubConfig | SectionMapping | None = None,
        seed: int = 0,
        tile_codes: Sequence[ecc.Code | None] | None = None,
    ) -> None:
        keep_freed_memory()
        matrix = finite_matrix(weights, "weights")
        self.shape: tuple[int, int] = (matrix.shape[0], matrix.shape[1])
        self.seed = whole_number(seed, "seed", 0)
        #: The sections that the chip was made with.
        self.spec = spec = ChipSpec.of(code, decoder, crossbar, faults, scrub)
        self.coding = spec.code
        self.decoding = spec.decoder
        self.hardware = spec.crossbar
        spec.check_sections()
        #: The largest weight in size. Under `scale: layer` it takes a device from g_min to g_max.
        self.weight_scale = float(max(matrix.max(), -matrix.min()))
        self.dac = Dac(self.hardware.dac_bits, per_vector=self.hardware.input_scale == "vector")
        self.is_calibrated = False
        self._weights_fingerprint = weights_fingerprint(matrix)
        #: Row by row: all the tiles of the first rows of `weights` come first, and the
        #: slices and copies of one block of weights follow each other.
        self.tiles = program_tiles(matrix, self.weight_scale, spec, self.seed, tile_codes)
        self._column_bands = list({id(tile.band): tile.band for tile in self.tiles}.values())
        for in_use in {band.code for band in self._column_bands if band.code}:
            spec.decoder.check_code(in_use, self.hardware.adc_bits or 2)
        advice.on_programming(matrix, spec, self.tiles)
        self._word_shares = self.hardware.word_shares
        self._reader = Reader(self.tiles)
        self._read_warnings = ReadWarnings(self.tiles)
        #: The warning for a diagnosis by syndromes, if the first baseline has absorbed faults.
        self._taken_in: str | None = None
        #: Ground truth, for scoring: every lasting fault that was put on the chip.
        self.injected: list[Injected] = []
        self.fault_rng = np.random.default_rng((FAULTS, self.seed))
        #: The born faults, in the rows and columns that they would have with no placement.
        self.born_unplaced = self._placed(spec.born_faults)
        #: Whether weights are read back past the ADC, as in a chip that release 0.2.0 saved.
        self._reads_past_the_adc = False
        self._finish_programming()
        self.injected += injection.born_faults(self.tiles)
        #: The reads, writes and arithmetic that protection has taken so far.
        self.upkeep = Upkeep(len(self.tiles))
        self._services: dict[int, Service] = {}
        self.upkeep.add_programming(self.tiles, self.hardware)
        advice.on_idle_programming(spec, self.tiles)
        advice.on_idle_correction(spec, self.tiles[0])
        self.inject_faults(spec.later_faults)

    def __repr__(self) -> str:
        code = self.tiles[0].code
        count = len(self.tiles)
        parts = [
            f"{self.shape[0]}×{self.shape[1]} weights on {counted(count, 'tile')}",
            f"{code.name} [{code.n}, {code.k}]" if code else "no code",
            f"{self.hardware.device} devices",
            "calibrated" if self.is_calibrated else "not calibrated",
            f"faults: {len(self.injected):,}",
            f"digital share: {self.digital_share:.2%}",
        ]
        return f"<Accelerator: {', '.join(parts)}>"

    @property
    def output_scale(self) -> float:
        """The product of the largest weight and a full-scale input, in the outputs' units."""
        return self.weight_scale * self.dac.full_scale

    @property
    def extra_columns(self) -> float:
        """The columns for parity, spares and further copies, as a share of the data columns."""
        return extra_columns(self._column_bands, self.hardware)

    @property
    def digital_share(self) -> float:
        """The multiply-adds that repairs add to a read, as a share of the whole product's."""
        operations = sum(tile.digital_operations for tile in self.tiles)
        return operations / sum(tile.row_count * tile.k for tile in self.tiles if not tile.copy)

    def read(
        self, inputs: ArrayLike, *, correct: bool = True, observer: Observer | None = None
    ) -> Readout:
        """Multiply inputs by the weights, and decode each tile's outputs.

        - `inputs`: an array of shape (..., inputs). The `Readout` is in float32 if this is, and
          otherwise in float64.
        - `correct`: if false, the decoders give their verdicts, but no output is corrected by them.
          Earlier repairs apply either way.
        - `observer`: called for each tile and block of reads, with the tile's index, the block's
          slice of the batch, and the block's words and verdicts before correction.
        """
        batch, leading, dtype = self._batch(inputs)
        out = self._reader.read(batch, dtype, self.dac, observer, correct=correct)
        words = len(self.tiles) * len(self._word_shares)
        self._read_warnings.check(batch, out, self.dac, is_calibrated=self.is_calibrated)
        if correct:
            self._read_warnings.try_subtraction(batch, out, len(self.injected), self.read)
        return Readout(
            out.values.reshape(*leading, self.shape[1]),
            out.located.reshape(*leading, words, out.located.shape[-1]),
            out.clipped.reshape(*leading, words),
            out.inputs_clipped.reshape(leading),
            out.retried.reshape(*leading, words),
            out.ambiguous.reshape(*leading, words),
            out.unresolved.reshape(*leading, words),
        )

    def add_outputs(
        self, values: Floats, tile: Tile, words: Floats, drive: Drive | None = None
    ) -> None:
        """Add the data outputs in a `tile`'s `words` to the chip's outputs, `values`, in place.

        They are scaled to the user's units. The first tile to contribute to an output overwrites
        it, so `values` need not start at zero. A chip with a scale for each input vector needs the
        `drive` that gave the words.
        """
        self._reader.add_outputs(values, tile, words, drive, self.dac)

    @one_blas_thread
    def calibrate(
        self, inputs: ArrayLike, *, baseline: bool = True, quantile: float | None = None
    ) -> None:
        """Set the converters' ranges, and measure the noise and the syndrome baseline.

        - `inputs`: a sample of typical inputs, of shape (..., inputs).
        - `baseline`: whether to measure the syndromes' static error, and subtract it from then on.
          That hides any fault that is there, so it is for a healthy or a repaired chip. If false,
          programming error stays in the noise bound δ, and faults stay visible.
        - `quantile`: the quantile of the inputs' magnitudes that becomes the DAC's full scale. By
          default, their largest does.

        A shorted column is left out of the ADC's range, and its tile gets no baseline. With a
        `scrub` section, the first calibration also stores each row's syndrome.
        """
        batch, _, dtype = self._batch(inputs)
        largest = max(float(batch.max()), -float(batch.min())) if batch.size else 0.0
        if not 0 < largest < np.inf:
            raise ValueError("calibration needs finite inputs that are not all zero")
        if quantile is not None and self.dac.per_vector:
            raise ValueError("a quantile does nothing under `crossbar.input_scale: vector`")
        if quantile is not None and quantile != 1:
            largest = input_range(batch, quantile)
        self.dac = replace(self.dac, full_scale=largest, limits=quantile is not None)
        if not self.is_calibrated:
            self._taken_in = advice.on_first_calibration(self.tiles, self.spec, baseline=baseline)
        self._read_warnings.has_warned_of_clipping = False
        self.is_calibrated = True
        with advising_once():
            calibrate_tiles(self.tiles, self.dac, batch, dtype, baseline=baseline)
        advice.on_ranges(advice.Calibrated(self.tiles, self.hardware, self.dac, batch))
        self.upkeep.add_calibration(self.tiles, len(batch), len(self._word_shares))
        if self.spec.scrub:
            for index in range(len(self.tiles)):
                self._scanner(index).store_all()

    @one_blas_thread
    def diagnose(self, inputs: ArrayLike, *, reference: Reference = "syndromes") -> Diagnosis:
        """Read ordinary inputs, and name the cells that are more likely faulty than not.

        - `inputs`: the inputs to read, of shape (..., inputs).
        - `reference`: what the outputs are checked against. `"syndromes"` needs a code, but no copy
          of the weights. `"weights"` needs a digital copy, but no code.

        Shorts that clip the ADC hide smaller faults, so diagnose again after repairing them.
        """
        batch, _, dtype = self._batch(inputs)
        _check_choice("reference", reference, Reference)
        if reference == "syndromes" and not self.tiles[0].code:
            raise ValueError('with no code there are no syndromes: pass reference="weights"')
        if not len(batch):
            raise ValueError("diagnosis needs at least one input")
        found = self._diagnosis(batch, dtype, reference)
        self.upkeep.add_diagnosis(self.tiles, len(batch), len(self._word_shares), reference)
        by_weights = partial(self._diagnosis, batch, dtype, "weights")
        advice.on_diagnosis(found, reference, self.tiles, by_weights)
        if self._taken_in and reference == "syndromes":
            advise(self._taken_in)
        return found

    def _diagnosis(self, batch: NDArray[Any], dtype: Any, reference: Reference) -> Diagnosis:
        found = Diagnosis()
        jobs = (
            (tile, drive, reference) for tile, drive in drives(self.tiles, self.dac, batch, dtype)
        )
        for of_one_tile in self._for_each(diagnose, jobs):
            found.merge(of_one_tile)
        found.sort(key=lambda cell: (cell.row, cell.tile, cell.position))
        return found

    @one_blas_thread
    def repair(
        self,
        cells: Iterable[Cell],
        method: Method = "auto",
        *,
        correct_above: float = CORRECT_ABOVE,
    ) -> list[Repair]:
        """Repair the faults that `diagnose` or `scrub` found, and return what was done.

        - `cells`: a `Diagnosis`, or some of its cells. A finding that was repaired already is
          skipped.
        - `method`: one of the five in the table.
        - `correct_above`: under `"partner"` and `"rewrite"`, the largest error that may remain, in
          full-scale weights. A larger one gets a spare column, or else a digital correction.

        | Method | What it does for a faulty cell |
        |---|---|
        | `"auto"`, `"digital"` | Subtracts its expected error digitally in every read |
        | `"spare"` | Moves its column to a spare while any is left, and then acts as `"auto"` |
        | `"partner"` | Reprograms the working device of its pair, to make up for the stuck one |
        | `"rewrite"` | Does that with the host's weights, and also exchanges rows where it helps |

        A column that is dead or clips the ADC moves to a spare. If none is left, or under
        `"digital"`, it is computed digitally from then on.
        """
        _check_choice("method", method, Method)
        named = self._own_cells(cells)
        found = cells if isinstance(cells, Diagnosis) else Diagnosis(named)
        policy = RepairPolicy.in_use(method, correct_above, is_scrubbed=bool(self.spec.scrub))
        for tile in self.tiles:  # The table of rows is built whether or not any is exchanged.
            tile.records.routes_rows |= method == "rewrite"
        damages = {
            index: assess(self.tiles[index], found.of_tile(index), policy) for index in found.tiles
        }
        repairs = []
        for index, damage in damages.items():
            repairs += repair(self.tiles[index], damage, policy, self.service(index))
        # Verified repairs stay in the order of their steps, since one step can lead to the next.
        return repairs if policy.verifies else worst_first(repairs, damages)

    @one_blas_thread
    def scrub(self, after: Readout | None = None) -> Diagnosis:
        """Scan the rows one at a time, and name the cells that have changed since they were stored.

        - `after`: a readout of this chip. If it is given, a tile is scanned only if its decoder
          named one column, or raised a flag, in 8 or more of the last 256 reads.

        Each scan reports a fault again until it is repaired.

        >>> chip = Accelerator(np.eye(8), code="none", scrub={"reads": 4})
        >>> chip.calibrate(np.ones(8))
        >>> _ = chip.inject(row=2, column=5, kind="stuck_on")
        >>> [(cell.row, cell.column, round(cell.size, 3)) for cell in chip.scrub()]
        [(2, 5, 1.0)]
        """
        if not self.spec.scrub:
            raise ValueError("this chip was not made for scans: give it a section, as `scrub={}`")
        if not self.is_calibrated:
            raise ValueError("a scan needs a calibrated chip: call calibrate while it is healthy")
        found = Diagnosis()
        for index in range(len(self.tiles)) if after is None else self.tiles_hit(after):
            found.merge(self._scanner(index).scan())
        found.sort(key=lambda cell: (cell.row, cell.tile, cell.position))
        return found

    def tiles_hit(self, readout: Readout) -> list[int]:
        """The indices of the tiles that `scrub` would scan after this `readout`."""
        verdicts_per_tile = len(self._word_shares) * readout.located.shape[-1]
        located = np.where(readout.ambiguous[..., None], ecc.FLAGGED, readout.located)
        named = located.reshape(-1, len(self.tiles), verdicts_per_tile)
        return [index for index in range(len(self.tiles)) if calls_for_a_scan(named[:, index])]

    @one_blas_thread
    def refresh(self, *, correct_above: float = CORRECT_ABOVE) -> None:
        """Reprogram every device from the host's weights, which undoes their drift.

        The writes are verified, and any fault that this reveals is repaired by the `"partner"`
        method. `correct_above` is as for `repair`.
        """
        for index in range(len(self.tiles)):
            if not refresh(self.service(index), correct_above):
                advise("A tile was not refreshed: it has used up its `crossbar.endurance`.")

    def service(self, index: int) -> Service:
        """Return the object that scans, repairs and reprograms tile number `index`."""
        if index not in self._services:
            self._services[index] = Service(self.tiles[index], self.spec.scrub, self.upkeep)
        return self._services[index]

    def _scanner(self, index: int) -> Scanner:
        scrubber = self.service(index)
        scrubber.solve_wires()
        assert scrubber.scanner
        return scrubber.scanner

    def inject(
        self,
        row: int | None = None,
        column: int | None = None,
        kind: StaticKind = "stuck_on",
        *,
        device: str = "positive",
        multiple: float = SHORT_MULTIPLE,
        parity: int | None = None,
        conductance_us: float | None = None,
        weight_slice: int = 0,
        copy: int = 0,
        offset_column: int | None = None,
    ) -> list[Injected]:
        """Break one device, row or column, and return the faults that were placed.

        - `row`, `column`: the place in `weights`. A `dead_column` with no row is dead in every tile
          that holds a part of it, and so is a `dead_row` with no column.
        - `kind`: `"stuck_on"`, `"stuck_off"`, `"stuck_at"`, `"short"`, `"dead_row"` or
          `"dead_column"`.
        - `device`: the `"positive"` or the `"negative"` device of the weight's cell. If the
          mapping has more of one sign, they are `"positive_2"` and so on.
        - `multiple`: a short's conductance, as a multiple of g_max.
        - `parity`: in place of `column`, the index of one of the chip's parity columns.
        - `conductance_us`: the conductance of a `stuck_at` device, in µS.
        - `weight_slice`: the index of the weights' slice, from 0 for the most significant.
        - `copy`: the index of the array's copy, from 0.
        - `offset_column`: in place of `column`, the index of one of the chip's offset columns. Each
          band of tiles across the weights has one.
        """
        advise_on_units("conductance_us", conductance_us)
        sites = injection.asked_for(
            self.tiles, kind, row, column, parity, offset_column, device, weight_slice, copy
        )
        placed = injection.break_sites(
            self.tiles, sites, kind, multiple, [conductance_us] * len(sites)
        )
        self.injected += placed
        return placed

    def inject_faults(self, faults: FaultSections | None) -> list[Injected]:
        """Break the devices that a `faults` section describes, and return the lasting faults.

        - `faults`: a `ChipFaultConfig` or a dict such as {"kind": "short", "rate": 1e-4}, or a list
          of them.
        """
        sections = fault_sections(faults)
        if any(part.born for part in sections):
            raise ValueError("this chip is programmed already: give `born` faults when it is made")
        placed = self._placed(sections)
        self.injected += placed
        return placed

    def stored_bits(self, reference: Reference | None = None) -> int:
        """The bits of digital memory that the chip's protection takes, on the chip or its host.

        - `reference`: if it is given, the memory for a diagnosis against it is counted too. That
          is counted anyway once the chip has had such a diagnosis.
        """
        if reference is not None:
            _check_choice("reference", reference, Reference)
        references = self.upkeep.references | ({reference} if reference else set())
        widths = memory.Widths().on(self.hardware)
        design = memory.Design.of(self.tiles, self.spec, references, widths)
        return sum(memory.of_tile(tile, design).total() for tile in self.tiles)

    def plot(
        self, diagnosis: Iterable[Cell] | None = None, *, tiles: Sequence[int] | None = None
    ) -> Figure:
        """Draw the chip's true faults, and mark those that have been repaired.

        - `diagnosis`: if it is given, the faults that it named and missed are marked too.
        - `tiles`: the indices of the tiles to draw. By default, the four with the most faults.
        """
        if diagnosis is not None and not isinstance(diagnosis, Diagnosis):
            diagnosis = list(diagnosis)
        self._own_cells(diagnosis or ())
        return fault_map.plot(self.tiles, diagnosis, tiles)

    @one_blas_thread
    def drift_to(self, seconds: float) -> None:
        """Age the devices until `seconds` after the first programming.

        The syndrome baseline does not follow the drift, so calibrate or scrub afterwards.
        """
        if any(tile.calibration.baseline and tile.age_s != seconds for tile in self.tiles):
            cure = "scrubbed or calibrated" if self.spec.scrub else "calibrated"
            advise(
                "drift makes the baseline stale: expect false alarms, and a duller diagnosis, "
                f"until the chip is {cure} again"
            )
        self._for_each(Tile.drift_to, ((tile, seconds) for tile in self.tiles))

    def history(self) -> dict[str, Any]:
        """The chip's state as plain data: its faults, calibration, repairs, age and reads.

        It is a copy, which later use of the chip does not change. `resume` takes it.
        """
        seeds: Any = self.fault_rng.bit_generator.seed_seq
        history = {
            "shape": self.shape,
            "made_from": {
                "seed": self.seed,
                "settings": settings_of(self.spec),
                "weights": self._weights_fingerprint,
                "placements": [tile.placement_checksum for tile in self.tiles],
            },
            "dac": vars(self.dac),
            "is_calibrated": self.is_calibrated,
            "injected": [vars(fault) for fault in self.injected],
            "born_unplaced": [vars(fault) for fault in self.born_unplaced],
            "fault_rng": [self.fault_rng.bit_generator.state, seeds.n_children_spawned],
            "reads_past_the_adc": self._reads_past_the_adc,
            "taken_in": self._taken_in,
            "upkeep": self.upkeep.history(),
            "tiles": [saved_state.history_of(tile) for tile in self.tiles],
        }
        return dict(detached(history))

    @one_blas_thread
    def resume(self, history: Mapping[str, Any]) -> None:
        """Put the chip in a saved state, and discard whatever has happened to it so far.

        - `history`: what `history()` gave on a chip with the same weights, sections and seed.
        """
        history = detached(history)
        shape = tuple(history.get("shape", self.shape))
        is_same = shape == self.shape and len(history["tiles"]) == len(self.tiles)
        origin = history.get("made_from")  # Earlier releases did not keep it.
        if is_same and origin:
            require_same_settings(origin["settings"], self.spec)
            difference = np.abs(origin["weights"] - self._weights_fingerprint).max()
            is_same = origin["seed"] == self.seed and difference <= 1e-4 * self.weight_scale
        if not is_same:
            raise ValueError(
                "this history is of a chip with other weights or tiles, or another seed: resume "
                "it on one that was made with the same weights, sections and seed"
            )
        is_used = bool(self.injected) or not all(tile.is_as_programmed for tile in self.tiles)
        if is_used:
            self.tiles[:] = [program_again(tile, self.spec) for tile in self.tiles]
        self._services.clear()
        self._reader = Reader(self.tiles)
        self._read_warnings = ReadWarnings(self.tiles)
        self.dac = Dac(**history["dac"])
        self.is_calibrated = history["is_calibrated"]
        self.injected = [Injected(**fault) for fault in history["injected"]]
        self.born_unplaced = [Injected(**fault) for fault in history["born_unplaced"]]
        self.fault_rng = np.random.default_rng((FAULTS, self.seed))
        self.fault_rng.bit_generator.state, spawned = history["fault_rng"]
        self.fault_rng.spawn(spawned)
        for tile, saved in zip(self.tiles, history["tiles"], strict=True):
            saved_state.restore_born_faults(tile, saved)
        self._taken_in = history.get("taken_in")
        self._reads_past_the_adc = history.get("reads_past_the_adc", True)
        if is_used or self.born_unplaced or self.hardware.parity_read_back:
            self._finish_programming()
        for tile, saved in zip(self.tiles, history["tiles"], strict=True):
            saved_state.resume(tile, saved)
        self.upkeep.resume(history.get("upkeep"))
        if origin and origin["placements"] != [tile.placement_checksum for tile in self.tiles]:
            raise ValueError(
                "the placer has placed this chip differently than when its history was saved, so "
                "the chip is now of no use. Was the placer changed? Make the chip anew"
            )

    def _finish_programming(self) -> None:
        hardware = self.hardware
        if self.born_unplaced or hardware.programming != "plain" or hardware.parity_read_back:
            work = partial(finish_programming, past_the_adc=self._reads_past_the_adc)
            placer = hardware.build_placer()
            self._for_each(work, ((tile, hardware, placer) for tile in self.tiles))

    def _for_each[Outcome](
        self, work: Callable[..., Outcome], jobs: Iterable[Any]
    ) -> list[Outcome]:
        weights = sum(tile.weights.size for tile in self.tiles)
        return for_each_tile(work, jobs, len(self.tiles), weights)

    def _placed(self, sections: Sequence[ChipFaultConfig]) -> list[Injected]:
        """Inject the faults of these sections, and return them."""
        for section in sections:
            advise_on_units("faults", section)
        place = partial(injection.inject_section, self.tiles, shape=self.shape, rng=self.fault_rng)
        return [fault for section in sections for fault in place(section)]

    def _own_cells(self, cells: Iterable[Cell]) -> list[Cell]:
        """The cells as a list. Raises `ValueError` if one is not a cell of this chip."""
        for cell in (named := list(cells)):
            if not (isinstance(cell, Cell) and self._has(cell)):
                raise ValueError(f"this is no cell that this chip's diagnose gave: {cell!r}")
        return named

    def _has(self, cell: Cell) -> bool:
        if not 0 <= cell.tile < len(self.tiles):
            return False
        tile = self.tiles[cell.tile]
        return tile.rows.start <= cell.row < tile.rows.stop and 0 <= cell.position < tile.n

    def _batch(self, inputs: ArrayLike) -> tuple[NDArray[Any], tuple[int, ...], Any]:
        """Check `inputs`. Return them as reads × rows, their batch shape, and the float type."""
        array = np.asarray(inputs)
        if array.dtype.kind not in "biuf":
            raise ValueError(f"inputs must hold real numbers, not {array.dtype}")
        if array.shape[-1:] != self.shape[:1]:
            raise ValueError(
                f"inputs must have shape (..., {self.shape[0]}), not {array.shape}. "
                f"The weights are inputs × outputs, here {self.shape[0]}×{self.shape[1]}"
            )
        dtype = np.float32 if array.dtype == np.float32 else np.float64
        return array.reshape(-1, self.shape[0]), array.shape[:-1], dtype


def _check_choice(name: str, value: str, choices: Any) -> None:
    if value not in get_args(choices):
        raise ValueError(f"{name} must be one of {get_args(choices)}, not {value!r}")
