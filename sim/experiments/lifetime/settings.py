"""The settings of `lifetime`."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from crossbar import SettingError, Settings
from crossbar.settings import Called, Paired, Protects
from sim.accelerator import HardwareConfig
from sim.accelerator.repair import CORRECT_ABOVE, IN_THE_DEVICES, Method
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.campaign.strata import STRATA
from sim.errors import blame
from sim.experiments.chips.matrix import InputsConfig, Matrix, WeightsConfig
from sim.experiments.chips.settings import MOST_READS_AT_ONCE, CalibrationConfig
from sim.experiments.network.model_settings import ModelSettings

YEAR_S = 365.25 * 86_400
_LOOKS_AT_A_MATRIX = 1000
# Without its short cuts, a life may have at most this many scans or refreshes.
_MOST_STEPS = 10**6
_REPAIR_NAMES = {"rewrite": "rewriting", "partner": "partners", "spare": "spares"}


class Life(Settings):
    """Settings of a chip's service life: its length, its read rate and its failure criterion."""

    years: Annotated[float, Called("life", "a life of {} years", "years")] = Field(
        default=10.0, gt=0, le=1e4
    )
    """Length of the life, in years of 365.25 days."""
    reads_per_s: Annotated[float, Called("reads a second", "{} reads a second")] = Field(
        default=1e6, gt=0, le=1e15
    )
    """Reads that each chip serves in a second. They share the cost of its upkeep."""
    checkpoints: int = Field(default=12, ge=1, le=1000)
    """Number of evenly spaced times at which the error and the price go into life.csv."""
    fails_at: float = Field(default=1.5, gt=1)
    """A chip has failed once its error is this many times that of the same chip when new."""
    fails_after_s: float = Field(default=3600.0, ge=0)
    """Seconds for which the error must stay that high, without a break and within the life."""
    looks: int | None = Field(default=None, ge=0, le=10**7)
    """The most faults after which the error is measured too. Left out: 1,000 for a matrix, and 0
    for a model, whose failures and mean error then go by the checkpoints."""
    short_cuts: bool = True
    """Whether to step from event to event. If false, every scan and refresh is run, and the wires
    are solved each time, which suits only a short life."""

    @property
    def seconds(self) -> float:
        return self.years * YEAR_S


class Refresh(Settings):
    """Periodic reprogramming of every device, from the weights that the host keeps."""

    every_s: Annotated[float, Called("time between refreshes", "a refresh every {} s", "s")] = (
        Field(default=86_400.0, gt=0, le=1e15)
    )
    """Seconds from one refresh to the next."""


class LifeRepair(Settings):
    """How the faults that a scan finds are repaired."""

    method: Annotated[Method, Called("way of mending", "mending by {}")] = "rewrite"
    """`partner` and `rewrite` repair in the devices. `auto`, `digital` and `spare` correct cells
    digitally in every read, or move their columns."""
    correct_above: float = Field(default=CORRECT_ABOVE, gt=0)
    """Spares, and then digital corrections, take an error that a repair in the devices leaves above
    this many full-scale weights."""
    most_digital_share: float = Field(default=0.1, ge=0)
    """A chip is dead once a tile's repairs take more than this share of its multiply-adds. That
    tile gets no further repair."""


class LifeBudget(Settings):
    """How many chips to simulate at each point, and how many reads measure their error."""

    chips: int = Field(default=20, ge=1, le=10**9)
    """Number of chips, each of which lives a whole life."""
    reads: Annotated[int, Paired()] = Field(default=2000, ge=1, le=MOST_READS_AT_ONCE)
    """Number of reads that measure a matrix's error at each checkpoint."""


def _scrubbing_name(point: LifetimeSettings) -> str | None:
    """Return the name of the point's scrubbing for reports, or None if it has no scrubbing.

    The name includes the repair method, as in "scrubbing with rewriting".
    """
    if not point.scrub:
        return None
    against = " against the host's weights" if point.scrub.reference == "weights" else ""
    means = _REPAIR_NAMES.get(point.mending.method, "digital corrections")
    return f"scrubbing{against} with {means}"


class LifetimeSettings(ModelSettings):
    """A `lifetime` config."""

    experiment: Literal["lifetime"]
    """Which experiment to run."""
    crossbar: Annotated[HardwareConfig, Protects(only="spares")] = HardwareConfig()
    """The hardware."""
    calibration: Annotated[CalibrationConfig, Protects()] = CalibrationConfig()
    """Calibration."""
    budget: LifeBudget = LifeBudget()
    """How much to run."""
    weights: WeightsConfig = WeightsConfig()
    """The weights, where no `model` is given."""
    inputs: InputsConfig = InputsConfig()
    """The inputs of those weights."""
    life: Annotated[Life, Paired()] = Life()
    """The life."""
    scrub: Annotated[ScrubConfig | None, Protects(_scrubbing_name, order=60)] = None
    """If given, each row is scanned between reads, and repaired as `repair` says."""
    repair: LifeRepair | None = None  # type: ignore[assignment]
    """How faults are repaired. Left out: by its defaults."""
    refresh: Annotated[Refresh | None, Protects("refreshing", order=70)] = None
    """If given, every device is written anew from time to time."""

    further_table: ClassVar[str | None] = "life.csv"
    further_columns: ClassVar[tuple[str, ...]] = ("checkpoint", "years", "error_unprotected")
    precision_keys: ClassVar[set[str]] = {"reads"}

    @model_validator(mode="after")
    def _repair_has_a_diagnosis(self) -> Self:
        """Refuse a `repair` section if there is no scrubbing or refresh to trigger the repairs."""
        if self.repair and not (self.scrub or self.refresh or self.by_layer):
            raise SettingError("repair", "needs `scrub`, which finds what is to be mended")
        return self

    @model_validator(mode="after")
    def _time_settings_apply(self) -> Self:
        """Refuse settings that conflict with a simulated life, such as a fixed drift time.

        Also refuse a life with too many scans or refreshes to simulate without `short_cuts`.
        """
        with blame("crossbar"):
            self.crossbar.refuse_unused("in a life, which starts with a new chip", "drift_s")
        with blame("pipeline"):
            self.pipeline.refuse_unused(
                "in a life, whose own reads share the upkeep", "spread_over_reads"
            )
        for name, every in (("scrub", self.scrub), ("refresh", self.refresh)):
            if (
                every
                and not self.life.short_cuts
                and self.life.seconds > _MOST_STEPS * every.every_s
            ):
                problem = f"is needed: `{name}.every_s` gives more than {_MOST_STEPS:,} steps"
                raise SettingError("life.short_cuts", problem)
        return self

    @model_validator(mode="after")
    def _has_one_workload(self) -> Self:
        if self.model is None:
            return self
        self.refuse_unused("with `model`, which has its own", "weights", "inputs")
        with blame("budget"):
            self.budget.refuse_unused("with `model`, which has its test set", "reads")
        if self.scrub and self.scrub.on_hit:
            raise SettingError("scrub.on_hit", "works for a matrix only")
        return self

    def check_chip(self, spec: ChipSpec, shape: tuple[int, int], vectors: int = 1) -> None:
        super().check_chip(spec, shape, vectors)
        # With no `repair` section, a scan's findings are still repaired by the default method.
        spec.crossbar.check_mapping(rewrites=bool(self.scrub), repair=self.mending)

    @property
    def matrix(self) -> Matrix | None:
        return Matrix(self.weights, self.inputs) if self.model is None else None

    @property
    def units(self) -> int:
        return self.budget.chips

    @property
    def mending(self) -> LifeRepair:
        return self.repair or LifeRepair()

    @property
    def looks(self) -> int:
        usual = _LOOKS_AT_A_MATRIX if self.model is None else 0
        return usual if self.life.looks is None else self.life.looks

    @property
    def spec(self) -> ChipSpec:
        return replace(super().spec, scrub=self.scrub)

    @property
    def rewrites(self) -> bool:
        return bool(self.refresh or (self.scrub and self.mending.method in IN_THE_DEVICES))

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        return (STRATA, STRATA) if self.is_stratified else (1, 1)

    def seed_identity(self) -> dict[str, Any]:
        """Return the settings that are hashed into the random seed.

        The sections `crossbar` and `budget` are included even when empty, so that seeds match those
        of earlier releases.
        """
        return {"crossbar": {}, "budget": {}} | super().seed_identity()
