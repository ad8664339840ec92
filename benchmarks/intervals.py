"""`python -m benchmarks.intervals` prints how often the intervals hold the truth.

Each case is a pool of simulated chips. The pool's own figure is the truth, and campaigns of several
sizes are drawn from it at random. The pool comes from several seeds, so each campaign is a pooled
one. Where faults go by rate the pool is stratified, so that it has the rare chips too, and a plain
campaign draws from its strata by their probabilities.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import loky
import numpy as np

from benchmarks.timing import print_markdown
from sim.campaign.pairs import difference
from sim.campaign.sample import DESIGN
from sim.campaign.tally import Tally
from sim.campaign.workers import one_thread
from sim.config import load_campaign

SIZES = (4, 8, 20, 100)
SEEDS = 4
CHIP = {
    "experiment": "fault_injection",
    "weights": {"random": {"rows": 16, "columns": 14}},
    "decoder": {"thresholds": "statistical"},
    "crossbar": {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8},
    "calibration": {"reads": 512},
    "budget": {"reads": 500},
}
DIGITS = {
    "experiment": "network",
    "decoder": {"thresholds": "statistical"},
    "crossbar": {"device": "rram_milo", "scale": "column", "read_noise": 0.01, "adc_bits": 8},
    "calibration": {"reads": 512},
}
#: The second way of protection, in a case that has one. It meets the same faults.
RIVAL = {"code": {"family": "weight2"}}
#: For each figure: in each campaign, its estimate, its limits and the truth.
Drawn = dict[str, list[tuple[float, ...]]]


class Case(NamedTuple):
    label: str
    config: dict[str, Any]
    #: The size of its pool, as a share of the largest.
    share: float = 1.0
    has_rival: bool = False


def cases() -> Iterator[Case]:
    yield Case("Healthy", CHIP, 0.5)
    for kind in ("short", "dead_column"):
        faults = {"faults": {"kind": kind, "count": 1}}
        yield Case(f"One {kind.replace('_', ' ')}", CHIP | faults, has_rival=True)
    for rate in (1e-6, 1e-3, 1e-2):
        yield Case(f"Shorts at {rate:g}", CHIP | {"faults": {"kind": "short", "rate": rate}})
    repaired = {"faults": {"kind": "stuck_on", "rate": 1e-2}, "repair": {"reads": 512}}
    yield Case("1% stuck on, repaired", CHIP | repaired, 0.5)
    yield Case(
        "Digits, shorts at 0.0001", DIGITS | {"faults": {"kind": "short", "rate": 1e-4}}, 0.25
    )


def point_of(config: dict[str, Any], sampling: str, seed: int = 0) -> Any:
    return load_campaign(config | {"sampling": sampling, "seed": seed}).points[0][1]


def pool_of(config: dict[str, Any], sampling: str, size: int) -> list[Tally]:
    """Each chip's tally. Their strata take turns."""
    points = [point_of(config, sampling, seed) for seed in range(SEEDS)]
    return [point.run(index, index + 1) for point in points for index in range(size // SEEDS)]


def merged(chips: list[Tally], chosen: Any, design: dict[str, Any]) -> Tally:
    tally = Tally(facts={DESIGN: design})
    for index in chosen:
        tally.merge(chips[index])
    return tally


def figures(points: list[Any], tallies: list[Tally]) -> dict[str, Any]:
    """The first point's row, and its difference from its rival's if it has one."""
    rows = [point.row(tally) for point, tally in zip(points, tallies, strict=True)]
    if len(points) > 1:
        ways = zip(points, tallies, rows, strict=True)
        both = (point.measured(tally, row, "error_corrected") for point, tally, row in ways)
        rows[0] |= difference(*both).columns("rival_change")
    return dict(rows[0])


def campaigns_of(case: Case, pool: int, campaigns: int) -> dict[str, dict[int, Drawn]]:
    """What the campaigns of one case found, by their way of sampling and their size."""
    rng, by_rate = np.random.default_rng(0), "rate" in case.config.get("faults", ())
    configs = [case.config, case.config | RIVAL] if case.has_rival else [case.config]
    samplings = ["plain", "stratified"] if by_rate else ["plain"]
    found: dict[str, dict[int, Drawn]] = {
        sampling: {size: defaultdict(list) for size in SIZES} for sampling in samplings
    }
    with one_thread():
        pools = [pool_of(config, samplings[-1], int(case.share * pool)) for config in configs]
        whole = pools[0][0].facts[DESIGN]
        weights, strata, chips = np.array(whole["weights"]), len(whole["weights"]), len(pools[0])
        points = [point_of(config, samplings[-1]) for config in configs]
        truth = figures(points, [merged(each, range(chips), whole) for each in pools])
        for sampling in samplings:
            points = [point_of(config, sampling) for config in configs]
            design = points[0].run(0, 1).facts[DESIGN]
            for size, drawn in found[sampling].items():
                for _ in range(campaigns if sampling == "plain" or size >= 2 * strata else 0):
                    kinds = np.arange(size) % strata
                    if sampling == "plain":
                        kinds = rng.choice(strata, size, p=weights / weights.sum())
                    chosen = kinds + strata * rng.integers(chips // strata, size=size)
                    note(drawn, figures(points, [merged(p, chosen, design) for p in pools]), truth)
    return found


def note(drawn: Drawn, row: dict[str, Any], truth: dict[str, Any]) -> None:
    for name in (key.removesuffix("_low") for key in row if key.endswith("_low")):
        if "silent" in name or "_reads" in name:  # `benchmarks.silent_errors` has those.
            continue
        value, true = (each.get(f"{name}_rate", each.get(name)) for each in (row, truth))
        if None not in (ends := (value, row[f"{name}_low"], row[f"{name}_high"], true)):
            drawn[name].append(ends)


def coverage(intervals: list[tuple[float, ...]]) -> float:
    """The share of the intervals that hold the truth."""
    _, lows, highs, truth = np.transpose(intervals)
    return float(np.mean((lows - 1e-12 <= truth) & (truth <= highs + 1e-12)))


def summary(drawn: Drawn, campaigns: int, *, with_width: bool) -> str:
    """The least coverage of a figure, and then of a difference, among those that had an interval in
    a tenth of the campaigns. A width is the error's, over the range of 95% of the estimates."""
    held = {name: coverage(each) for name, each in drawn.items() if len(each) >= campaigns / 10}
    if all("healthy" in name for name in held):
        return "none" if held else "–"
    parts = []
    for is_difference in (False, True):
        if own := {k: v for k, v in held.items() if k.endswith("_change") == is_difference}:
            name = min(own, key=own.__getitem__)
            parts.append(f"{own[name]:.0%}" + (f" (`{name}`)" if own[name] < 0.925 else ""))
    if with_width:
        values, lows, highs, _ = np.transpose(drawn["error_corrected"])
        parts.append(
            f"{np.median(highs - lows) / np.ptp(np.quantile(values, [0.025, 0.975])):.1f}×"
        )
    return ", ".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pool", type=int, default=1600, help="a multiple of 64")
    parser.add_argument("--campaigns", type=int, default=400)
    options = parser.parse_args()
    work = partial(campaigns_of, pool=options.pool, campaigns=options.campaigns)
    table = [["Case", "Sampling", *(f"{size} chips" for size in SIZES)]]
    for case, found in zip(cases(), loky.get_reusable_executor().map(work, cases()), strict=True):
        told = partial(summary, campaigns=options.campaigns, with_width=case.label == "One short")
        table += [[case.label, way, *map(told, own.values())] for way, own in found.items()]
    print_markdown(table)


if __name__ == "__main__":
    main()
