"""Find a chip's faults by scanning its rows between reads."""

from sim.accelerator.scrubbing.scan import calls_for_a_scan
from sim.accelerator.scrubbing.scrubber import Scrubber

__all__ = ["Scrubber", "calls_for_a_scan"]
