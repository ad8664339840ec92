"""The kinds of ADC, and the one function that builds an array's."""

from collections.abc import Callable
from typing import Any

from crossbar.periphery.adcs.model import AdcModel, reaching
from crossbar.periphery.adcs.uniform import Adc

__all__ = ["ADCS", "Adc", "AdcModel", "adc_reaching", "build_adc", "reaching"]

#: Each entry takes a `CrossbarConfig`, and gives its ADC, or None if the settings do not ask for
#: that kind. The last entry that gives one counts, so a more special kind goes further down.
ADCS: dict[str, Callable[[Any], AdcModel | None]] = {"uniform": Adc.from_settings}


def build_adc(settings: Any) -> AdcModel:
    """The ADC that a `CrossbarConfig` describes. Its range is yet to be set."""
    built = (make(settings) for make in reversed(ADCS.values()))
    return next(adc for adc in built if adc is not None)


def adc_reaching(settings: Any, largest: float) -> AdcModel:
    """The ADC of a `CrossbarConfig` with its top level at `largest`, unless its range is fixed."""
    adc = build_adc(settings)
    fixed = settings.adc_full_scale
    return adc.with_range(fixed) if fixed else reaching(adc, largest)
