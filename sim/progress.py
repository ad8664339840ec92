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
    """Report the fraction `done` of the current task to the progress listener, if there is one."""
    if listener := _listener.get():
        listener(done)


def in_parts[Item](items: Iterable[Item], sizes: Sequence[float]) -> Iterator[Item]:
    """Yield `items`, giving each a part of the overall progress in proportion to `sizes`.

    While an item is being processed, `report` takes the fraction done of that item alone.
    """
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
    """Yield `items`, giving each an equal part of the overall progress."""
    return in_parts(items, [1] * len(items))


def stages(*sizes: float) -> Callable[[], object]:
    """Split the progress into stages of relative `sizes`, and start the first stage.

    Returns a function to call when each later stage starts.
    """
    parts = in_parts(sizes, sizes)
    next(parts)
    return partial(next, parts, None)


@contextmanager
def listening(listener: Callable[[float], None] | None) -> Iterator[None]:
    """A context manager that sends progress reports to `listener`, or discards them if None."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def following(title: str, shown: bool) -> Iterator[None]:
    """A context manager that shows the progress reported within it as a bar named `title`.

    If `shown` is false, the reports go to the enclosing listener instead.
    """
    with progress_bar(title, shown) as update, listening(update if shown else _listener.get()):
        report(0.0)
        yield


@contextmanager
def progress_bar(
    title: str, shown: bool, *, in_background: bool = True
) -> Iterator[Callable[[float], None]]:
    """A context manager that shows a progress bar, and yields a function to set the fraction done.

    If stderr is a log file, a line is printed now and then instead. If `in_background` is false,
    the bar is redrawn only on an update, so that no drawing thread disturbs a timing.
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
