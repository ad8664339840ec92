"""Show how far a run is, and how long it has left."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import timedelta
from functools import partial

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

_LOG_EVERY_S = 10.0
_listener: ContextVar[Callable[[float], None] | None] = ContextVar("progress", default=None)


def report(done: float) -> None:
    """Say what share of the present piece of work is done. Nobody need be listening."""
    if listener := _listener.get():
        listener(done)


def in_parts[Item](items: Iterable[Item], sizes: Sequence[float]) -> Iterator[Item]:
    """Yield the items. While one is in hand, `report` is about its part of the work."""
    whole, total, done = _listener.get(), sum(sizes), 0.0

    def forward(before: float, size: float, share: float) -> None:
        if whole:
            whole((before + size * share) / total)

    for item, size in zip(items, sizes, strict=True):
        _listener.set(whole and partial(forward, done, size))
        yield item
        report(1.0)
        done += size
    _listener.set(whole)


def in_turn[Item](items: Sequence[Item]) -> Iterator[Item]:
    """`in_parts` for items that are equal parts of the work."""
    return in_parts(items, [1] * len(items))


def stages(*sizes: float) -> Callable[[], object]:
    """Begin the first of several stages of the work. The function returned begins the next."""
    parts = in_parts(sizes, sizes)
    next(parts)
    return partial(next, parts, None)


@contextmanager
def listening(listener: Callable[[float], None] | None) -> Iterator[None]:
    """Send whatever is reported inside to `listener`, or to nobody."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def following(title: str, shown: bool) -> Iterator[None]:
    """Show a progress bar for whatever is reported inside, or else leave it to an outer one."""
    with progress_bar(title, shown) as update, listening(update if shown else _listener.get()):
        report(0.0)
        yield


@contextmanager
def progress_bar(
    title: str, shown: bool, *, in_background: bool = True
) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, and yield the function that takes the share done.

    A log file gets a line now and then instead. Without `in_background`, the bar is drawn only
    when it is told something, so that no thread of its own disturbs a measurement of time.
    """
    console = Console(stderr=True, quiet=not shown)
    live = console.is_terminal or console.is_jupyter
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TextColumn("{task.fields[left]}"),
    )
    started = logged = time.monotonic()
    resumed_at: float | None = None
    most = 0.0  # A stage may report several pieces of work, each from its start.
    with Progress(
        *columns,
        console=console,
        transient=True,
        auto_refresh=in_background,
        disable=not (shown and live),
    ) as bar:
        task = bar.add_task(title, total=1.0, left="starting")

        def update(done: float) -> None:
            nonlocal logged, resumed_at, most
            done = most = max(done, most)
            resumed_at = done if resumed_at is None else resumed_at
            now, left = time.monotonic(), "starting"
            if done > resumed_at:
                seconds = (now - started) * (1 - done) / (done - resumed_at)
                left = f"{timedelta(seconds=round(min(seconds, 1e10)))} left"
            bar.update(task, completed=done, left=left, refresh=not in_background)
            if not live and now > logged + max(_LOG_EVERY_S, (now - started) / 20):
                logged = now
                console.print(f"{title}: {done:.0%} done, {left}", markup=False, soft_wrap=True)

        yield update
