"""List the decoding failures that a run recorded, and simulate one again in detail."""

from dataclasses import dataclass
from typing import Any

from crossbar import SettingError
from sim.campaign.workers import one_thread
from sim.errors import InputError, gathered_advice
from sim.experiments import Experiment
from sim.plugins import UserCode
from sim.report.sweep_view import Result
from sim.runs.results import Results
from sim.version import __version__


@dataclass(frozen=True)
class Failure:
    """A word that the decoder got wrong, and where in its run that happened."""

    point: Result[Experiment]
    kind: str
    #: [trial], or [chip, read, word]. The word is numbered as its tile, unless inputs are sliced.
    address: list[int]


def failures(results: Results) -> list[Failure]:
    """The recorded failures: the first few of each kind, at each point."""
    return [
        Failure(point, kind, address)
        for point in results.points
        for kind, addresses in sorted(point.tally.records.items())
        for address in addresses
    ]


def replay(results: Results, number: int) -> dict[str, Any]:
    """Simulate failure `number` again, counted from 1, and return its verdict, faults and noise."""
    recorded = failures(results)
    if not 1 <= number <= len(recorded):
        raise InputError(f"{results.folder} has {len(recorded)} recorded failures, so no {number}")
    if results.version != __version__:
        raise InputError(
            f"these results are from crossbar-ecc {results.version}, and only that release is sure "
            f"to draw the same numbers. This is {__version__}"
        )
    failure = recorded[number - 1]
    point = failure.point.config
    _prepare_again(results, point)
    with one_thread(), point.running(), gathered_advice():
        details = point.replay(failure.address)
    lead = {key: details[key] for key in ("verdict", "outcome", "outliers") if key in details}
    return lead | failure.point.swept | details


def summary(details: dict[str, Any]) -> str:
    """A replayed failure in one sentence. Columns are numbered by their place in the word."""

    def columns(places: Any) -> str:
        return f"{'columns' if len(places) > 1 else 'column'} {', '.join(map(str, places))}"

    verdict = details.get("verdict")
    outliers = details.get("outliers")
    if verdict is None:
        return f"Verdict: {details['outcome'][0]}. There is no decoder."
    said = {"clean": "was silent", "flagged": "flagged the word"}.get(str(verdict))
    truth = f"the word has an outlier in {columns(outliers)}" if outliers else "there is no outlier"
    outcome = details["outcome"][0].replace("_", " ")
    return f"Verdict: {outcome}. The decoder {said or f'named {columns(verdict)}'}, and {truth}."


def _prepare_again(results: Results, point: Experiment) -> None:
    """Load the point's files and code, and check that they are unchanged since the run."""
    code = UserCode()
    try:
        point.prepare(code)
        if point.provenance():  # It covers what the user's code read for every point.
            for track in results.tracks:
                track.point.prepare(code)
    except SettingError as error:
        raise InputError(f"the run's files and code are needed to replay it: {error}") from error
    key = next(track.key for track in results.tracks if track.point is point)
    if point.store_key() != key:
        files = point.input_files()
        changed = [path for path in files if results.files.get(path) != files[path]]
        what = changed[0] if changed else "your code, or what it loads,"
        raise InputError(f"{what} has changed since the run, so its failures cannot recur")
