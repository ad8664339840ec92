"""Compile a function with numba, and keep the machine code on disk where that is possible.

`ecc` has a twin of this module, because neither package may import the other.
"""

from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]


def kernel[Function: Callable[..., Any]](
    *fastmath: str, inline: bool = False
) -> Callable[[Function], Function]:
    """A decorator that compiles. With no LLVM `fastmath` flags, the arithmetic is strict IEEE."""
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": set(fastmath),
        "forceinline": inline,
        "no_cfunc_wrapper": True,
    }

    def decorate(function: Function) -> Function:
        try:
            return cast(Function, numba.njit(cache=True, **options)(function))
        except RuntimeError:  # No folder is writable, so each process compiles for itself.
            return cast(Function, numba.njit(**options)(function))

    return decorate
