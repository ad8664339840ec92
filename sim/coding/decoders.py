"""The `decoder` section: which decoder to build, and with which thresholds."""

import inspect
from typing import Literal, Self, TypeAlias

from numpy.typing import ArrayLike
from pydantic import Field, model_validator

import ecc
from crossbar import Settings

DecoderName: TypeAlias = Literal[("auto", *ecc.DECODERS)]  # type: ignore[valid-type]
_D1_ONLY = ("thresholds", "ratio", "theta", "false_alarm")
_OPTIONS = ("thresholds", "ratio", "theta", "corrects", "detects")


class DecoderConfig(Settings):
    """The decoder and its thresholds."""

    kind: DecoderName = "auto"
    """`auto` is the family's own decoder, or D₁ where it has none or a D₁ setting is given."""
    thresholds: Literal["tight", "paper", "statistical"] = "tight"
    """How D₁'s θ is set: the smallest safe one, the paper's, or from `false_alarm`."""
    ratio: float | None = Field(default=None, ge=0)
    """Δ/δ by hand, for D₁. θ lies as far below Δ as under `thresholds`, but not below 0."""
    theta: float | None = Field(default=None, ge=0)
    """θ by hand, for D₁, in the units of `noise.delta`."""
    false_alarm: float = Field(default=1e-4, ge=1e-15, le=0.5)
    """Share of clean words that may raise an alarm, for `statistical` thresholds."""
    corrects: int | None = Field(default=None, ge=0, le=16)
    """τ, the number of errors to locate, for `optimal` (1) and `disjunct` (the most it can)."""
    detects: int | None = Field(default=None, ge=0, le=16)
    """σ, the number of further errors to detect, for `optimal` and `disjunct` (0)."""
    delta: float | None = Field(default=None, gt=0, le=1e12)
    """δ by hand, in the units of `noise.delta`. Left out: worked out from the noise settings."""
    sigmas: float = Field(default=6.0, gt=0, le=100)
    """Unbounded noise enters δ as this many standard deviations."""

    @model_validator(mode="after")
    def _options_fit_the_kind(self) -> Self:
        if self.kind not in ("auto", "d1"):
            self.refuse_unused(f"for the {self.kind} decoder", *_D1_ONLY)
        if self.statistical:
            self.refuse_unused("with statistical thresholds", "ratio", "theta", "delta")
        else:
            self.refuse_unused("without `thresholds: statistical`", "false_alarm")
        if self.ratio is not None:
            self.refuse_unused("beside `ratio`", "theta")
        if self.delta is not None:
            self.refuse_unused("when `delta` is set by hand", "sigmas")
        return self

    @property
    def statistical(self) -> bool:
        return self.thresholds == "statistical"

    def kind_for(self, code: ecc.Code) -> str:
        if self.kind != "auto":
            return str(self.kind)
        if self.changed(*_D1_ONLY):
            return "d1"
        own = ecc.FAMILIES[code.name].decoder if code.name in ecc.FAMILIES else "d1"
        return "optimal" if own != "disjunct" and self.changed("corrects", "detects") else own

    def build(self, code: ecc.Code, delta: ArrayLike, covariance: ArrayLike) -> ecc.Decoder:
        """`covariance` is that of the noise's syndrome; only statistical thresholds use it."""
        kind = self.kind_for(code)
        accepted = inspect.signature(ecc.DECODERS[kind]).parameters
        self.refuse_unused(f"for the {kind} decoder", *(o for o in _OPTIONS if o not in accepted))
        if self.statistical:
            return ecc.StatisticalDecoder(code, false_alarm=self.false_alarm, covariance=covariance)
        options = {name: getattr(self, name) for name in _OPTIONS if name in accepted}
        given = {name: value for name, value in options.items() if value is not None}
        return ecc.DECODERS[kind](code, delta, **given)
