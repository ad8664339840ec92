"""Turn config keys, column names and technical terms into readable text for reports."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from crossbar.settings import Called, marker_of, models_in
from sim.report.numbers import exact, listed

#: The one swept key that is no setting. It stands for all those that say how a chip is protected.
PROTECTION = "protection"
NO_FAULTS = "no faults"
_BY_LAYER = "by_layer"
# A key under `by_layer`: a layer's name, which may have dots, and then one of its settings.
_IN_A_LAYER = re.compile(r"by_layer\.(.+?)(?:\.((?:code|decoder|crossbar|faults)(?:\..+)?))?")
_UNITS = {"ohm": "Ω", "us": "µS", "ns": "ns", "pj": "pJ", "s": "s", "ghz": "GHz"}
_SHORT = {"adc": "ADC", "dac": "DAC", "rms": "RMS", "d1": "D₁", "p99": "99th percentile"}
_VALUES = {
    "construction1": "Construction 1",
    "weight2": "weight-2",
    "stuck_on": "stuck-on",
    "stuck_off": "stuck-off",
    "stuck_at": "stuck",
    "dead_column": "dead-column",
    "dead_row": "dead-row",
    "rram_milo": "Milo's RRAM",
    "rram_wan": "Wan's RRAM",
    "rram_cmo": "CMO/HfOx RRAM",
    "pcm_hermes": "HERMES PCM",
    "pcm": "PCM",
    "isaac": "ISAAC",
    "hermes": "HERMES",
    "hermes_4phase": "four-phase HERMES",
    "d1": "D₁",
    "paper": "the paper's",
    "placed_rows": "row-placed",
    "two_sided": "two-sided",
    "double_pair": "double-pair",
    "offset_column": "offset-column",
}
_COLUMNS = {
    "gamma2": "Γ₂",
    "gamma2_lower_bound": "bound on Γ₂",
    "d1_tight": "Δ/δ of D₁",
    "exponent": "Γ₂'s exponent",
    "decoder_kind": "decoder used",
    "median_ns": "call (ns)",
    "p99_ns": "call, p99 (ns)",
    "compiled_ns": "loop (ns)",
    "numpy_median_ns": "NumPy call (ns)",
    "numpy_batch_ns": "NumPy batch (ns)",
    "circuit_cycles": "clean word (cycles)",
    "circuit_search_cycles": "outlier (cycles)",
    "guarantee_ratio": "guarantee Δ/δ",
    "reads_per_us": "reads/µs",
    "bare_reads_per_us": "no code (reads/µs)",
    "latency_p99_ns": "p99 latency (ns)",
    "located_share": "share located",
    "caught_share": "share caught",
    "false_alarm": "false alarms",
    "energy_cost": "energy",
    "throughput_cost": "throughput",
    "area_cost": "area",
    "energy_pj": "read (pJ)",
    "error_healthy": "healthy error",
    "error_unprotected": "unprotected error",
    "error_corrected": "corrected error",
    "error_repaired": "repaired error",
    "error_end": "final error",
    "error_mean": "mean error",
    "error_worst": "worst error",
    "silent_rate": "silent errors",
    "survived_share": "survive",
    "median_years_to_failure": "median life (years)",
    "writes_per_device": "writes/device",
}
#: Each term of the glossary: the spellings that call for it, and its meaning.
_TERMS = {
    "word": ([" word"], "the outputs of one read of one array, with their parity"),
    "outlier": (["outlier"], "an error in one output, from a fault, as against the noise in all"),
    "δ": (["δ", "Δ"], "the most noise that an output is taken to have"),
    "Δ": (["δ", "Δ"], "the size of outlier from which the decoder is sure to locate it"),
    "θ": (["θ"], "the threshold above which the decoder names a column"),
    "D₁": (
        ["D₁"],
        "Song and Cai's decoder, which names the column that best fits the parity checks",
    ),
    "Γ₂": (["Γ₂"], "the least Δ/δ that any decoder of a code can reach"),
    "full-scale weight": (
        ["full-scale", "full scale"],
        "the largest weight that a pair of devices holds",
    ),
    "violation": (
        ["violation"],
        "a wrong verdict despite noise within δ, which proven thresholds rule out",
    ),
    "digital share": (["digital share"], "the part of the product that repairs do digitally"),
    "baseline": (
        ["baseline"],
        "what a healthy chip's own errors add to the parity checks, which each read subtracts",
    ),
    "scrubbing": (
        ["crubbing"],
        "reading each row alone between reads, to find and mend new faults",
    ),
    "partners": (
        ["partners"],
        "a repair that resets the working device of a pair, to make up for the stuck one",
    ),
    "rewriting": (
        ["rewriting"],
        "a repair that writes a row anew, in a place where its stuck devices suit its weights",
    ),
    "caught": (["caught"], "not passed as clean, whether or not the column was named"),
    "retry": (["retry"], "a second read of the same inputs, after the first was caught"),
    "silent error": (
        ["ilently wrong", "ilent error"],
        "a result that is off by more than the tolerance, and that the chip does not flag",
    ),
    "p99": (["p99"], "the 99th percentile"),
    "FIT": (["FIT"], "failures in 10⁹ hours"),
    "RMS": (["RMS"], "root mean square"),
}


def axis_label(model: type, key: str) -> str:
    """Return the axis label, with its unit, for a dotted key of the settings class `model`."""
    if _IN_A_LAYER.fullmatch(key):
        return setting_name(model, key)
    if called := _called(model, key):
        return _with_unit(called.label, called.unit) + _which_section(key)
    name, unit = _name_and_unit(key)
    return _with_unit(name + _which_section(key), unit)


def setting_name(model: type, key: str) -> str:
    """Return the readable name, with no unit, of a dotted key of the settings class `model`."""
    if match := _IN_A_LAYER.fullmatch(key):
        layer, setting = match.groups()
        return f"{axis_label(model, setting) if setting else 'settings'} in layer {layer}"
    called = _called(model, key)
    return called.label if called else _name_and_unit(key)[0]


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def column_heading(column: str) -> str:
    """Return the readable table heading for a column of results.csv."""
    return _COLUMNS.get(column) or axis_label(object, column)


def phrase(model: type, key: str, value: Any) -> str:
    """Describe a setting and its value in a phrase for a report, such as "an ADC of 8 bits".

    >>> from crossbar import CrossbarConfig
    >>> phrase(CrossbarConfig, "adc_bits", 8), phrase(CrossbarConfig, "wires.row_ohm", 0.5)
    ('an ADC of 8 bits', 'wires row 0.5 Ω')
    """
    if match := _IN_A_LAYER.fullmatch(key):
        layer, setting = match.groups()
        changes = {setting: value} if setting else value
        return _layer_words(model, {layer: changes})
    if key == _BY_LAYER:
        return _layer_words(model, value)
    name = setting_name(model, key)
    if key in ("code", "code.family", PROTECTION) and value in (None, "none", {"family": "none"}):
        return f"no {name}"
    if value in (None, {}, []) or isinstance(value, bool):
        if key in ("wires", "crossbar.wires"):
            return "ideal wires"
        return name if value in (True, {}) else f"no {name}"
    if key in ("faults.count", "faults.rate") and value == 0:
        return NO_FAULTS
    if _parts(key) == ["faults", "kind"] and value in ("short", "transient"):
        return f"{value}s{_which_section(key)}"
    shown = value_words(model, key, value)
    if called := _called(model, key):
        return called.phrase.format(shown) + _which_section(key)
    _, unit = _name_and_unit(key)
    return f"{name} ({shown})" if isinstance(value, dict) else f"{name} {shown} {unit}".strip()


def is_bracketed(model: type, key: str, value: Any) -> bool:
    """Whether reports word this setting as "name (details)".

    They do for a non-empty config section that has no readable name of its own.
    """
    return isinstance(value, dict) and bool(value) and not _called(model, key)


def value_words(model: type, key: str, value: Any) -> str:
    """Format the value of a swept setting as short text, for an axis tick or a table cell."""
    if key == _BY_LAYER:
        return _layer_words(model, value)
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return " and ".join(value_words(model, key, item) for item in value)
    if isinstance(value, dict) and value.keys() == {"from", "to"}:
        return f"{exact(value['from'])} to {exact(value['to'])}"
    if isinstance(value, dict) and value:
        return _section_words(model, key, value)
    if isinstance(value, bool) or value in (None, {}):
        return {"True": "yes", "False": "no", "None": "none"}.get(str(value), "defaults")
    return choice_words(value) if isinstance(value, str) else exact(value)


def choice_words(choice: str) -> str:
    """Return the readable spelling of a config value, such as "stuck-on" for `stuck_on`."""
    return _VALUES.get(choice, choice)


def terms_in(texts: Iterable[str]) -> list[tuple[str, str]]:
    """The glossary of a page: the terms that these texts use, each with its meaning."""
    whole = " ".join(texts)
    return [
        (term, meaning)
        for term, (spellings, meaning) in _TERMS.items()
        if any(spelling in whole for spelling in spellings)
    ]


def in_full(key: str) -> str:
    """The dotted key that `key` stands for: `code: mds` is short for `code.family: mds`."""
    return "code.family" if key == "code" else key


def _layer_words(model: type, by_layer: dict[str, Any] | None) -> str:
    """Describe a value of `by_layer`, as in "no code in layer head"."""
    phrases = [
        f"{phrase(model, key, value)} in layer {layer}"
        for layer, changes in (by_layer or {}).items()
        for key, value in (changes or {}).items()
    ]
    return listed(phrases) or "all layers alike"


def _section_words(model: type, key: str, section: dict[str, Any]) -> str:
    """Describe a swept config section in words: its kind or family, then its other settings."""
    if key == "outlier" and section.get("up_to") and section.keys() <= {"ratio", "up_to", "count"}:
        sizes = f"{exact(section.get('ratio', 0))}δ to {exact(section['up_to'])}δ"
        return f"{section['count']} of {sizes}" if "count" in section else sizes
    named = [value_words(model, key, section[n]) for n in ("kind", "family") if n in section]
    if "conductance_us" in section:  # Its phrase says what kind it is.
        named = []
    elif key.startswith("faults") and named:
        named = [phrase(model, "faults.kind", section["kind"])]
    rest = [
        phrase(model, f"{key}.{name}" if _called(model, f"{key}.{name}") else name, item)
        for name, item in section.items()
        if name not in ("kind", "family")
    ]
    return ", ".join(named + rest)


@cache
def _called(model: type, key: str) -> Called | None:
    """Find the `Called` annotation, which holds a setting's readable name, for a dotted key.

    Base classes of `model` are searched too. Return None if there is no such annotation.
    """
    if key == PROTECTION:
        return Called(PROTECTION, "protection by {}")
    name, *rest = _parts(in_full(key))
    if not rest:
        return marker_of(model, name, Called)
    for base in model.__mro__:
        if field := getattr(base, "model_fields", {}).get(name):
            for section in models_in(field.annotation):
                if called := _called(section, ".".join(rest)):
                    return called
    return None


def _parts(key: str) -> list[str]:
    """The names in a dotted key, without the indices into lists."""
    return [part for part in key.split(".") if not part.isdecimal()] or [""]


def _which_section(key: str) -> str:
    return "".join(f" (section {int(part) + 1})" for part in key.split(".") if part.isdecimal())


def _name_and_unit(key: str) -> tuple[str, str]:
    """Derive a readable (name, unit) from a config key, such as ("wires row", "Ω")."""
    parts = _parts(key)
    if parts[0] in ("crossbar", "pipeline") and parts[1:]:
        del parts[0]
    words = "_".join(parts).split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    return " ".join(_SHORT.get(word, word) for word in words), unit
