"""The `decoder` section: which decoder to build, and with which thresholds."""

from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

import ecc
from crossbar import SettingError, Settings
from crossbar.settings import Called
from ecc.decoders import SHIPPED_DECODERS
from ecc.decoders.contract import check_interface
from sim.coding.basis import offer_lewis_basis
from sim.coding.families import FAMILIES, family_named
from sim.plugins import Options, PartName, Registry, rounded, short_name

DECODERS = Registry("decoder", ecc.DECODERS, SHIPPED_DECODERS)
_D1_ONLY = ("thresholds", "ratio", "theta", "false_alarm")
#: The decoders beside D₁ whose thresholds can be statistical.
CHECKING = ("detection", "screened")
_OPTIONS = ("thresholds", "ratio", "theta", "corrects", "detects")
#: The `basis`, in results.csv, of a threshold that was set by hand below the proven one.
BY_HAND = "by hand, not proven"


class DecoderConfig(Settings):
    """The decoder and its thresholds."""

    kind: Annotated[str, PartName(DECODERS, "auto"), Called("decoder", "the {} decoder")] = "auto"
    """`auto` is the family's own decoder, or D₁ where it has none or a D₁ setting is given.
    `pairwise` reaches Γ₂ for one outlier, and `optimal` is slower but takes several. `integer`
    works on the ADC's codes, as the circuit does."""
    thresholds: Annotated[
        Literal["tight", "paper", "statistical"], Called("thresholds", "{} thresholds")
    ] = "tight"
    """How D₁'s θ is set: the smallest safe one, the paper's, or from `false_alarm`. The
    `detection` and `screened` decoders can have `statistical` thresholds too."""
    ratio: Annotated[float | None, Called("the decoder's Δ/δ", "the decoder set for Δ/δ = {}")] = (
        Field(default=None, ge=0)
    )
    """Δ/δ by hand, for D₁. θ lies as far below Δ as under `thresholds`, but not below 0."""
    theta: Annotated[float | None, Called("threshold θ", "θ = {}")] = Field(default=None, ge=0)
    """θ by hand, for D₁, in the units of `noise.delta`."""
    false_alarm: Annotated[float, Called("false alarms asked for", "false alarms set to {}")] = (
        Field(default=1e-4, ge=1e-15, le=0.5)
    )
    """Share of clean words that may raise an alarm, for `statistical` thresholds."""
    corrects: int | None = Field(default=None, ge=0, le=16)
    """τ, the number of errors to locate, for `optimal` (1) and `disjunct` (the most it can)."""
    detects: int | None = Field(default=None, ge=0, le=16)
    """σ, the number of further errors to detect, for `optimal` and `disjunct` (0)."""
    delta: Annotated[float | None, Called("the decoder's δ", "the decoder set for δ = {}")] = Field(
        default=None, gt=0, le=1e12
    )
    """δ by hand, in the units of `noise.delta`. Left out: worked out from the noise settings."""
    sigmas: float = Field(default=6.0, gt=0, le=100)
    """Unbounded noise enters δ as this many standard deviations."""
    verify: Annotated[bool, Called("verification", "`verify` set to {}")] = False
    """Whether the decoder [checks its answer](../how-to/transients.md#checking-the-answer), and
    finds every column that could hold the outlier. A clipped output is then an erasure."""
    options: Options | None = None
    """Keyword arguments for a decoder of your own."""

    @model_validator(mode="after")
    def _options_fit_the_kind(self) -> Self:
        # What a decoder of the user's takes is not known until it is loaded.
        if self.kind == "integer":
            if self.verify:
                raise SettingError("verify", "has no circuit, so the integer decoder cannot do it")
            self.refuse_unused("for the integer decoder", "ratio")
            if self.thresholds == "paper":
                self.refuse_unused("for the integer decoder", "thresholds")
        elif self.kind in CHECKING and self.statistical:
            self.refuse_unused(f"for the {self.kind} decoder", "ratio", "theta")
        elif self.kind not in ("auto", "d1") and (
            self.kind in SHIPPED_DECODERS or self.statistical
        ):
            self.refuse_unused(f"for the {short_name(self.kind)} decoder", *_D1_ONLY)
        if self.statistical:
            self.refuse_unused("with statistical thresholds", "ratio", "theta", "delta", "options")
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
        """Return the name of the decoder to use for `code`, resolving `kind: auto`."""
        if self.kind != "auto":
            return str(self.kind)
        of_family = family_named(code.name).decoder if FAMILIES.knows(code.name) else "d1"
        if self.changed(*_D1_ONLY) and not (of_family in CHECKING and self.statistical):
            return "d1"
        takes_several = of_family == "disjunct" or DECODERS.is_own(of_family)
        return "optimal" if self.changed("corrects", "detects") and not takes_several else of_family

    def basis(self, decoder: ecc.Decoder) -> str:
        """Return the label in results.csv that says whether `decoder`'s thresholds are proven."""
        if self.statistical:
            return "measured, not proven"
        if DECODERS.is_own(self.kind_for(decoder.code)):
            return "its author's, not proven here"
        return "proven" if decoder.proven else BY_HAND

    def build(
        self, code: ecc.Code, delta: ArrayLike, covariance: ArrayLike, word_bits: int = 16
    ) -> ecc.Decoder:
        """Return the configured decoder for `code` and the noise bound `delta`.

        `covariance` is that of the noise's syndrome; only statistical thresholds use it.
        `word_bits` is the bit width of each output in a word; only the integer decoder uses it.
        """
        decoder = self._unverified(code, delta, covariance, word_bits)
        if not self.verify:
            return decoder
        if decoder.corrects != 1:
            raise SettingError(
                "verify",
                "needs a decoder that locates one outlier, and the "
                f"{short_name(self.kind_for(code))} decoder locates {decoder.corrects or 'none'}",
            )
        return ecc.VerifyingDecoder(decoder)

    def _unverified(
        self, code: ecc.Code, delta: ArrayLike, covariance: ArrayLike, word_bits: int
    ) -> ecc.Decoder:
        if (kind := self.kind_for(code)) == "integer":
            return self._in_integers(code, delta, covariance, word_bits)
        if kind in CHECKING and self.statistical:
            self.refuse_unused(f"for the {kind} decoder", "corrects", "detects")
            return ecc.DECODERS[kind](code, delta, **self._by_statistics(covariance))
        accepted = DECODERS.parameters(kind)
        unknown = (name for name in _OPTIONS if name not in accepted)
        self.refuse_unused(f"for the {short_name(kind)} decoder", *unknown)
        if self.statistical:
            return ecc.StatisticalDecoder(code, false_alarm=self.false_alarm, covariance=covariance)
        values = {name: getattr(self, name) for name in _OPTIONS if name in accepted}
        given = {name: value for name, value in values.items() if value is not None}

        def make(part: Any) -> Any:
            return DECODERS.call(kind, part, code, delta, options=self.options, **given)

        def trial(decoder: Any) -> Any:
            try:
                return check_interface(decoder), rounded(decoder.guarantee)
            except ecc.ContractError as error:
                raise SettingError("kind", f"{short_name(kind)}: {error}") from None

        case = DECODERS.is_own(kind) and (rounded(code.H), rounded(delta), given, self.options)
        decoder: ecc.Decoder = DECODERS.build(kind, make, case=case, trial=trial, shared=False)
        if kind == "d1" and not self.changed("ratio", "theta"):
            offer_lewis_basis(decoder, self.thresholds)
        return decoder

    def check_code(self, code: ecc.Code, word_bits: int) -> None:
        """Raise an error if the configured decoder cannot be built for `code`."""
        if DECODERS.is_own(self.kind_for(code)):
            _try_on.__wrapped__(self, code, word_bits)  # The user's part may have changed.
        else:
            _try_on(self, code, word_bits)

    def _in_integers(
        self, code: ecc.Code, delta: ArrayLike, covariance: ArrayLike, word_bits: int
    ) -> ecc.Decoder:
        self.refuse_unused("for the integer decoder", "corrects", "detects", "options")
        noise = self._by_statistics(covariance)
        # These two only add, so they are exact as they are.
        if code.name == "detection":
            self.refuse_unused("for the detection code", "theta")
            return ecc.DetectionDecoder(code, delta, **noise)
        if code.name == "weight2" and self.theta is None and not noise:
            return ecc.Weight2Decoder(code, delta)
        d1 = ecc.IntegerDecoder(code, delta, word_bits, theta=self.theta, **noise)
        if code.name == "screened":
            return ecc.ScreenedDecoder(code, delta, locator=d1, **noise)
        return d1

    def _by_statistics(self, covariance: ArrayLike) -> dict[str, Any]:
        """Return the decoder's keyword arguments for statistical thresholds, or {} if unused."""
        return (
            {"false_alarm": self.false_alarm, "covariance": covariance} if self.statistical else {}
        )


@lru_cache(maxsize=16)
def _try_on(settings: DecoderConfig, code: ecc.Code, word_bits: int) -> None:
    settings.build(code, 1.0, np.eye(code.r), word_bits)
