"""A decoder laid out as a circuit: its widths, its cycles, and what it computes.

There is a plan for each design, and docs/how-to/circuit.md describes them.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import ecc
from ecc.arrays import Integers
from sim.report.numbers import counted

Design = Literal["multiplying", "wired", "shared"]


def signed_bits(values: ArrayLike) -> int:
    """The width that holds these integers, and their negatives."""
    return int(np.abs(values).max()).bit_length() + 1


def checks_of(decoder: ecc.Decoder) -> Integers:
    """H as integers."""
    return decoder.code.H.astype(np.int64)


def row_limits(decoder: Any) -> list[int]:
    """The sizes above which a decoder that goes by rows marks each entry of the syndrome."""
    margin = 1 + ecc.rounding_margin(np.float64)
    return [math.floor(bound * margin) for bound in decoder.row_bounds]


class Job(IntEnum):
    """What a tile asks for a word, at the port `in_job` of the shared design."""

    CHECK = 0
    LOCATE = 1
    SCAN = 2


class Plan(ABC):
    """What every design has. A word of `n` samples comes in `lanes` at a time."""

    design: ClassVar[Design]
    word_bits: int
    lanes: int

    @property
    @abstractmethod
    def n(self) -> int: ...

    @property
    def tiles(self) -> int:
        """How many tiles it serves."""
        return 1

    @property
    def beats(self) -> int:
        """The cycles in which a word comes in."""
        return math.ceil(self.n / self.lanes)

    @property
    def title(self) -> str:
        """What tells it from other circuits, in words."""
        return (
            f"{self.design}, n = {self.n}, {counted(self.lanes, 'lane')} of {self.word_bits} bits"
        )

    @property
    @abstractmethod
    def check_bits(self) -> int:
        """The width of the entries of its widest H."""

    @property
    def full_title(self) -> str:
        return self._title_with(self.check_bits)

    def is_called(self, full_title: str) -> bool:
        """Whether that is its title. H may differ by a bit, as the gains of a run's chips do."""
        near = range(self.check_bits - 1, self.check_bits + 2)
        return full_title in (self.title, *map(self._title_with, near))

    def _title_with(self, check_bits: int) -> str:
        return f"{self.title}; H of {check_bits} bits"

    @property
    @abstractmethod
    def guarantee(self) -> float:
        """The proven Δ in ADC steps, or infinity."""

    @abstractmethod
    def cycles(self, searched: Any) -> Any:
        """The cycles from a word's first sample to its verdict, with nothing in its way."""

    def by_beat(self, matrix: Integers) -> Integers:
        """Deal the columns out over beats and lanes: rows × n → beats × lanes × rows.

        The lanes beyond the last column get zeros.
        """
        return dealt_out(matrix, self.lanes)

    def bits_for(self, checks: Integers) -> int:
        """The width of a syndrome's entry, which no word can overflow."""
        return signed_bits(int(np.abs(checks).sum(axis=1).max()) << (self.word_bits - 1))


def dealt_out(matrix: Integers, lanes: int) -> Integers:
    """rows × n → steps × lanes × rows, with zeros beyond the last column."""
    padded = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % lanes)))
    return padded.T.reshape(-1, lanes, len(matrix))


def search_cycles(n: int, lanes: int) -> int:
    """The cycles of a search that has registers between its steps."""
    return math.ceil(n / lanes) + 4 + (lanes > 1)


@dataclass(frozen=True)
class CircuitPlan(Plan):
    """The multiplying design: a decoder for one tile, with a multiplier for each lane and row.

    In each cycle it takes in `lanes` samples, or tries as many columns in a search.
    """

    decoder: ecc.Decoder
    word_bits: int
    lanes: int
    design: ClassVar[Design] = "multiplying"

    def __post_init__(self) -> None:
        if not isinstance(self.decoder, ecc.IntegerDecoder | ecc.Weight2Decoder):
            raise ValueError(f"there is no circuit for the {type(self.decoder).__name__}")
        object.__setattr__(self, "lanes", min(self.lanes, self.n))

    @property
    def n(self) -> int:
        return self.decoder.code.n

    @property
    def title(self) -> str:
        return f"{super().title}, for {self.decoder.code.name}"

    @property
    def check_bits(self) -> int:
        return signed_bits(self.checks)

    @property
    def guarantee(self) -> float:
        return self.decoder.guarantee if self.decoder.proven else math.inf

    @cached_property
    def checks(self) -> Integers:
        return checks_of(self.decoder)

    @property
    def syndrome_bits(self) -> int:
        return self.bits_for(self.checks)

    def judging_cycles(self, searched: Any) -> Any:
        """The cycles from the last sample to the verdict. The weight-2 decoder never searches."""
        return 1 + self.beats * isinstance(self.decoder, ecc.IntegerDecoder) * searched

    def cycles(self, searched: Any) -> Any:
        return self.beats + self.judging_cycles(searched)

    def searches(self, words: Integers) -> NDArray[np.bool_]:
        """For each word, whether the circuit has to search for its column."""
        if isinstance(self.decoder, ecc.IntegerDecoder):
            return np.asarray(self.decoder.searches(words))
        return np.zeros(len(words), dtype=bool)


@dataclass(frozen=True)
class WiredPlan(CircuitPlan):
    """The wired design: D₁ for one tile, which takes a whole word at once and only adds for H."""

    #: The columns that a search tries in each cycle.
    search_lanes: int = 1
    design: ClassVar[Design] = "wired"

    def __post_init__(self) -> None:
        if not isinstance(self.decoder, ecc.IntegerDecoder):
            name = self.decoder.code.name
            raise ValueError(f"the wired design is for D₁, and the {name} code has its own decoder")
        object.__setattr__(self, "lanes", self.n)
        object.__setattr__(self, "search_lanes", min(self.search_lanes, self.n))

    def judging_cycles(self, searched: Any) -> Any:
        return 3 + search_cycles(self.n, self.search_lanes) * searched

    @property
    def title(self) -> str:
        return f"{super().title}, {self.search_lanes} searched at a time"


class Member(NamedTuple):
    """One tile's part in the shared design. It lacks what it has no use for."""

    #: Tests every word, by additions alone.
    checker: ecc.DetectionDecoder | None
    #: The H of the syndromes that the shared unit works out, and the D₁ that searches them.
    checks: Integers | None
    locator: ecc.IntegerDecoder | None

    @classmethod
    def of(cls, decoder: ecc.Decoder | None, scan_checks: Integers | None = None) -> Member:
        """`scan_checks` is the H of the tile's scans, if they need the shared unit."""
        if isinstance(decoder, ecc.ScreenedDecoder):
            assert isinstance(decoder.locator, ecc.IntegerDecoder)
            return cls(decoder.checker, checks_of(decoder), decoder.locator)
        return cls(
            decoder if isinstance(decoder, ecc.DetectionDecoder) else None, scan_checks, None
        )

    @property
    def n(self) -> int:
        if self.checker:
            return self.checker.code.n
        assert self.checks is not None
        return int(self.checks.shape[1])

    @property
    def tables(self) -> bytes:
        """What the shared unit has to know of it. Tiles that agree in this share their tables."""
        parts = (
            self.checks,
            *((self.locator.table, self.locator.threshold) if self.locator else ()),
        )
        return b"".join(np.asarray(part, np.int64).tobytes() for part in parts if part is not None)


@dataclass(frozen=True, eq=False)
class SharedPlan(Plan):
    """The shared design: a checker in each tile, and one small D₁ that the tiles take turns at.

    Its members have the same length, and the same parts.
    """

    members: tuple[Member, ...]
    word_bits: int
    lanes: int
    search_lanes: int = 1
    design: ClassVar[Design] = "shared"

    def __post_init__(self) -> None:
        for name in ("lanes", "search_lanes"):
            object.__setattr__(self, name, min(getattr(self, name), self.n))

    @property
    def n(self) -> int:
        return self.members[0].n

    @property
    def tiles(self) -> int:
        return len(self.members)

    @property
    def title(self) -> str:
        jobs = " and ".join(job.name.lower() for job in self.jobs)
        search = f", {self.search_lanes} searched at a time" if Job.LOCATE in self.jobs else ""
        return f"{super().title}, to {jobs} for {counted(self.tiles, 'tile')}{search}"

    @property
    def check_bits(self) -> int:
        located = [each.checks for each in self.members if each.checks is not None]
        checked = [checks_of(each.checker) for each in self.members if each.checker]
        return max(map(signed_bits, located + checked))

    @property
    def guarantee(self) -> float:
        parts = [part for each in self.members for part in (each.checker, each.locator) if part]
        return max(
            (part.guarantee if part.proven else math.inf for part in parts), default=math.inf
        )

    @cached_property
    def distinct(self) -> list[Member]:
        """One member for each set of tables in the shared unit. None, if there is no such unit."""
        served = [member for member in self.members if member.checks is not None]
        return list({member.tables: member for member in served}.values())

    @property
    def syndrome_bits(self) -> int:
        return max(self.bits_for(each.checks) for each in self.distinct if each.checks is not None)

    @property
    def syndrome_entries(self) -> int:
        """How many the shared unit works out for a word, or 0 if there is no such unit."""
        checks = self.members[0].checks
        return 0 if checks is None else len(checks)

    @property
    def jobs(self) -> list[Job]:
        """Those that it can do."""
        first = self.members[0]
        parts = {Job.CHECK: first.checker, Job.LOCATE: first.locator, Job.SCAN: first.checks}
        return [job for job, part in parts.items() if part is not None]

    def job_cycles(self, job: Job) -> int:
        """The cycles from a job's first sample to its answer, with nothing in its way."""
        if job == Job.CHECK:
            return self.beats + 1
        return self.n + 3 + (job == Job.LOCATE) * search_cycles(self.n, self.search_lanes)

    def cycles(self, searched: Any) -> Any:
        locating = self.job_cycles(Job.LOCATE) + 1 if Job.LOCATE in self.jobs else 0
        return self.job_cycles(Job.CHECK) + locating * searched
