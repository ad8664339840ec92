"""Count what a circuit is built of, and how much of it works for a word. The model prices that."""

import math
from typing import NamedTuple

import numpy as np

import ecc
from ecc.arrays import Floats, Integers
from sim.circuit.plan import (
    CircuitPlan,
    Job,
    Plan,
    SharedPlan,
    WiredPlan,
    checks_of,
    dealt_out,
    signed_bits,
)

#: What is counted, in bits. A multiplier has the product of its widths, and it is `steady` if one
#: operand stays the same from cycle to cycle.
KINDS = ("adder", "multiplier", "steady multiplier", "table", "flip-flop", "selector")
# A multiplier by a constant keeps about this share of its gates.
_BY_A_CONSTANT = 0.35
# The flip-flops that are clocked in every cycle, with the clock gates: of a checker, and of a D₁.
_CHECKER_CONTROL, _LOCATOR_CONTROL = 6, 20


class Inventory(NamedTuple):
    """For each of `KINDS`: the bits that are built, and the bits times cycles of each job."""

    built: Floats
    clean: Floats
    hit: Floats
    scan: Floats
    #: The gates on the longest path.
    levels: float


class _Unit(NamedTuple):
    """A part of a circuit that works as one."""

    bits: Floats
    levels: float


def inventory(plan: Plan) -> Inventory:
    """That of any design."""
    if isinstance(plan, SharedPlan):
        return _shared(plan)
    assert isinstance(plan, CircuitPlan)
    return _wired(plan) if isinstance(plan, WiredPlan) else _multiplying(plan)


def _multiplying(plan: CircuitPlan) -> Inventory:
    checks, decoder, bits = plan.checks, plan.decoder, plan.syndrome_bits
    summing = _products([checks], plan.lanes, plan.word_bits, "multiplier")
    sums = _count(adder=len(checks) * bits, flip_flop=len(checks) * bits)
    per_beat, judging = summing.bits + sums, _count(adder=len(checks) * bits) + sums
    levels = summing.levels + _adding(bits)
    if not isinstance(decoder, ecc.IntegerDecoder):
        judging += _count(table=plan.n * signed_bits(plan.n))
        return Inventory(
            per_beat + judging, plan.beats * per_beat + judging, _count(), _count(), levels
        )
    quiet, wide = _quiet_test(decoder), signed_bits(decoder.table) + bits
    scoring = _products([decoder.table], plan.lanes, bits, "steady_multiplier")
    step = scoring.bits + _count(adder=2 * plan.lanes * wide, flip_flop=wide)
    comparisons = 2 + math.ceil(math.log2(plan.lanes))
    levels = max(levels, scoring.levels + comparisons * _adding(wide))
    once = judging + quiet.bits
    return Inventory(
        per_beat + once + step,
        plan.beats * per_beat + once,
        (plan.beats + 1) * step,
        _count(),
        levels,
    )


def _wired(plan: WiredPlan) -> Inventory:
    decoder, sizes = plan.decoder, np.abs(plan.checks)
    assert isinstance(decoder, ecc.IntegerDecoder)
    groups = np.hstack([np.bincount(row)[1:] for row in sizes])
    held = float((plan.word_bits + np.log2(groups[groups > 0])).sum())
    summing = _count(
        adder=np.count_nonzero(sizes) * plan.word_bits + held * math.log2(sizes.max()) / 2,
        flip_flop=held + len(sizes) * plan.syndrome_bits,
    )
    quiet = _quiet_test(decoder)
    search, steps = _search([decoder], plan.search_lanes, plan.syndrome_bits)
    clean = summing + quiet.bits + _count(flip_flop=plan.cycles(False) * _LOCATOR_CONTROL)
    adding = _tree(int(max(groups.max(), 2 * sizes.max()))) + _adding(plan.syndrome_bits)
    levels = max(adding, quiet.levels, search.levels)
    return Inventory(
        summing + quiet.bits + search.bits, clean, steps * search.bits, _count(), levels
    )


def _shared(plan: SharedPlan) -> Inventory:
    built, clean, hit, scan, levels = _count(), _count(), _count(), _count(), 0.0
    idle = _count()
    for member in plan.members:
        if member.checker:
            checker = _checker(checks_of(member.checker), plan)
            built, levels = built + checker.bits, max(levels, checker.levels)
            clean = clean + plan.beats * checker.bits / plan.tiles
            idle = idle + _count(flip_flop=_CHECKER_CONTROL)
    if checks := [each.checks for each in plan.distinct if each.checks is not None]:
        summing, bits = _products(checks, 1, plan.word_bits, "multiplier"), plan.syndrome_bits
        held = len(checks[0]) * (bits + signed_bits(checks[0])) + plan.word_bits
        step = summing.bits + _count(adder=len(checks[0]) * bits, flip_flop=held + _LOCATOR_CONTROL)
        choosing = _count(selector=(plan.tiles + 1) * plan.lanes * plan.word_bits)
        built, levels = built + step + choosing, max(levels, summing.levels + _adding(bits))
        clean = clean + clean.any() * _count(flip_flop=plan.beats * _LOCATOR_CONTROL / plan.tiles)
        scan = plan.n * (step + idle) + _count(
            selector=plan.n * plan.word_bits * math.log2(2 * plan.tiles * plan.lanes)
        )
    if Job.LOCATE in plan.jobs:
        locators = [each.locator for each in plan.distinct if each.locator]
        search, steps = _search(locators, plan.search_lanes, plan.syndrome_bits)
        built, levels = built + search.bits, max(levels, search.levels)
        hit = scan + steps * (search.bits + idle)
    return Inventory(built, clean, hit, scan, levels)


def _checker(checks: Integers, plan: SharedPlan) -> _Unit:
    """A lane has one term for each bit that any of its coefficients has."""
    terms = float(np.bitwise_count(np.bitwise_or.reduce(np.abs(plan.by_beat(checks)))).sum())
    sums, varies = len(checks) * plan.bits_for(checks), plan.beats > 1
    bits = _count(
        adder=terms * plan.word_bits + sums,
        table=checks.size * varies,
        flip_flop=sums + math.log2(plan.beats) + _CHECKER_CONTROL + terms * varies,
        selector=terms * plan.word_bits * varies,
    )
    # Yosys chains some of the adders whose terms have flags.
    each = terms / len(checks)
    return _Unit(bits, 3 + _tree(each + 1) + 0.75 * each * varies + _adding(sums / len(checks)))


def _search(decoders: list[ecc.IntegerDecoder], lanes: int, bits: int) -> tuple[_Unit, int]:
    """The search with registers between its steps, and how many steps it takes."""
    tables = [each.table for each in decoders]
    (r, n), width = tables[0].shape, signed_bits(tables[0])
    scoring, wide = _products(tables, lanes, bits, "steady_multiplier"), width + bits
    held = lanes * (r * (width + wide) + wide) + _LOCATOR_CONTROL
    levels = max(
        _tree(width) + 1.5 * _adding(wide),
        _looking_up(len(tables) * n / lanes),
        math.ceil(math.log2(lanes)) * _adding(wide),
    )
    return _Unit(scoring.bits + _count(adder=2 * lanes * wide, flip_flop=held), levels), -(
        -n // lanes
    )


def _quiet_test(decoder: ecc.IntegerDecoder) -> _Unit:
    bits, r = (math.isqrt(decoder.quiet_limit) + 1).bit_length(), len(decoder.table)
    return _Unit(_count(multiplier=r * bits**2 / 2), _tree(r * bits) + 2 * _adding(2 * bits))


def _products(tables: list[Integers], lanes: int, operand_bits: int, kind: str) -> _Unit:
    """Each lane multiplies by the entries of its own columns, and a tree adds the products."""
    entries = np.vstack([dealt_out(table, lanes) for table in tables])
    widths = np.frexp(np.abs(entries).max(axis=0))[1] + 1.0
    widths[widths == 1] = 0.0
    share = _BY_A_CONSTANT if len(entries) == 1 else 1.0
    bits = _count(
        adder=int(np.count_nonzero(widths)) * operand_bits,
        table=float((np.count_nonzero(entries, axis=0) * widths).sum()) * (len(entries) > 1),
        selector=int(np.count_nonzero(widths == 2)) * operand_bits,
        **{kind: share * operand_bits * float(widths[widths > 2].sum())},
    )
    terms = widths.max() * (lanes if kind == "multiplier" else widths.shape[1])
    return _Unit(
        bits, _looking_up(len(entries)) + _tree(terms) + _adding(operand_bits + widths.max())
    )


def _count(**bits: float) -> Floats:
    """The amounts in the order of `KINDS`."""
    return np.array([bits.get(kind.replace(" ", "_").replace("-", "_"), 0.0) for kind in KINDS])


def _adding(bits: float) -> float:
    """The gates on the way through an adder that looks ahead, or through a comparison."""
    return 2 * math.log2(bits) + 3


def _tree(terms: float) -> float:
    """Through full adders, each of which makes two terms of three."""
    return 2 * math.log(max(terms, 2) / 2, 1.5)


def _looking_up(lines: float) -> float:
    return 1.5 * math.log2(lines)
