"""Find a chip's faults from its ordinary traffic, and mend them."""

from sim.accelerator.diagnosis.diagnose_tile import diagnose
from sim.accelerator.diagnosis.findings import Cell, Diagnosis
from sim.accelerator.diagnosis.repair import Action, Method, Repair, mend, mend_rows
from sim.accelerator.settings.scrub import Reference

__all__ = [
    "Action",
    "Cell",
    "Diagnosis",
    "Method",
    "Reference",
    "Repair",
    "diagnose",
    "mend",
    "mend_rows",
]
