"""Run a campaign's chunks of work that are not stored yet, until every point is finished."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from typing import NamedTuple

from sim.campaign.point import Point
from sim.campaign.store import Store
from sim.campaign.track import Track
from sim.campaign.workers import Workers
from sim.errors import InputError
from sim.progress import listening

_MOST_ATTEMPTS = 5


class _Chunk(NamedTuple):
    track: Track[Point]
    start: int
    stop: int


def run_missing(
    tracks: Sequence[Track[Point]],
    store: Store,
    workers: Workers,
    on_progress: Callable[[float], None],
) -> None:
    """Simulate and store the trials or chips that the campaign's points still lack.

    `tracks` holds each point's progress. `on_progress` is called with the share of the work that is
    done, in which all points weigh the same.
    """
    for track in tracks:
        track.catch_up(store)
    done = sum(map(_share_done, tracks))
    on_progress(done / len(tracks))

    def under_way(shares: Mapping[_Chunk, float]) -> None:
        begun = sum(share * (c.stop - c.start) / c.track.point.units for c, share in shares.items())
        on_progress(min((done + begun) / len(tracks), 1.0))

    # One pass does it, unless two points share their counts under different budgets.
    while not all(track.stopped for track in tracks):
        missing = (_Chunk(track, *span) for track in tracks for span in track.missing(store))
        for chunk, tally in _finished(missing, workers, under_way):
            store.add_chunk(chunk.track.key, chunk.start, chunk.stop, tally)
            done -= _share_done(chunk.track)
            chunk.track.catch_up(store)
            done += _share_done(chunk.track)
            on_progress(done / len(tracks))
        for track in tracks:
            track.catch_up(store)
    on_progress(1.0)


def _share_done(track: Track[Point]) -> float:
    return 1.0 if track.stopped else track.done / track.point.units


def _finished(
    chunks: Iterator[_Chunk], workers: Workers, under_way: Callable[[Mapping[_Chunk, float]], None]
) -> Iterator[tuple[_Chunk, bytes]]:
    """Run the `chunks` (ranges of trials or chips), and yield (chunk, encoded tally) as each ends.

    A chunk whose worker died is run again. `under_way` is called with the progress of each running
    chunk, from 0 to 1.
    """
    running: dict[Future[bytes], _Chunk] = {}
    attempts: Counter[_Chunk] = Counter()

    def submit(chunk: _Chunk) -> None:
        with listening(lambda share: under_way({chunk: share})):  # It may run in this process.
            running[workers.submit(chunk.track.point, chunk.start, chunk.stop)] = chunk

    while True:
        while len(running) < workers.capacity() and (chunk := next(chunks, None)):
            submit(chunk)
        if not running:
            return
        under_way({chunk: workers.share_done(future) for future, chunk in running.items()})
        for future in wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done:
            chunk = running.pop(future)
            try:
                tally = future.result()
            except workers.lost as error:
                attempts[chunk] += 1
                if attempts[chunk] == _MOST_ATTEMPTS:
                    raise InputError(
                        f"workers died {_MOST_ATTEMPTS} times on one chunk, perhaps for lack of "
                        "memory. Finished chunks are kept: try again with fewer workers"
                    ) from error
                submit(chunk)
            except CancelledError as error:
                raise InputError(
                    "the scheduler went away. Finished chunks are kept: run the same command again"
                ) from error
            else:
                yield chunk, tally
