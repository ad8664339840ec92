"""The designs in Amaranth, one for each kind of plan. Importing this needs the `circuit` extra."""

from typing import Any

from sim.circuit.designs.multiplying import MultiplyingDecoder
from sim.circuit.designs.shared import SharedDecoder
from sim.circuit.designs.wired import WiredDecoder
from sim.circuit.plan import Plan

_DESIGNS: dict[str, Any] = {
    "multiplying": MultiplyingDecoder,
    "wired": WiredDecoder,
    "shared": SharedDecoder,
}


def built(plan: Plan) -> Any:
    """The Amaranth component that implements a plan."""
    return _DESIGNS[plan.design](plan)
