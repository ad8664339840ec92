"""The settings of `fault_injection`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from crossbar import SettingError
from crossbar.settings import Protects
from sim.campaign.strata import STRATA
from sim.experiments import base
from sim.experiments.chips.sampling import Sampled
from sim.experiments.chips.settings import OnOneLayer
from sim.experiments.search import Search
from sim.report.content import Row


class ChipBudget(base.StoppingRules):
    """How many chips and reads to simulate at each point. Early stopping needs at least 8 chips."""

    chips: int = Field(default=100, ge=1, le=10**9)
    """The most chips to build."""
    reads: int = Field(default=1000, ge=1, le=10**9)
    """Number of scored reads of each chip."""


class FaultInjectionSettings(Sampled, OnOneLayer):
    """A `fault_injection` config."""

    experiment: Literal["fault_injection"]
    """Which experiment to run."""
    faults_from_read: int = Field(default=0, ge=0)
    """The scored read at which the faults appear, counted from 0."""
    search: Annotated[Search | None, Protects()] = None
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
        if self.is_stratified and self.budget.failures:
            problem = "would count the failures of chips that were chosen to fail. Use `precision`"
            raise SettingError("budget.failures", problem)
        if self.search and self.is_stratified and self.born_faults:
            raise SettingError("search", "cannot be stratified by faults that a chip is born with")
        return self

    def repair_leaves_much(self, row: Row) -> bool:
        healthy, faulty, left = (row[f"error_{p}"] for p in ("healthy", "unprotected", "repaired"))
        return bool(left**2 - healthy**2 > max((faulty**2 - healthy**2) / 9, healthy**2 / 2))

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
        first = STRATA if self.is_stratified else 1
        return first, max(first, base.power_of_two(2**17 / (reads * blocks)))
