"""Hash an object in memory: its data, and those parts of its code that are the user's.

Hashing a pickle would not work. A pickle either names a function without its code, or differs in
every process.
"""

import ctypes
import hashlib
import os
import sys
from collections.abc import Iterator
from functools import cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from sim.files.source import file_digest, file_version
from sim.plugins.ownership import is_users_definition, is_users_file, location_of

_PLAIN = (str, int, float, complex, type(None))
_BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}


def fingerprint(value: Any) -> str:
    """The SHA-256 of an object, which is equal in every process for equal code and data.

    >>> fingerprint(lambda: 1) == fingerprint(lambda: 1) != fingerprint(lambda: 2)
    True
    """
    digest = hashlib.sha256()
    waiting = [value]
    seen: dict[int, tuple[int, Any]] = {}  # It holds each object, so that no id is used again.
    while waiting:
        item = waiting.pop()
        if type(item) in (bytes, bytearray, memoryview):
            digest.update(hashlib.sha256(item).digest())
        elif type(item) in (*_PLAIN, bool):
            digest.update(f"{item!r};".encode(errors="backslashreplace"))
        elif id(item) in seen:
            digest.update(f"@{seen[id(item)][0]};".encode())
        else:
            if not isinstance(item, tuple | frozenset):  # Python may or may not intern these.
                seen[id(item)] = len(seen), item
            parts = list(_parts(item))
            digest.update(f"{type(item).__name__}[{len(parts)}]".encode())
            waiting += parts
    return digest.hexdigest()


def current_digest(path: str) -> str | None:
    """The SHA-256 of a file as it is now, or None if there is none."""
    return _digest(path, file_version(path)) if os.path.isfile(path) else None


@lru_cache(maxsize=4096)
def _digest(path: str, version: tuple[int, ...]) -> str:
    return file_digest(Path(path))


def _parts(item: Any) -> Iterator[Any]:
    if type(item) in (list, tuple):
        yield from item
    elif type(item) in (dict, MappingProxyType):
        yield from item.items()
    elif type(item) in (set, frozenset):
        yield from sorted(map(fingerprint, item))
    elif isinstance(item, np.ndarray) and item.dtype.kind != "O":
        yield from (str(item.dtype), item.shape, item.tobytes())
    elif (torch := sys.modules.get("torch")) and isinstance(item, torch.Tensor):
        entries = item.detach().to_dense().cpu().contiguous().reshape(-1)
        yield from (str(item.dtype), tuple(item.shape), entries.view(torch.uint8).numpy().data)
    elif isinstance(item, ModuleType | type | FunctionType | CodeType):
        yield from _definition(item)
    elif isinstance(item, ctypes.CDLL):  # Its other attributes are addresses.
        yield current_digest(str(item._name)) or item._name
    elif hasattr(type(item), "_restype_"):
        yield getattr(item, "__name__", None)  # A function of such a library.
    elif isinstance(item, property | cached_property):
        yield item.fget if isinstance(item, property) else item.func
    elif isinstance(item, staticmethod | classmethod) or "__wrapped__" in _attributes(item):
        yield item.__wrapped__  # Such as a function under numba or `functools.cache`.
    else:
        yield from _state(item)


def _definition(item: ModuleType | type | FunctionType | CodeType) -> Iterator[Any]:
    if isinstance(item, CodeType):
        yield from (item.co_code, item.co_consts, item.co_names, item.co_varnames)
    elif isinstance(item, ModuleType):
        yield item.__name__
        if _is_own(item):
            yield {name: value for name, value in vars(item).items() if name[:2] != "__"}
    elif isinstance(item, type):
        yield item.__qualname__
        if is_users_definition(item):
            yield item.__bases__
            yield {name: value for name, value in vars(item).items() if name not in _BOOKKEEPING}
    elif is_users_definition(item) or "<" in item.__qualname__:
        yield from (item.__code__, item.__defaults__, item.__kwdefaults__)
        yield [cell.cell_contents for cell in item.__closure__ or () if cell != type(cell)()]
        if is_users_definition(item):
            # A name may also be that of a module which the function imports.
            scope = sys.modules | item.__globals__
            names = sorted(_names(item.__code__) & scope.keys())
            yield [
                scope[name] for name in names if name in item.__globals__ or _is_own(scope[name])
            ]
    else:
        yield from (item.__module__, item.__qualname__)


def _is_own(module: Any) -> bool:
    return is_users_file(location_of(module))


def _names(code: CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _attributes(item: Any) -> dict[str, Any]:
    """An object's attributes, without a library's cached values, which depend on earlier use."""
    kind = type(item)
    attributes = getattr(item, "__dict__", {})
    if is_users_definition(kind):
        return dict(attributes)
    return {
        k: v for k, v in attributes.items() if not isinstance(getattr(kind, k, 0), cached_property)
    }


def _state(item: Any) -> Iterator[Any]:
    """The state that pickle would save for an object, or its attributes if pickle refuses it."""
    yield type(item)
    try:
        reduced = item.__reduce_ex__(4)
    except Exception:  # Each type refuses in its own way.
        yield _attributes(item)
        return
    for part in [reduced] if isinstance(reduced, str) else reduced:
        if part is getattr(item, "__dict__", ...):
            yield _attributes(item)
        else:
            yield list(part) if isinstance(part, Iterator) else part
