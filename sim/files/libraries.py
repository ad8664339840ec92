"""Import the optional library that a file format needs, and pick one array out of a file."""

import importlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from sim.errors import InputError, suggestion

#: An array's name in its file, and the array. The name is empty in a format without names.
Named = tuple[str, NDArray[Any]]


def library(name: str, extra: str, path: Path) -> Any:
    """Import the library that reading `path` needs, or say which extra installs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f'{path}: needs {name}. In a clone: pip install ".[{extra}]"') from None


def chosen(path: Path, key: str | None, available: Iterable[str], kind: str = "array") -> str:
    """The name that `key` picks among a file's arrays. With only one, `key` may be None."""
    names = list(available)
    if not names:
        raise InputError(f"{path}: holds no {kind}")
    if key is None and len(names) == 1:
        return names[0]
    if key is None:
        listed = ", ".join(names[:12]) + (", …" if len(names) > 12 else "")
        raise InputError(f"{path}: holds {len(names)} {kind}s. Set `key` to one of: {listed}")
    if key not in names:
        raise InputError(f"{path}: holds no {kind} {key!r}. {suggestion(key, names)[:400]}")
    return key
