"""Compile a function with numba, and keep the machine code on disk where that is possible."""

from collections.abc import Callable
from typing import Any, cast

import numba

_VECTORISING = {"reassoc", "contract", "nsz"}


def _compile[Function: Callable[..., Any]](
    function: Function, fastmath: set[str] | bool, **more: bool
) -> Function:
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
    } | more
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, False)


def vector_kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile with reordering of sums allowed, so that they vectorise. NaN and infinity survive."""
    return _compile(function, _VECTORISING)


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile a helper that is inlined into a `vector_kernel`, and never called from Python."""
    return _compile(function, _VECTORISING, forceinline=True, no_cpython_wrapper=True)
