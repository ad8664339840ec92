"""Building blocks of the designs: ports, registers, lookup tables and adder trees."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from amaranth.hdl import Cat, Const, Module, Mux, Signal, signed
from amaranth.lib.wiring import In, Out

from ecc.arrays import Integers
from sim.circuit.plan import Plan, signed_bits


def ports(plan: Plan, tiles: int = 1) -> dict[str, Any]:
    """The ports of every design. With several tiles, each has its own slice of every port."""
    column_bits = signed_bits(plan.n)
    return {
        "in_valid": In(tiles),
        "in_ready": Out(tiles),
        "in_data": In(tiles * plan.lanes * plan.word_bits),
        "out_valid": Out(tiles),
        "out_ready": In(tiles),
        "out_column": Out(signed(column_bits) if tiles == 1 else tiles * column_bits),
        "out_searched": Out(tiles),
    }


def named(m: Module, name: str, value: Any) -> Any:
    """A wire that carries `value`."""
    signal = Signal(value.shape(), name=name)
    m.d.comb += signal.eq(value)
    return signal


def held(m: Module, name: str, value: Any, when: Any, shape: Any = None) -> Any:
    """A register that takes `value` in the cycles in which `when` is high. It needs no reset."""
    register = Signal(shape or value.shape(), name=name, reset_less=True)
    with m.If(when):
        m.d.sync += register.eq(value)
    return register


def delayed(m: Module, name: str, flag: Any) -> Any:
    """A register that delays a one-bit signal by one cycle."""
    register = Signal(name=name)
    m.d.sync += register.eq(flag)
    return register


def looked_up(
    m: Module, name: str, tables: Sequence[Integers], which: Any, index: Any
) -> list[Any]:
    """A ROM that gives line `index` of table number `which`, as one signed signal per field.

    Each table is lines × fields.
    """
    widths = [signed_bits(field) for field in np.vstack(tables).T]
    fields = [Signal(signed(width), name=f"{name}{at}") for at, width in enumerate(widths)]
    with m.Switch(Cat(index, which)):
        for number, table in enumerate(tables):
            for line, entries in enumerate(table.tolist()):
                with m.Case(number << len(index) | line):
                    m.d.comb += Cat(fields).eq(
                        Const.cast(Cat(map(Const, entries, widths, strict=True)))
                    )
    return fields


def offset(sample: Any) -> Any:
    """A signed sample in offset binary, since unsigned terms toggle fewer bits in a sum."""
    return Cat(sample[:-1], ~sample[-1])


def offset_of_sum(coefficients: Integers, bits: int) -> int:
    """The constant bias of a weighted sum of `offset` samples, to be subtracted from that sum.

    The samples with negative coefficients are taken to be inverted.
    """
    return int(np.abs(coefficients) @ (2 ** (bits - 1) - (coefficients < 0)))


def larger(m: Module, first: tuple[Any, Any], second: tuple[Any, Any]) -> tuple[Any, Any]:
    """A comparator that selects the larger of two (score, column) pairs. The first wins a tie."""
    wins = named(m, "wins", second[0] > first[0])
    size, column = (Mux(wins, b, a) for a, b in zip(first, second, strict=True))
    return named(m, "leader", size), named(m, "leader_column", column)


def total(terms: Sequence[Any]) -> Any:
    """The sum of the terms, by a balanced adder tree."""
    return tree(terms, lambda first, second: first + second)


def tree[Item](items: Sequence[Item], join: Callable[[Item, Item], Item]) -> Item:
    """Reduce the items with `join`, in a balanced binary tree."""
    if len(items) == 1:
        return items[0]
    half = (len(items) + 1) // 2
    return join(tree(items[:half], join), tree(items[half:], join))
