"""Count a circuit's components, and their activity for each word. `model` prices the counts."""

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

#: The kinds of component, each counted in bits. A multiplier counts as the product of its operands'
#: widths, and is `steady` if one operand stays the same from cycle to cycle.
KINDS = ("adder", "multiplier", "steady multiplier", "table", "flip-flop", "selector")
# A multiplier by a constant keeps about this share of its gates.
_BY_A_CONSTANT = 0.35
# The flip-flops that are clocked in every cycle, clock gates included: in a checker, and in D₁.
_CHECKER_CONTROL = 6
_LOCATOR_CONTROL = 20


class Inventory(NamedTuple):
    """A circuit's size and activity, as arrays with an entry for each kind of component (`KINDS`).

    `built` is the size in bits. The activities are in bits times cycles: `clean` for a clean word,
    `hit` for what locating an outlier adds, and `scan` for a word of a scrubbing scan.
    """

    built: Floats
    clean: Floats
    hit: Floats
    scan: Floats
    #: The logic depth: the number of gates on the critical path.
    levels: float


class _Unit(NamedTuple):
    """A block of a circuit that is active as a whole: its bits by kind, and its logic depth."""

    bits: Floats
    levels: float


def inventory(plan: Plan) -> Inventory:
    """Return the size, the activity and the logic depth of the circuit that `plan` describes."""
    if isinstance(plan, SharedPlan):
        return _shared(plan)
    assert isinstance(plan, CircuitPlan)
    return _wired(plan) if isinstance(plan, WiredPlan) else _multiplying(plan)


def _multiplying(plan: CircuitPlan) -> Inventory:
    checks = plan.checks
    decoder = plan.decoder
    bits = plan.syndrome_bits
    summing = _products([checks], plan.lanes, plan.word_bits, "multiplier")
    sums = _count(adder=len(checks) * bits, flip_flop=len(checks) * bits)
    per_beat = summing.bits + sums
    judging = _count(adder=len(checks) * bits) + sums
    levels = summing.levels + _adder_depth(bits)
    if not isinstance(decoder, ecc.IntegerDecoder):
        judging += _count(table=plan.n * signed_bits(plan.n))
        return Inventory(
            per_beat + judging, plan.beats * per_beat + judging, _count(), _count(), levels
        )
    quiet = _quiet_test(decoder)
    wide = signed_bits(decoder.table) + bits
    scoring = _products([decoder.table], plan.lanes, bits, "steady_multiplier")
    step = scoring.bits + _count(adder=2 * plan.lanes * wide, flip_flop=wide)
    comparisons = 2 + math.ceil(math.log2(plan.lanes))
    levels = max(levels, scoring.levels + comparisons * _adder_depth(wide))
    once = judging + quiet.bits
    return Inventory(
        per_beat + once + step,
        plan.beats * per_beat + once,
        (plan.beats + 1) * step,
        _count(),
        levels,
    )


def _wired(plan: WiredPlan) -> Inventory:
    decoder = plan.decoder
    sizes = np.abs(plan.checks)
    assert isinstance(decoder, ecc.IntegerDecoder)
    groups = np.hstack([np.bincount(row)[1:] for row in sizes])
    register_bits = float((plan.word_bits + np.log2(groups[groups > 0])).sum())
    summing = _count(
        adder=np.count_nonzero(sizes) * plan.word_bits + register_bits * math.log2(sizes.max()) / 2,
        flip_flop=register_bits + len(sizes) * plan.syndrome_bits,
    )
    quiet = _quiet_test(decoder)
    search, steps = _search([decoder], plan.search_lanes, plan.syndrome_bits)
    clean = summing + quiet.bits + _count(flip_flop=plan.cycles(False) * _LOCATOR_CONTROL)
    most_terms = int(max(groups.max(), 2 * sizes.max()))
    adding = _adder_tree_depth(most_terms) + _adder_depth(plan.syndrome_bits)
    levels = max(adding, quiet.levels, search.levels)
    return Inventory(
        summing + quiet.bits + search.bits, clean, steps * search.bits, _count(), levels
    )


def _shared(plan: SharedPlan) -> Inventory:
    built = _count()
    clean = _count()
    hit = _count()
    scan = _count()
    levels = 0.0
    idle = _count()
    for member in plan.members:
        if member.checker:
            checker = _checker(checks_of(member.checker), plan)
            built = built + checker.bits
            levels = max(levels, checker.levels)
            clean = clean + plan.beats * checker.bits / plan.tiles
            idle = idle + _count(flip_flop=_CHECKER_CONTROL)
    if checks := [each.checks for each in plan.distinct if each.checks is not None]:
        summing = _products(checks, 1, plan.word_bits, "multiplier")
        bits = plan.syndrome_bits
        register_bits = len(checks[0]) * (bits + signed_bits(checks[0])) + plan.word_bits
        step = summing.bits + _count(
            adder=len(checks[0]) * bits, flip_flop=register_bits + _LOCATOR_CONTROL
        )
        choosing = _count(selector=(plan.tiles + 1) * plan.lanes * plan.word_bits)
        built = built + step + choosing
        levels = max(levels, summing.levels + _adder_depth(bits))
        clean = clean + clean.any() * _count(flip_flop=plan.beats * _LOCATOR_CONTROL / plan.tiles)
        scan = plan.n * (step + idle) + _count(
            selector=plan.n * plan.word_bits * math.log2(2 * plan.tiles * plan.lanes)
        )
    if Job.LOCATE in plan.jobs:
        locators = [each.locator for each in plan.distinct if each.locator]
        search, steps = _search(locators, plan.search_lanes, plan.syndrome_bits)
        built = built + search.bits
        levels = max(levels, search.levels)
        hit = scan + steps * (search.bits + idle)
    return Inventory(built, clean, hit, scan, levels)


def _checker(checks: Integers, plan: SharedPlan) -> _Unit:
    """The size of a tile's error detector, whose parity-check matrix is `checks`.

    It adds one term per lane for each bit that a coefficient uses.
    """
    terms = float(np.bitwise_count(np.bitwise_or.reduce(np.abs(plan.by_beat(checks)))).sum())
    sums = len(checks) * plan.bits_for(checks)
    varies = plan.beats > 1
    bits = _count(
        adder=terms * plan.word_bits + sums,
        table=checks.size * varies,
        flip_flop=sums + math.log2(plan.beats) + _CHECKER_CONTROL + terms * varies,
        selector=terms * plan.word_bits * varies,
    )
    # Yosys builds a chain, and not a tree, of some of the adders whose terms are gated.
    terms_per_row = terms / len(checks)
    chain_depth = 0.75 * terms_per_row * varies
    tree_depth = _adder_tree_depth(terms_per_row + 1)
    return _Unit(bits, 3 + tree_depth + chain_depth + _adder_depth(sums / len(checks)))


def _search(decoders: list[ecc.IntegerDecoder], lanes: int, bits: int) -> tuple[_Unit, int]:
    """The size of the pipelined column search, and the number of its steps."""
    tables = [each.table for each in decoders]
    r, n = tables[0].shape
    width = signed_bits(tables[0])
    scoring = _products(tables, lanes, bits, "steady_multiplier")
    wide = width + bits
    register_bits = lanes * (r * (width + wide) + wide) + _LOCATOR_CONTROL
    levels = max(
        _adder_tree_depth(width) + 1.5 * _adder_depth(wide),
        _rom_depth(len(tables) * n / lanes),
        math.ceil(math.log2(lanes)) * _adder_depth(wide),
    )
    steps = -(-n // lanes)
    size = scoring.bits + _count(adder=2 * lanes * wide, flip_flop=register_bits)
    return _Unit(size, levels), steps


def _quiet_test(decoder: ecc.IntegerDecoder) -> _Unit:
    bits = (math.isqrt(decoder.quiet_limit) + 1).bit_length()
    r = len(decoder.table)
    levels = _adder_tree_depth(r * bits) + 2 * _adder_depth(2 * bits)
    return _Unit(_count(multiplier=r * bits**2 / 2), levels)


def _products(tables: list[Integers], lanes: int, operand_bits: int, kind: str) -> _Unit:
    """The size of a bank of multipliers with their coefficient tables and their adder tree."""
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
    final_adder = _adder_depth(operand_bits + widths.max())
    return _Unit(bits, _rom_depth(len(entries)) + _adder_tree_depth(terms) + final_adder)


def _count(**bits: float) -> Floats:
    """An array in the order of `KINDS`, from amounts that are given by keyword."""
    return np.array([bits.get(kind.replace(" ", "_").replace("-", "_"), 0.0) for kind in KINDS])


def _adder_depth(bits: float) -> float:
    """The logic depth of a carry-lookahead adder, or of a comparator."""
    return 2 * math.log2(bits) + 3


def _adder_tree_depth(terms: float) -> float:
    """The logic depth of a carry-save adder tree, whose full adders reduce three terms to two."""
    return 2 * math.log(max(terms, 2) / 2, 1.5)


def _rom_depth(lines: float) -> float:
    return 1.5 * math.log2(lines)
