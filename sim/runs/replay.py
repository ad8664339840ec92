"""List a run's recorded failures, and make any one of them happen again."""

from dataclasses import dataclass
from typing import Any

from sim.campaign.workers import one_thread
from sim.errors import InputError
from sim.experiments import Experiment
from sim.report.sweep_view import Result
from sim.runs.results import Results
from sim.version import __version__


@dataclass(frozen=True)
class Failure:
    point: Result[Experiment]
    kind: str
    #: A trial; or a chip, a read and a tile.
    address: list[int]


def failures(results: Results) -> list[Failure]:
    """The first few of each kind, at each point."""
    return [
        Failure(point, kind, address)
        for point in results.points
        for kind, addresses in sorted(point.tally.records.items())
        for address in addresses
    ]


def replay(results: Results, number: int) -> dict[str, Any]:
    """Failure `number`, counted from 1: its faults, noise, syndrome, scores and verdict."""
    recorded = failures(results)
    if not 1 <= number <= len(recorded):
        raise InputError(f"{results.folder} has {len(recorded)} recorded failures, so no {number}")
    if results.version != __version__:
        raise InputError(
            f"these results are from crossbar-ecc {results.version}, and only that release is sure "
            f"to draw the same numbers. This is {__version__}"
        )
    failure = recorded[number - 1]
    for path, digest in failure.point.config.input_files().items():
        if results.files[path] != digest:
            raise InputError(f"{path} has changed since the run, so its failures cannot recur")
    with one_thread():
        return failure.point.swept | failure.point.config.replay(failure.address)
