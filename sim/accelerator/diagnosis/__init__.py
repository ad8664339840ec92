"""Find a chip's faults from its ordinary traffic."""

from sim.accelerator.diagnosis.diagnose_tile import diagnose
from sim.accelerator.diagnosis.findings import Cell, Diagnosis
from sim.accelerator.settings.scrub import Reference

__all__ = ["Cell", "Diagnosis", "Reference", "diagnose"]
