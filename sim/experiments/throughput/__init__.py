"""`throughput`: what protection costs in simulated time and energy."""

from sim.experiments.throughput import work
from sim.experiments.throughput.settings import ThroughputSettings
from sim.experiments.throughput.story import headline, report


class Throughput(ThroughputSettings):
    """The experiment that times a chip's reads through its pipeline, with and without a code."""

    run_chunk = work.run_chunk
    row = work.row
    tail_rows = work.tail_rows
    headline = staticmethod(headline)
    story = staticmethod(report)
