"""A point's progress, as recorded in the store."""

from collections.abc import Iterator
from typing import Final

from sim.campaign.point import Point
from sim.campaign.store import Store
from sim.campaign.tally import Tally


class Track[AnyPoint: Point]:
    """The progress of one point of a sweep: the merged tally of its stored chunks of work.

    Chunks count only in order and without gaps, and a point stops only where a chunk ends. So the
    result cannot depend on which worker finished first, or on when a run was interrupted.
    """

    def __init__(self, point: AnyPoint, key: str) -> None:
        self.point: Final = point
        self.key = key
        self.tally = Tally()
        self.done = 0
        #: Why the point ended, or None while it has not.
        self.stopped: str | None = None

    def catch_up(self, store: Store) -> None:
        """Merge stored chunks into the point's tally, until one is missing or the point ends."""
        while not self.stopped and (
            stored := store.chunk(self.key, self.done, self._end(self.done))
        ):
            full_chunk = stored[0] == self.point.chunk_end(self.done)
            self.done = stored[0]
            self.tally.merge(stored[1])
            if full_chunk:
                self.stopped = self.point.stop_reason(self.tally)
            if not self.stopped and self.done == self.point.units:
                self.stopped = "budget"

    def missing(self, store: Store) -> Iterator[tuple[int, int]]:
        """Yield (start, stop) for each chunk of trials or chips that the point still has to run."""
        start = self.done
        while not self.stopped and start < self.point.units:
            stop = self._end(start)
            if stored := store.chunk(self.key, start, stop):
                stop = stored[0]
            else:
                yield start, stop
            start = stop

    def _end(self, start: int) -> int:
        return min(self.point.chunk_end(start), self.point.units)
