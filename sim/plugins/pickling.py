"""Pickle an object with the user's code in it, for a worker that cannot import that code."""

import io
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import cloudpickle

from sim.plugins.importer import is_imported_afresh
from sim.plugins.ownership import is_users_definition, users_modules


def pack(value: Any) -> bytes:
    """Pickle an object, with the user's classes and functions by value.

    Modules of an active `Importer` are pickled by name, since their files are sent to the worker
    too.
    """
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in users_modules().items()
        if name == module.__name__ and name not in already and not is_imported_afresh(module)
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(stream := io.BytesIO()).dump(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """A pickler that also handles `cached_property` and `lru_cache` by value.

    cloudpickle refuses the first, and passes the second by name.
    """

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, cached_property):
            return cached_property, (value.func,), {"attrname": value.attrname}
        if isinstance(value, type(lru_cache(int))) and is_users_definition(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
