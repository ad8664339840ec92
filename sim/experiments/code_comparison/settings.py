"""The settings of `code_comparison`."""

from typing import Literal

from pydantic import Field

from sim.coding.codes import CodeConfig
from sim.errors import blame
from sim.experiments.base import Experiment


class CodeComparisonSettings(Experiment):
    """Settings of one `code_comparison` point: the code, and a time limit for computing its Γ."""

    experiment: Literal["code_comparison"]
    """Which experiment to run."""
    code: CodeConfig = CodeConfig()
    """The code."""
    limit_s: float = Field(default=60.0, gt=0)
    """An exact Γ that would take longer than about this many seconds is left empty."""

    def check(self) -> None:
        with blame("code"):
            self.code.build()
