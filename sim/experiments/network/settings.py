"""The settings of `network`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from crossbar import Settings
from sim.campaign.strata import STRATA
from sim.experiments.network import metrics
from sim.experiments.network.model_settings import ModelSettings
from sim.experiments.network.workload import DIGITS, MODELS, PRETRAINED
from sim.plugins import PartName
from sim.report.content import Row


class NetworkBudget(Settings):
    """How many chips to simulate at each point."""

    chips: int = Field(default=100, ge=1, le=10**9)
    """Number of chips, each of which holds the whole model."""


class NetworkSettings(ModelSettings):
    """A `network` config."""

    experiment: Literal["network"]
    """Which experiment to run."""
    model: Annotated[str, PartName(MODELS, DIGITS, PRETRAINED)] = DIGITS
    """`digits`, trained on the spot; `pretrained`; or `module:function`, which returns a model."""
    budget: NetworkBudget = NetworkBudget()
    """How much to run."""

    further_table: ClassVar[str | None] = "layers.csv"
    further_columns: ClassVar[tuple[str, ...]] = ("fault_kind", "layer", "silent_share")

    @property
    def units(self) -> int:
        return self.budget.chips

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        first = STRATA if self.is_stratified else 1
        return first, 4 if self.model == DIGITS else first

    def repair_leaves_much(self, row: Row) -> bool:
        name = metrics.column_name(self.metric)
        if f"repaired_{name}" not in row:
            return True
        healthy, faulty, repaired = (row[f"{s}_{name}"] for s in ("healthy", "faulty", "repaired"))
        return bool(abs(repaired - healthy) > max(abs(faulty - healthy) / 3, 0.005 * abs(healthy)))
