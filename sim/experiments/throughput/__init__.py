"""`throughput`: what protection costs in simulated time and energy."""

from sim.experiments.throughput import work
from sim.experiments.throughput.settings import ThroughputSettings
from sim.experiments.throughput.story import headline, report


class Throughput(ThroughputSettings):
    """One chip's reads through the readout pipeline, beside the same chip with no code."""

    run_chunk = work.run_chunk
    row = work.row
    headline = staticmethod(headline)
    story = staticmethod(report)
