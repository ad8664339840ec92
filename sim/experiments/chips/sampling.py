"""How an experiment draws its chips: plainly, or in strata by their number of faults."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from crossbar import SettingError
from sim.accelerator import ChipFaultConfig
from sim.accelerator.settings.spec import ChipSpec
from sim.campaign.sample import DESIGN, ChipSample, SamplingDesign, in_stratum
from sim.campaign.strata import STRATA, Source, Strata, share_with_any, spread
from sim.campaign.tally import Tally
from sim.experiments.chips.settings import OnChips


class Part(NamedTuple):
    """One array of weights of a simulated chip, with the settings that hold for it."""

    spec: ChipSpec
    shape: tuple[int, int]


class Sampled(OnChips):
    """An experiment that draws many chips."""

    sampling: Literal["plain", "stratified"] = "plain"
    """`stratified` runs as many chips with 0, 1, 2 and more faults, and weights them by their
    probabilities. It is for faults by `rate` that few chips have."""

    @model_validator(mode="after")
    def _strata_can_be_filled(self) -> Self:
        if self.is_stratified and self.units < 2 * STRATA:
            raise SettingError("sampling", f"`stratified` needs {2 * STRATA} chips or more")
        return self

    @property
    def is_stratified(self) -> bool:
        return self.sampling == "stratified"

    def sample(self, tally: Tally, counted: str) -> ChipSample:
        if DESIGN in tally.facts:
            return ChipSample(tally, SamplingDesign(**tally.facts[DESIGN]), counted)
        # Release 0.1.0 kept no design, so the faults are taken to be as common as the data allow.
        return ChipSample(
            tally, SamplingDesign(any(section.is_random for section in self.faults)), counted
        )


class Plan:
    """The faults of each chip of a point."""

    def __init__(self, point: Sampled, parts: Sequence[Part]) -> None:
        self._point, self._parts = point, parts
        #: For each section that goes by rate, its number of places in each part.
        self._places: dict[ChipFaultConfig, list[int]] = {}
        for index, (own, shape) in enumerate(parts):
            for section in own.faults:
                if section.is_random and section.rate is not None:
                    places = self._places.setdefault(section, [0] * len(parts))
                    places[index] += section.places(shape, own.code, own.crossbar)
        sources = [Source(sum(places), key.rate or 0) for key, places in self._places.items()]
        random = {section for own, _ in parts for section in own.faults if section.is_random}
        self._strata = Strata(sources) if point.is_stratified and sources else None
        self.design = SamplingDesign(bool(random), min(map(share_with_any, sources), default=1.0))
        if strata := self._strata:
            self.design = SamplingDesign(
                True, 1.0, tuple(strata.weights), len(strata.rare) == len(random)
            )

    def check(self) -> None:
        has_a_rate = (
            s.rate is not None and s.kind != "transient"
            for own, _ in self._parts
            for s in own.faults
        )
        if self._point.is_stratified and not any(has_a_rate):
            raise SettingError("sampling", "does nothing without lasting faults that go by `rate`")
        if self._strata and self._point.units < (fewest := 2 * len(self._strata.weights)):
            raise SettingError("sampling", f"these faults need {fewest} chips or more, in strata")

    def specs(self, index: int) -> list[ChipSpec]:
        """Each part of chip `index`. In strata, a rate has become that part's own count."""
        if self._strata is None:
            return [spec for spec, _ in self._parts]
        rng = np.random.default_rng([index, self._point.entropy(), 1])
        sections = list(self._places)
        totals = [(sections[at], total) for at, total in self._strata.draw(index, rng).items()]
        counts = {section: spread(total, self._places[section], rng) for section, total in totals}

        def counted(faults: Sequence[ChipFaultConfig], part: int) -> Iterator[ChipFaultConfig]:
            for place, section in enumerate(faults):
                if section in counts:
                    # One that is listed twice has both shares of the places in its first count.
                    count = 0 if section in faults[:place] else counts[section][part]
                    section = section.model_copy(update={"rate": None, "count": count})
                yield section

        return [s.with_faults(counted(s.faults, part)) for part, (s, _) in enumerate(self._parts)]

    def note(self, chip: Tally, index: int) -> Tally:
        """Mark the tally of chip `index` with how it was drawn."""
        chip.facts[DESIGN] = asdict(self.design)
        if self._strata and len(self._strata.weights) > 1:
            in_stratum(chip, self._strata.of_chip(index))
        return chip
