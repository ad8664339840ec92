"""What the silent errors cost a campaign, and how precise they are, beside the last release.

`python -m benchmarks silent` prints the times, the tail's own share and the precision.
`python -m benchmarks.silent_errors` prints how often the intervals hold the truth.
"""

import argparse
import inspect
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.intervals import CHIP, merged, point_of, pool_of
from benchmarks.released import CHECKOUT, RELEASED, served
from benchmarks.timing import Comparison, best_times, print_markdown
from sim.accelerator import kernels
from sim.campaign.sample import DESIGN
from sim.campaign.workers import one_thread
from sim.experiments.chips.read_outcomes import ReadOutcomes
from sim.experiments.lifetime.spoiled_reads import LifeCensus
from sim.report.numbers import percent, with_interval

SIZES = {"from": 2, "to": 100}
RETRY = {"thresholds": "statistical", "correction": "retry"}
HARDWARE = {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8}
REFERENCE = {
    "experiment": "fault_injection",
    "crossbar": HARDWARE,
    "decoder": RETRY,
    "budget": {"chips": 20, "reads": 10_000},
}
SCRIPT = """
from sim.config import load_campaign
point = load_campaign({config!r}).points[0][1]
def work():
    point.row(point.run(0, point.units))
"""
RATES = ("silent", "unprotected_silent", "flagged_reads", "corrected_reads")
CHIPS = 20


def transients(rate: float, multiple: Any = SIZES) -> dict[str, Any]:
    return {"faults": {"kind": "transient", "rate": rate, "multiple": multiple}}


def timed_cases(multiple: Any, chips: int) -> dict[str, dict[str, Any]]:
    usual = REFERENCE | {"budget": {"chips": chips, "reads": 1000}}
    long = REFERENCE | {"budget": {"chips": chips, "reads": 10_000}}
    short = {"decoder": {}, "faults": {"kind": "short", "count": 1}}
    life = {
        "experiment": "lifetime",
        "code": "none",
        "decoder": {},
        "faults": {"kind": "stuck_on", "rate": 0.002},
        "scrub": {},
        "budget": {"chips": max(chips // 5, 1)},
    }
    return {
        "transients at 10⁻⁹, 10,000 reads a chip": long | transients(1e-9, multiple),
        "transients at 10⁻⁹, 1,000 reads a chip": usual | transients(1e-9, multiple),
        "transients at 10⁻², 10,000 reads a chip": long | transients(1e-2, multiple),
        "transients at 10⁻², 1,000 reads a chip": usual | transients(1e-2, multiple),
        "one lasting short, 1,000 reads a chip": usual | short,
        "a scrubbed life": REFERENCE | life,
    }


def compare(chips: int = CHIPS, rounds: int = 3) -> Iterator[Comparison]:
    # The release knows no range of sizes, so it gets the middle of that range.
    pairs = zip(timed_cases(SIZES, chips).items(), timed_cases(14, chips).values(), strict=True)
    for (label, config), released in pairs:
        with (
            served(SCRIPT.format(config=config), CHECKOUT) as ours,
            served(SCRIPT.format(config=released), RELEASED) as theirs,
        ):
            times = best_times(ours, theirs, rounds=rounds)
        yield Comparison(label, "the release, which counts no silent errors", *times)


class Stopwatch:
    """Adds up the process time of the functions that it wraps, and counts nested calls once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._is_running = False

    def wrapped(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            if self._is_running:
                return function(*arguments, **keywords)
            self._is_running = True
            start = time.process_time()
            try:
                return function(*arguments, **keywords)
            finally:
                self.seconds += time.process_time() - start
                self._is_running = False

        return timed


def added_by_the_tail(config: dict[str, Any]) -> float:
    """The time that counting the tail takes in a campaign, over that of all its other work."""
    point = point_of(config, "plain")
    point.run(0, 1)
    counting: list[tuple[Any, str]] = [(kernels, "worst_errors")]
    counting += [
        (owner, name)
        for owner in (ReadOutcomes, LifeCensus)
        for name, _ in inspect.getmembers(owner, inspect.isfunction)
    ]
    watch = Stopwatch()
    with ExitStack() as stack, one_thread():
        for owner, name in counting:
            stack.enter_context(mock.patch.object(owner, name, watch.wrapped(getattr(owner, name))))
        start = time.process_time()
        point.run(0, point.units)
        return watch.seconds / (time.process_time() - start - watch.seconds)


def report(chips: int = CHIPS) -> None:
    cases = timed_cases(SIZES, chips).items()
    added = [[label, percent(added_by_the_tail(config))] for label, config in cases]
    print_markdown([["Campaign", "Counting the tail adds"], *added])
    table = [["Transients", "Silently wrong", "Half-width", "From false alarms", "Unprotected"]]
    for rate in (1e-9, 1e-2):
        point = point_of(REFERENCE | transients(rate), "plain")
        row = point.row(point.run(0, point.units))
        reach = max(abs(row[f"silent_{end}"] / row["silent_rate"] - 1) for end in ("low", "high"))
        silent, bare = (with_interval(row, name, "_rate") for name in RATES[:2])
        alarms = percent(row["silent_false_alarm_share"])
        table.append([f"{rate:g}", silent, percent(reach), alarms, bare])
    print_markdown(table)


def covered_cases() -> dict[str, dict[str, Any]]:
    weights = {"weights": {"random": {"rows": 48, "columns": 48}}}
    small = REFERENCE | weights | {"calibration": {"reads": 1024}, "budget": {"reads": 1000}}
    rare = small | transients(1e-9)
    subtract = {"decoder": RETRY | {"correction": "subtract"}}
    life = {
        "experiment": "lifetime",
        "faults": {"kind": "short", "count": 3, "multiple": SIZES},
        "code": "none",
        "decoder": {},
        "scrub": {},
        "life": {"checkpoints": 1},
        "budget": {"reads": 256},
    }
    return {
        "A retry, transients at 10⁻⁹": rare,
        "The same at 10⁻²": small | transients(1e-2),
        "`subtract`, at 10⁻⁹": rare | subtract,
        "The same with 6 bits": rare | subtract | {"crossbar": HARDWARE | {"adc_bits": 6}},
        "A checksum and a retry, at 10⁻⁹": rare | {"code": "detection"},
        "`verify`, at 10⁻⁹": rare | {"decoder": {"thresholds": "statistical", "verify": True}},
        "A retry, at 10⁻⁹ and a tolerance of 5σ": rare | {"tolerance": {"sigmas": 5}},
        "One lasting short": CHIP | {"faults": {"kind": "short", "count": 1, "multiple": SIZES}},
        "A scrubbed life with three shorts": CHIP | life,
    }


def coverages(config: dict[str, Any], pool: int, campaigns: int) -> list[str]:
    """For each rate: how often 20 chips' interval holds the rate of the whole pool of chips."""
    chips = pool_of(config, "plain", pool)
    design = chips[0].facts[DESIGN]
    point = point_of(config, "plain")
    truth = point.row(merged(chips, range(len(chips)), design))
    rng = np.random.default_rng(0)
    drawn = rng.integers(len(chips), size=(campaigns, CHIPS))
    rows = [point.row(merged(chips, chosen, design)) for chosen in drawn]

    def share_held(name: str) -> str:
        if not (true := truth[f"{name}_rate"]):
            return "–"
        return f"{np.mean([row[f'{name}_low'] <= true <= row[f'{name}_high'] for row in rows]):.0%}"

    return list(map(share_held, RATES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pool", type=int, default=300)
    parser.add_argument("--campaigns", type=int, default=300)
    options = parser.parse_args()
    table = [["Case", "Silently wrong", "Unprotected", "Flagged", "Corrected"]]
    with one_thread():
        for label, config in covered_cases().items():
            table.append([label, *coverages(config, options.pool, options.campaigns)])
    print_markdown(table)


if __name__ == "__main__":
    main()
