"""The errors that are the user's to mend. The command prints them and exits with status 2."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from crossbar.settings import SettingError


class InputError(ValueError):
    """A config, a file or an output folder that cannot be used. The message says where and why."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The nearest right spelling, or else all the choices."""
    names = list(choices)
    nearest = difflib.get_close_matches(word.lower(), names, n=1, cutoff=0.5)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."


@contextmanager
def blame(key: str) -> Iterator[None]:
    """Put any bad value that turns up inside down to the setting `key`."""
    try:
        yield
    except SettingError as error:
        raise SettingError(f"{key}.{error.key}", error.problem) from error
    except ValueError as error:
        raise SettingError(key, str(error)) from error
