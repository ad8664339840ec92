"""Find a chip's faults from its reads of ordinary inputs. Repairing them is for `repair`."""

from sim.accelerator.diagnosis.diagnose_tile import diagnose
from sim.accelerator.diagnosis.findings import Cell, Diagnosis
from sim.accelerator.settings.scrub import Reference

__all__ = ["Cell", "Diagnosis", "Reference", "diagnose"]
