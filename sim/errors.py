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
    """Raised when a config, file or folder cannot be used. The message says where and why."""


class ChipWarning(UserWarning):
    """A warning that a setting, often a default, spoils a chip's results.

    It recommends a setting only after a trial of it has lowered the error.
    """


_gathered: ContextVar[set[str] | None] = ContextVar("advice", default=None)


def advise(message: str) -> None:
    """Issue `message` as a `ChipWarning`, or collect it if inside `gathered_advice`.

    Keep chip-specific numbers out of the message, so that identical warnings are shown once.

    A message that recommends a value for a setting is an `Advice`, from `sim.advice`.
    """
    if (gathered := _gathered.get()) is not None:
        gathered.add(message)
    else:
        warnings.warn(str(message), ChipWarning, stacklevel=_depth_of_our_code())


def withdraw(message: str) -> bool:
    """Remove `message` from the warnings in `gathered_advice`. Return True if it was there."""
    gathered = _gathered.get() or set()
    was_given = message in gathered
    gathered.discard(message)
    return was_given


@contextmanager
def gathered_advice() -> Iterator[set[str]]:
    """A context manager that yields a set, and collects warnings in it instead of issuing them."""
    token = _gathered.set(messages := set[str]())
    try:
        yield messages
    finally:
        _gathered.reset(token)


@contextmanager
def advising_once() -> Iterator[None]:
    """A context manager that holds back `ChipWarning`s, and issues each distinct one on exit."""
    with gathered_advice() as messages:
        yield
    for message in sorted(messages):
        advise(message)


def _depth_of_our_code() -> int:
    """Return the `stacklevel` that attributes a warning to the first caller outside `sim`."""
    names = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1))
    )
    ours = ("sim.", "crossbar.threads", "contextlib")
    return 1 + len(list(itertools.takewhile(lambda name: name.startswith(ours), names)))


@contextmanager
def blame(key: str) -> Iterator[None]:
    """A context manager that re-raises a `ValueError` as a `SettingError` of the config `key`.

    If the error is a `SettingError` already, `key` is put in front of its own key.
    """
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", error.problem) from error
    except ValueError as error:
        raise SettingError(key, str(error)) from error
