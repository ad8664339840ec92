"""Diagnosis: locate a chip's faulty cells from reads of ordinary inputs.

The `repair` package acts on the findings.
"""

from sim.accelerator.diagnosis.diagnose_tile import diagnose
from sim.accelerator.diagnosis.findings import Cell, Diagnosis
from sim.accelerator.settings.scrub import Reference

__all__ = ["Cell", "Diagnosis", "Reference", "diagnose"]
