"""The settings of `throughput`."""

from typing import Annotated, Literal

from pydantic import Field

from crossbar import Settings
from crossbar.settings import Paired
from sim.experiments.chips.settings import MOST_READS_AT_ONCE, OnOneLayer
from sim.experiments.chips.tolerance import Tolerance


class ReadBudget(Settings):
    """How many reads to simulate at each point."""

    reads: int = Field(default=5000, ge=2, le=MOST_READS_AT_ONCE)
    """Number of reads through the pipeline."""


class ThroughputSettings(OnOneLayer):
    """A `throughput` config."""

    experiment: Literal["throughput"]
    """Which experiment to run."""
    budget: ReadBudget = ReadBudget()
    """How much to run."""
    tolerance: Annotated[Tolerance, Paired()] = Tolerance()
    """How far a read may be off before it counts as wrong."""
