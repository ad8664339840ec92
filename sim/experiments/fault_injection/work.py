"""Score each chip of `fault_injection` when healthy, faulty and repaired, and replay one word."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ecc
from crossbar.faults.lasting import LINES
from crossbar.periphery.adcs.unipolar import centre_of
from ecc.arrays import Floats, Integers
from sim.accelerator import Diagnosis, kernels, scoring
from sim.accelerator.faults import fault_map
from sim.accelerator.faults.injection import Injected
from sim.accelerator.tile.tile import Tile
from sim.accelerator.tile.tile_read import TileRead
from sim.campaign.tally import Tally
from sim.coding import outcomes
from sim.experiments import base, search
from sim.experiments.chips.life import MatrixLife
from sim.experiments.chips.read_outcomes import ReadOutcomes
from sim.experiments.chips.workload import MatrixWorkload
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.word_details import word_details
from sim.pipeline.activity import Recorder
from sim.pipeline.pricing import price_of
from sim.plugins import short_name
from sim.progress import in_turn, report, stages

#: Each phase's error is also kept in this many slices of time.
TIME_BINS = 10
#: The fact of a tally that says whether the weight mapping has an offset to subtract.
HAS_OFFSET = "has_offset"
_SAMPLE_READS = 1000
_MOST_PICTURED = 20_000


def check(point: FaultInjectionSettings) -> None:
    """Refuse a point whose matrix cannot be read, or whose chips cannot be built."""
    MatrixWorkload(point).check()


def run_chunk(point: FaultInjectionSettings, start: int, stop: int) -> Tally:
    """Simulate the chips numbered from `start` up to `stop`, and return their merged tally."""
    tally = Tally()
    workload = MatrixWorkload(point)
    for index in in_turn(range(start, stop)):
        next_stage = stages(1, 1, 2, 2 if point.repair else 0)
        chip = ChipTrial(point, index, workload).run(next_stage)
        tally.merge(workload.sampler.labelled(chip, index))
    return tally


def replay(point: FaultInjectionSettings, address: list[int]) -> dict[str, Any]:
    """Simulate one decoded word again, and return its details. `address` is [chip, read, tile]."""
    chip, read, tile = address
    return ChipTrial(point, chip, MatrixWorkload(point)).replay(read, tile)


class ChipTrial:
    """Reads one chip when healthy, faulty and repaired, and tallies its errors and verdicts."""

    def __init__(self, point: FaultInjectionSettings, index: int, workload: MatrixWorkload) -> None:
        self.point = point
        self.index = index
        self.life = workload.life(index)
        self.chip = self.life.protected
        self.tally = Tally()
        self._counts: Counter[str] = Counter()
        self._errors: dict[str, Floats] = {}

    def run(self, next_stage: Callable[[], object]) -> Tally:
        """Simulate the chip when healthy, faulty and repaired, and return its tally.

        `next_stage` is called before each long phase, to report progress.
        """
        next_stage()
        if self.life.needs_twin:
            self.life.add_twin()
        point = self.point
        bare = self.life.twin
        faulty_reads = point.budget.reads - point.faults_from_read
        self._note_hardware()
        healthy_errors = self._read_healthy()
        unit = self._tolerance_unit()
        reads = ReadOutcomes(self.life, point.tolerance, unit, healthy_errors, faulty_reads)
        # The price is that of the chip in the state that it ends in.
        recorder = Recorder(self.chip)
        next_stage()
        for first, inputs in self._scored_batches():
            report(first / point.budget.reads)
            is_last_state = first >= point.faults_from_read and not point.repair
            observer = recorder if is_last_state else None
            scored = scoring.scored_read(self.chip, inputs, unprotected=not bare, observer=observer)
            self._counts.update(base.counts_of(scored.judgements))
            # A word with several candidates names no column, yet the chip has noticed it.
            is_noticed = scored.readout.ambiguous | scored.readout.retried
            self._counts["noticed"] += outcomes.count(scored.judgements[is_noticed])["missed"]
            base.record_failures(self.tally, scored.judgements[None], self.index, first, 0)
            self.tally.add("inputs_clipped", scored.readout.inputs_clipped.sum())
            self.tally.raise_peak("outlier", scored.largest_outlier)
            if first >= point.faults_from_read:
                when = (first - point.faults_from_read + np.arange(len(inputs))) / faulty_reads
                unprotected = bare.read(inputs).values if bare else scored.unprotected
                assert unprotected is not None
                phases = {
                    "unprotected": unprotected,
                    "uncorrected": scored.uncorrected,
                    "corrected": scored.readout.values,
                }
                exact = self._note_errors(when, inputs, phases)
                reads.count_unprotected(unprotected, exact)
                if not point.repair:
                    reads.count_protected(scored.readout, exact)
        reads.close_unprotected()
        faulty = [
            tile.array.truth.faulty_cells(born=not scoring.is_part_of_the_chip(tile)).any(axis=0)
            for tile in self.chip.tiles
        ]
        self.tally.add_unit("faulty_columns", float(np.hstack(faulty).mean()))
        next_stage()
        if point.repair:
            self._read_unscored("diagnosing", min(point.repair.reads, _SAMPLE_READS))
            self._repair()
            self._read_unscored("repaired", point.budget.reads, recorder, reads)
        elif self._is_pictured and self.chip.injected:
            self._keep_picture(list(map(fault_map.Truth.of, self.chip.tiles)), None)
        price = price_of(self.chip, recorder.activity(), point.pipeline)
        self.life.count_costs(self.tally, price)
        reads.close_protected(self.tally, reads_per_s=1e9 / price.period_ns)
        if point.search:
            self._search()
        return self._summary()

    def replay(self, read: int, word_index: int) -> dict[str, Any]:
        """Simulate the chip again up to read number `read`, and return the details of one word.

        `word_index` numbers the words of that read, tile by tile.
        """
        self._read_healthy()
        words_per_read = len(self.chip.hardware.word_shares)
        tile_index, input_slice = divmod(word_index, words_per_read)
        tile = self.chip.tiles[tile_index]
        details: dict[str, Any] = {}

        def observe(index: int, reads: slice, batch: TileRead) -> None:
            if index != tile_index or not reads.start <= read - first < reads.stop:
                return
            place = (read - first - reads.start) * words_per_read + input_slice
            noise, errors = scoring.truth(tile, batch)
            judgement = int(scoring.judge(tile, batch, noise, errors)[place])
            scale = 1.0 if batch.scales is None else float(batch.scales[place])
            word, noise, errors = (part[place] / scale for part in (batch.words, noise, errors))
            units = "full-scale weights at full-scale input"
            details["units"] = units if scale == 1 else f"{units}, over {scale:.6g}"
            if tile.code:
                decoder = tile.decoder(word.dtype)
                erased = None if batch.erased is None else batch.erased[place]
                details.update(word_details(decoder, word, noise, errors, judgement, erased))
            else:
                details.update(outcome=outcomes.describe(judgement), noise=noise.tolist())
            details["inputs"] = batch.drive.values[place].tolist()

        for first, inputs in self._scored_batches():
            self.chip.read(inputs, observer=observe)
            if read < first + len(inputs):
                break
        faults = [_fault_details(fault) for fault in self.chip.injected if fault.tile == tile_index]
        where = {"chip": self.index, "read": read, "tile": tile_index}
        where |= {"weight slice": tile.weight_slice} if self.point.crossbar.weight_slices else {}
        where |= {"input slice": input_slice} if words_per_read > 1 else {}
        return where | {"faults": faults} | details

    @property
    def _is_pictured(self) -> bool:
        """Whether the report shows this chip's fault map: chip 0, or chip 1 if stratified."""
        return self.index == int(self.point.is_stratified)

    def _scored_batches(self) -> Iterator[tuple[int, Floats]]:
        """Yield (index of the first read, inputs) for each batch of the reads that are scored.

        The faults are injected between batches, just before read number `faults_from_read`.
        """
        yield from self.life.batches(0, self.point.faults_from_read)
        self.life.inject_faults()
        yield from self.life.batches(self.point.faults_from_read, self.point.budget.reads)

    def _read_healthy(self) -> Floats:
        """Record the output error with no fault, both of this chip and of the unprotected one.

        For a chip that is born with faults, chips with none are built to stand in. Return the worst
        error in each read of the protected chip.
        """
        worst_errors = []
        life = self.life
        is_born_faulty = bool(self.chip.born_unplaced)
        chip = life.flawless() if is_born_faulty else self.chip
        bare = life.flawless_twin() if is_born_faulty and life.twin else life.twin
        for _, inputs in life.batches(0, reads := min(self.point.budget.reads, _SAMPLE_READS)):
            if bare:
                with scoring.leaving_no_trace([bare]):
                    outputs = chip.read(inputs).values, bare.read(inputs).values
            else:
                outputs = scoring.read_without_code(chip, inputs)
            phases = {"healthy": outputs[0], "healthy_bare": outputs[1]}
            exact = self._note_errors(np.arange(reads) / reads, inputs, phases)
            worst_errors.append(kernels.worst_errors(outputs[0], exact))
        return np.concatenate(worst_errors)

    def _tolerance_unit(self) -> float:
        """The unit of the point's tolerance on this chip, from its healthy reads."""
        error, reads, output = self._errors["healthy_bare"].sum(axis=1)
        return self.point.tolerance.unit(math.sqrt(error / reads), math.sqrt(output / reads))

    def _read_unscored(
        self,
        phase: str,
        reads: int,
        recorder: Recorder | None = None,
        counted: ReadOutcomes | None = None,
    ) -> None:
        for first, inputs in self.life.batches(0, reads):
            readout = self.chip.read(inputs, observer=recorder)
            when = (first + np.arange(len(inputs))) / reads
            exact = self._note_errors(when, inputs, {phase: readout.values})
            if counted:
                counted.count_protected(readout, exact)

    def _note_errors(self, when: Floats, inputs: Floats, phases: dict[str, Floats]) -> Floats:
        """Accumulate squared output errors in time bins, for the plot of error over time.

        `phases` maps each stage, such as "healthy", to its outputs for `inputs`. `when` is each
        read's time within its stage, from 0 to 1. Return the exact outputs.
        """
        exact = inputs @ self.life.weights.astype(inputs.dtype, copy=False)
        bins = (when * TIME_BINS).astype(np.int64)
        reads = np.bincount(bins, None, TIME_BINS)
        for phase, values in phases.items():
            by_read = kernels.squared_errors(values, exact) / values.shape[1]
            error, signal = (np.bincount(bins, squares, TIME_BINS) for squares in by_read)
            sums = np.array([error, reads, signal])
            self._errors[phase] = self._errors.get(phase, 0.0) + sums
        return exact

    def _note_hardware(self) -> None:
        """Record the code's size and thresholds, from the tile whose guarantee is weakest."""
        tiles = self.chip.tiles
        self.tally.facts = {"tiles": len(tiles), "extra_columns": self.chip.extra_columns}
        self.tally.facts[HAS_OFFSET] = bool(
            tiles[0].offset.size or tiles[0].array.mapping.has_offset_column
        )
        if not tiles[0].code:
            return
        tile = max(tiles, key=lambda tile: tile.decoder().guarantee)
        decoder = tile.decoder()
        settings = self.chip.decoding
        self.tally.facts |= {
            "n": tile.n,
            "k": tile.k,
            "decoder_used": short_name(settings.kind_for(decoder.code)),
            "basis": settings.basis(
                min((tile.decoder() for tile in tiles), key=lambda d: d.proven)
            ),
        }
        figures = {
            "delta": tile.bound().delta[: tile.k].max(),
            "guarantee": decoder.guarantee,
            "adc_range": np.median(tile.array.adc.full_scale),
            "parity_gain": max(tile.gains.max() for tile in tiles),
        }
        for name, value in figures.items():
            if math.isfinite(value):
                self.tally.add_unit(name, float(value))

    def _repair(self) -> None:
        tiles = self.chip.tiles
        tally = self.tally
        truths = list(map(fault_map.Truth.of, tiles))
        self.life.repair()
        merged = Diagnosis()
        for (diagnosis,) in self.life.rounds:
            merged.merge(diagnosis)
        named = fault_map.named_cells(tiles, merged)
        large = sum(truth.large.sum() for truth in truths)
        right = sum((truth.large & mask).sum() for truth, mask in zip(truths, named, strict=True))
        tally.add_unit("large_cells_named", float(right), float(large))
        for tile, truth, mask in zip(tiles, truths, named, strict=True):
            tally.add("cells_named", mask.sum())
            # A fault in a spare shows only once a column has moved there.
            tally.add(
                "cells_misnamed", (mask & ~truth.faulty & ~tile.array.truth.faulty_cells()).sum()
            )
        tally.add("chips_beyond_repair", self.life.rounds[-1][0].beyond_repair)
        if self._is_pictured:
            self._keep_picture(truths, named)

    def _keep_picture(
        self, truths: list[fault_map.Truth], named: list[fault_map.Mask] | None
    ) -> None:
        (index,) = fault_map.busiest(truths, 1)
        if truths[index].faulty.sum() <= _MOST_PICTURED:
            mask = named[index] if named else None
            self.tally.facts["picture"] = fault_map.tile_map(
                self.chip.tiles, index, truths[index], mask
            )

    def _search(self) -> None:
        """Tally the smallest outlier that the decoder locates in each word of a healthy chip.

        The trial outliers are clipped by the chip's ADC, as real ones would be.
        """
        life = MatrixLife(self.point, self.index)
        steps: list[Integers] = []

        def observe(index: int, reads: slice, batch: TileRead) -> None:
            steps.append(_critical_steps(life.protected.tiles[index], batch, life.rng))

        for _, inputs in life.batches(0, self.point.budget.reads):
            life.protected.read(inputs, observer=observe)
        search.add_steps(self.tally, np.concatenate(steps), one_chip=True)

    def _summary(self) -> Tally:
        tally = self.tally
        counts = self._counts
        for name in base.COUNTS:
            tally.add_unit(name, counts[name], counts["trials"])
        tally.add("faults", len(self.chip.injected))
        with_outlier = sum(counts[name] for name in outcomes.WITH_OUTLIER)
        tally.add_unit("located_share", counts["located"], with_outlier)
        caught = with_outlier - counts["missed"] + counts["noticed"]
        tally.add_unit("caught_share", caught, with_outlier)
        for phase, sums in self._errors.items():
            tally.add(f"timeline_{phase}", sums[:2])
            tally.add_unit(f"error_{phase}", sums[0].sum(), sums[1].sum())
        tally.add_unit("output", self._errors["healthy"][2].sum(), self._errors["healthy"][1].sum())
        return tally


def _fault_details(fault: Injected) -> dict[str, Any]:
    """A fault as a dict, without the fields that do not apply to its kind."""
    irrelevant = {
        "multiple": fault.kind != "short",
        "device": fault.kind in LINES,
        "conductance_us": fault.kind != "stuck_at",
    }
    return {name: value for name, value in asdict(fault).items() if not irrelevant.get(name)}


def _critical_steps(tile: Tile, batch: TileRead, rng: np.random.Generator) -> Integers:
    count = len(batch.words)
    adc = tile.array.adc
    reads = np.arange(count)
    columns = rng.integers(tile.n, size=count)
    signs = rng.choice([-1.0, 1.0], size=count)
    scales = np.ones(count) if batch.scales is None else batch.scales
    words = (batch.words / scales[:, None]).astype(np.float64)
    healthy = batch.words[reads, columns]
    rails = (adc.full_scale * tile.gains)[columns]
    # The ADC clips before the mapping's offset is subtracted.
    offsets = (tile.offset.in_outputs(batch.drive.values) - centre_of(adc)) * tile.gains
    offsets = offsets[reads, columns]
    lowest, highest = -rails - offsets, rails - offsets
    decoder = tile.decoder(batch.words.dtype)

    def is_located(sizes: Floats) -> NDArray[np.bool_]:
        faulty = healthy + signs * sizes
        words[reads, columns] = np.clip(faulty, lowest, highest) / scales
        if isinstance(decoder, ecc.VerifyingDecoder):
            erased = np.zeros(words.shape, dtype=bool)
            erased[reads, columns] = (faulty < lowest) | (faulty > highest)
            named = decoder.verify(words, erased).named
        else:
            named = decoder.locate_all(words)
        located: NDArray[np.bool_] = (named[:, 0] == columns) & (named[:, 1:] < 0).all(axis=1)
        return located

    return search.critical_steps(count, is_located)
