"""A decoder laid out as a circuit: its widths, its cycles, and what it computes.

There is a class of plan for each design, and docs/how-to/circuit.md describes them. A sample is one
ADC code of a word. A word arrives over several clock cycles, called beats, with one sample on each
lane of the input in each beat.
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
    """The decoder's parity-check matrix H, as integers."""
    return decoder.code.H.astype(np.int64)


def row_limits(decoder: Any) -> list[int]:
    """The integer threshold on each syndrome entry, for a decoder that tests rows separately."""
    margin = 1 + ecc.rounding_margin(np.float64)
    return [math.floor(bound * margin) for bound in decoder.row_bounds]


class Job(IntEnum):
    """The operation that a tile requests for a word, at the shared design's port `in_job`."""

    CHECK = 0
    LOCATE = 1
    SCAN = 2


class Plan(ABC):
    """The base class of circuit plans. A word of `n` samples arrives `lanes` samples at a time."""

    design: ClassVar[Design]
    word_bits: int
    lanes: int

    @property
    @abstractmethod
    def n(self) -> int: ...

    @property
    def tiles(self) -> int:
        """The number of tiles that the circuit serves."""
        return 1

    @property
    def beats(self) -> int:
        """The number of cycles that a word takes to arrive."""
        return math.ceil(self.n / self.lanes)

    @property
    def title(self) -> str:
        """A short description that distinguishes this circuit from others."""
        return (
            f"{self.design}, n = {self.n}, {counted(self.lanes, 'lane')} of {self.word_bits} bits"
        )

    @property
    @abstractmethod
    def check_bits(self) -> int:
        """The width in bits of the entries of H. With several tiles, the largest."""

    @property
    def full_title(self) -> str:
        return self._title_with(self.check_bits)

    def is_called(self, full_title: str) -> bool:
        """Whether `full_title` describes this plan, give or take a bit in the width of H's entries.

        That width depends on how a chip's columns are scaled, which varies among a run's chips.
        """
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
        """The latency in cycles from a word's first sample to its verdict, with no stalls.

        `searched` says whether the word needs the search for an outlier's column.
        """

    def by_beat(self, matrix: Integers) -> Integers:
        """Arrange a matrix's columns by beat and lane: rows × n → beats × lanes × rows.

        The lanes beyond the last column get zeros.
        """
        return dealt_out(matrix, self.lanes)

    def bits_for(self, checks: Integers) -> int:
        """The bits that a syndrome entry needs so that no word overflows it, if H is `checks`."""
        return signed_bits(int(np.abs(checks).sum(axis=1).max()) << (self.word_bits - 1))


def dealt_out(matrix: Integers, lanes: int) -> Integers:
    """Split the columns among lanes: rows × n → steps × lanes × rows, padded with zeros."""
    padded = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % lanes)))
    return padded.T.reshape(-1, lanes, len(matrix))


def search_cycles(n: int, lanes: int) -> int:
    """The cycles of the pipelined column search, including its pipeline's depth."""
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
        """The cycles from a word's last sample to its verdict.

        `searched` says whether the word needs the search for an outlier's column, which only D₁
        has.
        """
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
    """The wired design: D₁ for one tile, with a whole word in a cycle and H as shifts and adds."""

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
    """One tile's decoders in the shared design. A part that the tile does not need is None."""

    #: The detector that tests every word, by additions alone.
    checker: ecc.DetectionDecoder | None
    #: The H with which the shared unit forms this tile's syndromes, and the D₁ that searches them.
    checks: Integers | None
    locator: ecc.IntegerDecoder | None

    @classmethod
    def of(cls, decoder: ecc.Decoder | None, scan_checks: Integers | None = None) -> Member:
        """Split a tile's decoder into its own error detector and its part of the shared unit.

        If the decoder locates nothing, `scan_checks` is the H with which the shared unit forms the
        syndromes of the tile's scans.
        """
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
        """A key made of this tile's H and D₁'s constants. Tiles with equal keys share ROMs."""
        parts = (
            self.checks,
            *((self.locator.table, self.locator.threshold) if self.locator else ()),
        )
        return b"".join(np.asarray(part, np.int64).tobytes() for part in parts if part is not None)


@dataclass(frozen=True, eq=False)
class SharedPlan(Plan):
    """The shared design: a checker in each tile, and one small D₁ that all the tiles share.

    All members have the same code length and the same kinds of part.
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
        """One `Member` for each group of tiles that share their ROMs; empty with no shared unit."""
        served = [member for member in self.members if member.checks is not None]
        return list({member.tables: member for member in served}.values())

    @property
    def syndrome_bits(self) -> int:
        return max(self.bits_for(each.checks) for each in self.distinct if each.checks is not None)

    @property
    def syndrome_entries(self) -> int:
        """The length of the syndrome that the shared unit forms, or 0 if there is no such unit."""
        checks = self.members[0].checks
        return 0 if checks is None else len(checks)

    @property
    def jobs(self) -> list[Job]:
        """The jobs that the circuit can do."""
        first = self.members[0]
        parts = {Job.CHECK: first.checker, Job.LOCATE: first.locator, Job.SCAN: first.checks}
        return [job for job, part in parts.items() if part is not None]

    def job_cycles(self, job: Job) -> int:
        """The latency in cycles from a job's first sample to its answer, with no stalls."""
        if job == Job.CHECK:
            return self.beats + 1
        return self.n + 3 + (job == Job.LOCATE) * search_cycles(self.n, self.search_lanes)

    def cycles(self, searched: Any) -> Any:
        locating = self.job_cycles(Job.LOCATE) + 1 if Job.LOCATE in self.jobs else 0
        return self.job_cycles(Job.CHECK) + locating * searched
