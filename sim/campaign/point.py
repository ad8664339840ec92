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
    """The settings of one point of a sweep, with the work that they stand for.

    The work is a row of units, trials or chips, each of which is seeded by its own index.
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
        """The most units that the budget allows."""
        return 1

    @property
    def chunk_sizes(self) -> tuple[int, int]:
        """The units in the first chunk and in the largest, both powers of 2."""
        return 1, 1

    @abstractmethod
    def run_chunk(self, start: int, stop: int) -> Tally:
        """Run the units from `start` up to `stop`."""

    def run(self, start: int, stop: int) -> Tally:
        """What a worker calls: `run_chunk`, inside whatever that needs around it."""
        return self.run_chunk(start, stop)

    def stop_reason(self, tally: Tally) -> str | None:
        """Why the point needs no more units, if it does not."""
        return None

    def identity(self) -> dict[str, Any]:
        """All that a unit's result depends on. A file counts by its content."""
        settings = self.model_dump(
            mode="json",
            exclude_defaults=True,
            exclude={"title": True, "budget": self.budget_keys},
            context={"by_content": True},
        )
        return {"budget": {}} | settings

    def store_key(self) -> str:
        """The key under which the store keeps this point's chunks.

        Counts are shared only under the same key. Another release may count differently. A time
        holds for the moment at which it was taken, so it gets a new key each time.
        """
        if self.is_timed:
            return uuid.uuid4().hex
        return _digest([__version__, self.identity(), self.provenance()])

    def provenance(self) -> Any:
        """What the results depend on besides, and the seed does not."""
        return None

    def entropy(self) -> int:
        """The seed of this point's units."""
        return int(_digest(self.seed_identity())[:32], 16)

    def seed_identity(self) -> dict[str, Any]:
        """The part of `identity` that the seed depends on: all but the `Paired` settings."""
        kept = self.identity()
        for key in marked_keys(type(self), Paired):
            kept = without_key(kept, key)
        return kept

    def chunk_end(self, start: int) -> int:
        """The unit at which the chunk that begins at `start` ends.

        Chunks double from the first size to the largest, so that an easy point stops early.
        """
        first, largest = self.chunk_sizes
        if start >= largest:
            return (start // largest + 1) * largest
        return max(first, 1 << start.bit_length())


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
