"""The locator that tiles share. It forms a syndrome serially, and can search for the column."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal, signed
from amaranth.lib.wiring import Component, In, Out

import ecc
from sim.circuit.designs.parts import delayed, held, looked_up
from sim.circuit.designs.search import search
from sim.circuit.plan import SharedPlan, signed_bits


class Locator(Component):  # type: ignore[misc]
    """The decoder that tiles share. After `start`, it takes one word and forms its syndrome.

    If `searches` is high, it also finds the outlier's column. `which` selects the tile's H and
    decoding table. Both must stay as they are until the answer has been taken.
    """

    def __init__(self, plan: SharedPlan) -> None:
        self.plan = plan
        self._checks = [each.checks.T for each in plan.distinct if each.checks is not None]
        signals = {"start": In(1), "which": In(range(len(plan.distinct))), "searches": In(1)}
        signals |= {
            "in_valid": In(1),
            "in_ready": Out(1),
            "in_data": In(plan.lanes * plan.word_bits),
        }
        signals |= {"out_valid": Out(1), "out_ready": In(1)}
        signals["out_column"] = Out(signed(signed_bits(plan.n)))
        signals["out_syndrome"] = Out(plan.syndrome_entries * plan.syndrome_bits)
        super().__init__(signals)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan = self.plan
        syndrome, is_summed = self._syndrome(m)
        ends = is_summed
        column = ecc.CLEAN
        if locators := [each.locator for each in plan.distinct if each.locator]:
            start = is_summed & self.searches
            found, best = search(m, locators, self.which, syndrome, plan.search_lanes, start)
            ends = Mux(self.searches, found, is_summed)
            column = Mux(self.searches, best, column)
        m.d.comb += self.out_column.eq(column)
        with m.If(ends | self.out_ready):
            m.d.sync += self.out_valid.eq(ends)
        return m

    def _syndrome(self, m: Module) -> tuple[list[Any], Any]:
        """Build the syndrome's accumulators. Returns them, and a one-cycle pulse at completion."""
        plan, taking = self.plan, Signal()
        column = Signal(range(plan.n + 1), reset_less=True)
        lane = Signal(range(max(2, plan.lanes)), reset_less=True)
        takes = taking & self.in_valid
        is_last = column == plan.n - 1
        ends_beat = is_last | (lane == plan.lanes - 1)
        m.d.comb += self.in_ready.eq(taking & ends_beat)
        with m.If(self.start):
            m.d.sync += [taking.eq(1), column.eq(0), lane.eq(0)]
        with m.Elif(takes):
            m.d.sync += [taking.eq(~is_last), column.eq(column + 1)]
            m.d.sync += lane.eq(Mux(ends_beat, 0, lane + 1))

        sample = held(
            m, "sample", self.in_data.word_select(lane, plan.word_bits).as_signed(), takes
        )
        has_sample = delayed(m, "has_sample", takes)
        syndrome = []
        for row, entry in enumerate(looked_up(m, "check", self._checks, self.which, column)):
            factor = held(m, f"coefficient{row}", entry, takes)
            running = Signal(signed(plan.syndrome_bits), name=f"syndrome{row}", reset_less=True)
            with m.If(self.start | has_sample):
                m.d.sync += running.eq(Mux(self.start, 0, running + factor * sample))
            m.d.comb += self.out_syndrome.word_select(row, plan.syndrome_bits).eq(running)
            syndrome.append(running)
        return syndrome, delayed(m, "is_summed", has_sample & ~taking)
