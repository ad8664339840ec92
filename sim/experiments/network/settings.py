"""The settings of `network`."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from crossbar import SettingError, Settings
from sim.experiments.chips import OnChips
from sim.experiments.network.workload import (
    DIGITS,
    MODELS,
    DataConfig,
    Workload,
    load_workload,
)
from sim.files.parts import Options, PartName


class NetworkBudget(Settings):
    """How much to run at each point."""

    chips: int = Field(default=100, ge=1, le=10**9)
    """Number of chips, each of which holds the whole model."""


class NetworkSettings(OnChips):
    experiment: Literal["network"]
    """Which experiment to run."""
    model: Annotated[str, PartName(MODELS, DIGITS)] = DIGITS
    """`digits`, trained on the spot, or `module:function`: code that is run and returns a model."""
    model_options: Options | None = None
    """Keyword arguments for the function that builds a model of your own."""
    data: DataConfig | None = None
    """The data for a model of your own."""
    layers: tuple[str, ...] | None = None
    """Names or patterns of the layers to put on chips. Left out: all."""
    exclude: tuple[str, ...] = ()
    """Names or patterns of the layers to keep digital."""
    budget: NetworkBudget = NetworkBudget()
    """How much to run."""

    unit_name: ClassVar[str | None] = "chips"
    budget_keys: ClassVar[set[str]] = {"chips"}
    _workload: Workload | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model == DIGITS:
            self.refuse_unused("for `digits`, which brings its own", "data", "model_options")
        elif self.data is None:
            raise SettingError("model", "needs a `data` section")
        if any(section.changed("map", "cells") for section in self.faults):
            raise SettingError("faults", "on a network, faults go by `rate` or by `count`")
        return self

    @property
    def units(self) -> int:
        return self.budget.chips

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        return 1, 4 if self.model == DIGITS else 1

    def workload(self) -> Workload:
        if self._workload is None:
            self._workload = load_workload(self.model, self.data, self.model_options)
        return self._workload

    def input_files(self) -> dict[str, str]:
        return super().input_files() | self.workload().files

    def identity(self) -> dict[str, Any]:
        data = self.data and self.data.model_dump(exclude={"file"})
        return super().identity() | {"model": self.workload().digest, "data": data}
