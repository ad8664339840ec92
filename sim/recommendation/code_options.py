"""The codes that `recommend` tries, each with its decoder, and the retries."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import ecc
from crossbar.faults.placers import SHIPPED_PLACERS
from sim.accelerator import ChipCodeConfig
from sim.accelerator.settings.layout import column_bands, extra_columns
from sim.coding.families import FAMILIES, family_named
from sim.errors import InputError
from sim.plugins import short_name
from sim.recommendation.candidates import Option, Role
from sim.recommendation.question import Question, Recommend, RecommendLifetime
from sim.report.wording import choice_words

#: The variants of each family, from the least redundancy up.
_VARIANTS: dict[str, list[dict[str, int]]] = {
    "packing": [{"r": r} for r in (3, 4, 6, 8, 12)],
    "disjunct": [{"m": 2}, {"m": 4}],
}
# A model or a life is slow to simulate, so it gets the narrowest and the most sensitive code.
_FEW_FAMILIES = ("construction1", "weight2")
# Beyond this redundancy the pairwise decoder is slow to simulate, and slower still to build.
_MOST_PAIRWISE_REDUNDANCY = 3
_REPAIR: dict[str, Any] = {"repair": {}}


def code_options(question: Question, widths: Sequence[int]) -> Iterator[Option]:
    """Yield each code that can locate an error, with each of its decoders.

    Every code has the best programming against born faults, and diagnosis against those that come
    later. One with statistical thresholds comes a second time, in its cheapest form.
    """
    for code, r in _codes(question, widths):
        for decoder in _decoders(question, code["family"], r):
            changes = _with_the_users_keys(question, code, decoder)
            name = code_name(code, in_words=True)
            option = Option(Role.CODE, name, changes, (decoder_name(decoder, in_words=True),))
            option = _placed(question, option)
            if _is_diagnosed(question):
                yield replace(option, name=f"{name} with repair", changes=option.changes | _REPAIR)
            else:
                yield option
            if "false_alarm" in decoder:
                yield _cheapest_form(question, option)


def retry_options(question: Question) -> Iterator[Option]:
    """Yield a retry after a checksum and a retry after clipping, if there are transients."""
    has_transients = any(fault.kind == "transient" for fault in question.faults)
    if not has_transients or question.given("decoder.correction") not in (None, "retry"):
        return
    if question.crossbar.adc_bits:
        yield Option(Role.CODE, "retry after clipping", {"decoder.correction": "retry"})
    if question.code.family != "none" and not question.recommend.families:
        decoder = {"kind": "detection", "correction": "retry"} | (_statistical(question) or {})
        changes = _with_the_users_keys(question, {"family": "detection"}, decoder)
        changes["decoder"].pop("verify", None)
        option = _placed(question, Option(Role.CODE, "checksum and retry", changes))
        yield option
        yield _with_read_back(question, option)


def read_back_parity() -> Option:
    """Parity that is programmed from the weights as they read, which saves the baseline."""
    changes = {"crossbar.parity_read_back": 64, "calibration.baseline": False}
    return Option(Role.PARITY, "read-back parity", changes)


def code_name(code: dict[str, Any], *, in_words: bool = False) -> str:
    """The name of a `code` section, such as "packing, r = 4"."""
    family = short_name(code["family"])
    sizes = (f"{key} = {code[key]}" for key in ("r", "m") if key in code)
    return ", ".join([choice_words(family) if in_words else family, *sizes])


def decoder_name(decoder: dict[str, Any], *, in_words: bool = False) -> str:
    """The name of a `decoder` section, such as "d1 statistical"."""
    kind = short_name(decoder.get("kind", "none"))
    name = f"{choice_words(kind) if in_words else kind} {decoder.get('thresholds', '')}".strip()
    return name + (", with a retry" if decoder.get("correction") == "retry" else "")


def _codes(question: Question, widths: Sequence[int]) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield (section, redundancy) of each code that fits, and of each family's first too wide."""
    if question.code.family == "none":
        return
    goal = question.recommend
    listed = {name: family_named(name) for name in ecc.FAMILIES}
    every = [name for name, kind in listed.items() if kind.any_size and kind.decoder != "detection"]
    usual = every if isinstance(question, Recommend) else _FEW_FAMILIES
    for family in dict.fromkeys(goal.families or usual):
        for variant in _VARIANTS.get(family, [{}]):
            code = {"family": family, **variant}
            section = ChipCodeConfig.model_validate(code)
            try:
                bands = {k: column_bands(k, section, question.crossbar) for k in set(widths)}
            except ValueError as error:
                if goal.families and FAMILIES.is_own(family):
                    raise InputError(f"recommend.families: {error}") from error
                continue  # The family has no code for tiles of this size.
            yield code, bands[max(widths)][0].r
            shares = [extra_columns(bands[k], question.crossbar) for k in widths]
            if np.average(shares, weights=widths) > goal.extra_columns:
                break


def _decoders(question: Question, family: str, r: int) -> Iterator[dict[str, Any]]:
    own = family_named(family).decoder
    thresholds = question.given("decoder.thresholds")
    statistical = _statistical(question) if own != "detection" else None
    # For a slow workload, D₁'s proven thresholds are left out unless they are asked for.
    is_brief = not (isinstance(question, Recommend) or question.recommend.families)
    if not (statistical and (thresholds == "statistical" or (is_brief and own == "d1"))):
        yield {"kind": "d1", "thresholds": thresholds or "tight"} if own == "d1" else {"kind": own}
    if own == "d1" and r <= _MOST_PAIRWISE_REDUNDANCY and not thresholds:
        yield {"kind": "pairwise"}
    if statistical:
        yield {"kind": own if own == "screened" else "d1"} | statistical


def _statistical(question: Question) -> dict[str, Any] | None:
    """The keys of statistical thresholds, or None if the user has ruled those out."""
    thresholds = question.given("decoder.thresholds")
    false_alarm = question.given("decoder.false_alarm") or question.recommend.false_alarm
    if not false_alarm or thresholds not in (None, "statistical"):
        return None
    return {"thresholds": "statistical", "false_alarm": false_alarm}


def _with_the_users_keys(
    question: Question, code: dict[str, Any], decoder: dict[str, Any]
) -> dict[str, Any]:
    kept = {"correction", "sigmas", "verify"}
    return {
        "code": code | question.code.model_dump(exclude_defaults=True),
        "decoder": decoder | question.decoder.model_dump(include=kept, exclude_defaults=True),
    }


def _cheapest_form(question: Question, option: Option) -> Option:
    """A code with no baseline and no digital copy, as far as the user allows.

    It is tried from the start, since the usual form may be too far over the budget to be tuned.
    """
    option = _with_read_back(question, option)
    if question.given("decoder.correction"):
        return option
    if all(fault.kind == "transient" for fault in question.faults):
        return _with(option, "retry", {"decoder.correction": "retry"})
    return _with(option, "subtracting", {"decoder.correction": "subtract"})


def _with_read_back(question: Question, option: Option) -> Option:
    parity = read_back_parity()
    is_open = all(question.given(key) is None for key in parity.changes)
    return _with(option, parity.name, parity.changes) if is_open else option


def _with(option: Option, detail: str, changes: dict[str, Any]) -> Option:
    return replace(option, changes=option.changes | changes, details=(*option.details, detail))


def _is_diagnosed(question: Question) -> bool:
    """Whether the codes get a `repair` section. In a life, scrubbing has that job."""
    if isinstance(question, RecommendLifetime) or not question.allows("repair"):
        return False
    is_called_for = any(fault.kind != "transient" for fault in question.spec.later_faults)
    return bool(question.repair or is_called_for)


def _placed(question: Question, option: Option) -> Option:
    """A code's option, with the best programming if there are born faults, which no code sees."""
    if question.born_faults and not question.given("crossbar.programming"):
        placer = [*SHIPPED_PLACERS][-1]
        return _with(option, placer, {"crossbar.programming": placer})
    return option
