"""The settings of `threshold_sweep`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from crossbar import SettingError
from crossbar.settings import Paired
from sim.coding.codes import CodeConfig
from sim.coding.decoders import DecoderConfig
from sim.errors import blame
from sim.experiments import base
from sim.experiments.search import Search
from sim.experiments.threshold_sweep.channel import ChannelNoise, OutlierConfig


class TrialBudget(base.StoppingRules):
    """How many words to decode at each point, and when to stop early."""

    trials: int = Field(default=100_000, ge=1, le=10**15)
    """The most words to decode."""


class ThresholdSweepSettings(base.Experiment):
    """Settings of one `threshold_sweep` point: code, decoder, noise, outliers and trial budget."""

    experiment: Literal["threshold_sweep"]
    """Which experiment to run."""
    code: CodeConfig = CodeConfig()
    """The code."""
    decoder: Annotated[DecoderConfig, Paired()] = DecoderConfig()
    """The decoder."""
    noise: ChannelNoise = ChannelNoise()
    """The noise ε."""
    outlier: OutlierConfig = OutlierConfig()
    """The outliers e."""
    sampling: Literal["plain", "importance"] = "plain"
    """`importance` gives D₁'s rare false alarms, or misses of one outlier, under Gaussian noise."""
    search: Search | None = None
    """If given, find the smallest |e|/δ that is located reliably."""
    budget: TrialBudget = TrialBudget()
    """How much to run."""

    unit_name: ClassVar[str | None] = "trials"
    budget_keys: ClassVar[set[str]] = set(TrialBudget.model_fields)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.outlier.ratio == "worst" and self.noise.kind != "adversarial":
            raise SettingError("outlier.ratio", "`worst` needs `noise.kind: adversarial`")
        if self.search:
            self.refuse_unused("in a search", "sampling")
            with blame("outlier"):
                self.outlier.refuse_unused("in a search, which finds the size", "ratio", "up_to")
            with blame("budget"):
                self.budget.refuse_unused("in a search", "failures", "watch")
        if self.sampling == "importance":
            if self.noise.kind != "gaussian":
                raise SettingError("sampling", "importance sampling needs `noise.kind: gaussian`")
            if self.decoder.verify:
                raise SettingError("sampling", "importance sampling is for D₁ without `verify`")
            if self.outlier.changed("up_to", "count"):
                raise SettingError("sampling", "importance sampling takes one outlier of one size")
            with blame("budget"):
                self.budget.refuse_unused("with importance sampling", "watch")
        return self

    @property
    def units(self) -> int:
        return self.budget.trials

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        cost = self.code.n or self.code.k or 128
        cost *= 16 if self.search or self.sampling == "importance" else 1
        cost *= 8 * 64 ** max(0, (self.decoder.corrects or 1) - 1) if self._searches_sets else 1
        largest = base.power_of_two(max(64, 2**27.1 / max(cost, 64)))
        return min(2**13, largest), largest

    @property
    def _searches_sets(self) -> bool:
        return bool(self.decoder.kind == "optimal" or self.decoder.changed("corrects", "detects"))

    @property
    def rare_event(self) -> str:
        return "missed" if self.outlier.ratio else "false_alarm"
