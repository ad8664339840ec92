"""`python -m benchmarks.pricing [--distilgpt2]`: the time that pricing takes, beside the rest."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from benchmarks.timing import Comparison, print_comparisons
from sim.campaign.workers import one_thread
from sim.config import load_campaign
from sim.config.examples import example
from sim.experiments.fault_injection import work
from sim.pipeline.activity import Recorder

CHIPS = {
    "experiment": "fault_injection",
    "decoder": {"thresholds": "statistical"},
    "weights": {"random": {"rows": 128, "columns": 126}},
    "crossbar": {"variation": 0.02, "read_noise": 0.01, "adc_bits": 8},
    "faults": {"kind": "short", "count": 1},
}


def in_a_campaign(label: str, config: dict[str, Any], chips: int) -> Comparison:
    """A campaign's time, beside that outside of all that it does only for the price."""
    point, spent = load_campaign(config).points[0][1], []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return run

    point.run(0, 1)
    with ExitStack() as stack:
        for owner, name in ((work, "price_of"), (Recorder, "__call__"), (Recorder, "activity")):
            stack.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        start = time.perf_counter()
        point.run(0, chips)
        total = time.perf_counter() - start
    return Comparison(label, "the same with no price", total, total - sum(spent))


def compare() -> Iterator[Comparison]:
    yield in_a_campaign("`fault_injection`, priced", CHIPS, 64)
    yield in_a_campaign(
        "the same, by its circuit", CHIPS | {"pipeline": {"decoder": "circuit"}}, 64
    )


def distilgpt2() -> Comparison:
    import numpy as np

    from sim import nn
    from sim.experiments.network.bench import Bench, inference

    point: Any = load_campaign(example("distilgpt2")).points[0][1]
    with inference():
        bench = Bench(point)
        sections = vars(point.spec.with_faults(()))
        model = nn.convert(bench.float_model, **sections, exclude=point.exclude, progress=False)
        start = time.perf_counter()
        nn.calibrate(model, **bench.traffic(32, np.random.default_rng(0)), quantile=1)
        calibrated = time.perf_counter()
        nn.price(model, bench.batches(bench.loaded.inputs, None)[0], progress=False)
    times = time.perf_counter() - calibrated, calibrated - start
    return Comparison("pricing distilgpt2 on 512 tokens", "calibrating it", *times)


if __name__ == "__main__":
    with one_thread():
        found = [*compare(), *([distilgpt2()] if "--distilgpt2" in sys.argv else [])]
    print_comparisons(found)
