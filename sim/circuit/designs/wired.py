"""The wired design: D₁ on every word, with H as constants in the wiring."""

from typing import Any

import numpy as np
from amaranth.hdl import Const, Module, Mux, Signal, signed
from amaranth.lib.wiring import Component

import ecc
from ecc.arrays import Integers
from sim.circuit.designs.parts import delayed, held, offset, offset_of_sum, ports, total
from sim.circuit.designs.search import capped_sizes, is_quiet, search
from sim.circuit.plan import WiredPlan


class WiredDecoder(Component):  # type: ignore[misc]
    """A word comes in one transfer, with its lowest column in the lowest bits.

    `out_column` is the column that is named, or −1 for a clean word. On either side, a transfer
    takes place in a cycle in which both valid and ready are high.
    """

    def __init__(self, plan: WiredPlan) -> None:
        self.plan = plan
        super().__init__(ports(plan))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan = self.plan
        decoder = self.plan.decoder
        assert isinstance(decoder, ecc.IntegerDecoder)
        busy = Signal()
        takes = self.in_valid & ~busy
        has_groups = delayed(m, "has_groups", takes)
        has_syndrome = delayed(m, "has_syndrome", has_groups)
        has_sizes = delayed(m, "has_sizes", has_syndrome)
        syndrome = [
            self._entry(m, row, entries, takes, has_groups)
            for row, entries in enumerate(plan.checks)
        ]
        capped = capped_sizes(decoder, syndrome)
        sizes = [held(m, f"size{row}", each, has_syndrome) for row, each in enumerate(capped)]
        quiet = is_quiet(m, decoder, sizes)
        start = has_sizes & ~quiet
        ends, column = search(m, [decoder], Const(0, 0), syndrome, plan.search_lanes, start)

        m.d.comb += self.in_ready.eq(~busy)
        m.d.comb += self.out_column.eq(Mux(self.out_searched, column, ecc.CLEAN))
        with m.If(takes):
            m.d.sync += busy.eq(1)
        with m.If((has_sizes & quiet) | ends):
            m.d.sync += [self.out_valid.eq(1), self.out_searched.eq(ends)]
        with m.If(self.out_valid & self.out_ready):
            m.d.sync += [self.out_valid.eq(0), busy.eq(0)]
        return m

    def _entry(self, m: Module, row: int, entries: Integers, takes: Any, has_groups: Any) -> Any:
        """Build a syndrome entry: add the samples that share a coefficient, then shift and add."""
        bits = self.plan.word_bits
        terms = []
        for size in np.unique(np.abs(entries[entries != 0])).tolist():
            columns = np.flatnonzero(np.abs(entries) == size).tolist()
            samples = [offset(self.in_data.word_select(column, bits)) for column in columns]
            added = total(
                [~s if entries[at] < 0 else s for at, s in zip(columns, samples, strict=True)]
            )
            group = held(m, f"row{row}_times{size}", added, takes, range(len(columns) << bits))
            terms += [group << shift for shift in range(size.bit_length()) if size >> shift & 1]
        entry = total(terms) - offset_of_sum(entries, bits)
        return held(m, f"syndrome{row}", entry, has_groups, signed(self.plan.syndrome_bits))
