"""The resistance of the wires: its exact solution, its compensation, and SPICE netlists."""
