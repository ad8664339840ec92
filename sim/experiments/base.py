"""The base class of all experiments, and the early-stopping rules that experiments share."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from crossbar import Settings
from sim.campaign.memory import keep_freed_memory
from sim.campaign.point import Point
from sim.campaign.statistics import Estimate
from sim.campaign.tally import RECORDS_KEPT, Tally
from sim.coding import outcomes
from sim.errors import gathered_advice
from sim.files.source import file_sources
from sim.plugins import Usage, UserCode
from sim.report.content import Row, Story
from sim.report.sweep_view import Result

FAILURE_CLASSES = ("false_alarm", "missed", "mislocated", "flagged")
#: The counts that get a rate and an interval.
COUNTS = (*outcomes.CLASSES, *outcomes.MARKS, "failures")


class Experiment(Point):
    """One point of an experiment: its settings, how it runs, and how it is reported.

    A new experiment is a subclass in a folder here, and a line in `EXPERIMENTS`.
    """

    experiment: str
    """Which experiment to run."""

    #: What a unit is called in results.csv.
    unit_name: ClassVar[str | None] = None
    #: The file name of an extra table beside results.csv, if the experiment has one.
    further_table: ClassVar[str | None] = None
    #: Some columns of that table, which distinguish it from a user's file of the same name.
    further_columns: ClassVar[tuple[str, ...]] = ()
    #: Keys of `budget` that only set how precisely a unit is measured, so its units still pool.
    precision_keys: ClassVar[set[str]] = set()

    _own_parts: Usage | None = PrivateAttr(None)

    @property
    def can_be_pooled(self) -> bool:
        """Whether runs with different seeds can be merged, as independent chips or trials can."""
        return self.unit_name is not None

    def prepare(self, code: UserCode) -> None:
        """Validate the point, and note which of the user's plug-ins (`code`) and files it uses."""
        with (usage := Usage(code)).running(), gathered_advice():
            self.check()
        usage.seal()
        self._own_parts = usage or None

    def check(self) -> None:
        """Validate the point by reading its files and building its code and hardware settings."""

    def check_sections(self) -> None:
        """Validate the config's sections, without reading files or running the user's code."""

    def input_files(self) -> dict[str, str]:
        """The SHA-256 of each file that is read, by its path."""
        users_code = self._own_parts.code.files if self._own_parts else {}
        return {
            source.file or "": source.table().digest for source in file_sources(self)
        } | users_code

    def file_notes(self) -> list[str]:
        """Return a note on each input file that was partly skipped, such as for a header."""
        return [note for source in file_sources(self) if (note := source.table().note)]

    def provenance(self) -> Any:
        return self._own_parts and self._own_parts.digest()

    def running(self) -> AbstractContextManager[None]:
        """Return a context manager that loads the user's plug-in code as it was when validated."""
        return self._own_parts.running() if self._own_parts else nullcontext()

    def run(self, start: int, stop: int) -> Tally:
        keep_freed_memory()
        with self.running(), gathered_advice() as advice:
            tally = self.run_chunk(start, stop)
        tally.advice |= advice
        return tally

    @abstractmethod
    def row(self, tally: Tally) -> Row:
        """Return the point's row of results.csv from `tally`, its accumulated counts and sums.

        This must work without the input files, since stored runs are read back with it.
        """

    def advice(self, tally: Tally, row: Row) -> list[str]:
        """Return the warnings that were raised while this point ran, sorted.

        A subclass may drop warnings that the final results in `row` contradict.
        """
        return sorted(tally.advice)

    @classmethod
    def complete_rows(cls, results: Sequence[Result[Self]]) -> None:
        """Add to each result's row any columns that need several points, such as a fitted slope."""

    def further_rows(self, tally: Tally) -> list[Row]:
        """Return the point's rows for the experiment's extra CSV file, named by `further_table`."""
        return []

    def tail_rows(self, tally: Tally) -> list[Row]:
        """Return the point's rows of tail.csv, for an experiment that sorts its reads by error."""
        return []

    @classmethod
    def relabelled(cls, results: Sequence[Result[Self]]) -> Sequence[Result[Self]]:
        """The points, with the swept keys by which tables and warnings should tell them apart."""
        return results

    @classmethod
    def differences(cls, results: Sequence[Result[Self]]) -> list[Row]:
        """The rows of differences.csv, for an experiment that compares protections."""
        return []

    @classmethod
    @abstractmethod
    def headline(cls, results: Sequence[Result[Self]]) -> list[str]:
        """Return the names of the columns of results.csv to show in the summary table."""

    @classmethod
    @abstractmethod
    def story(cls, results: Sequence[Result[Self]]) -> Story:
        """Build the content of the campaign's report: its findings, caveats and plots."""

    def replay(self, address: list[int]) -> dict[str, Any]:
        """Simulate a wrongly decoded word again, and return its details as a dict.

        `address` holds the indices that identify the word, such as [chip, read, tile].
        """
        raise ValueError(f"{self.experiment} records no failures")


class StoppingRules(Settings):
    """Early-stopping rules: a point ends as soon as it has enough failures or enough precision."""

    failures: int | None = Field(default=None, ge=1)
    """Stop once this many words are of the kind in `watch`."""
    precision: float | None = Field(default=None, gt=0)
    """Stop once that rate's 95% interval reaches no further than this fraction to either side."""
    watch: Literal["failures", "false_alarm", "missed", "mislocated", "flagged", "violations"] = (
        "failures"
    )
    """The count that the rules look at. `failures` is every word neither clean nor located."""

    def reason(self, events: float, rate: Estimate) -> str | None:
        if self.failures and events >= self.failures:
            return "failures"
        return "precision" if self.precision and rate.precision <= self.precision else None


def counts_of(judgements: outcomes.Judgements) -> dict[str, int]:
    """Count the decoded words by outcome, such as missed or mislocated, plus total failures."""
    counts = outcomes.count(judgements)
    return counts | {"failures": sum(counts[name] for name in FAILURE_CLASSES)}


def record_failures(tally: Tally, judgements: outcomes.Judgements, *origin: int) -> None:
    """Note in `tally` where the first few decoding failures of each kind occurred, for replay.

    `judgements` holds each word's outcome as bit flags. A word is noted by its indices in that
    array plus the offsets `origin`.
    """
    present = int(np.bitwise_or.reduce(judgements, axis=None))
    for kind in ("violations", *FAILURE_CLASSES):
        if present & outcomes.BITS[kind] and len(tally.records.get(kind, ())) < RECORDS_KEPT:
            places = np.argwhere(judgements & outcomes.BITS[kind])[:RECORDS_KEPT]
            tally.record(kind, (places + origin).tolist())


def power_of_two(at_most: float) -> int:
    """The largest power of two up to `at_most`, and at least 1."""
    return 1 << max(0, int(at_most).bit_length() - 1)
