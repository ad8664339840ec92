"""A tile's checker, which detects errors by comparing signed sums of a word with limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib.wiring import Component, In, Out

import ecc
from ecc.arrays import Integers
from sim.circuit.designs.parts import held, looked_up, named, offset, offset_of_sum, total
from sim.circuit.plan import SharedPlan, checks_of, row_limits, signed_bits


class Checker(Component):  # type: ignore[misc]
    """An error detector, which accumulates a word's syndrome as its samples arrive.

    `out_hit` is high if an entry of the syndrome exceeds its limit.
    """

    def __init__(self, plan: SharedPlan, decoder: ecc.DetectionDecoder) -> None:
        self.plan = plan
        self.decoder = decoder
        signals = {
            "in_valid": In(1),
            "in_ready": Out(1),
            "in_data": In(plan.lanes * plan.word_bits),
        }
        signals |= {"out_valid": Out(1), "out_ready": In(1), "out_hit": Out(1), "is_idle": Out(1)}
        super().__init__(signals)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan = self.plan
        checks = checks_of(self.decoder)
        beat, has_sums = Signal(range(max(2, plan.beats))), Signal()
        is_first, is_last = Signal(init=1), beat == plan.beats - 1
        coming = named(m, "coming", Mux(is_last, 0, beat + 1)[: len(beat)])
        judges = has_sums & (~self.out_valid | self.out_ready)
        takes = self.in_valid & self.in_ready
        m.d.comb += self.in_ready.eq(~has_sums | judges)
        m.d.comb += self.is_idle.eq(is_first & ~has_sums & ~self.out_valid)
        hits = []
        for row, limit in enumerate(row_limits(self.decoder)):
            span = int(np.abs(checks[row]).sum()) << plan.word_bits
            running = Signal(range(span + limit + 1), name=f"sum{row}", reset_less=True)
            # The accumulator ends as syndrome + limit. A negative sum wraps around to a large one,
            # so one comparison tests both signs.
            start = (limit - offset_of_sum(checks[row], plan.word_bits)) % 2 ** len(running)
            terms = list(self._terms(m, row, checks[row], coming, takes))
            # The unshifted samples get their own adder tree, since a balanced tree glitches less.
            plain = [term for shift, term in terms if not shift] or [Const(0)]
            others = [term << shift for shift, term in terms if shift]
            with m.If(takes):
                m.d.sync += running.eq(
                    total(plain) + total([*others, Mux(is_first, start, running)])
                )
            hits.append(running > 2 * limit)

        with m.If(self.out_ready):
            m.d.sync += self.out_valid.eq(0)
        with m.If(judges):
            m.d.sync += [self.out_valid.eq(1), has_sums.eq(0)]
        m.d.comb += self.out_hit.eq(held(m, "is_hit", Cat(hits).any(), judges))
        with m.If(takes):
            m.d.sync += [beat.eq(coming), is_first.eq(is_last), has_sums.eq(is_last)]
        return m

    def _terms(
        self, m: Module, row: int, entries: Integers, coming: Any, takes: Any
    ) -> Iterator[tuple[int, Any]]:
        """Yield the partial products of one row of H (`entries`), as (shift, gated ADC sample).

        There is one for each lane and each bit of its coefficients. The sample is zero in the input
        cycles (beats) in which that bit is clear, and inverted where the coefficient is negative.
        `coming` is the next beat's index, and `takes` is high when a beat is accepted.
        """

        def flag(name: str, by_beat: Integers) -> Any:
            """Return a control signal whose value in input cycle (beat) i is `by_beat[i]`.

            It is looked up one beat ahead and registered. If it arrived after the samples, the
            adders would switch twice.
            """
            if not np.ptp(by_beat):
                return Const(int(by_beat[0]), 1)
            (entry,) = looked_up(m, f"{name}_next", [by_beat[:, None]], Const(0, 0), coming)
            register = Signal(name=name, init=int(by_beat[0]))
            with m.If(takes):
                m.d.sync += register.eq(entry[0])
            return register

        bits = self.plan.word_bits
        for lane, coefficients in enumerate(self.plan.by_beat(entries[None])[..., 0].T):
            inverts = flag(f"row{row}_lane{lane}_inverts", (coefficients < 0).astype(np.int64))
            sample = offset(self.in_data.word_select(lane, bits)) ^ inverts.replicate(bits)
            for shift in range(signed_bits(coefficients)):
                if (is_set := np.abs(coefficients) >> shift & 1).any():
                    yield shift, Mux(flag(f"row{row}_lane{lane}_bit{shift}", is_set), sample, 0)
