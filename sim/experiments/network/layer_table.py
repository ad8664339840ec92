"""The answers that faults change, by layer and by the fault's size: from a chip to layers.csv."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from crossbar.faults.sizes import multiples_at
from ecc.arrays import Floats, Integers
from sim.accelerator.settings.spec import ChipSpec
from sim.campaign.sample import ChipSample
from sim.campaign.statistics import Moments, clustered_rate
from sim.campaign.tally import Tally
from sim.experiments.chips.setup_story import ANALOG_LAYERS
from sim.report.content import Row

#: The key in a tally's facts of each range of sizes, as its least and largest multiple of g_max.
SIZE_RANGES = "size_ranges"
TRANSIENT, LASTING = "transient", "lasting"
#: What the names of the columns begin with, for the protected and for the unprotected chip.
PREFIXES = ("", "unprotected_")
_OWN = "layers/"
_EDGES = [0.0, *(step * 10.0**decade for decade in range(-3, 10) for step in (1, 3))]


def size_ranges(specs: Sequence[ChipSpec]) -> list[tuple[float, float]]:
    """Cut the sizes of these chips' transients at 1, 3, 10, 30 and so on."""
    sections = {part for spec in specs for part in spec.faults if part.kind == TRANSIENT}
    spans = [multiples_at(part.multiple, np.array([0.0, 1.0])).tolist() for part in sections]
    ranges = []
    for start, stop in itertools.pairwise(_EDGES):
        ends = [
            end
            for low, high in spans
            if start < high <= stop or (low < stop < high)
            for end in (max(low, start), min(high, stop))
        ]
        ranges += [(min(ends), max(ends))] if ends else []
    return ranges


class LayerCounts:
    """Counts what the faults of each of one chip's `layers` do to a model's answers.

    `specs` describe the chip's arrays, with their faults.
    """

    def __init__(self, layers: int, specs: Sequence[ChipSpec]) -> None:
        self.has_lasting = any(part.kind != TRANSIENT for spec in specs for part in spec.faults)
        self._ranges = size_ranges(specs)
        # For each layer and range: the hits, those that silently changed an answer, those that were
        # flagged, the share of all answers that such hits change silently, and the hits' weights.
        self._transient = np.zeros((5, layers, len(self._ranges)))
        # For each layer: the changed answers, and all answers.
        self._lasting = np.zeros((2, layers))

    def add_hits(
        self,
        layer: int,
        sizes: Floats,
        changed: Integers,
        is_flagged: NDArray[np.bool_],
        weight: float,
    ) -> None:
        """Add samples that met one transient each, with their numbers of `changed` answers.

        `weight` is the share of all answers that one changed answer stands for.
        """
        ranges = np.searchsorted([high for _, high in self._ranges[:-1]], sizes)
        silent = changed * ~is_flagged
        amounts = (
            np.ones(len(sizes)),
            silent > 0,
            is_flagged,
            weight * silent,
            np.full(len(sizes), weight),
        )
        for counts, amount in zip(self._transient, amounts, strict=True):
            counts[layer] += np.bincount(ranges, amount, len(self._ranges))

    def add_lasting(self, layer: int, changed: int, answers: int) -> None:
        self._lasting[:, layer] += changed, answers

    def add_to(self, tally: Tally, prefix: str) -> None:
        """Add the counts to a chip's `tally`. `prefix` is one of `PREFIXES`."""
        if self.has_lasting:
            tally.add(f"{_OWN}{prefix}lasting", _moments(*self._lasting))
        if self._ranges:
            *counts, rates, weights = self._transient
            scales = _layer_scales(counts[0].sum(axis=1), weights.sum(axis=1))
            hits, silent, flagged = (_with_totals(table, scales) for table in counts)
            tally.add(f"{_OWN}{prefix}silent", _moments(silent, hits))
            tally.add(f"{_OWN}{prefix}flagged", _moments(flagged, hits))
            tally.add(f"{_OWN}{prefix}rates", _with_totals(rates, np.ones(len(rates))))
            tally.facts[SIZE_RANGES] = self._ranges


def rows(tally: Tally, sample: ChipSample) -> list[Row]:
    """Return a point's rows of layers.csv. An empty `layer` or size stands for all of them."""
    return [*_transient_rows(tally, sample), *_lasting_rows(tally, sample)]


def _transient_rows(tally: Tally, sample: ChipSample) -> Iterator[Row]:
    if f"{_OWN}silent" not in tally.sums:
        return
    names = [*(f"{prefix}silent" for prefix in PREFIXES), "flagged"]
    moments = {name: _summed(sample, name) for name in names}
    rates = {prefix: sample.average(f"{_OWN}{prefix}rates") for prefix in PREFIXES}
    ranges = [*enumerate(tally.facts[SIZE_RANGES]), (-1, (None, None))]
    for place, layer in enumerate([*tally.facts[ANALOG_LAYERS], None]):
        for size, (low, high) in ranges:
            row = _row(
                TRANSIENT, layer, {name: table[place, size] for name, table in moments.items()}
            )
            row |= {"multiple_from": low, "multiple_to": high}
            yield row | {f"{at}silent_rate": float(rates[at][place, size]) for at in PREFIXES}


def _lasting_rows(tally: Tally, sample: ChipSample) -> Iterator[Row]:
    if f"{_OWN}lasting" not in tally.sums:
        return
    moments = {f"{prefix}silent": _summed(sample, f"{prefix}lasting") for prefix in PREFIXES}
    for place, layer in enumerate(tally.facts[ANALOG_LAYERS]):
        yield _row(LASTING, layer, {name: table[place] for name, table in moments.items()})


def _row(kind: str, layer: str | None, moments: dict[str, Floats]) -> Row:
    row: Row = {"fault_kind": kind, "layer": layer, "multiple_from": None, "multiple_to": None}
    row["trials"] = round(Moments(*moments["silent"]).y)
    for name, sums in moments.items():
        row |= clustered_rate(Moments(*sums.tolist())).columns(f"{name}_share")
    return row


def _summed(sample: ChipSample, name: str) -> Floats:
    """The tallied sums, as they would be if the chips had not been drawn in strata."""
    sums: Floats = sample.average(_OWN + name) * sample.chips
    return sums


def _moments(amounts: Floats, totals: Floats) -> Floats:
    """`Moments.of_unit` for each entry, along a new last axis."""
    products = amounts * amounts, amounts * totals, totals * totals
    return np.stack([totals > 0, amounts, totals, *products], axis=-1)


def _layer_scales(hits: Floats, weights: Floats) -> Floats:
    """What to multiply each layer's counts by, so that it has its real share of the transients.

    Every layer gets as many forced `hits`, whose `weights` say how often it is really hit. The
    scaled hits add up to Kish's effective sample size.
    """
    shares = weights / weights.sum() if weights.any() else weights
    of_one_hit = shares / hits.clip(min=1)
    scales: Floats = of_one_hit / (of_one_hit @ shares or 1.0)
    return scales


def _with_totals(table: Floats, scales: Floats) -> Floats:
    """The `table`, with a further row for its rows times `scales`, and a column for each's sum."""
    rows = np.vstack([table, scales @ table])
    return np.column_stack([rows, rows.sum(axis=1)])
