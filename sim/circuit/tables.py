"""Export a circuit's matrices and thresholds, and find the smallest outliers that it detects."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

import ecc
from ecc.arrays import Floats, Integers
from sim.circuit.plan import CircuitPlan, Member, Plan, SharedPlan, checks_of, row_limits


def table_files(plan: Plan) -> dict[str, str]:
    """Return the text, by file name, of H, the thresholds and D₁'s table of column directions.

    If the tiles differ, each has its own set of files.
    """
    by_tile = [_of_tile(plan, tile) for tile in range(plan.tiles)]
    if all(files == by_tile[0] for files in by_tile):
        return by_tile[0]
    return {
        name.replace(".", f"_tile{tile}."): text
        for tile, files in enumerate(by_tile)
        for name, text in files.items()
    }


def alarm_sizes(plan: Plan) -> Floats:
    """The smallest outlier that is named or flagged with no noise, as tiles × columns.

    It is in ADC steps. The array is empty for a circuit that only scans.
    """
    by_tile = [list(map(_alarm_sizes, decoders_of(plan, tile))) for tile in range(plan.tiles)]
    return np.array([np.max(own, axis=0) for own in by_tile if own])


def decoders_of(plan: Plan, tile: int) -> list[ecc.Decoder]:
    """The decoders that a tile's words pass through, in order."""
    if isinstance(plan, CircuitPlan):
        return [plan.decoder]
    assert isinstance(plan, SharedPlan)
    return [part for part in (plan.members[tile].checker, plan.members[tile].locator) if part]


def _alarm_sizes(decoder: ecc.Decoder) -> Floats:
    H = checks_of(decoder)
    if isinstance(decoder, ecc.IntegerDecoder):
        return np.asarray(decoder.threshold // (decoder.table * H).sum(axis=0) + 1.0)
    limits = np.array(row_limits(decoder))[:, None]
    by_row = np.where(H != 0, limits // np.maximum(np.abs(H), 1) + 1, np.nan)
    # Flagging a word needs one marked row, and naming a column needs both of its rows.
    return np.asarray((np.nanmax if decoder.corrects else np.nanmin)(by_row, axis=0))


def _of_tile(plan: Plan, tile: int) -> dict[str, str]:
    decoders = decoders_of(plan, tile)
    limits = dict[str, Any](n=plan.n, word_bits=plan.word_bits)
    matrices = {"H": checks_of(decoders[-1])} if decoders else {}
    for decoder in decoders:
        limits["k"] = decoder.code.k
        if isinstance(decoder, ecc.IntegerDecoder):
            matrices["scores"] = decoder.table
            limits |= {"threshold": decoder.threshold, "quiet_limit": decoder.quiet_limit}
        else:
            limits["row_limits"] = row_limits(decoder)
    if isinstance(plan, SharedPlan):
        matrices |= dict(_further_matrices(plan.members[tile]))
        limits.pop("quiet_limit", None)  # The shared locator has no norm test: it always searches.
    files = {f"{name}.csv": _csv(matrix) for name, matrix in matrices.items()}
    return files | {"thresholds.json": json.dumps(limits, indent=2) + "\n"}


def _further_matrices(member: Member) -> Iterator[tuple[str, Integers]]:
    if member.checker:
        yield "checker", checks_of(member.checker)
    if member.checks is not None and not member.locator:
        yield "scan", member.checks


def _csv(matrix: Integers) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in matrix.tolist())
