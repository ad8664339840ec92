"""Attributes that cover a module's own for a while, and that no copy of the module takes along.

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
    """The temporary attributes of one module. `remove` uncovers the module's own."""

    def __init__(self, module: nn.Module, attributes: Mapping[str, Any]) -> None:
        self._module = module
        #: For each name: our value, and the one that it covers.
        self._entries: dict[str, tuple[Any, Any]] = {}
        self._methods: dict[str, Callable[..., Any]] = {}
        # `copy` and `pickle` look for these two on the instance, before they look at its class.
        self._set("__deepcopy__", self._deep_copy)
        self._set("__getstate__", self._state)
        for name, value in attributes.items():
            self._set(name, value)

    @staticmethod
    def covers(module: nn.Module) -> bool:
        """Whether the module has an overlay."""
        return isinstance(getattr(vars(module).get("__getstate__"), "__self__", None), Overlay)

    def _set(self, name: str, value: Any) -> None:
        attributes = vars(self._module)
        self._entries[name] = value, attributes.get(name, _ABSENT)
        attributes[name] = value

    def set_method(self, name: str, replacement: Callable[..., Any]) -> None:
        """Run `replacement` in place of the module's own method of this name.

        A library may keep the method, as accelerate does to wrap it for mixed precision. So on a
        copy of the module, and once the overlay is removed, the method is the module's own again.
        """
        self._methods[name] = replacement
        own: Any = getattr(self._module, name)
        is_method = getattr(own, "__self__", None) is self._module

        @wraps(own.__func__ if is_method else own)  # Libraries read its signature.
        def method(module: nn.Module, /, *args: Any, **kwargs: Any) -> Any:
            if name in self._methods and module is self._module:
                return self._methods[name](*args, **kwargs)
            return own.__func__(module, *args, **kwargs) if is_method else own(*args, **kwargs)

        if is_method:
            self._set(name, MethodType(method, self._module))
        else:
            self._set(name, wraps(own)(partial(method, self._module)))

    def remove(self) -> None:
        self._uncover()
        self._entries.clear()
        self._methods.clear()

    def _uncover(self) -> dict[str, Any]:
        """Returns the values that were taken off. One that another has replaced since is left."""
        attributes = vars(self._module)
        taken = {}
        for name, (ours, covered) in self._entries.items():
            if attributes.get(name, _ABSENT) is ours:
                taken[name] = attributes.pop(name)
                if covered is not _ABSENT:
                    attributes[name] = covered
        return taken

    @contextmanager
    def _lifted(self) -> Iterator[None]:
        taken = self._uncover()
        try:
            yield
        finally:
            vars(self._module).update(taken)

    def _deep_copy(self, memo: dict[int, Any]) -> nn.Module:
        with self._lifted():
            return copy.deepcopy(self._module, memo)

    def _state(self) -> Any:
        with self._lifted():
            return copy.copy(self._module.__getstate__())
