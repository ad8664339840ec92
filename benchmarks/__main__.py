"""`python -m benchmarks [PART]...` prints the tables of docs/internals/performance.md."""

import os
import sys

from threadpoolctl import threadpool_info

from benchmarks import (
    beside_release,
    campaign,
    chip,
    converters,
    decoder,
    growth,
    heights,
    model,
    pricing,
    profiles,
    scaling,
    silent_errors,
    training,
    verifying,
    waiting,
    wires,
)
from benchmarks.timing import print_comparisons
from sim.campaign.workers import one_thread
from sim.experiments.latency.machine import cpu_name

COMPARISONS = {
    "decoder": decoder,
    "verify": verifying,
    "chip": chip,
    "converters": converters,
    "heights": heights,
    "campaign": campaign,
    "model": model,
    "pricing": pricing,
    "release": beside_release,
    "silent": silent_errors,
    "training": training,
    "waiting": waiting,
    "wires": wires,
}
REPORTS = {
    "profiles": profiles,
    "scaling": scaling,
    "growth": growth,
    "silent": silent_errors,
    "wires": wires,
}


def main(parts: list[str]) -> None:
    if unknown := set(parts) - {*COMPARISONS, *REPORTS}:
        sys.exit(f"no part {unknown.pop()!r}: choose from {', '.join(COMPARISONS | REPORTS)}")
    kernels = {pool["architecture"] for pool in threadpool_info() if "architecture" in pool}
    print(f"{cpu_name()}, {os.cpu_count()} cores, OpenBLAS kernels {', '.join(sorted(kernels))}.")
    print("Each process runs one thread, unless its part says two cores.\n")
    with one_thread():
        print_comparisons(c for p in parts if p in COMPARISONS for c in COMPARISONS[p].compare())
        for part in filter(REPORTS.__contains__, parts):
            REPORTS[part].report()


if __name__ == "__main__":
    main(sys.argv[1:] or list(COMPARISONS | REPORTS))
