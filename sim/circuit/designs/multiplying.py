"""The multiplying design: one stage forms a word's syndrome while the next decodes the last."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from amaranth.hdl import Array, Cat, Const, Module, Mux, Signal, signed
from amaranth.lib.wiring import Component

import ecc
from ecc.arrays import Integers
from sim.circuit.designs.parts import larger, named, ports, total, tree
from sim.circuit.designs.search import capped_sizes, is_quiet, largest_score
from sim.circuit.plan import CircuitPlan, row_limits, signed_bits


class MultiplyingDecoder(Component):  # type: ignore[misc]
    """A word comes in `beats` transfers, with its lowest column in the lowest bits of the first.

    `out_column` is the column that is named, −1 for a clean word, or −2 for a flagged one. On
    either side, a transfer takes place in a cycle in which both valid and ready are high.
    """

    def __init__(self, plan: CircuitPlan) -> None:
        self.plan = plan
        super().__init__(ports(plan))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan = self.plan
        syndrome = [
            Signal(signed(plan.syndrome_bits), name=f"syndrome{row}", reset_less=True)
            for row in range(len(plan.checks))
        ]
        pending, finishes = Signal(), Signal()
        judge = self._search if isinstance(plan.decoder, ecc.IntegerDecoder) else self._look_up
        has_verdict, column, searched = judge(m, syndrome, pending, finishes)
        m.d.comb += finishes.eq(pending & has_verdict & (~self.out_valid | self.out_ready))
        with m.If(self.out_ready):
            m.d.sync += self.out_valid.eq(0)
        with m.If(finishes):
            m.d.sync += [self.out_column.eq(column), self.out_searched.eq(searched)]
            m.d.sync += [self.out_valid.eq(1), pending.eq(0)]
        self._accumulate(m, syndrome, pending, finishes)
        return m

    def _accumulate(self, m: Module, syndrome: list[Any], pending: Any, finishes: Any) -> None:
        plan, beat = self.plan, Signal(range(max(2, self.plan.beats)))
        samples = [
            self.in_data.word_select(lane, plan.word_bits).as_signed() for lane in range(plan.lanes)
        ]
        products = _products(
            m, "check", plan.by_beat(plan.checks), beat, lambda lane, _: samples[lane]
        )
        is_last = beat == plan.beats - 1
        m.d.comb += self.in_ready.eq(~is_last | ~pending | finishes)
        for row, whole in enumerate(syndrome):
            running = Signal(whole.shape(), name=f"running{row}")
            summed = total([running, total([lane[row] for lane in products])])
            with m.If(self.in_valid & self.in_ready):
                m.d.sync += running.eq(Mux(is_last, 0, summed))
                with m.If(is_last):
                    m.d.sync += whole.eq(summed)
        with m.If(self.in_valid & self.in_ready):
            m.d.sync += beat.eq(Mux(is_last, 0, beat + 1))
            with m.If(is_last):
                m.d.sync += pending.eq(1)

    def _search(
        self, m: Module, syndrome: list[Any], pending: Any, finishes: Any
    ) -> tuple[Any, ...]:
        plan = self.plan
        decoder = self.plan.decoder
        assert isinstance(decoder, ecc.IntegerDecoder)
        sizes = [named(m, f"size{i}", s) for i, s in enumerate(capped_sizes(decoder, syndrome))]
        quiet = is_quiet(m, decoder, sizes)

        searching, step = Signal(), Signal(range(max(2, plan.beats)))
        best = Signal(range(largest_score(decoder, plan.syndrome_bits) + 1), reset_less=True)
        best_column = Signal.like(self.out_column, name="best_column", reset_less=True)
        # Operand isolation: the multipliers see zeros until a search begins, so they do not switch
        # for a clean word.
        held = [named(m, f"held{i}", Mux(searching, s, 0)) for i, s in enumerate(syndrome)]
        products = _products(
            m, "direction", plan.by_beat(decoder.table), step, lambda _, row: held[row]
        )
        scores = [
            named(m, f"score{lane}", total(lane_terms)) for lane, lane_terms in enumerate(products)
        ]

        better = partial(larger, m)
        size, lane = tree([(abs(score), Const(i)) for i, score in enumerate(scores)], better)
        size, column = better((best, best_column), (size, step * plan.lanes + lane))
        is_last = step == plan.beats - 1
        with m.If(finishes):
            m.d.sync += [searching.eq(0), step.eq(0)]
        with m.Elif(pending & ~searching & ~quiet):
            m.d.sync += [searching.eq(1), best.eq(decoder.threshold), best_column.eq(ecc.CLEAN)]
        with m.Elif(searching & ~is_last):
            m.d.sync += [step.eq(step + 1), best.eq(size), best_column.eq(column)]
        return Mux(searching, is_last, quiet), Mux(searching, column, ecc.CLEAN), searching

    def _look_up(
        self, m: Module, syndrome: list[Any], pending: Any, finishes: Any
    ) -> tuple[Any, ...]:
        """Build the decoder for a code with two nonzero entries in each column of H (weight 2).

        It looks the column up by which two syndrome entries exceed their limits, and by their
        relative sign. Return the signals (done, column, searched).
        """
        limits, column = row_limits(self.plan.decoder), Signal.like(self.out_column, name="column")
        marks = named(
            m, "marks", Cat(abs(s) > limit for s, limit in zip(syndrome, limits, strict=True))
        )
        signs_differ = named(m, "signs_differ", (marks & Cat(s < 0 for s in syndrome)).xor())
        with m.Switch(Cat(signs_differ, marks)):
            with m.Case(0, *(2 << row | sign for row in range(len(limits)) for sign in (0, 1))):
                m.d.comb += column.eq(ecc.CLEAN)
            for index, entries in enumerate(self.plan.checks.T):
                first, second = np.flatnonzero(entries).tolist()
                with m.Case(2 << first | 2 << second | int(entries[first] * entries[second] < 0)):
                    m.d.comb += column.eq(index)
            with m.Default():
                m.d.comb += column.eq(ecc.FLAGGED)
        return Const(1), column, Const(0)


def _products(
    m: Module, name: str, table: Integers, index: Any, operand: Callable[[int, int], Any]
) -> list[list[Any]]:
    """Build a multiplier for each lane and row: its operand times entry `index` of `table`."""
    products: list[list[Any]] = []
    for lane, lane_terms in enumerate(table.swapaxes(0, 1)):
        products.append([])
        for row, entries in enumerate(lane_terms.T):
            value = operand(lane, row)
            shape = signed(signed_bits(entries))
            if not entries.any():
                product = Const(0)
            else:
                choices = [Const(entry, shape) for entry in entries.tolist()]
                picked = Array(choices)[index] if len(choices) > 1 else choices[0]
                factor = named(m, f"{name}{row}_lane{lane}", picked)
                adds_only = Mux(factor[0], Mux(factor[-1], -value, value), 0)
                product = adds_only if shape.width == 2 else factor * value
            products[-1].append(product)
    return products
