"""One chip's life in a fault-injection campaign: healthy, faulty, being diagnosed, repaired."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossbar.faults.lasting import LINES
from ecc.arrays import Floats, Integers
from sim.accelerator import Accelerator, Diagnosis, scoring
from sim.accelerator.faults import fault_map
from sim.accelerator.faults.injection import Injected
from sim.accelerator.tile.tile import Tile, TileRead
from sim.campaign.tally import Tally
from sim.coding import outcomes
from sim.experiments import base, search
from sim.experiments.chips.sampling import Plan
from sim.experiments.fault_injection.settings import FaultInjectionSettings
from sim.experiments.word_details import word_details
from sim.files.parts import short_name

#: Each phase's error is also kept in this many slices of time.
TIME_BINS = 10
_BATCH = 4096
_SAMPLE_READS = 1000
_MOST_PICTURED = 20_000


def run_chunk(point: FaultInjectionSettings, start: int, stop: int) -> Tally:
    tally, plan = Tally(), point.plan()
    for index in range(start, stop):
        tally.merge(plan.note(Lifetime(point, index, plan).live(), index))
    return tally


def replay(point: FaultInjectionSettings, address: list[int]) -> dict[str, Any]:
    chip, read, tile = address
    return Lifetime(point, chip, point.plan()).replay(read, tile)


class Lifetime:
    def __init__(self, point: FaultInjectionSettings, index: int, plan: Plan) -> None:
        self.point, self.index, (self._faults,) = point, index, plan.faults(index)
        self.chip, self._bare, self._rng = point.built_with_twin(
            index, self._faults, needs_twin=point.needs_twin
        )
        self._diagnosis_reads = 0
        self.tally = Tally()
        self._counts: Counter[str] = Counter()
        self._errors: dict[str, Floats] = {}

    def live(self) -> Tally:
        point, bare = self.point, self._bare
        self._note_hardware()
        self._read_healthy()
        for first, count, inputs in self._scored_batches():
            scored = scoring.scored_read(self.chip, inputs, unprotected=not bare)
            self._counts.update(base.counts_of(scored.judgements))
            base.record_failures(self.tally, scored.judgements[None], self.index, first, 0)
            self.tally.add("inputs_clipped", scored.readout.inputs_clipped.sum())
            self.tally.raise_peak("outlier", scored.largest_outlier)
            if first >= point.faults_from_read:
                when = (first - point.faults_from_read + np.arange(count)) / self._faulty_reads
                if bare and first == point.faults_from_read:
                    point.mirror_faults(self.chip, bare)
                unprotected = bare.read(inputs).values if bare else scored.unprotected
                assert unprotected is not None
                phases = {
                    "unprotected": unprotected,
                    "uncorrected": scored.uncorrected,
                    "corrected": scored.readout.values,
                }
                self._note_errors(when, inputs, phases)
        faulty = [
            tile.array.faulty_cells(born=not scoring.is_part_of_the_chip(tile)).any(axis=0)
            for tile in self.chip.tiles
        ]
        self.tally.add_unit("faulty_columns", float(np.hstack(faulty).mean()))
        if point.repair:
            self._read_unscored("diagnosing", min(point.repair.reads, _SAMPLE_READS))
            self._repair()
            self._read_unscored("repaired", point.budget.reads)
        elif self._is_pictured and self.chip.injected:
            self._keep_picture(list(map(fault_map.Truth.of, self.chip.tiles)), None)
        point.count_costs(self.tally, [self.chip], self._diagnosis_reads)
        if point.search:
            self._search()
        return self._summary()

    def replay(self, read: int, word_index: int) -> dict[str, Any]:
        """Live again up to one scored read, and look at one tile's word."""
        self._read_healthy()
        each = len(self.chip.hardware.word_shares)
        tile_index, input_slice = divmod(word_index, each)
        tile = self.chip.tiles[tile_index]
        details: dict[str, Any] = {}

        def observe(index: int, reads: slice, batch: TileRead) -> None:
            if index != tile_index or not reads.start <= read - first < reads.stop:
                return
            place = (read - first - reads.start) * each + input_slice
            noise, errors = scoring.truth(tile, batch)
            judgement = int(scoring.judge(tile, batch, noise, errors)[place])
            scale = 1.0 if batch.scales is None else float(batch.scales[place])
            word, noise, errors = (part[place] / scale for part in (batch.words, noise, errors))
            details["units"] = "full-scale weights at full-scale input" + f", over {scale:.6g}" * (
                scale != 1
            )
            if tile.code:
                decoder = tile.decoder(word.dtype)
                details.update(word_details(decoder, word, noise, errors, judgement))
            else:
                details.update(outcome=outcomes.describe(judgement), noise=noise.tolist())
            details["inputs"] = batch.drive.values[place].tolist()

        for first, count, inputs in self._scored_batches():
            self.chip.read(inputs, observer=observe)
            if read < first + count:
                break
        faults = [_fault_details(fault) for fault in self.chip.injected if fault.tile == tile_index]
        where = {"chip": self.index, "read": read, "tile": tile_index}
        where |= {"weight slice": tile.weight_slice} if self.point.crossbar.weight_slices else {}
        where |= {"input slice": input_slice} if each > 1 else {}
        return where | {"faults": faults} | details

    @property
    def _is_pictured(self) -> bool:
        """The first chip, or in strata the second, since the first may have no fault."""
        return self.index == int(self.point.is_stratified)

    @property
    def _faulty_reads(self) -> int:
        return self.point.budget.reads - self.point.faults_from_read

    def _scored_batches(self) -> Iterator[tuple[int, int, Floats]]:
        """Each batch's first read, size and inputs. The faults appear between two of them."""
        onset, reads = self.point.faults_from_read, self.point.budget.reads
        for start, stop in ((0, onset), (onset, reads)):
            if (start, stop) == (onset, reads):
                self.chip.inject_faults([each for each in self._faults if not each.born])
            for first in range(start, stop, _BATCH):
                count = min(_BATCH, stop - first)
                yield first, count, self.point.draw(self.chip, count, self._rng)

    def _read_healthy(self) -> None:
        """A chip that is born with faults never was healthy, so a flawless twin stands in."""
        twin = self.point.built_chip(self.index, ())[0] if self.chip.born_unplaced else None
        self._read_unscored("healthy", min(self.point.budget.reads, _SAMPLE_READS), twin)

    def _read_unscored(self, phase: str, reads: int, chip: Accelerator | None = None) -> None:
        for first in range(0, reads, _BATCH):
            inputs = self.point.draw(self.chip, min(_BATCH, reads - first), self._rng)
            when = (first + np.arange(len(inputs))) / reads
            self._note_errors(when, inputs, {phase: (chip or self.chip).read(inputs).values})

    def _note_errors(self, when: Floats, inputs: Floats, phases: dict[str, Floats]) -> None:
        """Keep, for each slice of time, the mean squared errors and how many reads they are of."""
        exact = inputs @ self.point.weights.weights().astype(inputs.dtype, copy=False)
        bins, unit = (when * TIME_BINS).astype(np.int64), self.chip.output_scale or 1.0

        def mean_squares(outputs: Floats) -> Floats:
            # In full-scale units, whose squares fit a float32 whatever the user's units are.
            scaled = outputs / outputs.dtype.type(unit)
            sums = np.bincount(bins, np.einsum("ij,ij->i", scaled, scaled), TIME_BINS)
            return np.asarray(sums * (unit**2 / outputs.shape[1]))

        reads, signal = np.bincount(bins, None, TIME_BINS), mean_squares(exact)
        for phase, values in phases.items():
            sums = np.array([mean_squares(values - exact), reads, signal])
            self._errors[phase] = self._errors.get(phase, 0.0) + sums

    def _note_hardware(self) -> None:
        """The figures of the tile whose guarantee is weakest."""
        tiles = self.chip.tiles
        self.tally.facts = {"tiles": len(tiles), "extra_columns": self.chip.extra_columns}
        if not tiles[0].code:
            return
        tile = max(tiles, key=lambda tile: tile.decoder().guarantee)
        decoder, settings = tile.decoder(), self.point.decoder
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
        assert self.point.repair
        tiles, tally = self.chip.tiles, self.tally
        truths = list(map(fault_map.Truth.of, tiles))
        rounds, repairs = self.point.mend(self.chip, self._rng)
        found = Diagnosis()
        for each in rounds:
            found.merge(each)
        named = fault_map.named_cells(tiles, found)
        large = sum(truth.large.sum() for truth in truths)
        right = sum((truth.large & mask).sum() for truth, mask in zip(truths, named, strict=True))
        tally.add_unit("large_cells_named", float(right), float(large))
        for tile, truth, mask in zip(tiles, truths, named, strict=True):
            tally.add("cells_named", mask.sum())
            # A fault in a spare shows only once a column has moved there.
            tally.add("cells_misnamed", (mask & ~truth.faulty & ~tile.array.faulty_cells()).sum())
        tally.add("chips_beyond_repair", rounds[-1].beyond_repair)
        self.point.count_repairs(tally, repairs)
        self._diagnosis_reads = len(rounds) * self.point.repair.reads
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
        """On this chip's healthy twin, with outliers that the ADC's rails cut off as real ones."""
        chip, rng = self.point.built_chip(self.index)
        steps: list[Integers] = []

        def observe(index: int, reads: slice, batch: TileRead) -> None:
            steps.append(_critical_steps(chip.tiles[index], batch, rng))

        for first in range(0, self.point.budget.reads, _BATCH):
            count = min(_BATCH, self.point.budget.reads - first)
            chip.read(self.point.draw(chip, count, rng), observer=observe)
        search.add_steps(self.tally, np.concatenate(steps), one_chip=True)

    def _summary(self) -> Tally:
        tally, counts = self.tally, self._counts
        for name in base.COUNTS:
            tally.add_unit(name, counts[name], counts["trials"])
        tally.add("faults", len(self.chip.injected))
        with_outlier = sum(counts[name] for name in outcomes.WITH_OUTLIER)
        tally.add_unit("located_share", counts["located"], with_outlier)
        for phase, sums in self._errors.items():
            tally.add(f"timeline_{phase}", sums[:2])
            tally.add_unit(f"error_{phase}", sums[0].sum(), sums[1].sum())
        tally.add_unit("output", self._errors["healthy"][2].sum(), self._errors["healthy"][1].sum())
        return tally


def _fault_details(fault: Injected) -> dict[str, Any]:
    """Without what does not apply to its kind."""
    idle = {
        "multiple": fault.kind != "short",
        "device": fault.kind in LINES,
        "conductance_us": fault.kind != "stuck_at",
    }
    return {name: value for name, value in asdict(fault).items() if not idle.get(name)}


def _critical_steps(tile: Tile, batch: TileRead, rng: np.random.Generator) -> Integers:
    count, adc = len(batch.words), tile.array.adc
    reads, columns = np.arange(count), rng.integers(tile.n, size=count)
    signs = rng.choice([-1.0, 1.0], size=count)
    scales = np.ones(count) if batch.scales is None else batch.scales
    words, healthy = (batch.words / scales[:, None]).astype(np.float64), batch.words[reads, columns]
    rails = (adc.full_scale * tile.gains)[columns]
    decoder = tile.decoder(batch.words.dtype)

    def is_located(sizes: Floats) -> NDArray[np.bool_]:
        words[reads, columns] = np.clip(healthy + signs * sizes, -rails, rails) / scales
        named = decoder.locate_all(words)
        located: NDArray[np.bool_] = (named[:, 0] == columns) & (named[:, 1:] < 0).all(axis=1)
        return located

    return search.critical_steps(count, is_located)
