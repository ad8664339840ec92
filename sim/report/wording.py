"""Settings, columns and terms in plain words."""

import re
from collections.abc import Iterable
from typing import Any

from sim.report.numbers import exact

#: For a key: what an axis calls it, and how a sentence gives its value.
_KEYS = {
    "protection": ("protection", "protection by {}"),
    "code": ("code", "the code {}"),
    "code.family": ("code", "the code {}"),
    "code.n": ("length n", "n = {}"),
    "code.k": ("data columns k", "k = {}"),
    "code.r": ("parity columns r", "r = {}"),
    "code.m": ("errors covered, m", "m = {}"),
    "decoder.kind": ("decoder", "the {} decoder"),
    "decoder.thresholds": ("thresholds", "{} thresholds"),
    "decoder.ratio": ("the decoder's Δ/δ", "the decoder set for Δ/δ = {}"),
    "decoder.theta": ("threshold θ", "θ = {}"),
    "decoder.delta": ("the decoder's δ", "the decoder set for δ = {}"),
    "decoder.false_alarm": ("false alarms asked for", "false alarms set to {}"),
    "decoder.correction": ("correction", "correction by {}"),
    "noise.kind": ("noise", "{} noise"),
    "noise.delta": ("noise bound δ", "δ = {}"),
    "outlier.ratio": ("outlier size |e|/δ", "outliers of |e|/δ = {}"),
    "outlier.up_to": ("largest outlier |e|/δ", "outliers up to |e|/δ = {}"),
    "outlier.count": ("outliers in a word", "outliers in a word at {}"),
    "faults": ("faults", "{}"),
    "faults.kind": ("fault", "{} faults"),
    "faults.rate": ("fault rate", "a fault rate of {}"),
    "faults.count": ("faults on a chip", "a fault count of {}"),
    "faults.multiple": (
        "size of a short, over the top conductance",
        "shorts of {} times the top conductance",
    ),
    "faults.conductance_us": ("stuck conductance (µS)", "devices stuck at {} µS"),
    "faults.born": ("faults from birth", "faults from birth: {}"),
    "crossbar.device": ("device", "{} devices"),
    "crossbar.adc_bits": ("ADC bits", "an ADC of {} bits"),
    "crossbar.dac_bits": ("DAC bits", "a DAC of {} bits"),
    "crossbar.rows": ("rows of a tile", "tiles of {} rows"),
    "crossbar.columns": ("columns of a tile", "tiles of {} columns"),
    "crossbar.spares": ("spare columns", "{} spare columns"),
    "crossbar.scale": ("scale of the weights", "a scale for each {}"),
    "crossbar.programming": ("programming", "{} programming"),
    "crossbar.drift_s": ("drift (s)", "{} s of drift"),
    "repair.reference": ("what diagnosis goes by", "diagnosis by {}"),
    "pipeline.preset": ("timing", "the timing of {}"),
    "pipeline.decoder": ("cost model", "costs by {}"),
    "pipeline.decoder_lanes": ("decoder lanes", "decoder lanes at {}"),
    "pipeline.arrivals.rate_per_us": ("arrivals per µs", "{} arrivals per µs"),
}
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
    "pcm_hermes": "HERMES PCM",
    "pcm": "PCM",
    "isaac": "ISAAC",
    "hermes": "HERMES",
    "hermes_4phase": "four-phase HERMES",
    "d1": "D₁",
    "paper": "the paper's",
}
_COLUMNS = {
    "gamma2": "Γ₂",
    "d1_tight": "Δ/δ of D₁",
    "guarantee_ratio": "guarantee Δ/δ",
    "reads_per_us": "reads per µs",
    "bare_reads_per_us": "reads per µs, with no code",
    "located_share": "share located",
    "false_alarm": "false alarms",
    "error_unprotected": "error, unprotected",
    "error_corrected": "error, corrected",
    "error_repaired": "error, repaired",
}
#: A pattern that shows that a page uses a term, and then the term and its meaning.
_TERMS = (
    (r"\bwords?\b", "word", "the outputs of one read of one array, with their parity"),
    (r"outlier", "outlier", "an error in one output, from a fault, as against the noise in all"),
    (r"δ|Δ", "δ", "the most noise that an output is taken to have"),
    (r"δ|Δ", "Δ", "the size of outlier from which the decoder is sure to locate it"),
    (r"θ", "θ", "the threshold above which the decoder names a column"),
    (
        r"D₁",
        "D₁",
        "Song and Cai's decoder, which names the column that best fits the parity checks",
    ),
    (r"Γ₂", "Γ₂", "the least Δ/δ that any decoder of a code can reach"),
    (
        r"full-scale|full scale",
        "full-scale weight",
        "the largest weight that a pair of devices holds",
    ),
    (
        r"violation",
        "violation",
        "a wrong verdict despite noise within δ, which proven thresholds rule out",
    ),
    (r"digital share", "digital share", "the part of the product that repairs do digitally"),
    (r"RMS", "RMS", "root mean square"),
)


def axis_label(key: str) -> str:
    if known := _KEYS.get(general := _without_indices(key)):
        return known[0] + _which(key)
    name, unit = _name_and_unit(general)
    return name + _which(key) + f" ({unit})" * bool(unit)


def column_heading(column: str) -> str:
    return _COLUMNS.get(column) or axis_label(column)


def phrase(key: str, value: Any) -> str:
    """What follows "with" in a sentence.

    >>> phrase("crossbar.adc_bits", 8), phrase("crossbar.wires.row_ohm", 0.5)
    ('an ADC of 8 bits', 'wires row 0.5 Ω')
    """
    general, shown = _without_indices(key), value_words(value, key)
    if general in ("code", "code.family", "protection") and shown == "none":
        return f"no {general.partition('.')[0]}"
    if value in (None, {}, []) or isinstance(value, bool):
        name = _KEYS[general][0] if general in _KEYS else _name_and_unit(general)[0]
        return "ideal wires" if name == "wires" else "no " * (value != {} and not value) + name
    if general == "faults.kind" and value in ("short", "transient"):
        return f"{value}s{_which(key)}"
    if general in _KEYS:
        return _KEYS[general][1].format(shown) + _which(key)
    name, unit = _name_and_unit(general)
    return f"{name} ({shown})" if isinstance(value, dict) else f"{name} {shown} {unit}".strip()


def value_words(value: Any, key: str = "") -> str:
    """A swept value, for a tick or a cell."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return " and ".join(value_words(item, key) for item in value)
    if isinstance(value, dict) and value:
        named = [value_words(value[name]) for name in ("kind", "family") if name in value]
        named = (
            [phrase("faults.kind", value["kind"])] if key.startswith("faults") and named else named
        )
        named *= "conductance_us" not in value  # Its phrase says what kind it is.
        rest = [
            phrase(f"{key}.{name}" if f"{key}.{name}" in _KEYS else name, item)
            for name, item in value.items()
            if name not in ("kind", "family")
        ]
        return ", ".join(named + rest)
    if isinstance(value, bool) or value in (None, {}):
        return {"True": "yes", "False": "no", "None": "none"}.get(str(value), "defaults")
    return _VALUES.get(value, value) if isinstance(value, str) else exact(value)


def terms_in(texts: Iterable[str]) -> list[tuple[str, str]]:
    """The terms that a newcomer needs for these texts, each with its meaning."""
    whole = " ".join(texts)
    return [(term, meaning) for pattern, term, meaning in _TERMS if re.search(pattern, whole)]


def _without_indices(key: str) -> str:
    return ".".join(part for part in key.split(".") if not part.isdecimal())


def _which(key: str) -> str:
    return "".join(f" (section {int(part) + 1})" for part in key.split(".") if part.isdecimal())


def _name_and_unit(key: str) -> tuple[str, str]:
    parts = key.split(".")
    words = "_".join(
        parts[1:] if parts[0] in ("crossbar", "pipeline") and parts[1:] else parts
    ).split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else ""
    return " ".join(_SHORT.get(word, word) for word in words), unit
