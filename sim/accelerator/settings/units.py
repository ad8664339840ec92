"""Warn of a setting whose value looks as if it were meant in another unit."""

import math
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from sim.errors import advise

_IN_US = "Is it in µS? 1e-4 siemens, or 100,000 nS, is 100"
_A_SHARE = "Is it a percentage? It is a share, so 1% is 0.01"
#: For keys with these endings: the lowest and highest plausible value, and the hint for any other.
_PLAUSIBLE = {
    ("g_max_us", "conductance_us", "above_us", "below_us"): (0.01, 1e5, _IN_US),
    ("variation", "read_noise", "rate"): (0.0, 0.499, _A_SHARE),
    ("_ns",): (1e-3, math.inf, "Is it in ns? 1e-7 seconds is 100"),
    ("_pj",): (1e-8, math.inf, "Is it in pJ? 1e-12 joules is 1"),
    ("_um2",): (1e-5, math.inf, "Is it in µm²? 1e-12 m² is 1"),
    ("_ghz",): (1e-4, 50.0, "Is it in GHz? 1,200 MHz is 1.2"),
}
_CONDUCTANCE_UNITS = {"1": "µS", "1e6": "siemens", "1e3": "mS", "1e-3": "nS"}
# A table's largest conductance is usually near this.
_USUAL_US = 100.0


def advise_on_units(name: str, settings: Any) -> None:
    """Warn of each number in `settings` whose size suggests that it is in the wrong unit.

    `settings` is a settings model or a single number, and `name` is its config key.
    """
    for key, value in _numbers(name, settings):
        for endings, (least, most, question) in _PLAUSIBLE.items():
            if key.endswith(endings) and value and not least <= value <= most:
                advise(f"`{key}` is far from what hardware has. {question}.")


def _numbers(key: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, float | int):
        yield key, value
    elif isinstance(value, BaseModel):
        given = value.model_fields_set
        if getattr(value, "kind", None) == "transient":  # Every read may well have one.
            given = given - {"rate"}
        for name in sorted(given):
            yield from _numbers(f"{key}.{name}", getattr(value, name))


def unit_that_fits(largest: float) -> str:
    """Return a hint on which `unit_us` suits a conductance table whose maximum is `largest`.

    >>> unit_that_fits(9.4e-4), unit_that_fits(940)
    ('These numbers fit siemens: set `unit_us: 1e6`', 'These numbers fit µS: set `unit_us: 1`')
    """
    if largest <= 0:
        return "No conductance in it is above 0"
    misfits = {
        unit: abs(math.log10(largest * float(unit) / _USUAL_US)) for unit in _CONDUCTANCE_UNITS
    }
    best = min(misfits, key=misfits.__getitem__)
    if misfits[best] > 2:
        return "These numbers fit no usual unit. Are they resistances?"
    return f"These numbers fit {_CONDUCTANCE_UNITS[best]}: set `unit_us: {best}`"
