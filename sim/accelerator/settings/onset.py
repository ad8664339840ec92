"""The `onset` of a `faults` section: when in a chip's life its faults appear."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from crossbar import Settings
from crossbar.settings import Called
from ecc.arrays import Floats


class Onset(Settings):
    """The law of a device's time to failure. Its scale follows from the share that is broken by the
    end. The parameters are yours: none here comes from a measurement. `weibull` is short for
    `{law: weibull}`."""

    law: Annotated[
        Literal["constant", "weibull", "lognormal"], Called("law of onset", "a {} onset")
    ] = "constant"
    """A constant hazard, a hazard that goes with a power of the age, or a normal log of the age."""
    shape: Annotated[float, Called("Weibull shape", "a Weibull shape of {}")] = Field(
        default=2.0, ge=0.05, le=100
    )
    """Weibull's shape, a pure number. Above 1 devices wear out, and below 1 they fail early."""
    sigma: Annotated[float, Called("lognormal σ", "a lognormal σ of {}")] = Field(
        default=1.0, gt=0, le=20
    )
    """σ of the natural logarithm of the time to failure, for `lognormal`."""

    @model_validator(mode="before")
    @classmethod
    def _shorthand(cls, value: Any) -> Any:
        return {"law": value} if isinstance(value, str) else value

    @model_validator(mode="after")
    def _fits_the_law(self) -> Self:
        for law, key in (("weibull", "shape"), ("lognormal", "sigma")):
            if self.law != law:
                self.refuse_unused(f"except under `law: {law}`", key)
        return self

    def times(self, ranks: Floats, broken: float) -> Floats:
        """Return devices' failure times, as fractions of the chip's life.

        `broken` is the fraction of all devices that have failed by the end of the life.

        `ranks` are uniform between 0 and 1, with one for each device that fails.

        >>> Onset(law="weibull", shape=2).times(np.array([0.25, 1.0]), 1e-9).round(6)
        array([0.5, 1. ])
        """
        broken = float(np.clip(broken, 1e-15, 1 - 1e-15))
        if self.law == "lognormal":
            times: Floats = np.exp(self.sigma * (ndtri(ranks * broken) - ndtri(broken)))
            return times
        hazards: Floats = np.log1p(-ranks * broken) / np.log1p(-broken)
        return hazards ** (1 / self.shape if self.law == "weibull" else 1.0)
