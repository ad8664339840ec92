"""The decoder as a digital circuit. Only `hardware` and `verilog` need Amaranth."""

from sim.circuit.plan import CircuitPlan

__all__ = ["CircuitPlan"]
