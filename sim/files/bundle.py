"""Save nested plain data with arrays in it as one string of bytes that can run no code."""

import json
from typing import Any

import numpy as np
from safetensors import SafetensorError
from safetensors.numpy import load, save

_OUTLINE = "outline"
_ARRAY = "$array"


def to_bytes(data: Any) -> bytes:
    """The data as a safetensors file: the arrays, and a JSON outline of where each belongs."""
    arrays: dict[str, Any] = {}

    def set_aside(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        arrays[name := str(len(arrays))] = np.ascontiguousarray(value)
        return {_ARRAY: name}

    outline = json.dumps(data, default=set_aside).encode()
    return save(arrays | {_OUTLINE: np.frombuffer(outline, np.uint8)})


def from_bytes(content: bytes) -> Any:
    """The data that `to_bytes` saved. Tuples come back as lists."""
    try:
        arrays = load(content)
        return json.loads(
            arrays[_OUTLINE].tobytes(),
            object_hook=lambda item: arrays[item[_ARRAY]] if _ARRAY in item else item,
        )
    except (SafetensorError, KeyError, ValueError) as error:
        raise ValueError(f"it is damaged: {error}") from error
