"""Copy a history, so that it shares nothing with the object that it is taken from or given to."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def detached(data: Any) -> Any:
    """A copy of nested mappings, lists and arrays. Tuples become lists, as they do in a file.

    >>> live = {"replaced": [(3, True)]}
    >>> kept = detached(live)
    >>> live["replaced"].clear()
    >>> kept
    {'replaced': [[3, True]]}
    """
    if isinstance(data, int | float | str | None):
        return data
    if isinstance(data, Mapping):
        return {key: detached(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [detached(value) for value in data]
    return data.copy(order="K") if isinstance(data, np.ndarray) else data
