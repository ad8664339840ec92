"""The shared design: a checker for each tile, and one locator that all tiles share."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal
from amaranth.lib.wiring import Component, In, Out

import ecc
from sim.circuit.designs.checker import Checker
from sim.circuit.designs.locator import Locator
from sim.circuit.designs.parts import held, named, ports, tree
from sim.circuit.plan import Job, SharedPlan


class SharedDecoder(Component):  # type: ignore[misc]
    """Each tile has its own slice of every port, the first tile in the lowest bits.

    A word comes in `beats` transfers, with its lowest column in the lowest bits of the first. Its
    `in_job` is 0 to check it, 1 to locate its outlier, or 2 to get its `out_syndrome` for a scan.
    `out_column` is the column that is named, −1 for a clean word, or −2 for a checker's hit. On
    either side, a transfer takes place in a cycle in which both valid and ready are high.
    """

    def __init__(self, plan: SharedPlan) -> None:
        self.plan = plan
        signals = ports(plan, plan.tiles)
        self._locator = Locator(plan) if plan.distinct else None
        if self._locator:
            signals["in_job"] = In(2 * plan.tiles)
            signals["out_syndrome"] = Out(len(self._locator.out_syndrome))
        super().__init__(signals)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan = self.plan
        owner, asking = Signal(plan.tiles), []
        for tile, member in enumerate(plan.members):
            is_check = (
                self._tile_slice(tile, self.in_job) == Job.CHECK if self._locator else Const(1)
            )
            is_idle = Const(1)
            if member.checker:
                m.submodules[f"checker{tile}"] = checker = Checker(plan, member.checker)
                self._connect(m, tile, checker, is_check & ~owner[tile])
                is_idle = checker.is_idle
            # A tile asks for the locator only once its checker is idle, so verdicts stay in word
            # order.
            asking.append(self.in_valid[tile] & ~is_check & is_idle)
        if self._locator:
            self._arbitrate(m, self._locator, owner, Cat(asking))
        return m

    def _tile_slice(self, tile: int, port: Any) -> Any:
        return port.word_select(tile, len(port) // self.plan.tiles)

    def _connect(self, m: Module, tile: int, checker: Checker, is_selected: Any) -> None:
        verdict = Mux(checker.out_hit, ecc.FLAGGED, ecc.CLEAN)
        m.d.comb += [
            checker.in_valid.eq(self.in_valid[tile] & is_selected),
            checker.in_data.eq(self._tile_slice(tile, self.in_data)),
            checker.out_ready.eq(self.out_ready[tile]),
            self.in_ready[tile].eq(checker.in_ready & is_selected),
            self.out_valid[tile].eq(checker.out_valid),
            self._tile_slice(tile, self.out_column).eq(verdict.as_signed()),
        ]

    def _arbitrate(self, m: Module, locator: Locator, owner: Any, asking: Any) -> None:
        """Build the round-robin arbiter that gives the shared `locator` to one tile at a time.

        `asking` has a bit for each tile that wants it. `owner` is one-hot, or zero when it is idle.
        """
        plan = self.plan
        m.submodules.locator = locator
        later = Signal(plan.tiles)  # The tiles after the one that had it last.
        waiting = named(m, "waiting", Mux((asking & later).any(), asking & later, asking))
        chosen = named(m, "chosen", (waiting & -waiting)[: plan.tiles])
        start = named(m, "start", asking.any() & ~owner.any())
        with m.If(start):
            m.d.sync += [owner.eq(chosen), later.eq(-(chosen << 1))]
        with m.Elif(locator.out_valid & locator.out_ready):
            m.d.sync += owner.eq(0)

        def one_hot_mux(by: Any, values: list[Any]) -> Any:
            """An AND-OR multiplexer, so that unselected tiles cause no switching in the locator."""
            return tree(
                [Mux(by[at], each, 0) for at, each in enumerate(values)], lambda a, b: a | b
            )

        tiles = range(plan.tiles)
        tables = [each.tables for each in plan.distinct]
        which = one_hot_mux(chosen, [tables.index(each.tables) for each in plan.members])
        locates = one_hot_mux(
            chosen, [self._tile_slice(at, self.in_job) == Job.LOCATE for at in tiles]
        )
        m.d.comb += [
            locator.start.eq(start),
            locator.which.eq(held(m, "tables", which, start)),
            locator.searches.eq(held(m, "locates", locates & (Job.LOCATE in plan.jobs), start)),
            locator.in_valid.eq((self.in_valid & owner).any()),
            locator.in_data.eq(
                one_hot_mux(owner, [self._tile_slice(at, self.in_data) for at in tiles])
            ),
            locator.out_ready.eq((self.out_ready & owner).any()),
            self.out_syndrome.eq(locator.out_syndrome),
        ]
        for tile in tiles:
            with m.If(owner[tile]):
                m.d.comb += [
                    self.in_ready[tile].eq(locator.in_ready),
                    self.out_valid[tile].eq(locator.out_valid),
                    self._tile_slice(tile, self.out_column).eq(locator.out_column),
                    self.out_searched[tile].eq(locator.searches),
                ]
