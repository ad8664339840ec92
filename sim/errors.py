"""The errors and warnings that the user can act on. An error exits with status 2."""

import itertools
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from crossbar.problems import SettingError
from crossbar.problems import suggestion as suggestion


class InputError(ValueError):
    """The error for a config, a file or a folder that cannot be used. It says where and why."""


class ChipWarning(UserWarning):
    """A warning that a setting, often a default, spoils a chip's results.

    It recommends a setting only after a trial of it has lowered the error.
    """


_gathered: ContextVar[set[str] | None] = ContextVar("advice", default=None)


def advise(message: str) -> None:
    """Give a `ChipWarning`. Its text must hold no figure of one chip, so that repeats merge.

    A message that recommends a value for a setting is an `Advice`, from `sim.advice`.
    """
    if (gathered := _gathered.get()) is not None:
        gathered.add(message)
    else:
        warnings.warn(str(message), ChipWarning, stacklevel=_depth_of_our_code())


def withdraw(message: str) -> bool:
    """Remove a warning from those that `gathered_advice` holds. Returns whether it was there."""
    gathered = _gathered.get() or set()
    was_given = message in gathered
    gathered.discard(message)
    return was_given


@contextmanager
def gathered_advice() -> Iterator[set[str]]:
    """Collect the warnings from inside in a set, without giving them."""
    token = _gathered.set(messages := set[str]())
    try:
        yield messages
    finally:
        _gathered.reset(token)


@contextmanager
def advising_once() -> Iterator[None]:
    """Give each distinct `ChipWarning` from inside once, at the end."""
    with gathered_advice() as messages:
        yield
    for message in sorted(messages):
        advise(message)


def _depth_of_our_code() -> int:
    """The `stacklevel` at which a warning points at the user's line."""
    names = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1))
    )
    return 1 + len(list(itertools.takewhile(lambda n: n.startswith(("sim.", "contextlib")), names)))


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Report any bad value that is raised inside as an error of the setting `key`."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", error.problem) from error
    except ValueError as error:
        raise SettingError(key, str(error)) from error
