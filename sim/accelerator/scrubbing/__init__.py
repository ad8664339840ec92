"""Scan a chip's rows between reads, and mend its faults in the devices."""

from sim.accelerator.scrubbing.scan import calls_for_a_scan
from sim.accelerator.scrubbing.service import CORRECT_ABOVE, Service

__all__ = ["CORRECT_ABOVE", "Service", "calls_for_a_scan"]
