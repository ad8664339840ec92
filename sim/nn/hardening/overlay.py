"""Temporary overrides of a module's attributes, which copies and pickles of it leave out.

The module keeps its class, its children and its hooks, so PyTorch's tools, which change those, work
on it as they always do.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial, wraps
from types import MethodType
from typing import Any

from torch import nn

_ABSENT = object()


class Overlay:
    """Temporarily overrides attributes and methods of one PyTorch module, until `remove`."""

    def __init__(self, module: nn.Module, attributes: Mapping[str, Any]) -> None:
        self._module = module
        #: For each name: the overriding value, and the original one.
        self._entries: dict[str, tuple[Any, Any]] = {}
        self._methods: dict[str, Callable[..., Any]] = {}
        # `copy` and `pickle` look for these two on the instance, before they look at its class.
        self._set("__deepcopy__", self._deep_copy)
        self._set("__getstate__", self._state)
        for name, value in attributes.items():
            self._set(name, value)

    @staticmethod
    def covers(module: nn.Module) -> bool:
        """Return whether an `Overlay` is currently overriding this module's attributes."""
        return isinstance(getattr(vars(module).get("__getstate__"), "__self__", None), Overlay)

    def _set(self, name: str, value: Any) -> None:
        attributes = vars(self._module)
        self._entries[name] = value, attributes.get(name, _ABSENT)
        attributes[name] = value

    def set_method(self, name: str, replacement: Callable[..., Any]) -> None:
        """Run `replacement` in place of the module's own method of this name.

        A library may keep a reference to the method, as accelerate does for mixed precision. So the
        installed method falls back on the original once the overlay is removed, and on any copy of
        the module.
        """
        self._methods[name] = replacement
        original: Any = getattr(self._module, name)
        is_method = getattr(original, "__self__", None) is self._module

        @wraps(original.__func__ if is_method else original)  # Libraries read its signature.
        def method(module: nn.Module, /, *args: Any, **kwargs: Any) -> Any:
            if name in self._methods and module is self._module:
                return self._methods[name](*args, **kwargs)
            if is_method:
                return original.__func__(module, *args, **kwargs)
            return original(*args, **kwargs)

        if is_method:
            self._set(name, MethodType(method, self._module))
        else:
            self._set(name, wraps(original)(partial(method, self._module)))

    def remove(self) -> None:
        self._restore()
        self._entries.clear()
        self._methods.clear()

    def _restore(self) -> dict[str, Any]:
        """Restore the original attributes, and return the overrides that were removed.

        An attribute that other code has replaced in the meantime is left alone.
        """
        attributes = vars(self._module)
        taken = {}
        for name, (ours, previous) in self._entries.items():
            if attributes.get(name, _ABSENT) is ours:
                taken[name] = attributes.pop(name)
                if previous is not _ABSENT:
                    attributes[name] = previous
        return taken

    @contextmanager
    def _suspended(self) -> Iterator[None]:
        taken = self._restore()
        try:
            yield
        finally:
            vars(self._module).update(taken)

    def _deep_copy(self, memo: dict[int, Any]) -> nn.Module:
        with self._suspended():
            return copy.deepcopy(self._module, memo)

    def _state(self) -> Any:
        with self._suspended():
            return copy.copy(self._module.__getstate__())
