"""The protections that `recommend` tries on their own, and the ways in which it tunes them."""

import glob
from collections.abc import Iterator, Sequence
from typing import Any

from crossbar.devices.ageing import ages
from crossbar.faults.placers import SHIPPED_PLACERS
from sim.accelerator import ChipFaultConfig
from sim.accelerator.settings.protection import programming_name
from sim.experiments.chips.sampling import Sampled
from sim.experiments.lifetime import Lifetime
from sim.recommendation.candidates import Option, Role
from sim.recommendation.code_options import code_options, read_back_parity, retry_options
from sim.recommendation.question import Question
from sim.report.content import Row
from sim.report.numbers import counted

_COPIES = ((3, "vote", "voted"), (3, "mean", "averaged"), (2, "mean", "averaged"))
_METHOD_NAMES = {"rewrite": "rewriting", "partner": "partners", "spare": "spares"}
_CORRECTION_NAMES = {"retry": "retry", "subtract": "subtracting"}
# No write can repair these faults, so they take a spare column or a digital correction.
_BEYOND_WRITING = ("short", "dead_column", "dead_row", "stuck_at")
_SPARES = 4
_HOUR_S = 3600.0
_NO_TABLE: dict[str, Any] = {"crossbar.correction_table": {"cells": 0}}
_NO_TABLE_WORDS = "no digital corrections"


def protections(question: Question, widths: Sequence[int]) -> Iterator[Option]:
    """Yield each protection that the faults call for, and that the user's settings leave open.

    `widths` holds the number of columns of each weight matrix.
    """
    if not question.matrix and question.allows("training"):
        yield Option(Role.TRAINING, "training", {"training": {}})
    if not question.crossbar.copies:
        for count, combine, word in _COPIES:
            copies = {"count": count, "combine": combine}
            yield Option(Role.COPIES, f"{count} {word} copies", {"crossbar.copies": copies})
    yield from code_options(question, widths)
    yield from retry_options(question)
    if question.born_faults and not question.given("crossbar.programming"):
        for placer in SHIPPED_PLACERS:
            name = str(programming_name(placer))
            changes = {"crossbar.programming": placer}
            yield Option(Role.PROGRAMMING, name, changes)
            if not question.given("crossbar.correction_table"):
                yield Option(Role.PROGRAMMING, name, changes | _NO_TABLE, (_NO_TABLE_WORDS,))
    if isinstance(question, Lifetime):
        yield from _upkeep(question)
    elif _lasting(question) and question.allows("repair"):
        is_open = question.given("repair.reference") != "syndromes"
        if is_open and question.recommend.digital_copy:
            name = "diagnosis against a digital copy"
            yield Option(Role.REPAIR, name, {"repair.reference": "weights"})


def _upkeep(question: Question) -> Iterator[Option]:
    """Yield scrubbing with each way of repair, and refreshing."""
    # A table of corrections takes area even while it is empty, so do without where writes suffice.
    is_open = not question.given("crossbar.correction_table")
    table: dict[str, Any] = _NO_TABLE if is_open and not _is_beyond_writing(question) else {}
    if _lasting(question) and question.allows("scrub"):
        given = question.given("repair.method")
        for method in [given] if given else ["rewrite", "partner", "digital"]:
            means = _METHOD_NAMES.get(method, "digital corrections")
            changes: dict[str, Any] = {"scrub": {}, "repair.method": method}
            changes |= table if method in ("rewrite", "partner") else dict.fromkeys(table)
            yield Option(Role.REPAIR, f"scrubbing with {means}", changes)
            is_open = not question.given("scrub.reference")
            if method != "partner" and is_open and question.recommend.digital_copy:
                changes = changes | {"scrub.reference": "weights"}
                yield Option(Role.REPAIR, f"scrubbing with {means}", changes, ("against a copy",))
    if question.allows("refresh") and (drifts(question) or _lasting(question)):
        yield Option(Role.REFRESH, "refreshing", {"refresh": {}} | table)


def tunings(question: Question, point: Sampled, harm: Row) -> Iterator[Option]:
    """Yield the ways to tune the candidate with the settings `point`, but for the user's own keys.

    `harm` is the row of results of the chip with no protection.
    """
    every = [*_of_the_code(point), *_of_the_layers(point, harm), *_of_repairs(point)]
    for option in every:
        if all(question.given(key) is None for key in option.changes):
            yield option


def _of_the_code(point: Sampled) -> Iterator[Option]:
    if not point.spec.has_code:
        return
    if not point.crossbar.parity_read_back:
        yield read_back_parity()
    if point.code.family == "detection":
        return
    yield Option(Role.VERIFICATION, "verified", {"decoder.verify": True})
    for correction, name in _CORRECTION_NAMES.items():
        is_useful = correction != "retry" or len(_lasting(point)) < len(point.faults)
        if is_useful and point.decoder.correction == "recompute":
            yield Option(Role.CORRECTION, name, {"decoder.correction": correction})


def _of_the_layers(point: Sampled, harm: Row) -> Iterator[Option]:
    """Yield a code for only that half of a model's layers in which faults do the most harm."""
    errors = harm.get("layer_errors") or {}
    if len(errors) < 2 or not point.spec.has_code:
        return

    def added_error(layer: str) -> float:
        return float(errors[layer]["faulty"] ** 2 - errors[layer]["healthy"] ** 2)

    unprotected = sorted(errors, key=added_error)[: (len(errors) + 1) // 2]
    by_layer = {glob.escape(layer): {"code": "none"} for layer in unprotected}
    name = f"in {len(errors) - len(unprotected)} of {counted(len(errors), 'layer')}"
    yield Option(Role.LAYERS, name, {"by_layer": by_layer})


def _of_repairs(point: Sampled) -> Iterator[Option]:
    is_repaired = bool(point.repair or point.crossbar.programming != "plain")
    if isinstance(point, Lifetime):
        yield from _of_upkeep(point)
        is_repaired = is_repaired or bool(point.refresh)
    elif point.repair:
        for way in ("rewrite", "partner"):
            yield Option(Role.METHOD, _METHOD_NAMES[way], {"repair.method": way})
    if not (is_repaired and _lasting(point)):
        return
    method = getattr(point.repair, "method", None)
    if point.crossbar.correction_table:
        yield Option(Role.TABLE, "digital corrections too", {"crossbar.correction_table": None})
    elif method in ("rewrite", "partner", None) or point.crossbar.spares:
        yield Option(Role.TABLE, _NO_TABLE_WORDS, _NO_TABLE)
    if _is_beyond_writing(point):
        yield Option(Role.SPARES, f"{_SPARES} spares", {"crossbar.spares": _SPARES})


def _of_upkeep(point: Lifetime) -> Iterator[Option]:
    if point.refresh and drifts(point):
        yield Option(Role.REFRESH_PERIOD, "hourly", {"refresh.every_s": _HOUR_S})
    if not point.scrub:
        return
    if point.crossbar.adc_noise_steps or point.crossbar.adc_full_scale:
        yield Option(Role.SCAN_READS, "256 reads a row", {"scrub.reads": 256})
    # Only a matrix's life counts the reads that a fault spoils while it waits for its scan.
    if point.matrix and _is_beyond_writing(point):
        yield Option(Role.SCAN_PERIOD, "a scan every second", {"scrub.every_s": 1.0})
        if point.spec.has_code:
            yield Option(Role.SCAN_ON_HIT, "a scan after hits", {"scrub.on_hit": True})


def drifts(point: Sampled) -> bool:
    """Whether the point's devices change with their age."""
    return ages(point.crossbar.build_device())


def _lasting(point: Sampled) -> list[ChipFaultConfig]:
    return [fault for fault in point.faults if fault.kind != "transient"]


def _is_beyond_writing(point: Sampled) -> bool:
    return any(fault.kind in _BEYOND_WRITING for fault in point.faults)
