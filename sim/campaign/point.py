"""One point of a campaign: what the runner needs to know about it, and how it is seeded."""

import hashlib
import json
import uuid
from abc import abstractmethod
from typing import Any, ClassVar

from pydantic import Field

from crossbar.settings import Paired, Settings, marked_keys
from sim.campaign.sweep import without_key
from sim.campaign.tally import Tally
from sim.version import __version__


class Point(Settings):
    """The settings of one point of a sweep, and the simulation that they describe.

    The simulation is a sequence of independent units, which are trials or chips. Each unit is
    seeded by its index. A chunk is a range of units that one worker runs and stores together.
    """

    seed: int = Field(default=0, ge=0)
    """Seed of everything random."""
    title: str | None = Field(default=None, max_length=200, coerce_numbers_to_str=True)
    """Heading of the report."""

    #: Settings that decide how many units run, and not what any one of them gives.
    budget_keys: ClassVar[set[str]] = set()
    #: Whether it measures real time. It then runs alone, and nothing is shared with another run.
    is_timed: ClassVar[bool] = False

    @property
    def units(self) -> int:
        """The largest number of trials or chips that this point's budget allows."""
        return 1

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        """The number of trials or chips in the first chunk and in the largest, both powers of 2."""
        return 1, 1

    @abstractmethod
    def run_chunk(self, start: int, stop: int) -> Tally:
        """Simulate the trials or chips from index `start` up to `stop`, and return their tally."""

    def run(self, start: int, stop: int) -> Tally:
        """Run one chunk of trials or chips on a worker, and return its tally.

        Subclasses override this to wrap `run_chunk` in any context that it needs.
        """
        return self.run_chunk(start, stop)

    def stop_reason(self, tally: Tally) -> str | None:
        """Return the name of the early-stopping rule that the tally meets, or None to go on."""
        return None

    def identity(self) -> dict[str, Any]:
        """Return the settings that affect a trial's or a chip's result, as a JSON-ready dict.

        An input file is identified by its content, not by its path.
        """
        settings = self.model_dump(
            mode="json",
            exclude_defaults=True,
            exclude={"title": True, "budget": self.budget_keys},
            context={"by_content": True},
        )
        return {"budget": {}} | settings

    def store_key(self) -> str:
        """Return the hash under which this point's results are stored, and found again for reuse.

        It includes the release, which may simulate differently. A point that measures real time
        gets a new key on every call, so its results are never reused.
        """
        if self.is_timed:
            return uuid.uuid4().hex
        return _digest([__version__, self.identity(), self.provenance()])

    def provenance(self) -> Any:
        """Return what results depend on besides the settings, such as a hash of plug-ins, or None.

        A change in it stops stored results from being reused, but leaves the random seed as it is.
        """
        return None

    def entropy(self) -> int:
        """Return the random seed for this point's trials or chips: a hash of its settings."""
        return int(_digest(self.seed_identity())[:32], 16)

    def seed_identity(self) -> dict[str, Any]:
        """Return the settings that are hashed into the random seed.

        Settings marked `Paired` are left out, so that points which differ only in such settings
        draw the same random numbers.
        """
        kept = self.identity()
        for key in marked_keys(type(self), Paired):
            kept = without_key(kept, key)
        return kept

    def chunk_end(self, start: int) -> int:
        """Return the index at which the chunk of trials or chips that begins at `start` ends.

        Chunks double from the first size to the largest, so that an easy point stops early.
        """
        first, largest = self.chunk_sizes
        if start >= largest:
            return (start // largest + 1) * largest
        return max(first, 1 << start.bit_length())


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
