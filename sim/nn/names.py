"""Select a model's layers by name or pattern, and add a layer's name to error messages."""

import fnmatch
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from crossbar import SettingError
from sim.errors import InputError, suggestion

Patterns = Sequence[str] | str


def matching(names: Sequence[str], patterns: Patterns) -> set[str]:
    """Return the module names that match the glob `patterns`, plus those of their submodules."""
    matched = set()
    for pattern in map(str, [patterns] if isinstance(patterns, str | int) else patterns):
        found = fnmatch.filter(names, pattern) + fnmatch.filter(names, f"{pattern}.*")
        if not found:
            hint = suggestion(pattern, filter(None, names))[:400]
            raise ValueError(f"the model has no layer {pattern!r}. {hint}")
        matched.update(found)
    return matched


def label(name: str) -> str:
    """Return "layer 'name'" for use in a message, or "the model" if the name is empty."""
    return f"layer {name!r}" if name else "the model"


@contextmanager
def about_layer(name: str) -> Iterator[None]:
    """Add the layer's name to any `ValueError` that is raised inside the `with` block."""
    try:
        yield
    except SettingError as error:
        raise SettingError(error.key, f"in {label(name)}, {error.problem}") from error
    except ValueError as error:
        kind = InputError if isinstance(error, InputError) else ValueError
        raise kind(f"{label(name)}: {error}") from error
