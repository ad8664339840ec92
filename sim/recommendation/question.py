"""The config of `crossbar-ecc recommend`: an experiment's config, with a budget and a target."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, Field, ValidationError, model_validator

from crossbar import SettingError, Settings
from sim.accelerator import ChipCodeConfig, ChipDecoderConfig
from sim.coding.families import FAMILIES
from sim.config.loading import CAMPAIGN_KEYS
from sim.config.validation import advise_on_blanks, explain
from sim.errors import InputError, blame
from sim.experiments.chips.sampling import Sampled
from sim.experiments.fault_injection import FaultInjection
from sim.experiments.fault_injection.settings import ChipBudget
from sim.experiments.lifetime import Lifetime
from sim.experiments.network import Network, metrics
from sim.experiments.network.model_settings import ModelSettings
from sim.experiments.network.settings import NetworkBudget
from sim.experiments.search import Search
from sim.files.origin import Origin
from sim.files.yaml import Document
from sim.pipeline import PipelineConfig
from sim.plugins import PartName

#: The sections that switch a protection on. A user's own tunes the candidates that have it.
OPTIONAL_SECTIONS = ("training", "repair", "scrub", "refresh")
_KEPT_OF_THE_DECODER = {"correction", "sigmas", "verify", "thresholds", "false_alarm"}


class Target(Settings):
    """What the protected chip must reach, at the end of its life if it has one. Give one key."""

    error: float | None = Field(default=None, gt=0)
    """The most RMS output error, as a multiple of that of a healthy chip with no protection."""
    metric: float | None = None
    """The worst value of a model's `metric`, such as 0.97 for an accuracy of 97%."""
    silent_rate: float | None = Field(default=None, gt=0, lt=1)
    """The largest share of the results that may be wrong and not flagged, over the whole life."""

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        if len(self.changed(*Target.model_fields)) != 1:
            raise ValueError("needs exactly one of error, metric and silent_rate")
        return self


class Goal(Settings):
    """Settings of `crossbar-ecc recommend`: the target, the limits on cost, and what it may try."""

    target: Target | None = None
    """If given, the cheapest candidate that meets it wins. Left out: the best within the limits."""
    extra_columns: float = Field(default=0.1, gt=0, le=10)
    """The most parity and spare columns, as a fraction of the data columns: 0.1 is 10%."""
    families: tuple[Annotated[str, PartName(FAMILIES)], ...] | None = Field(
        default=None, min_length=1
    )
    """The families to try. Left out: all that can locate an error at any length, but for a model or
    a life only `construction1` and `weight2`."""
    false_alarm: float | None = Field(default=1e-4, ge=1e-15, le=0.5)
    """Share of clean words that may raise an alarm. `null` tries only proven thresholds."""
    digital_share: float | None = Field(default=None, ge=0)
    """The most multiply-adds that repairs may add to a read, as a fraction of the product's."""
    energy_cost: float | None = Field(default=None, ge=0)
    """The most energy that protection may add, as a fraction of the unprotected chip's."""
    area_cost: float | None = Field(default=None, ge=0)
    """The most area that protection may add, as a fraction of the unprotected chip's."""
    digital_copy: bool = True
    """Whether diagnosis and scans may compare the chip with a digital copy of the weights."""

    def allows_columns(self, extra_columns: float, *, has_copies: bool) -> bool:
        """Whether so many `extra_columns` are within the limit of that name.

        Copies of the whole array are exempt if the user goes by price, with a target or a limit on
        energy or area, and did not set the limit on columns.
        """
        goes_by_price = self.changed("target", "energy_cost", "area_cost")
        if has_copies and goes_by_price and "extra_columns" not in self.model_fields_set:
            return True
        return extra_columns <= self.extra_columns + 1e-12

    def without_limits(self) -> Goal:
        """The same target, at any price."""
        return Goal(target=self.target)

    def exceeded(self, row: Mapping[str, Any], factor: float = 1.0) -> list[str]:
        """The limits, such as `energy_cost`, that `row` exceeds by more than this `factor`."""
        limits = self.changed("digital_share", "energy_cost", "area_cost")
        return [key for key in limits if (row[key] or 0) > factor * getattr(self, key) + 1e-12]


class Question(Sampled):
    """What the configs of `recommend` add to that of the experiment which judges the candidates.

    It must follow that experiment among a class's bases, so that the experiment's fields prevail.
    """

    recommend: Goal = Goal()
    """What is to be reached, and what may be chosen."""

    @model_validator(mode="after")
    def _leaves_the_choice_open(self) -> Self:
        reason = "here, because `recommend` chooses it"
        if self.code.family != "none":
            with blame("code"):
                self.code.refuse_unused(f"{reason} from `recommend.families`", "family")
        elif self.recommend.families:
            raise SettingError("recommend.families", "does nothing with `code: none`")
        with blame("code"):
            chosen = ChipCodeConfig.model_fields.keys() - {"family", "balance"}
            self.code.refuse_unused(reason, *sorted(chosen))
        with blame("decoder"):
            chosen = ChipDecoderConfig.model_fields.keys() - _KEPT_OF_THE_DECODER
            self.decoder.refuse_unused(reason, *sorted(chosen))
        has_a_copy = "weights" in (self.given("repair.reference"), self.given("scrub.reference"))
        if has_a_copy and not self.recommend.digital_copy:
            raise SettingError("recommend.digital_copy", "is false, but `reference` needs the copy")
        return self

    @model_validator(mode="after")
    def _target_is_measured(self) -> Self:
        target = self.recommend.target
        if target and target.metric is not None:
            if self.matrix:
                raise SettingError("recommend.target.metric", "needs a `model`")
            metric = self.metric_name
            if metric in (*metrics.COUNTED, metrics.COSINE) and not 0 < target.metric <= 1:
                problem = f"must be above 0 and at most 1 for `{metric}`: 0.97 is 97%"
                raise SettingError("recommend.target.metric", problem)
        return self

    @property
    def metric_name(self) -> str:
        """The `metric` of the question's model."""
        assert isinstance(self, ModelSettings)
        return self.metric

    def given(self, key: str) -> Any:
        """The value that the user wrote for a dotted `key`, or None if there is none."""
        section: Any = self
        for name in key.split("."):
            if not isinstance(section, BaseModel) or name not in section.model_fields_set:
                return None
            section = getattr(section, name)
        return section

    def allows(self, section: str) -> bool:
        """Whether the experiment has an optional `section`, and the user has not set it to null."""
        is_ruled_out = section in self.model_fields_set and getattr(self, section) is None
        return section in type(self).model_fields and not is_ruled_out

    def check_the_chip(self) -> None:
        """Check the chip with no protection. Each candidate is checked when it is tried."""
        plain: dict[str, Any] = dict.fromkeys(filter(self.allows, OPTIONAL_SECTIONS))
        plain["code"] = ChipCodeConfig(family="none")
        plain["decoder"] = ChipDecoderConfig()
        plain["pipeline"] = PipelineConfig()
        plain["crossbar"] = self.crossbar.model_copy(update={"endurance": None})
        self.model_copy(update=plain).check()


class CandidateBudget(ChipBudget):
    """How many chips and reads to simulate per candidate. Early stopping needs at least 8 chips."""

    chips: int = Field(default=24, ge=1, le=10**9)
    """The most chips to build. The winner gets four times as many."""


class Recommend(FaultInjection, Question):
    """A config for `crossbar-ecc recommend`, for a matrix at one moment.

    With `model` it takes the keys of [network](#network) instead, and with `life` those of
    [lifetime](#lifetime). Each has the section `recommend`, and leaves the code open.
    """

    experiment: Literal["fault_injection"] = "fault_injection"
    """Which experiment judges the candidates."""
    search: Search | None = Search()
    """How reliably the smallest outlier is to be located."""
    budget: CandidateBudget = CandidateBudget()
    """How much to run for each candidate."""

    @model_validator(mode="before")
    @classmethod
    def _searches_only_with_a_code(cls, data: Any) -> Any:
        has_no_code = isinstance(data, dict) and data.get("code") in ("none", {"family": "none"})
        return {"search": None} | data if has_no_code else data

    @model_validator(mode="after")
    def _has_faults(self) -> Self:
        if not self.faults:
            raise SettingError("faults", "is needed to judge a protection")
        return self


class RecommendNetwork(Network, Question):
    """A config for `crossbar-ecc recommend`, for a model at one moment."""

    experiment: Literal["network"] = "network"
    """Which experiment judges the candidates."""
    budget: NetworkBudget = NetworkBudget(chips=CandidateBudget().chips)
    """How much to run for each candidate."""


class RecommendLifetime(Lifetime, Question):
    """A config for `crossbar-ecc recommend`, for a matrix or a model over a life."""

    experiment: Literal["lifetime"] = "lifetime"
    """Which experiment judges the candidates."""

    @model_validator(mode="after")
    def _repair_has_a_diagnosis(self) -> Self:
        """Accept a `repair` section with no `scrub`, since the candidates bring one."""
        return self

    @model_validator(mode="after")
    def _silent_errors_are_counted(self) -> Self:
        target = self.recommend.target
        if target and target.silent_rate and self.matrix and not self.looks:
            problem = "is not measured in a matrix's life with `life.looks: 0`"
            raise SettingError("recommend.target.silent_rate", problem)
        return self


#: The config's class for each experiment that can judge the candidates.
QUESTIONS: dict[str, type[Question]] = {
    "fault_injection": Recommend,
    "network": RecommendNetwork,
    "lifetime": RecommendLifetime,
}


def read_question(document: Document, origin: Origin) -> Question:
    """Validate a config for `recommend`. A bad one is an `InputError`."""
    model = _class_of(document)
    for key in filter(document.data.__contains__, CAMPAIGN_KEYS):
        where = document.where((key,))
        raise InputError(f"{where}: {key}: remove it, since `recommend` chooses what to try")
    advise_on_blanks(document, model)
    try:
        question = model.model_validate(document.data, context=origin.context)
        question.check_the_chip()
    except (ValidationError, SettingError) as error:
        raise explain(error, model, document.data, document.where) from error
    return question


def _class_of(document: Document) -> type[Question]:
    """The class for the config's `experiment`, or else for the keys that the config has."""
    data = document.data
    if (name := data.get("experiment")) is None:
        if data.keys() & {"life", "scrub", "refresh"}:
            return RecommendLifetime
        return RecommendNetwork if "model" in data else Recommend
    if isinstance(name, str) and name in QUESTIONS:
        return QUESTIONS[name]
    where = document.where(("experiment",))
    raise InputError(f"{where}: experiment: `recommend` takes one of {', '.join(QUESTIONS)}")
