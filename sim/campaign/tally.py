"""The results of a chunk of trials or chips, in a form that can be merged and stored."""

import json
import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sim.advice import Advice, Passage
from sim.campaign.statistics import Moments

#: How many failures of each kind are kept for replay.
RECORDS_KEPT = 5
#: How many units are also kept one by one. Beyond that, intervals come from the sums alone.
UNITS_KEPT = 20_000


@dataclass
class Tally:
    """Accumulates the sums, maxima and histograms of many trials or chips, in bounded memory.

    >>> first, second = Tally(), Tally()
    >>> first.add("missed", 2)
    >>> second.add("missed", 3)
    >>> first.merge(Tally.decode(second.encode()))
    >>> float(first.sums["missed"])
    5.0
    """

    #: Numbers or arrays, added.
    sums: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    #: For the ratios of `add_unit`: the numerator and the denominator of each of the first units.
    units: dict[str, list[list[float]]] = field(default_factory=dict)
    #: The largest value seen.
    peaks: dict[str, float] = field(default_factory=dict)
    #: Sparse histograms, added.
    histograms: dict[str, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))
    #: For each kind of failure, the addresses of the first few.
    records: dict[str, list[list[int]]] = field(default_factory=dict)
    #: Values that are the same for every chunk of a point.
    facts: dict[str, Any] = field(default_factory=dict)
    #: Warnings that the work gave, each kept once. Those that recommend settings are `Advice`.
    advice: set[str] = field(default_factory=set)

    def add(self, name: str, value: ArrayLike) -> None:
        amount = np.array(value, dtype=np.float64)[()]
        self.sums[name] = self.sums[name] + amount if name in self.sums else amount

    def add_unit(self, name: str, amount: float, out_of: float = 1.0) -> None:
        """Add one chip's or trial's `amount` out of `out_of` to the ratio called `name`.

        The sums of squares that the ratio's confidence interval needs are kept too.
        """
        self.add(name, Moments.of_unit(amount, out_of))
        self._keep(name, [[float(amount), float(out_of)]])

    def add_share(self, name: str, won: float, lost: float) -> None:
        """Add one chip to the ratio `name`: of the loss `lost`, protection recovered `won`.

        Unlike in `add_unit`, the chip is counted even if the denominator is zero.
        """
        self.add(name, Moments.of_unit(won, lost)._replace(units=1.0))
        self._keep(name, [[float(won), float(lost)]])

    def add_weighted(self, name: str, rates: NDArray[Any], squared_weights: NDArray[Any]) -> None:
        """Add one chip's `rates`, each of which is the sum of the weights of some events.

        `squared_weights` has the sum of those weights' squares for each rate, which estimates its
        variance on this chip.
        """
        self.add(name, [rates, np.square(rates), squared_weights])

    def _keep(self, name: str, units: list[list[float]]) -> None:
        kept = self.units.setdefault(name, [])
        kept += units[: UNITS_KEPT - len(kept)]

    def raise_peak(self, name: str, value: float) -> None:
        self.peaks[name] = max(value, self.peaks.get(name, value))

    def record(self, kind: str, addresses: list[list[int]]) -> None:
        if addresses:
            self.records[kind] = (self.records.get(kind, []) + addresses)[:RECORDS_KEPT]

    def moments(self, name: str) -> Moments:
        return Moments(*self.sums[name].tolist())

    def merge(self, later: Tally) -> None:
        """Merge into this tally the results of `later`, which covers the next trials or chips."""
        sums = self.sums
        for name, value in later.sums.items():
            if name in sums:
                sums[name] = sums[name] + value  # `add` would copy it first, for twice the time.
            else:
                self.add(name, value)
        for name, units in later.units.items():
            self._keep(name, units)
        for name, peak in later.peaks.items():
            self.raise_peak(name, peak)
        for name, histogram in later.histograms.items():
            self.histograms[name].update(histogram)
        for kind, addresses in later.records.items():
            self.record(kind, addresses)
        self.facts = later.facts | self.facts
        self.advice |= later.advice

    def encode(self) -> bytes:
        """Serialise the tally as zlib-compressed JSON, whose checksum reveals any corruption."""
        content = {
            "sums": {name: value.tolist() for name, value in self.sums.items()},
            "units": self.units,
            "peaks": self.peaks,
            "histograms": {name: list(bins.items()) for name, bins in self.histograms.items()},
            "records": self.records,
            "facts": self.facts,
            "advice": sorted(self.advice),
            "passages": {
                text: text.passages for text in sorted(self.advice) if isinstance(text, Advice)
            },
        }
        return zlib.compress(json.dumps(content).encode())

    @classmethod
    def decode(cls, packed: bytes) -> Tally:
        content = json.loads(zlib.decompress(packed))
        tally = cls(peaks=content["peaks"], records=content["records"], facts=content["facts"])
        tally.units = content.get("units", {})  # Earlier releases kept only the sums.
        passages = content.get("passages", {})  # Earlier releases kept only the warnings' text.
        for text in content.get("advice", ()):
            stored = [Passage(*passage) for passage in passages.get(text, ())]
            tally.advice.add(Advice(*stored) if stored else text)
        for name, value in content["sums"].items():
            tally.add(name, value)
        for name, bins in content["histograms"].items():
            tally.histograms[name].update(dict(bins))
        return tally
