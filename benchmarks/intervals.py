"""`python -m benchmarks.intervals` prints how often the intervals hold the truth.

Each case is a pool of simulated chips. The pool's own figure is the truth, and campaigns of several
sizes are drawn from it at random. Where faults go by rate the pool is stratified, so that it has
the rare chips too, and a plain campaign draws from its strata by their probabilities.
"""

import argparse
import pickle
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import loky
import numpy as np

from benchmarks.timing import print_markdown
from sim.campaign.sample import DESIGN
from sim.campaign.tally import Tally
from sim.campaign.workers import one_thread
from sim.config import load_campaign

SIZES = (4, 8, 20, 100, 500)
CAMPAIGNS = 1000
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


def cases(pool: int) -> Iterator[tuple[str, dict[str, Any], int]]:
    yield "healthy", CHIP, pool // 2
    yield "one short", CHIP | {"faults": {"kind": "short", "count": 1}}, pool
    for rate in (1e-6, 1e-5, 1e-4, 1e-3, 3e-3, 1e-2):
        yield f"shorts at {rate:g}", CHIP | {"faults": {"kind": "short", "rate": rate}}, pool
    for kind in ("stuck_on", "stuck_off"):
        repaired = {"faults": {"kind": kind, "rate": 1e-2}, "repair": {"reads": 512}}
        yield f"{kind.replace('_', ' ')} at 0.01, repaired", CHIP | repaired, pool // 2
    for rate in (1e-5, 1e-4):
        faults = {"faults": {"kind": "short", "rate": rate}}
        yield f"digits, shorts at {rate:g}", DIGITS | faults, pool // 4


def point_of(config: dict[str, Any], sampling: str) -> Any:
    return load_campaign(config | {"sampling": sampling}).points[0][1]


def run_chips(point: Any, indices: Any) -> list[Tally]:
    with one_thread():
        return [point.run(int(index), int(index) + 1) for index in indices]


def design_of(point: Any) -> dict[str, Any]:
    return dict(run_chips(point, [0])[0].facts[DESIGN])


def coverage(config: dict[str, Any], chips: list[Tally]) -> dict[tuple[str, int], dict[str, Any]]:
    """For each sampling and size: for each figure, how often it had an interval and that held."""
    rng, design = np.random.default_rng(0), chips[0].facts[DESIGN]
    weights, strata = np.array(design["weights"]), len(design["weights"])
    names = sorted({name for chip in chips for name in chip.sums})
    shapes = {name: chip.sums[name].shape for chip in chips[:strata] for name in chip.sums}
    names = [name for name in names if name in shapes]
    flat = np.array(
        [np.hstack([np.ravel(c.sums.get(n, np.zeros(shapes[n]))) for n in names]) for c in chips]
    )
    edges = np.cumsum([int(np.prod(shapes[name])) for name in names])

    def row(point: Any, facts: dict[str, Any], times: Any) -> dict[str, Any]:
        parts = np.split(times[times > 0] @ flat[times > 0], edges)
        total = {name: part.reshape(shapes[name]) for name, part in zip(names, parts, strict=False)}
        return dict(point.row(Tally(total, chips[0].peaks, facts=chips[0].facts | {DESIGN: facts})))

    points = {"plain": point_of(config, "plain")}

    if strata > 1:
        points["stratified"] = point_of(config, "stratified")
    designs = {sampling: design_of(point) for sampling, point in points.items()}
    found: dict[tuple[str, int], dict[str, Any]] = {}
    for sampling, point in points.items():
        # Every chip of the pool, each as often as this sampling would draw it.
        often = (
            weights[np.arange(len(chips)) % strata] if sampling == "plain" else np.ones(len(chips))
        )
        truth = row(point, designs[sampling], often)
        for size in (size for size in SIZES if size >= 8 or sampling == "plain"):
            held = found[sampling, size] = defaultdict(list)
            for _ in range(CAMPAIGNS):
                kinds = np.arange(size) % strata
                if sampling == "plain":
                    kinds = rng.choice(strata, size, p=weights / weights.sum())
                chosen = kinds + strata * rng.integers(len(chips) // strata, size=size)
                drawn = row(point, designs[sampling], np.bincount(chosen, minlength=len(chips)))
                for name in (key[:-4] for key in drawn if key.endswith("_low")):
                    low, high = drawn[f"{name}_low"], drawn[f"{name}_high"]
                    value = truth.get(f"{name}_rate", truth.get(name))
                    if low is not None and value is not None:
                        held[name].append(low - 1e-12 <= value <= high + 1e-12)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pool", type=int, default=1600)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the pools")
    options, executor = parser.parse_args(), loky.get_reusable_executor()
    table = [["Case", "Sampling", *(f"{size} chips" for size in SIZES)]]
    for label, config, pool in cases(options.pool):
        point = point_of(config, "stratified" if "rate" in config.get("faults", ()) else "plain")
        kept = options.keep and options.keep / f"{label} {pool}"
        if kept and kept.exists():
            chips = pickle.loads(kept.read_bytes())
        else:
            parts = executor.map(run_chips, [point] * 8, np.array_split(np.arange(pool), 8))
            chips = [chip for part in parts for chip in part]
            if kept:
                kept.write_bytes(pickle.dumps(chips))
        found = coverage(config, chips)
        for sampling in dict.fromkeys(way for way, _ in found):
            table.append([label, sampling, *(worst(found.get((sampling, s), {})) for s in SIZES)])
    print_markdown(table)


def worst(held: dict[str, list[bool]]) -> str:
    """Of the figures that depend on the faults, and had an interval in a tenth of the campaigns."""
    shares = {name: np.mean(each) for name, each in held.items() if len(each) >= CAMPAIGNS / 10}
    if all("healthy" in name for name in shares):
        return "none given" if shares else "–"
    name = min(shares, key=shares.__getitem__)
    return f"{shares[name]:.0%}" + f" (`{name}`)" * bool(shares[name] < 0.925)


if __name__ == "__main__":
    main()
