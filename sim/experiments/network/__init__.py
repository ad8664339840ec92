"""`network`: a model on faulty chips, with and without protection."""

from sim.experiments.network import columns, work
from sim.experiments.network.settings import NetworkSettings
from sim.experiments.network.story import NetworkReport, headline


class Network(NetworkSettings):
    """A model on chips. Here a read of `calibration` or `repair` is one sample."""

    check = work.check
    run_chunk = work.run_chunk
    row = columns.row
    differences = staticmethod(NetworkReport.differences)
    headline = staticmethod(headline)
    story = staticmethod(NetworkReport.story)
