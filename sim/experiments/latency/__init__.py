"""`latency`: the real time that a decoder takes on this machine."""

from sim.experiments.latency import work
from sim.experiments.latency.settings import LatencySettings
from sim.experiments.latency.story import headline, tell


class Latency(LatencySettings):
    """The experiment that times software decoders: one decoder and kind of word for each point."""

    check = work.check
    run_chunk = work.run_chunk
    row = work.row
    complete_rows = staticmethod(work.complete_rows)
    advice = work.advice
    further_rows = work.samples
    headline = staticmethod(headline)
    story = staticmethod(tell)
