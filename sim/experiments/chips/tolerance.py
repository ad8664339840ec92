"""The `tolerance` section: how far an output may be off before its read counts as wrong."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from crossbar import Settings
from crossbar.settings import Called

# An error below this share of the outputs' RMS is floating-point rounding.
_ROUNDING = 1e-6


class Tolerance(Settings):
    """How far a read's worst output may lie from the exact one. Beyond that, the read is wrong."""

    sigmas: Annotated[float, Called("tolerance", "a tolerance of {}σ", "σ")] = Field(
        default=10.0, gt=0, le=1e12
    )
    """The tolerance in units of σ, the RMS error of the healthy chip with no protection."""
    absolute: Annotated[float | None, Called("tolerance", "a tolerance of {}")] = Field(
        default=None, gt=0, le=1e30
    )
    """The tolerance in the outputs' own units, in place of `sigmas`."""

    @model_validator(mode="before")
    @classmethod
    def _has_a_unit(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError("needs its unit, as in `{sigmas: 10}` or `{absolute: 0.5}`")
        return value

    @model_validator(mode="after")
    def _given_one_way(self) -> Self:
        if self.absolute is not None:
            self.refuse_unused("beside `absolute`", "sigmas")
        return self

    @property
    def size(self) -> float:
        """The tolerance, as a multiple of its `unit`."""
        return self.sigmas if self.absolute is None else self.absolute

    def unit(self, healthy_error: float, output_rms: float) -> float:
        """The unit of `size`, in the outputs' units: σ, or 1 if the tolerance is `absolute`.

        `healthy_error` is the RMS error of the healthy chip with no protection. On ideal hardware
        that is mere rounding, so σ is never taken below a millionth of `output_rms`.
        """
        if self.absolute is not None:
            return 1.0
        return max(healthy_error, _ROUNDING * output_rms) or 1.0
