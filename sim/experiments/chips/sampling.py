"""How an experiment draws its chips: plainly, or in strata by their number of faults."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from crossbar import SettingError
from crossbar.settings import Paired
from sim.accelerator import ChipFaultConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.campaign.pairs import Measured, difference
from sim.campaign.sample import DESIGN, ChipSample, SamplingDesign, in_stratum
from sim.campaign.statistics import Estimate
from sim.campaign.strata import STRATA, Source, Strata, share_with_any, spread
from sim.campaign.tally import Tally
from sim.experiments.chips.settings import OnChips
from sim.experiments.chips.tolerance import Tolerance
from sim.report.content import Row


class WeightArray(NamedTuple):
    """One array of weights of a simulated chip, with the settings that hold for it."""

    spec: ChipSpec
    shape: tuple[int, int]


class Sampled(OnChips):
    """Base class of experiments that simulate many random chips and give confidence intervals."""

    sampling: Literal["plain", "stratified"] = "plain"
    """`stratified` runs as many chips with 0, 1, 2 and more faults, and weights them by their
    probabilities. It is for faults by `rate` that few chips have."""
    tolerance: Annotated[Tolerance, Paired()] = Tolerance()
    """How far a read may be off before it counts as wrong."""

    @model_validator(mode="after")
    def _strata_can_be_filled(self) -> Self:
        if self.is_stratified and self.units < 2 * STRATA:
            raise SettingError("sampling", f"`stratified` needs {2 * STRATA} chips or more")
        return self

    @property
    def is_stratified(self) -> bool:
        return self.sampling == "stratified"

    def sample(self, tally: Tally, counted: str, *, for_unseen: bool = False) -> ChipSample:
        """Return a `ChipSample`, which computes estimates and confidence intervals from `tally`.

        `counted` names any quantity that was recorded for every chip, and serves to count the
        chips. `for_unseen` widens the intervals to allow for rare chips that the sample missed.
        """
        # Release 0.1.0 kept no design, so the faults are taken to be as common as the data allow.
        unknown = {"has_random_faults": any(section.is_random for section in self.faults)}
        design = SamplingDesign(**tally.facts.get(DESIGN, unknown))
        return ChipSample(tally, design, counted, for_unseen=for_unseen)

    def tallied(self, column: str) -> tuple[str, Callable[[float], float]]:
        """Return the name in the tally of what `column` reports, and the function that converts it.

        By default the tally holds a mean square under the column's own name, and the function is
        the square root.
        """
        return column, math.sqrt

    def measured(self, tally: Tally, row: Row, column: str) -> Measured:
        """Return `row[column]` with its interval and each chip's data, for paired comparisons."""
        name, shown = self.tallied(column)
        estimate = Estimate(*(row[column + end] for end in ("", "_low", "_high")))
        return Measured(estimate, self.sample(tally, name), name, shown)

    def columns(
        self,
        tally: Tally,
        counted: str,
        of_sample: Callable[[ChipSample], Row],
        before: str,
        after: Iterable[str],
    ) -> Row:
        """Return a point's row of results.csv: `of_sample(sample)`, plus two kinds of column.

        `sample` is the `ChipSample` of `tally`, and `counted` names any quantity recorded for every
        chip. The columns `*_unseen_low` and `*_unseen_high` are wider confidence limits, which
        allow for rare chips that the sample missed. For each column named in `after`, `*_change` is
        that column minus the column `before`, on the same chips.
        """
        sample = self.sample(tally, counted)
        row = of_sample(sample)
        if not tally.units:  # Earlier releases kept only sums, and their runs keep their columns.
            return row
        if sample.goes_by_spread and self.faults:
            wider = of_sample(self.sample(tally, counted, for_unseen=True))
            for name in [key.removesuffix("_low") for key in wider if key.endswith("_low")]:
                low, high = (wider[name + end] for end in ("_low", "_high"))
                usual = row[f"{name}_low"], row[f"{name}_high"]
                if None not in (low, high, *usual) and (low, high) != usual:
                    row[f"{name}_unseen_low"] = min(low, usual[0])
                    row[f"{name}_unseen_high"] = max(high, usual[1])
        for name in filter(row.__contains__, after):
            pair = (self.measured(tally, row, column) for column in (name, before))
            row |= difference(*pair).columns(f"{name}_change")
        return row


class FaultSampler:
    """Decides how many faults each chip of a point gets, in each of its weight arrays."""

    def __init__(self, point: Sampled, arrays: Sequence[WeightArray]) -> None:
        self._point = point
        self._arrays = arrays
        #: For each `faults` section that goes by rate: how many places can fail in each array.
        self._places: dict[ChipFaultConfig, list[int]] = {}
        for index, (spec, shape) in enumerate(arrays):
            for section in spec.faults:
                if section.is_random and section.rate is not None:
                    places = self._places.setdefault(section, [0] * len(arrays))
                    places[index] += section.places(shape, spec.code, spec.crossbar)
        sources = [Source(sum(places), key.rate or 0) for key, places in self._places.items()]
        random = {section for spec, _ in arrays for section in spec.faults if section.is_random}
        self._strata = Strata(sources) if point.is_stratified and sources else None
        if strata := self._strata:
            self.design = SamplingDesign(
                has_random_faults=True,
                weights=tuple(strata.weights),
                first_is_healthy=len(strata.rare) == len(random),
                has_rare_strata=bool(strata.rare),
            )
        else:
            rarest_share = min(map(share_with_any, sources), default=1.0)
            self.design = SamplingDesign(bool(random), rarest_share)

    def check(self) -> None:
        """Refuse stratified sampling that has nothing to stratify, or too few chips."""
        has_a_rate = any(
            section.rate is not None and section.kind != "transient"
            for spec, _ in self._arrays
            for section in spec.faults
        )
        if self._point.is_stratified and not has_a_rate:
            raise SettingError("sampling", "does nothing without lasting faults that go by `rate`")
        if self._strata and self._point.units < (fewest := 2 * len(self._strata.weights)):
            raise SettingError("sampling", f"these faults need {fewest} chips or more, in strata")

    def specs(self, index: int) -> list[ChipSpec]:
        """Return the `ChipSpec` of each weight array of chip `index`.

        Under stratified sampling, fault rates are replaced by counts drawn for the chip's stratum.
        """
        specs = [spec for spec, _ in self._arrays]
        if self._strata is None:
            return specs
        rng = np.random.default_rng([index, self._point.entropy(), 1])
        sections = list(self._places)
        totals = [(sections[at], total) for at, total in self._strata.draw(index, rng).items()]
        counts = {section: spread(total, self._places[section], rng) for section, total in totals}

        def counted(faults: Sequence[ChipFaultConfig], array: int) -> Iterator[ChipFaultConfig]:
            for place, section in enumerate(faults):
                if section in counts:
                    # A section that is listed twice gets all its faults the first time.
                    count = 0 if section in faults[:place] else counts[section][array]
                    section = section.model_copy(update={"rate": None, "count": count})
                yield section

        return [spec.with_faults(counted(spec.faults, array)) for array, spec in enumerate(specs)]

    def labelled(self, chip: Tally, index: int) -> Tally:
        """Note in `chip`, the tally of chip `index`, how that chip was sampled, and return it."""
        chip.facts[DESIGN] = asdict(self.design)
        if self._strata and len(self._strata.weights) > 1:
            in_stratum(chip, self._strata.of_chip(index))
        return chip
