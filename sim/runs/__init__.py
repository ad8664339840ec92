"""Run a valid campaign into a folder of results, load such a folder, and compare several."""

from sim.runs.comparing import compare
from sim.runs.results import Results, load
from sim.runs.running import run, run_campaign

__all__ = ["Results", "compare", "load", "run", "run_campaign"]
