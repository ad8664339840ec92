"""`fault_injection`: many chips, each with its own variation and faults."""

from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from crossbar import SettingError
from sim.campaign.statistics import clustered_rate, mean_ratio
from sim.campaign.tally import Tally
from sim.code_figures import adc_bits
from sim.experiments import base, search
from sim.experiments.chips import OnOneLayer
from sim.experiments.lifetime import Lifetime
from sim.experiments.search import Search
from sim.report.content import Row, Story
from sim.report.sweep_view import Result

# Chips differ, so a few of them say little, however many failures they hold.
_FEWEST_CHIPS_TO_STOP = 8


class ChipBudget(base.StoppingRules):
    """How much to run at each point. No rule stops it before 8 chips."""

    chips: int = Field(default=100, ge=1, le=10**9)
    """The most chips to build."""
    reads: int = Field(default=1000, ge=1, le=10**9)
    """Number of scored reads of each chip."""


class FaultInjection(OnOneLayer):
    """Whole chips with faults: what the decoder says, and how wrong the outputs are."""

    experiment: Literal["fault_injection"]
    """Which experiment to run."""
    faults_from_read: int = Field(default=0, ge=0)
    """The scored read at which the faults appear, counted from 0."""
    search: Search | None = None
    """If given, also find the smallest outlier, in full-scale units, that is located reliably."""
    budget: ChipBudget = ChipBudget()
    """How much to run."""

    unit_name: ClassVar[str | None] = "chips"
    budget_keys: ClassVar[set[str]] = set(ChipBudget.model_fields) - {"reads"}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.faults_from_read >= self.budget.reads:
            raise SettingError("faults_from_read", f"a chip has only {self.budget.reads:,} reads")
        if self.search and self.code.family == "none":
            raise SettingError("search", "needs a code")
        return self

    @property
    def units(self) -> int:
        return self.budget.chips

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        # From the settings alone, because a stored run must open without its weights file.
        reads = self.calibration.reads + 4 * self.budget.reads
        reads += 2 * self.repair.reads if self.repair else 0
        random = self.weights.random
        blocks = 4 if self.weights.file else max(1.0, random.rows * random.columns / 2**14)
        return 1, base.power_of_two(2**17 / (reads * blocks))

    def run_chunk(self, start: int, stop: int) -> Tally:
        tally = Tally()
        for index in range(start, stop):
            tally.merge(Lifetime(self, index).live())
        return tally

    def stop_reason(self, tally: Tally) -> str | None:
        watched = tally.moments(self.budget.watch)
        if watched.units < _FEWEST_CHIPS_TO_STOP:
            return None
        return self.budget.reason(watched.x, clustered_rate(watched))

    def row(self, tally: Tally) -> Row:
        row: Row = {"trials": int(tally.moments("clean").y)}
        row |= {name: int(tally.moments(name).x) for name in base.COUNTS}
        for name in base.COUNTS:
            row |= clustered_rate(tally.moments(name)).columns(name, "_rate")
        row |= clustered_rate(tally.moments("located_share")).columns("located_share")
        row["output_rms"] = mean_ratio(tally.moments("output")).sqrt().value
        for phase in ("healthy", "unprotected", "uncorrected", "corrected", "repaired"):
            if (name := f"error_{phase}") in tally.sums:
                row |= mean_ratio(tally.moments(name)).sqrt().columns(name)
        if self.repair:
            named = tally.moments("large_cells_named")
            row |= {"large_cells": int(named.y), "large_cells_named": int(named.x)}
            row |= clustered_rate(named).columns("large_cells_named", "_rate")
            row |= {"cells_misnamed": int(tally.sums["cells_misnamed"])} | self.repair_columns(
                tally
            )
        if self.search:
            found = search.smallest_located(tally, self.search, tally.moments("clean").units)
            row |= found.columns("smallest_located")
        for name in ("delta", "guarantee", "adc_range", "parity_gain"):
            row[name] = mean_ratio(tally.moments(name)).value if name in tally.sums else None
        if row["guarantee"]:
            row["guarantee_ratio"] = row["guarantee"] / row["delta"]
            row["adc_bits_needed"] = self._adc_bits_needed(row)
        return row | {"largest_outlier": tally.peaks["outlier"]} | tally.facts

    def _adc_bits_needed(self, row: Row) -> int | None:
        """The fewest with which Δ lies in the ADC's range. None if other noise rules that out."""
        ratio, bits = row["guarantee_ratio"], self.crossbar.adc_bits
        other_noise = row["delta"] / row["adc_range"] - 2.0**-bits if bits else 0.0
        room = 1 - ratio * max(other_noise, 0.0)
        return adc_bits(ratio / room) if room > 0 else None

    @classmethod
    def headline(cls, results: Sequence[Result[Self]]) -> list[str]:
        wanted = ["located_share", "error_unprotected", "error_corrected", "error_repaired"]
        wanted += ["smallest_located"]
        present = [name for name in wanted if any(name in result.row for result in results)]
        return [*present, "false_alarm", "violations"]

    @classmethod
    def story(cls, results: Sequence[Result[Self]]) -> Story:
        from sim.experiments.stories.fault_injection import tell

        return tell(results)

    def replay(self, address: list[int]) -> dict[str, Any]:
        chip, read, tile = address
        return Lifetime(self, chip).replay(read, tile)
