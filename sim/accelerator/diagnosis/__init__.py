"""Find a chip's faults from its ordinary traffic, and mend them."""

from sim.accelerator.diagnosis.findings import Cell, Column, Diagnosis
from sim.accelerator.diagnosis.repair import Action, Method, Repair, mend
from sim.accelerator.diagnosis.stuck_cells import diagnose

__all__ = ["Action", "Cell", "Column", "Diagnosis", "Method", "Repair", "diagnose", "mend"]
