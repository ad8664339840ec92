"""The settings of `crossbar-ecc recommend`, and the candidate protections that it tries."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

import ecc
from crossbar import SettingError, Settings
from crossbar.faults.placers import SHIPPED_PLACERS
from sim.accelerator import ChipCodeConfig
from sim.accelerator.settings.layout import column_bands, extra_columns
from sim.coding.families import FAMILIES, family_named
from sim.errors import InputError, blame
from sim.experiments.fault_injection import FaultInjection
from sim.experiments.fault_injection.settings import ChipBudget
from sim.experiments.search import Search
from sim.pipeline import PipelineConfig
from sim.plugins import PartName, short_name

#: The variants of each family, from the least redundancy up.
_VARIANTS: dict[str, list[dict[str, int]]] = {
    "packing": [{"r": r} for r in (3, 4, 6, 8, 12)],
    "disjunct": [{"m": 2}, {"m": 4}],
}
# Beyond this redundancy the optimal decoder is slow to simulate, and slower still to build.
_MOST_OPTIMAL_REDUNDANCY = 3
# The fewest copies that can outvote a faulty one.
_COPIES = 3


class Goal(Settings):
    """Settings of `crossbar-ecc recommend`: the limits on cost, and which options it may try."""

    extra_columns: float = Field(default=0.1, gt=0, le=10)
    """The most parity and spare columns, as a fraction of the data columns: 0.1 is 10%."""
    families: tuple[Annotated[str, PartName(FAMILIES)], ...] | None = Field(
        default=None, min_length=1
    )
    """The families to try. Left out: all that can locate an error at any length."""
    false_alarm: float | None = Field(default=1e-4, ge=1e-15, le=0.5)
    """Share of clean words that may raise an alarm. `null` tries only proven thresholds."""
    digital_share: float | None = Field(default=None, ge=0)
    """The most multiply-adds that repairs may add to a read, as a fraction of the product's."""
    energy_cost: float | None = Field(default=None, ge=0)
    """The most energy that protection may add, as a fraction of the unprotected chip's."""
    area_cost: float | None = Field(default=None, ge=0)
    """The most area that protection may add, as a fraction of the unprotected chip's."""
    digital_copy: bool = True
    """Whether `repair` may diagnose against a digital copy of the weights, which needs no code."""

    def allows_columns(self, candidate: Candidate) -> bool:
        """Whether a candidate's extra columns are within the limit `extra_columns`.

        A candidate that replicates the whole array is exempt if the user limited energy or area and
        did not set `extra_columns`.
        """
        goes_by_price = self.changed("energy_cost", "area_cost")
        if candidate.copies and goes_by_price and "extra_columns" not in self.model_fields_set:
            return True
        return candidate.extra_columns <= self.extra_columns + 1e-12

    def exceeded(self, row: Mapping[str, Any]) -> list[str]:
        """Return the names of the budget's limits, such as `energy_cost`, that `row` exceeds."""
        limits = self.changed("digital_share", "energy_cost", "area_cost")
        return [key for key in limits if row[key] > getattr(self, key)]


class CandidateBudget(ChipBudget):
    """How many chips and reads to simulate per candidate. Early stopping needs at least 8 chips."""

    chips: int = Field(default=24, ge=1, le=10**9)
    """The most chips to build. The winner gets four times as many."""


class Recommend(FaultInjection):
    """A `fault_injection` config without its code and decoder, for `crossbar-ecc recommend`."""

    experiment: Literal["fault_injection"] = "fault_injection"
    """Which experiment judges the candidates."""
    recommend: Goal = Goal()
    """What may be chosen."""
    search: Search | None = Search()
    """How reliably the smallest outlier is to be located."""
    budget: CandidateBudget = CandidateBudget()
    """How much to run for each candidate."""

    @model_validator(mode="after")
    def _leaves_the_choice_open(self) -> Self:
        reason = "here, because `recommend` chooses it"
        with blame("code"):
            self.code.refuse_unused(reason, *(ChipCodeConfig.model_fields.keys() - {"balance"}))
        with blame("decoder"):
            chosen = type(self.decoder).model_fields.keys() - {"correction", "sigmas"}
            self.decoder.refuse_unused(reason, *chosen)
        if self.repair and self.repair.reference == "weights" and not self.recommend.digital_copy:
            raise SettingError("recommend.digital_copy", "is false, but `repair` needs the copy")
        if not self.faults or not self.search:
            raise SettingError("search" if self.faults else "faults", "is needed to judge a code")
        return self

    def check(self) -> None:
        # Whether there is a circuit is checked later, for each candidate.
        FaultInjection.check(self.model_copy(update={"pipeline": PipelineConfig()}))


@dataclass(frozen=True)
class Candidate:
    """One protection to try: its `code` and `decoder` sections, and the settings beside them."""

    code: dict[str, Any]
    decoder: dict[str, Any]
    extra_columns: float
    programming: str = "plain"
    #: The reference of diagnosis, if there is a `repair` section.
    reference: str | None = None
    #: The `crossbar.copies` section, for a rival that only repeats the array.
    copies: dict[str, Any] | None = None

    @property
    def has_code(self) -> bool:
        return bool(self.code["family"] != "none")

    @property
    def family(self) -> str:
        return short_name(self.code["family"])

    def code_name(self, spell: Callable[[str], str] = str) -> str:
        """Return the name of the candidate's code, such as "packing, r = 4".

        `spell` can convert the family's name to a more readable form.
        """
        options = (f"{key} = {self.code[key]}" for key in ("r", "m") if key in self.code)
        return ", ".join([spell(self.family), *options])

    def decoder_name(self, spell: Callable[[str], str] = str) -> str:
        """Return the name of the candidate's decoder, such as "d1 statistical".

        `spell` can convert the decoder's kind to a more readable form.
        """
        kind = spell(short_name(self.decoder.get("kind", "none")))
        retry = ", with a retry" if self.decoder.get("correction") == "retry" else ""
        return f"{kind} {self.decoder.get('thresholds', '')}".strip() + retry


def candidates(question: Recommend) -> Iterator[Candidate]:
    """Yield the protections to try for the config `question`: codes, then options with no code.

    The codes are those within the limit on extra columns, and each family's first beyond it. They
    use the best programming method available, and diagnose as the config's `repair` says. A
    checksum with a retry is tried against transients. The options with no code are programming
    around known defects, diagnosis against a digital copy, both together, and three copies of the
    array.
    """
    programmings = [question.crossbar.programming]
    if question.born_faults and "programming" not in question.crossbar.model_fields_set:
        programmings = ["plain", *SHIPPED_PLACERS]
    reference = question.repair.reference if question.repair else None
    for coded in _coded(question):
        yield replace(coded, programming=programmings[-1], reference=reference)
    bands = question.spec.unprotected().bands(question.weights.weights().shape[1])
    spares = extra_columns(bands, question.crossbar)
    yield from _retrying(question, programmings[-1], spares)
    references = (
        [None, "weights"] if question.repair and question.recommend.digital_copy else [None]
    )
    for programming, copy in itertools.product(programmings, references):
        if copy or programming != "plain":
            yield Candidate({"family": "none"}, {}, spares, programming, copy)
    for combine in () if question.crossbar.copies else ("vote", "mean"):
        copies = {"count": _COPIES, "combine": combine}
        yield Candidate(
            {"family": "none"}, {}, _COPIES * (1 + spares) - 1, programmings[0], None, copies
        )


def _retrying(question: Recommend, programming: str, spares: float) -> Iterator[Candidate]:
    """Yield a retry after clipping and a retry after a checksum, if they suit the config.

    They are the cheapest protections against transient faults.
    """
    goal = question.recommend
    code = {"family": "detection"}
    if all(fault.kind != "transient" for fault in question.faults) or question.repair:
        return
    if (
        goal.families
        or not goal.false_alarm
        or question.decoder.correction not in ("recompute", "retry")
    ):
        return
    columns = question.weights.weights().shape[1]
    bands = column_bands(columns, ChipCodeConfig.model_validate(code), question.crossbar)
    decoder = {"kind": "detection", "thresholds": "statistical", "false_alarm": goal.false_alarm}
    extra = extra_columns(bands, question.crossbar)
    yield Candidate(code, decoder | {"correction": "retry"}, extra, programming)
    if question.crossbar.adc_bits:
        yield Candidate({"family": "none"}, {"correction": "retry"}, spares, programming)


def _coded(question: Recommend) -> Iterator[Candidate]:
    columns = question.weights.weights().shape[1]
    goal = question.recommend
    listed = {name: family_named(name) for name in ecc.FAMILIES}
    usual = [name for name, f in listed.items() if f.any_size and f.decoder != "detection"]
    code_extras = question.code.model_dump(exclude_defaults=True)
    decoder_extras = question.decoder.model_dump(exclude_defaults=True)
    for family in dict.fromkeys(goal.families or usual):
        for variant in _VARIANTS.get(family, [{}]):
            code = {"family": family, **variant, **code_extras}
            try:
                bands = column_bands(
                    columns, ChipCodeConfig.model_validate(code), question.crossbar
                )
            except ValueError as error:
                if goal.families and FAMILIES.is_own(family):
                    raise InputError(f"recommend.families: {error}") from error
                continue  # The family has no code for tiles of this size.
            extra = extra_columns(bands, question.crossbar)
            for decoder in _decoders(family, bands[0].r, goal):
                yield Candidate(code, decoder | decoder_extras, extra)
            if extra > goal.extra_columns:
                break


def _decoders(family: str, r: int, goal: Goal) -> Iterator[dict[str, Any]]:
    of_family = family_named(family).decoder
    yield {"kind": "d1", "thresholds": "tight"} if of_family == "d1" else {"kind": of_family}
    if of_family == "d1" and r <= _MOST_OPTIMAL_REDUNDANCY:
        yield {"kind": "optimal"}
    if goal.false_alarm and of_family != "detection":
        kind = of_family if of_family == "screened" else "d1"
        yield {"kind": kind, "thresholds": "statistical", "false_alarm": goal.false_alarm}
