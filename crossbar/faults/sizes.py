"""The size of a short: one multiple of g_max, or a range of them."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import ConfigDict, Field, TypeAdapter, model_validator

from crossbar.jit import Floats
from crossbar.settings import SettingError, Settings

SHORT_MULTIPLE = 100.0
_LARGEST = 1e9
_ONE_SIZE: TypeAdapter[float] = TypeAdapter(
    Annotated[float, Field(gt=0, le=_LARGEST, allow_inf_nan=False)]
)


class MultipleRange(Settings):
    """A range from which each short draws its size, uniformly on a logarithmic scale."""

    model_config = ConfigDict(title="range of sizes", serialize_by_alias=True)

    start: float = Field(alias="from", gt=0, le=_LARGEST)
    """The smallest conductance, as a multiple of g_max."""
    to: float = Field(gt=0, le=_LARGEST)
    """The largest conductance, as a multiple of g_max."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.to < self.start:
            raise SettingError("to", "must not be below `from`")
        return self


Multiple = float | MultipleRange


def checked_multiple(value: Any) -> Multiple:
    """Validate `value` as one size, or as a range if it is a mapping."""
    if isinstance(value, dict | MultipleRange):
        return MultipleRange.model_validate(value)
    if isinstance(value, list | tuple):
        raise ValueError("takes one size, or a range such as `{from: 2, to: 100}`")
    return _ONE_SIZE.validate_python(value)


def multiples_at(multiple: Multiple, fractions: Floats) -> Floats:
    """The sizes at these quantiles of `multiple`. Uniform `fractions` give a random sample.

    >>> multiples_at(checked_multiple({"from": 1, "to": 100}), np.array([0, 0.5, 1]))
    array([  1.,  10., 100.])
    """
    if isinstance(multiple, MultipleRange):
        sizes: Floats = multiple.start * (multiple.to / multiple.start) ** fractions
        return sizes
    return np.full(len(fractions), multiple)
