"""`ChipSpec`, which bundles all of a chip's config sections into one validated value."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, cast

import numpy as np

import ecc
from crossbar import SettingError, Settings
from crossbar.problems import homes_of, suggestion
from crossbar.settings import in_plain_words
from sim.accelerator.settings.faults import ChipFaultConfig, fault_sections
from sim.accelerator.settings.layout import ColumnBand, column_bands
from sim.accelerator.settings.protection import without_protection
from sim.accelerator.settings.scrub import ScrubConfig
from sim.accelerator.settings.sections import (
    ChipCodeConfig,
    ChipDecoderConfig,
    HardwareConfig,
    as_data,
    as_section,
)
from sim.coding.decoders import CHECKING
from sim.errors import blame
from sim.plugins import short_name

# Uneven ranges and a baseline make an integer decoder's words up to this many bits wider.
_WIDENING_BITS = 6


class _Sections(Settings):
    """All of a chip's config sections, so an error can say in which one a misplaced key belongs."""

    code: ChipCodeConfig
    decoder: ChipDecoderConfig
    crossbar: HardwareConfig
    faults: ChipFaultConfig
    scrub: ScrubConfig | None = None


def placing_stray_keywords[Function: Callable[..., Any]](function: Function) -> Function:
    """Decorate a function so that an unknown keyword's error names the section that takes it."""
    known = list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for key in sorted(keywords.keys() - known):
            homes = [home.split(".") for home in homes_of(key, _Sections)]
            places = [f'{at[0]}={{"{key}": …}}' for at in homes if len(at) == 2 and at[0] in known]
            hint = f"It goes in {' or '.join(places)}." if places else suggestion(key, known[1:])
            raise TypeError(f"{function.__qualname__} takes no keyword {key!r}. {hint}")
        return function(*arguments, **keywords)

    return cast(Function, checked)


@dataclass(frozen=True)
class ChipSpec:
    """The description of a chip: everything about it except its weights and its seed.

    >>> spec = ChipSpec.of("mds", None, {"adc_bits": 8}, {"kind": "short", "count": 1})
    >>> spec.has_code, spec.unprotected().has_code, len(spec.later_faults)
    (True, False, 1)
    """

    code: ChipCodeConfig | ecc.Code
    decoder: ChipDecoderConfig
    crossbar: HardwareConfig
    faults: tuple[ChipFaultConfig, ...] = ()
    scrub: ScrubConfig | None = None

    @classmethod
    def of(
        cls, code: Any, decoder: Any, crossbar: Any, faults: Any = None, scrub: Any = None
    ) -> ChipSpec:
        """Build a `ChipSpec` from config sections, each a mapping, a settings model or None."""

        def section[Model: Settings](name: str, model: type[Model], value: Any) -> Model:
            with in_plain_words(_Sections, as_data(value), name):
                return as_section(model, value)

        return cls(
            code if isinstance(code, ecc.Code) else section("code", ChipCodeConfig, code),
            section("decoder", ChipDecoderConfig, decoder),
            section("crossbar", HardwareConfig, crossbar),
            fault_sections(faults),
            None if scrub is None else section("scrub", ScrubConfig, scrub),
        )

    @property
    def has_code(self) -> bool:
        return isinstance(self.code, ecc.Code) or self.code.family != "none"

    @property
    def has_a_circuit(self) -> bool:
        """Whether the settings alone show that the decoder can be generated as a logic circuit."""
        family = None if isinstance(self.code, ecc.Code) else ecc.FAMILIES.get(self.code.family)
        is_plain = (
            not self.decoder.changed("kind", "ratio", "verify")
            and self.decoder.thresholds != "paper"
        )
        return bool(family and is_plain and family.decoder in ("d1", "weight2", *CHECKING))

    @property
    def scans_syndromes(self) -> bool:
        return bool(self.scrub and self.scrub.reference == "syndromes")

    @property
    def born_faults(self) -> list[ChipFaultConfig]:
        return [section for section in self.faults if section.born]

    @property
    def later_faults(self) -> list[ChipFaultConfig]:
        return [section for section in self.faults if not section.born]

    def with_faults(self, faults: Iterable[ChipFaultConfig]) -> ChipSpec:
        return replace(self, faults=tuple(faults))

    def unprotected(self) -> ChipSpec:
        """Return the spec of the same hardware with no code, no other protection and no faults."""
        return ChipSpec.of("none", None, without_protection(self.crossbar))

    def in_integers(self, columns: int) -> ChipSpec:
        """Return this spec with an integer code and decoder, as a hardware circuit needs.

        `columns` is the number of columns in the weight matrix.
        """
        decoder = self.decoder.model_copy(update={"kind": "integer"})
        if not isinstance(self.code, ChipCodeConfig) or not (self.has_code or self.scans_syndromes):
            return self
        if self.has_code and self.decoder.verify:
            problem = "there is no circuit for `decoder.verify`. Price it by `operations`"
            raise SettingError("pipeline.decoder", problem)
        if self.crossbar.adc_bits is None:
            problem = "a circuit takes the ADC's codes, so it needs `crossbar.adc_bits`"
            raise SettingError("pipeline.decoder", problem)
        with blame("code"):
            code = self.bands(columns)[0].code
        if code is None:
            return replace(self, decoder=decoder)
        kinds = (code.name,) if code.name in CHECKING else ("d1", "weight2")
        if (kind := self.decoder.kind_for(code)) not in (*kinds, "integer"):
            problem = (
                "there is a circuit for D₁, and for the own decoders of the weight2, screened and "
                f"detection codes, but not for {short_name(kind)} on {short_name(code.name)}"
            )
            raise SettingError("pipeline.decoder", problem)
        with blame("decoder"):
            self.decoder.refuse_unused("in a circuit", "ratio")
            if self.decoder.thresholds == "paper":
                self.decoder.refuse_unused("in a circuit", "thresholds")
        whole = self.code.model_copy(update={"bits": self.code.bits or "auto"})
        return replace(self, code=whole, decoder=decoder)

    def bands(self, columns: int) -> list[ColumnBand]:
        """Split a matrix's `columns` among tiles, and return each band of columns with its code."""
        return column_bands(columns, self.code, self.crossbar)

    def check_sections(self) -> None:
        """Raise `SettingError` if the chip's config sections conflict with one another."""
        if self.has_code and self.decoder.kind == "integer" and self.crossbar.adc_bits is None:
            problem = "is needed: the integer decoder takes the ADC's codes"
            raise SettingError("crossbar.adc_bits", problem)
        if self.decoder.correction == "retry" and not (self.has_code or self.crossbar.adc_bits):
            problem = "`retry` needs a code, or else `crossbar.adc_bits` for an ADC that clips"
            raise SettingError("decoder.correction", problem)
        if self.decoder.verify and self.decoder.check_every > 1:
            raise SettingError(
                "decoder.check_every", "must be 1 for `verify`, which tests each word"
            )
        if self.scrub and self.scrub.on_hit and not self.has_code:
            raise SettingError("scrub.on_hit", "needs a code, whose decoder makes the hits")
        if self.scrub and self.crossbar.adc_bits is None:
            with blame("scrub"):
                self.scrub.refuse_unused("without `crossbar.adc_bits`", "adc_range")
        if self.scrub and self.scrub.own_range and self.crossbar.adc_full_scale:
            with blame("scrub"):
                self.scrub.refuse_unused("where `crossbar.adc_full_scale` is fixed", "adc_range")

    def check(self, shape: tuple[int, int]) -> None:
        """Raise an error if the chip cannot be built for weights of this `shape`.

        The check does not program any tile.
        """
        with blame("crossbar"):
            self.crossbar.check_parts()
        with blame("code"):
            bands = self.bands(shape[1])
        self.check_sections()
        with blame("decoder"):
            word_bits = (self.crossbar.adc_bits or 0) + _WIDENING_BITS
            for code in {band.code for band in bands if band.code}:
                self.decoder.build(code, 1.0, np.eye(code.r), word_bits)
        for index, section in enumerate(self.faults):
            with blame("faults" if len(self.faults) == 1 else f"faults.{index}"):
                section.check(shape, self.code, self.crossbar)
