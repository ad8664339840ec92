"""Choose layers by name, and name the layer that an error is about."""

import fnmatch
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from crossbar import SettingError
from sim.errors import InputError, suggestion

Patterns = Sequence[str] | str


def matching(names: Sequence[str], patterns: Patterns) -> set[str]:
    """The names that the patterns cover: the modules that they match, and all inside those."""
    matched = set()
    for pattern in map(str, [patterns] if isinstance(patterns, str | int) else patterns):
        found = fnmatch.filter(names, pattern) + fnmatch.filter(names, f"{pattern}.*")
        if not found:
            hint = suggestion(pattern, filter(None, names))[:400]
            raise ValueError(f"the model has no layer {pattern!r}. {hint}")
        matched.update(found)
    return matched


def label(name: str) -> str:
    """What a message calls the layer of this name."""
    return f"layer {name!r}" if name else "the model"


@contextmanager
def about_layer(name: str) -> Iterator[None]:
    """Put the layer's name into any `ValueError` that is raised inside this."""
    try:
        yield
    except SettingError as error:
        raise SettingError(error.key, f"in {label(name)}, {error.problem}") from error
    except ValueError as error:
        kind = InputError if isinstance(error, InputError) else ValueError
        raise kind(f"{label(name)}: {error}") from error
