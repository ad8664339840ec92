"""D₁'s two steps after the syndrome: a norm test that passes most words, and a column search."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from amaranth.hdl import Array, Const, Module, Mux, Signal, signed

import ecc
from sim.circuit.designs.parts import delayed, held, larger, looked_up, named, total, tree
from sim.circuit.plan import dealt_out, signed_bits


def capped_sizes(decoder: ecc.IntegerDecoder, syndrome: Sequence[Any]) -> list[Any]:
    """Return each syndrome entry's magnitude, capped to save bits in the test `is_quiet`.

    An entry at the cap fails that test by itself, so the cap changes no result.
    """
    cap = math.isqrt(decoder.quiet_limit) + 1
    return [Mux(abs(entry) > cap, cap, abs(entry))[: cap.bit_length()] for entry in syndrome]


def is_quiet(m: Module, decoder: ecc.IntegerDecoder, sizes: Sequence[Any]) -> Any:
    """Return a signal that is high if the syndrome's norm is too small for any column to be named.

    `sizes` are the magnitudes of the syndrome's entries.
    """
    return named(m, "is_quiet", total([size * size for size in sizes]) <= decoder.quiet_limit)


def largest_score(decoder: ecc.IntegerDecoder, syndrome_bits: int) -> int:
    """The largest score (a column's inner product with the syndrome) that a register must hold."""
    return max(int(np.abs(decoder.table).sum(axis=0).max()) << syndrome_bits - 1, decoder.threshold)


def search(
    m: Module,
    decoders: Sequence[ecc.IntegerDecoder],
    which: Any,
    syndrome: Sequence[Any],
    lanes: int,
    start: Any,
) -> tuple[Any, Any]:
    """Build the pipelined search for the column that best fits the syndrome.

    After `start`, it tries `lanes` columns a cycle, with the table of `decoders[which]`. Every
    stage is registered, so nothing switches between searches. Returns a one-cycle pulse at the end,
    and the column, which is held until the next start.
    """
    n = decoders[0].code.n
    r = len(syndrome)
    tables = [dealt_out(each.table, lanes).reshape(-1, lanes * r) for each in decoders]
    steps = len(tables[0])
    running, step = Signal(name="searching"), Signal(range(steps + 1), reset_less=True)
    with m.If(start | running):
        m.d.sync += [step.eq(Mux(start, 0, step + 1)), running.eq(start | (step != steps - 1))]

    entries = looked_up(m, "entry", tables, which, step)
    factors = [held(m, f"factor{at}", each, running) for at, each in enumerate(entries)]
    valid = delayed(m, "has_factors", running)
    products = [
        held(m, f"product{at}", each * syndrome[at % r], valid) for at, each in enumerate(factors)
    ]
    valid = delayed(m, "has_products", valid)
    shape = range(max(largest_score(each, len(syndrome[0])) for each in decoders) + 1)
    scores = [named(m, f"score{at}", total(products[at * r :][:r])) for at in range(lanes)]
    sizes = [held(m, f"score_size{at}", abs(each), valid, shape) for at, each in enumerate(scores)]
    valid = delayed(m, "has_scores", valid)
    size, lane = tree([(each, Const(at)) for at, each in enumerate(sizes)], partial(larger, m))
    if lanes > 1:
        size = held(m, "best_of_lanes", size, valid)
        lane = held(m, "best_lane", lane, valid)
        valid = delayed(m, "has_best_lane", valid)

    best, first = Signal(shape, reset_less=True), Signal(range(n + lanes), reset_less=True)
    column = Signal(signed(signed_bits(n)), name="best_column", reset_less=True)
    with m.If(start):
        threshold = Array(each.threshold for each in decoders)[which]
        m.d.sync += [best.eq(threshold), column.eq(ecc.CLEAN), first.eq(0)]
    with m.Elif(valid):
        m.d.sync += first.eq(first + lanes)
        with m.If(size > best):
            m.d.sync += [best.eq(size), column.eq(first + lane)]
    return named(m, "search_ends", delayed(m, "had_scores", valid) & ~valid), column
